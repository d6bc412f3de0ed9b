"""`max_lolp` as a rule on the jobs that are out together.

The risk only grows with each further outage. So a set of jobs that breaks the limit, a cover, may
never be out together, whatever else is out. Enough covers describe the rule exactly.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.adequacy.fleet import Fleet, Part, losses_of
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.grid.graph import by_topology
from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.rules.job_columns import OUT, keys
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule, span
from pypsa_jumuc.study.study import Study

_ROUND_OFF = 1e-10
_TINY = 1e-300
_MOST_SETS_UP_FRONT = 1500
_MOST_ROWS_UP_FRONT = 20_000
_MOST_SETS_PER_LIFT = 60


@dataclass(frozen=True)
class Cover:
    """At most `most` of `jobs` are out in each of `periods`."""

    jobs: tuple[int, ...]
    most: int
    periods: np.ndarray


class MaxLolp(Rule):
    """Jobs count by their position in the study, and time in the periods of the allowed starts."""

    options = ("max_lolp",)
    counts_capacity = True

    def __init__(self, study: Study, breaks: Iterable[int] = ()) -> None:
        super().__init__(study, breaks)
        fleet = self._fleet = Fleet(study.network, study.snapshots, study.accreditation)
        self._limit, period = study.limits["max_lolp"] + self.waived("risk"), self.starts.period
        (self._unit, self._lost), self._tie = fleet.lost_by(study.jobs), fleet.tie_of(study.jobs)
        self._takes = np.any(self._lost, axis=1)
        # Those that add to the risk by themselves; other ties do so only together.
        self._jobs = [job for job in range(len(study.jobs)) if self._at_work([job])]
        self._hours = np.arange(len(period))
        self._splits = self._may_split()
        if not self._splits:
            self._hours = _critical_snapshots(fleet, self._lost, period, self._limit)
        self._first_of_period = np.flatnonzero(np.diff(period[self._hours], prepend=-1))
        self._kind = self._kinds()
        self._known: dict[tuple[int, ...], np.ndarray] = {}
        self._covers: list[Cover] = []

    def refuse_impossible(self) -> None:
        if self.excess(()).any():
            lolp = self._fleet.risk({})[0]
            worst = int((lolp - self._limit).argmax())
            raise InputError(
                f"max_lolp={self._limit[worst]:g} cannot be met: at {self.study.snapshots[worst]}, "
                f"the loss-of-load probability is {lolp[worst]:.3g} with no planned outage. "
                "Raise max_lolp, or add capacity."
            )

    @classmethod
    def faults(cls, study: Study) -> Iterator[str]:
        if (top := np.max(study.limits.get("max_lolp", 0))) > 1:
            yield f"max_lolp is {top:g}. Give a probability from 0 to 1."

    @classmethod
    def doubts(cls, study: Study) -> Iterator[str]:
        if cls.applies(study) and "forced_outage_rate" not in study.network.c["Generator"].static:
            yield "No generator has a forced_outage_rate, so for max_lolp none can fail."

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        out, covers = m.labels(OUT, keys(periods.jobs)), self._covers
        where = np.zeros((len(out), len(covers)), dtype=bool)
        for column, cover in zip(where.T, covers, strict=True):
            column[periods.of(self.starts.edges[cover.periods])] = True
        coords = [m.snapshots, pd.RangeIndex(len(covers), name="cover")]
        rows = m.add_rows("Job-risk", coords, [], "<=", [cover.most for cover in covers], where)
        for column, cover in zip(rows.T, covers, strict=True):
            m.add_terms(column, [(1, out[:, cover.jobs])])

    def anticipate(self, may_be_out: np.ndarray) -> None:
        self._covers += self.small_covers(may_be_out[:, self.starts.edges[:-1]])

    def learn_breaches(self, out: np.ndarray) -> bool:
        covers = self.broken_by(out[:, self.starts.edges[:-1]])
        self._covers += covers
        return bool(covers)

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        words = f"the loss-of-load probability may not exceed {span(self._limit)} (max_lolp)"
        yield Clause(words, m.all_rows("Job-risk"))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        losses = losses_of(self.study.jobs, calendar.out)
        lolp, behind = self._fleet.risk(losses)[0], self._lost > 0
        for parts, snapshots in self._fleet.splits(losses):
            behind[np.ix_(self._bounding(parts), snapshots)] = True
        excess = (lolp > self._limit * (1 + _ROUND_OFF)) * (1 + lolp - self._limit)
        for at, jobs in calendar.worst(excess, behind):
            chance, most = (naming.amount(100 * p) for p in (lolp[at], self._limit[at]))
            words = f"the chance of lost load would be {chance} %, with {most} % allowed,"
            spare = naming.amount(self._fleet.connected(losses)[at] - self._fleet.load[at])
            yield calendar.breach(at, jobs, f"{words} at a reserve of {spare} MW")

    def room(self, out: np.ndarray) -> dict[str, np.ndarray]:
        lolp = self._fleet.risk(losses_of(self.study.jobs, out))[0]
        return {"risk": self._limit * (1 + _ROUND_OFF / 2) - lolp}

    def headroom(self, out: np.ndarray) -> np.ndarray:
        """Of units that never fail. One that may fail takes no more."""
        limit = self._limit * (1 + _ROUND_OFF)
        return self._fleet.load_within(losses_of(self.study.jobs, out), limit) - self._fleet.load

    def excess(self, jobs: Iterable[int]) -> np.ndarray:
        """By period, with `jobs` out: the logarithm of the risk over its limit, or 0 if within."""
        jobs = self._at_work(list(jobs))
        key = tuple(sorted(self._kind[jobs]))
        if key not in self._known:
            losses = losses_of([self.study.jobs[job] for job in jobs], np.ones(len(jobs), bool))
            lolp = self._fleet.risk(losses, self._hours)[0]
            ratio = np.log(lolp + _TINY) - np.log(self._limit[self._hours] + _TINY)
            worst = np.maximum.reduceat(ratio, self._first_of_period)
            self._known[key] = np.where(worst > _ROUND_OFF, worst, 0).astype(np.float32)
        return self._known[key]

    def excess_of(self, out: np.ndarray) -> np.ndarray:
        """The same for a calendar, which is true or false by (job, period)."""
        result = np.zeros(out.shape[1])
        for jobs, periods in by_topology(out.T).items():
            result[periods] = self.excess(jobs)[periods]
        return result

    def broken_by(self, out: np.ndarray) -> list[Cover]:
        """Covers that cut off such a calendar; none if it keeps the limit."""
        covers: list[Cover] = []
        for jobs, periods in by_topology(out.T).items():
            excess = self.excess(jobs)[periods]
            if excess.any():
                covers += self._lifted(list(jobs), int(periods[excess.argmax()]))
        return covers

    def small_covers(self, possible: np.ndarray) -> list[Cover]:
        """The minimal covers by rising size, as far as that is cheap. With few jobs, all of them.

        `possible` says by (job, period) where a job can be out.
        """
        covers: list[Cover] = []
        safe: dict[tuple[int, ...], np.ndarray] = {(): self.excess(self._jobs) > 0}
        queue, rows = list(safe), 0
        for smaller in queue:
            for job in self._jobs:
                if smaller and job <= smaller[-1]:
                    continue
                jobs = (*smaller, job)
                parts = list(itertools.combinations(jobs, len(smaller)))
                if not all(part in safe for part in parts):
                    continue
                open_ = np.logical_and.reduce([possible[job], *(safe[part] for part in parts)])
                if not open_.any():
                    continue
                if len(safe) + len(covers) > _MOST_SETS_UP_FRONT or rows > _MOST_ROWS_UP_FRONT:
                    return covers
                risky = open_ & (self.excess(jobs) > 0)
                if risky.any():
                    covers.append(Cover(jobs, len(smaller), np.flatnonzero(risky)))
                    rows += risky.sum()
                if (open_ & ~risky).any():
                    safe[jobs] = open_ & ~risky
                    queue.append(jobs)
        return covers

    def _lifted(self, jobs: list[int], period: int) -> list[Cover]:
        """A minimal cover, and the same widened by jobs that can stand in for any of its own."""
        size = self._lost.mean(axis=1)
        for job in sorted(jobs, key=lambda job: size[job]):
            rest = [other for other in jobs if other != job]
            jobs = rest if self.excess(rest)[period] else jobs
        most, wider = len(jobs) - 1, list(jobs)
        risky = everywhere = self.excess(jobs) > 0
        for job in sorted(set(self._jobs) - set(jobs), key=lambda job: -size[job]):
            if math.comb(len(wider), most) > _MOST_SETS_PER_LIFT:
                break
            together = risky.copy()
            for others in itertools.combinations(wider, most):
                together &= self.excess((*others, job)) > 0
                if not together[period]:
                    break
            else:
                wider, risky = [*wider, job], together
        return [
            Cover(tuple(wider), most, np.flatnonzero(risky)),
            Cover(tuple(jobs), most, np.flatnonzero(everywhere & ~risky)),
        ]

    def _at_work(self, jobs: list[int]) -> list[int]:
        """Those that take capacity, or cut some off."""
        ties = tuple(sorted({int(self._tie[job]) for job in jobs} - {-1}))
        bounding = self._bounding(self._fleet.parts(ties) if ties else [])
        return [job for job in jobs if self._takes[job] or bounding[job]]

    def _bounding(self, parts: list[Part]) -> np.ndarray:
        return np.isin(self._tie, [tie for part in parts for tie in part.boundary])

    def _may_split(self) -> bool:
        graph, ties = self._fleet.graph, set(self._tie.tolist()) - {-1}
        return any(graph.cutset(tie, sorted(ties - {tie})) is not None for tie in ties)

    def _kinds(self) -> np.ndarray:
        """By job: the first job that is just like it, on a unit just like its own."""
        first: dict[object, int] = {}
        kinds = np.arange(len(self._unit))
        for job in self._jobs:
            unit, fleet = self._unit[job], self._fleet
            if unit >= 0 and (self._unit == unit).sum() == 1 and not self._splits:
                sizes = np.r_[
                    fleet.rate[unit],
                    fleet.capacity[self._hours, unit],
                    self._lost[job, self._hours],
                ]
                kinds[job] = first.setdefault(sizes.tobytes(), job)
        return kinds


def _critical_snapshots(
    fleet: Fleet, lost: np.ndarray, period: np.ndarray, limit: np.ndarray
) -> np.ndarray:
    """Of the snapshots of a period that differ only in net load, the one with the most."""
    sure = fleet.rate == 0
    net_load = pd.Series(fleet.load - fleet.capacity[:, sure].sum(axis=1))
    traits = np.column_stack([period, limit, fleet.capacity[:, ~sure], lost.T])
    alike = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    return np.sort(net_load.groupby(alike).idxmax().to_numpy())
