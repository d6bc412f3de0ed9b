"""Reads a study from the network and the options, and refuses what cannot be planned."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import checks, support, timeline, values
from pypsa_jumuc.attributes.schema import ATTRIBUTES, BRANCHES
from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.intake.given_options import read_options
from pypsa_jumuc.intake.resuming import resumed
from pypsa_jumuc.joblist.job_table import read_requests
from pypsa_jumuc.jobs.approved import Approval
from pypsa_jumuc.jobs.placing import Placer
from pypsa_jumuc.options import Options
from pypsa_jumuc.rules import RULES
from pypsa_jumuc.study import money, network, security
from pypsa_jumuc.study.capacity import read_accreditation
from pypsa_jumuc.study.empty_assets import without_empty_assets
from pypsa_jumuc.study.forecasts import BUDGET_OPTIONS, read_forecast
from pypsa_jumuc.study.past import Resumption, read_past, start_from
from pypsa_jumuc.study.study import Study, segments_for

_DEFAULT_SHEDDING_COST = ATTRIBUTES["shedding_cost"].default or 0.0


class Jobs(Enum):
    """Which jobs a study has."""

    TO_PLAN = auto()
    AS_SCHEDULED = auto()
    """Those of the schedule that is on the network, whoever made it."""
    IN_PYPSA = auto()
    """Those to plan in a model of PyPSA's, which may have anything that PyPSA supports."""
    NONE = auto()


def read_study(
    n: pypsa.Network,
    given: Mapping[str, Any],
    jobs: Jobs = Jobs.TO_PLAN,
    resumption: Resumption | None = None,
) -> Study:
    """Raises one InputError that lists all faults. A `resumption` takes up the stored plan."""
    if not isinstance(n, pypsa.Network):
        raise InputError(f"Expected a pypsa.Network, not {type(n).__name__}.")
    faults, fatal = Faults(), Faults()
    options = read_options(given, faults)
    support.check_shape(n, fatal)
    snapshots = n.snapshots if fatal else _read_snapshots(n, options.snapshots, fatal)
    support.check_size(n, snapshots, fatal)
    if fatal:
        Faults(fatal + faults).raise_if_any()

    checks.check_names(n, options.extra_functionality is not None, faults)
    checks.check_numbers(n, snapshots, faults)
    try:
        study = _read(n, snapshots, options, jobs, resumption, faults)
    except (TypeError, ValueError, KeyError):
        # Text where PyPSA expects a number, or an unknown bus; the checks above have named it.
        faults.raise_if_any()
        raise
    faults += _void_capacity_rules(study)
    faults += _losses_that_cannot_be_honoured(study)
    for rule in RULES if jobs in (Jobs.TO_PLAN, Jobs.IN_PYPSA) else ():
        faults += rule.faults(study)
    faults.raise_if_any()
    study = resumed(n, study, resumption) if resumption else study
    return without_empty_assets(study) if jobs is Jobs.TO_PLAN else study


def _read(
    n: pypsa.Network,
    snapshots: pd.Index,
    options: Options,
    which: Jobs,
    resumption: Resumption | None,
    faults: Faults,
) -> Study:
    def by_snapshot(name: str, value: Any) -> Any:
        is_unset = value is None
        return (
            None if is_unset else values.per_snapshot(name, value, snapshots, n.snapshots, faults)
        )

    budgets = {c: by_snapshot(name, getattr(options, name)) for c, name in BUDGET_OPTIONS.items()}
    limits: dict[str, Any] = {}
    for rule in RULES:
        limits |= rule.read_options(options.of_rules, by_snapshot)
    time = timeline.Timeline(n, snapshots)
    requests = read_requests(n, faults)
    pin, approval, accepted = options.maintenance == "reported", None, set[str]()
    if resumption and (plan := stored.plan(n)):
        approval = Approval(plan, requests, n.snapshots)
        accepted = {
            *approval.rows.values(),
            *(row for row, r in requests.items() if r.fixed or pin),
        }
    past = replace(read_past(n, time, requests, approval), resumption=resumption)
    placer = Placer(n, time, past.outages, pin, which is Jobs.AS_SCHEDULED, faults, accepted)
    jobs, left_out = placer.place_all({} if which is Jobs.NONE else requests)
    jobs = approval.marked(jobs, pd.Index(time.planned)) if approval else jobs

    private = network.inputs_of(n, snapshots)
    if which is Jobs.IN_PYPSA:
        network.take_largest_sizes(private)
    else:
        network.fix_sizes(private, n)
    network.finish(private, n, faults)
    start_from(private, past.state)
    if which is Jobs.IN_PYPSA:
        support.check_fixed_sizes(private, [request.asset for request in requests.values()], faults)
    elif which is not Jobs.NONE or not n.is_solved:
        support.check_support(private, snapshots, faults)

    accreditation = read_accreditation(n)
    unit = money.unit_of_money(private, accreditation.shedding.index)
    money.scale_prices(private, 1 / unit)
    # Our own shedding must not undercut the generators that the user has added for it.
    lost_load = max([_DEFAULT_SHEDDING_COST, *accreditation.shedding])
    loads = read_forecast(private, "Load", snapshots, budgets["Load"], faults, lost_load)
    sources = read_forecast(private, "Generator", snapshots, budgets["Generator"], faults)
    spill_cost = options.spill_cost or loads.penalty.to_numpy().max(initial=_DEFAULT_SHEDDING_COST)
    weightings = private.snapshot_weightings
    return Study(
        network=private,
        options=options,
        money=unit,
        snapshots=snapshots,
        hours=weightings.generators.to_numpy(float),
        weights=weightings.objective.to_numpy(float),
        past=past,
        requests=requests,
        jobs=[job.in_units_of(unit) for job in jobs],
        left_out=left_out,
        loads=replace(loads, penalty=loads.penalty / unit),
        sources=replace(sources, penalty=sources.penalty / unit),
        accreditation=accreditation,
        contingencies=security.read_contingencies(n, options.contingencies, faults),
        emergency=security.read_emergency_ratings(private, faults),
        single_circuit_cost=options.single_circuit_cost / unit,
        spill_cost=float(spill_cost) / unit,
        limits=limits,
        cost_segments=segments_for(options.gap),
    )


def _void_capacity_rules(study: Study) -> Iterator[str]:
    n, rules = study.network, [r for r in RULES if r.counts_capacity and r.applies(study)]
    loads = values.active(n, "Load")
    if rules and len(loads) and not loads.bus.isin(study.accreditation.buses).any():
        carriers = n.c["Bus"].static.carrier.reindex(loads.bus).unique()
        yield (
            f"{listing(rule.options[0] for rule in rules)} would be void, as no load lies on "
            f"an electric bus. Their buses have the carrier {listing(map(repr, carriers))}. Set "
            "that to 'AC' or 'low voltage' where it is electricity."
        )


def _losses_that_cannot_be_honoured(study: Study) -> Iterator[str]:
    """Outage factors and the rows of an open branch are those of a grid without losses."""
    if not study.options.transmission_losses:
        return
    if study.contingencies:
        yield "transmission_losses cannot be honoured beside contingencies. Leave out one of them."
    if names := [repr(job.name) for job in study.jobs if job.component in BRANCHES]:
        yield (
            f"transmission_losses cannot be honoured beside a job on a branch, which "
            f"{listing(dict.fromkeys(names))} has. Leave out the losses, or withdraw the job."
        )


def _read_snapshots(n: pypsa.Network, given: Any, faults: Faults) -> pd.Index:
    if given is None:
        return n.snapshots
    wanted = pd.Index(given if pd.api.types.is_list_like(given) else [given])
    try:
        positions = n.snapshots.get_indexer(wanted)
    except (TypeError, ValueError):
        positions = np.full(len(wanted), -1)
    if wanted.empty:
        faults.append("The option snapshots is empty. Give at least one snapshot.")
    elif (positions < 0).any():
        faults.append(
            f"The option snapshots holds {wanted[positions < 0][0]}, "
            "which is not a snapshot of the network."
        )
    elif (np.diff(positions) <= 0).any():
        faults.append("The option snapshots must keep the network's order, without repeats.")
    else:
        return n.snapshots[positions]
    return n.snapshots[:0]
