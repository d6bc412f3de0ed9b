"""`maintenance()`: the jobs and their rules as an `extra_functionality` of `n.optimize()`."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Unpack

import pandas as pd
import pypsa

from pypsa_jumuc import internals
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import Faults, InputError, listing, suggestion
from pypsa_jumuc.intake import traps
from pypsa_jumuc.intake.reading import Jobs, read_study
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model.in_pypsa import add_to_model, chosen_starts
from pypsa_jumuc.model.pypsa_rows.through_linopy import WITH_JOBS
from pypsa_jumuc.options import OPTIONS
from pypsa_jumuc.results.store import write_calendar
from pypsa_jumuc.rules import RuleBook
from pypsa_jumuc.rules.reserve import Reserve
from pypsa_jumuc.scheduling.conflicts import with_room_for_jobs
from pypsa_jumuc.signatures import MaintenanceOptions, names, spelled_out
from pypsa_jumuc.study import network
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.network import scenarios_of
from pypsa_jumuc.study.study import Study

_LAZY = ("contingencies", "max_lolp")
_KEYWORDS = names(MaintenanceOptions)


@spelled_out(MaintenanceOptions)
def maintenance(**rules: Unpack[MaintenanceOptions]) -> Callable[[pypsa.Network, pd.Index], None]:
    """Plan the network's jobs inside `n.optimize(extra_functionality=...)`.

    The plan sees no forecast errors, and has one calendar for all of PyPSA's scenarios. After the
    solve, `n.jumuc` has its `schedule`, `validate()`, `adequacy()` and `assess()`.

    Returns
    -------
    Callable
        A function that adds every job and its rules to PyPSA's linopy model.

    Raises
    ------
    InputError
        For any other keyword at once; and in the solve, for input that cannot be used.
    """
    faults = Faults()
    for name, value in rules.items():
        if name not in OPTIONS:
            faults.append(f"Unknown rule '{name}'.{suggestion(name, _KEYWORDS)}")
        elif name not in _KEYWORDS and value is not None:
            why = (
                "adds its rows only as a plan breaks them"
                if name in _LAZY
                else "is no rule on jobs"
            )
            faults.append(
                f"maintenance() cannot take {name}, which {why}. Use n.jumuc_optimize() for it. "
                f"The keywords here are {listing(_KEYWORDS, 20)}."
            )
    faults.raise_if_any()
    return partial(_add_jobs, dict(rules))


def _add_jobs(rules: dict[str, Any], n: pypsa.Network, snapshots: pd.Index) -> None:
    if n.model in WITH_JOBS:
        raise InputError(
            "This model has its jobs already. Use maintenance() once, and only in n.optimize(): "
            "n.jumuc_optimize() takes the rules as its own keywords."
        )
    networks = scenarios_of(n) if n.has_scenarios else {None: network.copy_of(n)}
    partial_units = {f"{component}-status" for component in UNITS} & {*n.model.continuous}
    rules = rules | {"linearized_unit_commitment": bool(partial_units)}
    books: dict[Hashable, RuleBook] = {}
    for scenario, one in networks.items():
        is_first = not books
        study = read_study(
            one, rules | {"snapshots": None if n.has_periods else snapshots}, Jobs.IN_PYPSA
        )
        _refuse_other_initial_state(one, study)
        if is_first:
            traps.warn_of_jobs(study)
        books[scenario] = _complete_rules(with_room_for_jobs(study, Clock()))
    if len({tuple((job.key, job.request) for job in b.study.jobs) for b in books.values()}) > 1:
        raise InputError(
            "The scenarios share one calendar, but their jobs differ. Give each asset the same "
            "maintenance attributes in all of them."
        )
    weights = n.scenario_weightings["weight"].to_dict() if n.has_scenarios else {None: 1.0}
    add_to_model(n.model, books, weights)
    WITH_JOBS.add(n.model)
    before, first = next(iter(networks.values())), next(iter(books.values())).study
    internals.after_solving(n.model, partial(_store, before, first))


def _complete_rules(study: Study) -> RuleBook:
    rules = RuleBook(study).anticipating()
    if (reserve := rules.find(Reserve)) is not None and not reserve.knows_all_topologies:
        raise InputError(
            "maintenance() cannot take reserve_factor here: the jobs on branches can cut units off "
            "in too many ways to write down. Narrow their allowed dates, or use "
            "n.jumuc_optimize()."
        )
    return rules


def _refuse_other_initial_state(n: pypsa.Network, study: Study) -> None:
    """A unit that has been out starts off. PyPSA's rows have been built from its attributes."""
    faults = Faults()
    for component in () if study.past.length else UNITS:
        given, due = values.active(n, component), values.active(study.network, component)
        ramps = Assets(study, component).series("ramp_limit_up") < 1
        remembers = given.committable.astype(bool) & (
            given[["start_up_cost", "shut_down_cost"]].any(axis=1)
            | (given[["min_up_time", "min_down_time"]] > 1).any(axis=1)
            | given.filter(like="ramp_limit").notna().any(axis=1)
        )
        was_on = (given.up_time_before > 0) & (due.up_time_before == 0)
        differs = (remembers & was_on) | (
            (due.p_init == 0) & (given.p_init != 0) & ramps.any(axis=0)
        )
        faults += [
            f"{component} '{name}' has been out up to the first snapshot, which PyPSA does not "
            f"know. Set its up_time_before=0, down_time_before={due.down_time_before[name]:g} and "
            "p_init=0."
            for name in given.index[differs]
        ]
    faults.raise_if_any()


def _store(before: pypsa.Network, study: Study, n: pypsa.Network) -> None:
    write_calendar(n, before, study, chosen_starts(n.model, study))
