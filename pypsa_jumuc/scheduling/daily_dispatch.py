"""What outages add to the cost of each day, from the dispatch of a few snapshots that stand for it.

These dispatches have the grid, its contingencies and the highest net load of the set. They have no
commitment, ramps, storage or limits on energy, so their cost is an estimate and no bound.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pypsa_jumuc import tuning
from pypsa_jumuc.adequacy.fleet import Losses
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.execution.workers import Workers
from pypsa_jumuc.joblist.job_table import asset_sizes
from pypsa_jumuc.joblist.request import Asset, Request
from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import LinearSolver
from pypsa_jumuc.model.build import BuiltModel, build_without_calendar
from pypsa_jumuc.model.held import Held
from pypsa_jumuc.model.pypsa_rows.storage import LEVELS
from pypsa_jumuc.robust.subproblem.recourse import DispatchModel, Recourse
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.forecasts import curtailable
from pypsa_jumuc.study.study import Study

_WITHOUT_MEMORY = {
    "committable": False,
    "e_sum_min": -np.inf,
    "e_sum_max": np.inf,
    **dict.fromkeys(["ramp_limit_up", "ramp_limit_down", "p_set"], np.nan),
    **dict.fromkeys(["ramp_limit_start_up", "ramp_limit_shut_down", "p_init"], np.nan),
}


def days_of(study: Study) -> np.ndarray:
    """The number of each snapshot's day: by the calendar, or else by its hours from the first."""
    if isinstance(study.snapshots, pd.DatetimeIndex):
        return pd.factorize(study.snapshots.normalize())[0]
    return pd.factorize((study.hours.cumsum() - study.hours + 1e-9) // 24)[0]


def added_costs(study: Study, assets: Sequence[Asset], planned: Losses, clock: Clock) -> np.ndarray:
    """By (day, asset): the day's cost with the asset out, less that with the asset in service.

    The `planned` outages of all other assets are out in both.
    """
    day = days_of(study)
    chosen, weights = _standing_for_days(study, day, planned)
    sample = replace(_without_memory(study.cut(chosen)), weights=weights)
    batch, tasks = day[chosen] // tuning.DAYS_PER_DISPATCH, {}
    for number in np.unique(batch):
        part = slice(*np.searchsorted(batch, [number, number + 1]))
        losses = {asset: share[chosen[part]] for asset, share in planned.items()}
        tasks[number] = partial(_added_by_snapshot, sample.cut(part), assets, losses)
    results = dict(Workers(study.options.executor).complete(tasks, clock))
    by_snapshot = np.vstack([results[number] for number in tasks])
    return np.add.reduceat(by_snapshot, np.flatnonzero(np.diff(day[chosen], prepend=-1)))


def _standing_for_days(
    study: Study, day: np.ndarray, planned: Losses
) -> tuple[np.ndarray, np.ndarray]:
    """Some snapshots, and the weight of all that each stands for.

    The peak stands alone, as it decides whether load is shed. The rest of a day is split by its net
    load, and wherever the planned outages change.
    """
    n, free = study.network, study.sources.penalty.columns.isin(curtailable(study.sources))
    supply = study.sources.value.loc[:, free].replace(np.inf, 0).sum(axis=1)
    net_load = (study.accreditation.load(n, study.snapshots).sum(axis=1) - supply).to_numpy()
    traits = np.column_stack([day, *planned.values()])
    chosen, weights = [], []
    for alike in pd.Series(net_load).groupby(
        np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    ):
        *rest, peak = alike[1].sort_values(kind="stable").index
        for block in [np.array([peak]), *np.array_split(rest, tuning.SNAPSHOTS_PER_DAY - 1)]:
            if len(block):
                chosen.append(block[np.abs(net_load[block] - net_load[block].mean()).argmin()])
                weights.append(study.weights[block].sum())
    order = np.argsort(chosen)
    return np.array(chosen)[order], np.array(weights)[order]


def _without_memory(study: Study) -> Study:
    """The study on a network in which no snapshot depends on another."""
    n = study.network_copy()
    for component in UNITS:
        c, units = n.c[component], Assets(study, component)
        size = np.where(
            units.flag("committable") & (units.number("p_nom") > 0), units.number("p_nom"), np.inf
        )
        # A committable unit can be off, and pays for its time on as it would at full output.
        least = np.where(
            units.flag("committable"),
            units.series("p_min_pu").clip(max=0),
            units.series("p_min_pu"),
        )
        price = units.series("marginal_cost") + units.series("stand_by_cost") / size
        for attribute, table in (("p_min_pu", least), ("marginal_cost", price)):
            c.dynamic[attribute] = pd.DataFrame(table, *units.coords)
        for attribute in [
            *c.static.columns.intersection(_WITHOUT_MEMORY),
            *c.static.filter(regex=r"^delay\d*$"),
        ]:
            c.static[attribute] = _WITHOUT_MEMORY.get(attribute, 0)
            if attribute in c.dynamic:
                c.dynamic[attribute] = c.dynamic[attribute].iloc[:, :0]
    for component in LEVELS:
        n.c[component].static["active"] = False
    n.c["GlobalConstraint"].static = n.c["GlobalConstraint"].static.iloc[:0]
    options = replace(study.options, executor=None, max_unserved_energy=None)
    return replace(study, network=n, options=options, limits={})


def _added_by_snapshot(
    study: Study, assets: Sequence[Asset], planned: Losses, clock: Clock
) -> np.ndarray:
    """One model serves all assets, and each dispatch starts from the one before."""
    count = len(study.snapshots)
    planned = {a: share for a, share in planned.items() if share.any() and a[0] not in LEVELS}
    whole = [
        _outage(study, asset, np.ones(count), "whole")
        for asset in dict.fromkeys([*assets, *planned])
    ]
    in_part = {asset: share * (share < 1) for asset, share in planned.items()}
    jobs = whole + [_outage(study, a, share, "part") for a, share in in_part.items() if share.any()]
    owner = [job.request.asset for job in jobs]
    base = np.array(
        [
            (planned.get(a, 0) == job.loss) & (job.loss > 0)
            for a, job in zip(owner, jobs, strict=True)
        ]
    )
    pairs = []
    for position, asset in enumerate(assets):
        in_service = base & np.array([other != asset for other in owner])[:, None]
        pairs.append((in_service, in_service | (np.arange(len(jobs)) == position)[:, None]))
    calendars = {out.tobytes(): out for out in itertools.chain(*pairs)}
    built = build_without_calendar(replace(study, jobs=jobs), *calendars.values())
    model = DispatchModel(built.reduced)
    costs = {key: _dispatched(built, model, out, clock) for key, out in calendars.items()}
    return np.column_stack([costs[out.tobytes()] - costs[back.tobytes()] for back, out in pairs])


def _outage(study: Study, asset: Asset, loss: np.ndarray, kind: str) -> Job:
    """A job that may be out in any snapshot."""
    count, key = len(loss), f"{':'.join(asset)} ({kind})"
    return Job(
        key=key,
        row=":".join(asset),
        request=Request(*asset),
        size=float(asset_sizes(study.network, asset[0])[asset[1]]),
        events=1,
        end=np.arange(count),
        possible_starts=np.ones(count, dtype=bool),
        restrictions=(),
        cost=np.zeros(count),
        shift=np.zeros(count),
        loss=loss,
        stops=loss == 1,
    )


def _dispatched(
    built: BuiltModel, model: DispatchModel, out: np.ndarray, clock: Clock
) -> np.ndarray:
    """The cost of each snapshot with these outages; infinite if some snapshot has no dispatch."""
    problem, held = built.reduced, Held(built)
    for job, is_out in zip(built.study.jobs, out, strict=True):
        held.outage(job, is_out)
    x: np.ndarray | None = held.values
    if np.isnan(held.values).any():  # An asset with two jobs has columns that follow from theirs.
        first_stage = replace(problem.first_stage(), columns=held.applied_to(problem.x))
        x = LinearSolver(first_stage, clock).solve().values
    assert x is not None
    found = Recourse(problem, x.round(), clock, model).dispatch(problem.uncertainty.highest)
    return found.cost_by_snapshot if found.feasible else np.full(out.shape[1], np.inf)
