"""What outages add to the cost of each day, from the dispatch of a few snapshots that stand for it.

These dispatches have the grid, its contingencies and the highest net load of the set. They have no
commitment, ramps or short storage, and know reservoirs and limits on energy by their prices. So
their cost is an estimate and no bound.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pypsa_jumuc import tuning
from pypsa_jumuc.adequacy.fleet import Losses
from pypsa_jumuc.execution.workers import Workers
from pypsa_jumuc.joblist.job_table import asset_sizes
from pypsa_jumuc.joblist.request import Asset, Request
from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model.build import BuiltModel, build_without_calendar
from pypsa_jumuc.model.held import Held
from pypsa_jumuc.robust.subproblem.recourse import DispatchModel, Recourse
from pypsa_jumuc.scheduling.uncoupling import each_snapshot_alone
from pypsa_jumuc.study import merging
from pypsa_jumuc.study.memory import size_per_snapshot
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study


def days_of(study: Study) -> np.ndarray:
    """The number of each snapshot's day: by the calendar, or else by its hours from the first."""
    if isinstance(study.snapshots, pd.DatetimeIndex):
        return pd.factorize(study.snapshots.normalize())[0]
    return pd.factorize((study.hours.cumsum() - study.hours + 1e-9) // 24)[0]


LimitPrices = dict[tuple[int, int, int], float]
"""By snapshot, branch and lost branch. The last is -1 for the rating before any loss."""


class Sample:
    """A few snapshots of each day, and the dispatch of any outages in them."""

    def __init__(self, study: Study, clock: Clock, outages: Iterable[np.ndarray] = ()) -> None:
        """No snapshot stands for one in which any of these series differs."""
        self.chosen, self.stands_for = _standing_for_days(study, outages)
        """Positions in the horizon; and for each snapshot of that, a position in `chosen`."""
        cut = study.cut(self.chosen, jobs=[job.within(self.chosen) for job in study.jobs])
        self.study = replace(cut, weights=np.ones(len(self.chosen)))
        self._dispatched = each_snapshot_alone(study, self.chosen, clock)
        self._workers = Workers(study.options.executor, study.options.threads)

    def rates(
        self, jobs: list[Job], calendars: np.ndarray, clock: Clock, among: np.ndarray | None = None
    ) -> np.ndarray:
        return self.dispatch(jobs, calendars, clock, among)[0]

    def dispatch(
        self, jobs: list[Job], calendars: np.ndarray, clock: Clock, among: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[LimitPrices]]:
        """By (calendar, chosen snapshot) the cost for a weight of 1; and under N-1 the prices.

        `jobs` count in the chosen snapshots, and `calendars` are by (calendar, job, snapshot).
        Snapshots that are not `among` those wanted get 0.
        """
        among = np.arange(len(self.chosen)) if among is None else among
        width = max(tuning.SAMPLE_SIZE // size_per_snapshot(self.study), 1)
        tasks, places = {}, {}
        for batch, part in enumerate(
            np.array_split(among, -(-len(among) // width)) if len(among) else ()
        ):
            study = self._dispatched.cut(part, jobs=[job.within(part) for job in jobs])
            distinct, which = np.unique(calendars[:, :, part], axis=0, return_inverse=True)
            for first in range(0, len(distinct), tuning.CALENDARS_PER_MODEL):
                some = distinct[first : first + tuning.CALENDARS_PER_MODEL]
                tasks[batch, first] = partial(_dispatches, study, some)
                places[batch, first] = part, which.ravel() - first
        rates = np.zeros((len(calendars), len(self.chosen)))
        prices: list[LimitPrices] = [{} for _ in calendars]
        for key, found in self._workers.complete(tasks, clock):
            part, which = places[key]
            for calendar in np.flatnonzero((which >= 0) & (which < len(found))).tolist():
                rates[calendar, part], own = found[which[calendar]]
                prices[calendar] |= {
                    (int(part[t]), b, c): price for (t, b, c), price in own.items()
                }
        return rates, prices


def added_costs(study: Study, assets: Sequence[Asset], planned: Losses, clock: Clock) -> np.ndarray:
    """By (day, asset): the day's cost with the asset out, less that with the asset in service.

    The `planned` outages of all other assets are out in both.
    """
    sample = Sample(study, clock, planned.values())
    planned = {a: share[sample.chosen] for a, share in planned.items() if a[0] not in LEVELS}
    always = np.ones(len(sample.chosen))
    jobs = [_outage(study, a, always, "whole") for a in dict.fromkeys([*assets, *planned])]
    in_part = {asset: share * (share < 1) for asset, share in planned.items()}
    jobs += [_outage(study, a, share, "part") for a, share in in_part.items() if share.any()]
    base = np.array([(planned.get(j.request.asset, 0) == j.loss) & (j.loss > 0) for j in jobs])
    back = np.array([base & np.array([[j.request.asset != a] for j in jobs]) for a in assets])
    out = back | np.eye(len(assets), len(jobs), dtype=bool)[..., None]
    with_it, without = np.split(sample.rates(jobs, np.r_[out, back], clock), 2)
    added = (with_it - without).T[sample.stands_for] * study.weights[:, None]
    return np.add.reduceat(added, np.flatnonzero(np.diff(days_of(study), prepend=-1)))


def _standing_for_days(
    study: Study, outages: Iterable[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The peak stands alone, as it decides whether load is shed.

    The rest of a day is split by its net load, and wherever the outages change.
    """
    net_load, traits = merging.net_load(study), np.column_stack([days_of(study), *outages])
    kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    chosen = np.zeros(len(net_load), dtype=int)
    for _, alike in pd.Series(net_load).groupby(kinds):
        *rest, peak = alike.sort_values(kind="stable").index
        for block in [np.array([peak]), *np.array_split(rest, tuning.SNAPSHOTS_PER_DAY - 1)]:
            if len(block):
                chosen[block] = block[np.abs(net_load[block] - net_load[block].mean()).argmin()]
    return np.unique(chosen, return_inverse=True)


def _dispatches(
    study: Study, calendars: np.ndarray, clock: Clock
) -> list[tuple[np.ndarray, LimitPrices]]:
    """One model serves these calendars, and each dispatch starts from the one before."""
    used = calendars.any(axis=(0, 2)) & np.array(
        [job.component not in LEVELS for job in study.jobs], bool
    )
    jobs, calendars = list(itertools.compress(study.jobs, used)), calendars[:, used]
    built = build_without_calendar(replace(study, jobs=jobs), *calendars)
    model = DispatchModel(built.reduced)
    return [_dispatched(built, model, out, clock) for out in calendars]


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
) -> tuple[np.ndarray, LimitPrices]:
    """The cost of each snapshot with these outages; infinite if some snapshot has no dispatch."""
    problem, held = built.reduced, Held(built)
    for job, is_out in zip(built.study.jobs, out, strict=True):
        held.outage(job, is_out)
    if (x := held.completed(clock)) is None:
        clock.check()
        return np.full(out.shape[1], np.inf), {}
    found = Recourse(problem, x, clock, model).dispatch(problem.uncertainty.highest)
    if not found.feasible:
        return np.full(out.shape[1], np.inf), {}
    if problem.grid is None or problem.grid.security is None:
        return found.cost_by_snapshot, {}
    limits = zip(*(part.tolist() for part in problem.grid.named(found.limits)), strict=True)
    return found.cost_by_snapshot, dict(zip(limits, np.abs(found.limit_prices), strict=True))
