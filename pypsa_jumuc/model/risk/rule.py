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

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.risk.fleet import Fleet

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


class RiskRule:
    """Jobs count by position in the study. `period` numbers each snapshot's run of equal outages.

    Raises InputError if the limit is broken with no job out.
    """

    def __init__(self, study: Study, period: np.ndarray) -> None:
        assert study.max_lolp is not None
        self._fleet = fleet = Fleet(study.network, study.snapshots)
        self._unit, lost = fleet.lost_by(study.jobs)
        self._jobs = [int(job) for job in np.flatnonzero(lost.any(axis=1))]
        hours = _critical_snapshots(fleet, lost, period, study.max_lolp)
        self._hours, self._lost, self._limit = hours, lost[:, hours], study.max_lolp[hours]
        self._first_of_period = np.flatnonzero(np.diff(period[hours], prepend=-1))
        self._kind = self._kinds()
        self._known: dict[tuple[int, ...], np.ndarray] = {}
        if self.excess(()).any():
            lolp = fleet.risk(fleet.capacity, fleet.load)[0]
            worst = int((lolp - study.max_lolp).argmax())
            raise InputError(
                f"max_lolp={study.max_lolp[worst]:g} cannot be met: at {study.snapshots[worst]}, "
                f"the loss-of-load probability is {lolp[worst]:.3g} with no planned outage. "
                "Raise max_lolp, or add capacity."
            )

    def excess(self, jobs: Iterable[int]) -> np.ndarray:
        """By period, with `jobs` out: the logarithm of the risk over its limit, or 0 if within."""
        jobs = [job for job in jobs if job in self._jobs]
        key = tuple(sorted(self._kind[jobs]))
        if key not in self._known:
            available = self._fleet.capacity[self._hours]
            for job in jobs:
                available[:, self._unit[job]] -= self._lost[job]
            lolp = self._fleet.risk(available.clip(min=0), self._fleet.load[self._hours])[0]
            ratio = np.log(lolp + _TINY) - np.log(self._limit + _TINY)
            worst = np.maximum.reduceat(ratio, self._first_of_period)
            self._known[key] = np.where(worst > _ROUND_OFF, worst, 0).astype(np.float32)
        return self._known[key]

    def excess_of(self, out: np.ndarray) -> np.ndarray:
        """The same for a calendar, which is true or false by (job, period)."""
        result = np.zeros(out.shape[1])
        for jobs, periods in _by_pattern(out):
            result[periods] = self.excess(jobs)[periods]
        return result

    def broken_by(self, out: np.ndarray) -> list[Cover]:
        """Covers that cut off the calendar; none if it keeps the limit."""
        covers: list[Cover] = []
        for jobs, periods in _by_pattern(out):
            excess = self.excess(jobs)[periods]
            if excess.any():
                covers += self._lifted(jobs, int(periods[excess.argmax()]))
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

    def _kinds(self) -> np.ndarray:
        """By job: the first job that is just like it, on a unit just like its own."""
        first: dict[object, int] = {}
        kinds = np.arange(len(self._unit))
        for job in self._jobs:
            unit, fleet = self._unit[job], self._fleet
            if (self._unit == unit).sum() == 1:
                sizes = np.r_[fleet.rate[unit], fleet.capacity[self._hours, unit], self._lost[job]]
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


def _by_pattern(out: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each set of jobs that is out together, with its periods."""
    changes = np.flatnonzero(np.r_[True, (out[:, 1:] != out[:, :-1]).any(axis=0), True])
    for first, end in itertools.pairwise(changes):
        yield np.flatnonzero(out[:, first]).tolist(), np.arange(first, end)
