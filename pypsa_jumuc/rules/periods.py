"""The starts that jobs may take, and periods: runs of snapshots in which no outage changes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_jumuc.attributes import timeline
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.study.study import Study


@dataclass(frozen=True)
class Periods:
    """The time steps of a model: runs of snapshots in which no outage changes."""

    begins: np.ndarray
    """The first snapshot of each."""
    hours: np.ndarray
    jobs: list[Job]
    """Their arrays count in periods."""

    @staticmethod
    def of_each_snapshot(study: Study) -> Periods:
        return Periods(np.arange(len(study.snapshots)), study.hours, study.jobs)

    def of(self, snapshots: Any) -> np.ndarray:
        return np.searchsorted(self.begins, snapshots, side="right") - 1

    def least(self, series: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(series, self.begins)

    def first_start_after(self, last: Any, hours: float) -> np.ndarray:
        """The first period that begins `hours` or more after the end of period `last`."""
        return timeline.first_start_after(self.hours, last, hours)


class AllowedStarts:
    """Every allowed start of every job has a number, by job and then by time."""

    def __init__(self, study: Study, breaks: Iterable[int] = ()) -> None:
        """A period also begins at each of `breaks`."""
        self._study, jobs, none = study, study.jobs, np.empty(0, dtype=int)
        own = [np.flatnonzero(job.allowed_starts) for job in jobs]
        self.job = np.repeat(np.arange(len(jobs)), [len(starts) for starts in own]).astype(int)
        self.snapshot = np.concatenate([none, *own])
        after = np.concatenate([none, *(j.end[s] + 1 for j, s in zip(jobs, own, strict=True))])
        self.edges = np.unique([0, len(study.snapshots), *breaks, *self.snapshot, *after])
        """The first snapshot of each period, and the length of the horizon."""
        self.period = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))
        self.first, self.end = (np.searchsorted(self.edges, s) for s in (self.snapshot, after))
        """A start covers the periods from `first` to before `end`."""
        asked = np.array([-1 if job.reported is None else job.reported for job in jobs], dtype=int)
        self.is_requested = self.snapshot == asked[self.job]
        self.shape = (len(jobs), len(self.edges) - 1)

    def __len__(self) -> int:
        return len(self.job)

    def out(self, starts: np.ndarray) -> np.ndarray:
        """By (job, period): whether one of `starts` covers it."""
        return self._coverage(starts) > 0

    def by_job(self, starts: np.ndarray) -> dict[str, np.ndarray]:
        """The snapshots at which each job starts, by its key."""
        return {
            job.key: self.snapshot[starts[self.job[starts] == number]]
            for number, job in enumerate(self._study.jobs)
        }

    def evenly(self) -> np.ndarray:
        """By (job, period): how much a job is out if it spreads evenly over all its starts."""
        events = np.array([job.events for job in self._study.jobs], dtype=float)
        count = np.maximum(np.bincount(self.job, minlength=len(events)), 1)
        return (self._coverage(np.arange(len(self))) * (events / count)[:, None]).clip(max=1)

    def surely_out(self) -> np.ndarray:
        """By (job, period): where every calendar has the job out."""
        is_due = [job.skip_cost is None and job.events == 1 for job in self._study.jobs]
        return (self.evenly() > 1 - 1e-9) & np.array(is_due, dtype=bool)[:, None]

    def total(self, table: np.ndarray) -> np.ndarray:
        """By start: the sum of a table by (job, period) over the periods that it covers."""
        before = np.pad(table.cumsum(axis=1), ((0, 0), (1, 0)))
        return before[self.job, self.end] - before[self.job, self.first]

    def thinned(self, most: int) -> np.ndarray:
        """About `most` for each event of a job, on a common grid, with the edges of its windows."""
        kept = [np.flatnonzero(self.is_requested)]
        for position, job in enumerate(self._study.jobs):
            own = np.flatnonzero(self.job == position)
            stride = 2 ** int(np.ceil(np.log2(max(len(own) / (most * job.events), 1))))
            on_grid = self.first[own] % stride == 0
            if on_grid.sum() < len(own) / stride / 2:
                on_grid = np.arange(len(own)) % stride == 0
            kept += [own[on_grid], own[:1], own[-1:]]
        return np.unique(np.concatenate(kept))

    def condensed(self, starts: np.ndarray) -> Periods:
        """The fewest periods that these starts need, with jobs that have no other starts."""
        study = self._study
        first = np.setdiff1d(np.r_[0, self.first[starts], self.end[starts]], [self.shape[1]])
        begins, chosen = self.edges[first], self.by_job(starts)

        position = Periods(begins, begins, []).of
        jobs = [
            replace(
                job,
                end=position(job.end[begins]),
                possible_starts=np.isin(begins, chosen[job.key]),
                restrictions=(),
                cost=job.cost[begins],
                shift=job.shift[begins],
                loss=job.loss[begins],
                stops=job.stops[begins],
                first_start=job.first_start and int(position(job.first_start)),
            )
            for job in study.jobs
        ]
        return Periods(begins, np.add.reduceat(study.hours, begins), jobs)

    def _coverage(self, starts: np.ndarray) -> np.ndarray:
        steps = np.zeros((self.shape[0], self.shape[1] + 1), dtype=int)
        np.add.at(steps, (self.job[starts], self.first[starts]), 1)
        np.add.at(steps, (self.job[starts], self.end[starts]), -1)
        return steps.cumsum(axis=1)[:, :-1]
