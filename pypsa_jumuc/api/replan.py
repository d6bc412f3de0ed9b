"""Takes up the stored plan after a change: the past stays, and approved jobs stay if they can."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.api.one_model import plan_as_one_model, with_enough_tangents
from pypsa_jumuc.api.plan import is_infeasible, tell_of_failure, tell_of_plan
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.decomposition.division import divide
from pypsa_jumuc.decomposition.kept import KeptPieces
from pypsa_jumuc.decomposition.revision import Revision
from pypsa_jumuc.errors import Faults, InputError
from pypsa_jumuc.execution import progress
from pypsa_jumuc.intake import traps
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.replanning import moves
from pypsa_jumuc.replanning.breaches import breaches_in_words
from pypsa_jumuc.replanning.move_search import MoveSearch
from pypsa_jumuc.replanning.stored_study import (
    approved_calendar,
    require_own_function,
    study_of_plan,
)
from pypsa_jumuc.results import fingerprint, record, views
from pypsa_jumuc.results.store import Result, write_plan
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.rules import Calendar, SingleCircuits
from pypsa_jumuc.scheduling.conflicts import no_calendar, with_room_for_jobs
from pypsa_jumuc.scheduling.program import NoCalendar
from pypsa_jumuc.study.forecasts import BUDGET_OPTIONS
from pypsa_jumuc.study.past import LEVELS, Resumption
from pypsa_jumuc.study.study import Study

logger = logging.getLogger(__name__)


@one_blas_thread()
def replan(
    n: pypsa.Network, now: Any = None, move_cost: float | None = None, **options: Any
) -> tuple[str, str]:
    clock = Clock()
    given, resumption = _checked(n, now, move_cost, options), _resumption(n)

    def read(**changes: Any) -> Study:
        nonlocal resumption
        resumption = replace(resumption, **changes)
        with clock.phase("read"):
            study = study_of_plan(n, given, resumption)
        is_lifted = study.joint_exposure_hours == math.inf
        return study if is_lifted else replace(study, joint_exposure_hours=None)

    study = read()
    limit = study.options.max_unserved_energy
    if study.options.time_limit is not None:
        clock = clock.within(study.options.time_limit - clock.elapsed)
    traps.warn_of_jobs(study)
    try:
        with progress.stopping_on_ctrl_c(clock):
            study, least = _with_fewest_moves(study, read, clock)
            result = _best(n, study, least, move_cost, clock)
            for demand in _demands_on_energy(study):
                if is_infeasible(result):
                    hours = study.joint_exposure_hours
                    study = replace(
                        read(lifted=[*resumption.lifted, demand]), joint_exposure_hours=hours
                    )
                    result = _best(n, study, least, move_cost, clock)
    except OutOfTime:
        result = Ending("user_interrupt" if clock.interrupt.is_set() else "time_limit")
    if isinstance(result, Ending):
        return tell_of_failure(result, study, clock, not KeptPieces.exist(n))

    write_plan(
        n, replace(study, options=replace(study.options, max_unserved_energy=limit)), result, clock
    )
    calendar = Calendar(study, result.plan.starts)
    breaches = breaches_in_words(n, calendar)
    n.meta[record.KEY]["replanned"] = {
        "scope": _scope(study, result),
        "breaches": " ".join(breaches),
    }
    for sentence in breaches:
        logger.warning("%s", sentence)
    return tell_of_plan(n, calendar)


def _checked(n: pypsa.Network, now: Any, move_cost: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options that overrule the plan's, with the snapshots that are left."""
    plan, faults = record.read_robust(n), Faults()
    require_own_function(n, options)
    changed = fingerprint.changed_inputs(n, plan)
    if "snapshots" in changed:
        raise InputError("The snapshots have changed since the plan was made. Solve again.")
    if "snapshots" in options:
        faults.append("replan() takes no snapshots. It plans those of the plan, from now on.")
    if not (move_cost is None or (values.is_number(move_cost) and 0 <= move_cost < math.inf)):
        faults.append(f"move_cost is {move_cost!r}. Give a finite number of 0 or more.")
    snapshots = record.planned_snapshots(n, plan)
    try:
        snapshots = (
            snapshots if now is None else _from(values.as_snapshot(now, snapshots), snapshots)
        )
    except ValueError as error:
        faults.append(f"now is {now!r}. {error}.")
    faults.raise_if_any()
    # Budgets that were fitted since belong with the new half-widths.
    refitted = dict.fromkeys(BUDGET_OPTIONS.values()) if "budgets" in changed else {}
    return refitted | options | {"snapshots": snapshots}


def _from(now: Any, snapshots: pd.Index) -> pd.Index:
    """A snapshot that has begun is past."""
    if pd.isna(now):
        raise ValueError(f"Give a time such as '{snapshots[0]}'")
    first = snapshots.get_loc(now) if now in snapshots else snapshots.searchsorted(now)
    if first == len(snapshots):
        raise ValueError(f"Nothing is left to plan, as the plan's last snapshot is {snapshots[-1]}")
    return snapshots[first:]


def _resumption(n: pypsa.Network) -> Resumption:
    plan = record.read(n)
    if earlier := record.resumption(plan):
        return Resumption(earlier.origin, earlier.closing_levels)
    first, last = n.snapshots.get_indexer(record.planned_snapshots(n, plan)[[0, -1]])
    levels = {c: values.result(n, c, level).iloc[last] for c, (level, _, _) in LEVELS.items()}
    return Resumption(int(first), {c: own.to_dict() for c, own in levels.items()})


def _with_fewest_moves(study: Study, read: Callable[..., Study], clock: Clock) -> tuple[Study, int]:
    """Raises InputError if a new request fits nowhere, however the others move."""
    stuck: list[str] = []
    while True:
        with contextlib.suppress(NoCalendar):
            return study, moves.fewest_moves(study, clock)
        with contextlib.suppress(NoCalendar, InputError):
            if SingleCircuits.applies(study):
                exposed = with_room_for_jobs(study, clock)
                return exposed, moves.fewest_moves(exposed, clock)
        # Each job that becomes a fact may leave a further one without a place.
        with contextlib.suppress(NoCalendar):
            if more := [row for row in moves.without_a_place(study, clock) if row not in stuck]:
                study = read(stuck=(stuck := stuck + more))
                continue
        raise no_calendar(study, clock)


def _demands_on_energy(study: Study) -> list[str]:
    """Those that an outage can put out of reach, in the order in which they give way."""
    assert study.past.resumption is not None
    units = values.active(study.network, "Generator")
    applies = {
        "max_unserved_energy": study.options.max_unserved_energy is not None,
        "closing_levels": any(study.past.resumption.closing_levels.values()),
        "e_sum_min": (units.e_sum_min > 0).any(),
    }
    return [demand for demand, is_set in applies.items() if is_set]


def _best(
    n: pypsa.Network, study: Study, least: int, move_cost: float | None, clock: Clock
) -> Result | Ending:
    revision = None
    if KeptPieces.exist(n) and study.options.pieces is not False:
        revision = Revision(n, study)
    elif (division := divide(study)) and not division.may_be_one_model:
        revision = Revision(n, study, division)
    statuses = {(c, "status"): record.output(n, c, "status", study.snapshots) for c in UNITS}
    approved = approved_calendar(study).starts

    def solve(trial: Study, clock: Clock, start: Result | None) -> Result | Ending:
        state = RunState()
        with progress.display(state, clock, trial):
            if revision:
                return revision.plan(trial, clock, state)
            known = (start.plan.starts, start.plan.forecast) if start else (approved, statuses)
            result = plan_as_one_model(trial, clock, state, known)
            if isinstance(result, Ending):
                return result
            return with_enough_tangents(trial, result, clock, state)

    search = MoveSearch(study, solve, views.worst_shedding(n), is_local=revision is not None)
    return search.run(least, None if move_cost is None else move_cost / study.money, clock)


def _scope(study: Study, result: Result) -> str:
    paths, first = result.bounds.state.paths, naming.time(study.snapshots[0])
    words = f"The bounds are for the cost from {first} on, with the outages at these dates"
    if paths["pieces"]:
        words += ", and the agreed conditions between the pieces"
    if kept := paths["pieces kept"]:
        words += f". {kept} of {paths['pieces']} pieces keep their commitment and their proof"
    return f"{words}."
