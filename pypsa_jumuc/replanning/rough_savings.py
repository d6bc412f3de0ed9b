"""About what moves save, and under N-1 the contingency behind each, from a day's few dispatches."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.rules import Calendar
from pypsa_jumuc.scheduling.daily_dispatch import LimitPrices, Sample
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.branches import Grid
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study

# A limit is named if ten more MW of it would make up this share of what the request adds.
_TELLING_MW, _TELLING_SHARE = 10.0, 0.02


@dataclass(frozen=True)
class RoughSaving:
    saving: float | None
    """Net of the jobs' own costs. None if storage moves, or a date or a dispatch is lacking."""
    strain: str
    """A sentence on the limit that the other calendar makes dearest; empty if there is none."""


def rough_savings(
    plan: Calendar, others: dict[str, Calendar], clock: Clock
) -> dict[str, RoughSaving]:
    """The plan against each of the others."""
    others = {row: _in_full(other, plan) for row, other in others.items()}
    study, outs = plan.study, np.array([plan.out, *(other.out for other in others.values())])
    changes = np.r_[0, (outs[..., 1:] != outs[..., :-1]).any(axis=(0, 1)).cumsum()]
    sample = Sample(study, clock, [changes])
    calendars, weights = outs[..., sample.chosen], np.bincount(sample.stands_for, study.weights)
    differs = np.flatnonzero((calendars != calendars[0]).any(axis=(0, 1)))
    rates, prices = sample.dispatch(sample.study.jobs, calendars, clock, differs)

    found, branches = {}, Grid(study).branches
    for number, (row, other) in enumerate(others.items(), 1):
        with np.errstate(invalid="ignore"):
            added = (rates[number] - rates[0]) * weights
        moved = [job for job in study.jobs if other.starts[job.key] != list(plan.starts[job.key])]
        own = sum(j.cost_of(other.starts[j.key]) - j.cost_of(plan.starts[j.key]) for j in moved)
        is_known = np.isfinite(added).all() and all(
            job.component not in LEVELS and len(other.starts[job.key]) == job.events
            for job in moved
        )
        strain = ""
        if limit := _dearest_limit(prices[number], prices[0], added, weights):
            at, branch, lost = limit
            name, time = naming.asset(*branches[branch]), plan.time(sample.chosen[at])
            what = "one of its circuits" if lost == branch else naming.asset(*branches[lost])
            most = f"of {naming.amount(_rating(sample.study, branches[branch], at, lost >= 0))} MW"
            rating = (
                f"its rating {most}"
                if lost < 0
                else f"its emergency rating {most} if {what} is lost"
            )
            strain = f"As requested, it would bring {name} to {rating}, most dearly on {time}."
        found[row] = RoughSaving(float(added.sum() + own) if is_known else None, strain)
    return found


def _rating(study: Study, branch: tuple[str, str], at: int, is_emergency: bool) -> float:
    component, name = branch
    own = Assets(study, component, pd.Index([name]))
    share = (
        study.emergency[component][name].iloc[at] if is_emergency else own.series("s_max_pu")[at, 0]
    )
    return float(share * own.number("s_nom")[0])


def _in_full(other: Calendar, plan: Calendar) -> Calendar:
    """Outages that it has no date for stay where they are."""
    given = {key: list(other.starts.get(key, ())) for key in plan.starts}
    starts = {key: [*own, *plan.starts[key][len(own) :]] for key, own in given.items()}
    return Calendar(plan.study, starts)


def _dearest_limit(
    prices: LimitPrices, planned: LimitPrices, added: np.ndarray, weights: np.ndarray
) -> tuple[int, int, int] | None:
    """The one whose price rises most where the cost does, with the snapshot of its largest rise."""
    rises: defaultdict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    for (at, branch, lost), price in prices.items():
        if added[at] > 0 and branch >= 0:
            rises[branch, lost][at] = (price - planned.get((at, branch, lost), 0.0)) * weights[at]
    limit = max(rises, key=lambda limit: sum(rises[limit].values()), default=None)
    if (
        limit is None
        or _TELLING_MW * sum(rises[limit].values()) <= _TELLING_SHARE * added[added > 0].sum()
    ):
        return None
    return max(rises[limit], key=rises[limit].__getitem__), *limit
