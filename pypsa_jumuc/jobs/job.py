"""Jobs as the model gets them: what is left to do in one horizon, in its positions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_jumuc.errors import Faults, listing
from pypsa_jumuc.joblist.request import Request

Starts = Mapping[str, Any]
"""The positions at which each job's events start, by its key. One that is skipped has none."""

_ALL = 1 - 1e-9


@dataclass(frozen=True)
class Restriction:
    words: str
    """A clause for a message on conflicting rules."""
    allowed: np.ndarray
    """By start."""


@dataclass(frozen=True)
class Job:
    """Arrays have an entry for each snapshot of the horizon."""

    key: str
    row: str
    """In the job table. An event in progress and the events after it are two jobs of one row."""
    request: Request
    size: float
    """Of the asset, in MW; 0 for a store."""
    events: int
    """Left to start. With `skip_cost`, all or none are done."""
    end: np.ndarray
    """The last snapshot of the horizon that an event covers, by its start."""
    possible_starts: np.ndarray
    restrictions: tuple[Restriction, ...]
    cost: np.ndarray
    """Of an event, by its start."""
    shift: np.ndarray
    """The hours by which a first start is later than the requested one."""
    loss: np.ndarray
    """The share lost while out. That of fixed jobs that overlap is cut to a sum of 1."""
    stops: np.ndarray
    """Where nothing of the asset is left while this job is out."""
    reported: int | None = None
    """The requested start of the first event, if it lies in the horizon."""
    first_start: int | None = None
    """Where an event must start, unless the job is skipped."""
    fixed: bool = False
    """Only fixed jobs may overlap on one asset."""
    after: tuple[str, ...] = ()
    """Keys of the jobs that end `gap_after` hours or more before this starts, if they are done."""
    follows: str | None = None
    """The key of the step of the same outage that ends where this one starts."""
    skip_cost: float | None = None
    hours_done: float | None = None
    """Set for an event that began before the horizon."""
    events_done: int = 0
    approved: tuple[int, ...] | None = None
    """Its starts in the plan that is taken up again: none if it is skipped, None if it is new."""

    @property
    def component(self) -> str:
        return self.request.component

    @property
    def name(self) -> str:
        return self.request.name

    @property
    def title(self) -> str:
        """The asset's name, with a number if this is not its first job."""
        return self.row.partition(":")[2]

    @property
    def label(self) -> str:
        return f"{self.component} '{self.title}'"

    @property
    def duration(self) -> float:
        return self.request.duration

    @property
    def derating(self) -> float:
        return self.request.share

    @property
    def shift_cost(self) -> float:
        return self.request.shift_cost

    @property
    def gap_after(self) -> float:
        return self.request.gap_after

    @property
    def spacing(self) -> float:
        return self.request.spacing

    @property
    def in_progress(self) -> bool:
        return self.hours_done is not None

    @cached_property
    def allowed_starts(self) -> np.ndarray:
        return np.logical_and.reduce(
            [self.possible_starts, *(r.allowed for r in self.restrictions)]
        )

    def covered(self, *starts: int) -> np.ndarray:
        """Marks the snapshots in which events with these starts are under way."""
        out = np.zeros(len(self.end), dtype=bool)
        for start in starts:
            out[start : self.end[start] + 1] = True
        return out

    def cost_of(self, starts: Sequence[int]) -> float:
        """Of its events and its shift; or of leaving it undone."""
        if not len(starts):
            return self.skip_cost or 0.0
        return float(self.cost[list(starts)].sum() + self.shift_cost * abs(self.shift[starts[0]]))

    def within(self, part: slice | np.ndarray) -> Job:
        """For a model of some snapshots, in which it may be out at any time and has no starts."""
        count = len(self.end[part])
        return replace(
            self,
            end=np.arange(count),
            possible_starts=np.ones(count, dtype=bool),
            restrictions=(),
            cost=self.cost[part],
            shift=self.shift[part],
            loss=self.loss[part],
            stops=self.stops[part],
            first_start=None,
            after=(),
            follows=None,
        )

    def in_units_of(self, money: float) -> Job:
        return replace(
            self,
            request=replace(self.request, shift_cost=self.shift_cost / money),
            cost=self.cost / money,
            skip_cost=self.skip_cost and self.skip_cost / money,
        )


def add_up_fixed_losses(jobs: list[Job], faults: Faults) -> list[Job]:
    """Fixed jobs may overlap on an asset, and together take no more than all of it."""
    by_asset = defaultdict(list)
    for job in jobs:
        if job.fixed and job.first_start is not None:
            by_asset[job.request.asset].append((job, job.covered(job.first_start)))
    changed = {}
    for fixed in by_asset.values():
        sure = sum(job.derating * out for job, out in fixed if job.skip_cost is None)
        taken = np.zeros(len(fixed[0][1]))
        for job, out in fixed:
            if job.skip_cost is None:
                loss = np.where(out, np.minimum(job.derating, 1 - taken), job.derating)
                taken = taken + loss * out
                stops = job.stops | (out & (sure >= _ALL))
            else:
                loss = np.where(out, np.clip(1 - sure, 0, job.derating), job.derating)
                stops = job.stops | (out & (sure + job.derating >= _ALL))
            changed[job.key] = replace(job, loss=loss, stops=stops)
        optional = [(job, out) for job, out in fixed if job.skip_cost is not None]
        most = sure + sum(job.derating * out for job, out in optional)
        unclear = (sum(out.astype(int) for _, out in optional) > 1) & (most >= _ALL)
        if np.any(unclear):
            faults.append(
                f"{listing(job.label for job, out in optional if (out & unclear).any())} are "
                "fixed, overlap and take all of the asset, so only one may have a skip_cost."
            )
    return [changed.get(job.key, job) for job in jobs]


def outages(jobs: Sequence[Job], starts: Starts, snapshots: int) -> np.ndarray:
    """By (job, snapshot), whether the job is under way."""
    out = [job.covered(*starts.get(job.key, ())) for job in jobs]
    return np.array(out, dtype=bool).reshape(len(jobs), snapshots)


def by_label(jobs: Sequence[Job], column: str) -> dict[str, np.ndarray]:
    """The positions of the jobs that share each word of a column such as `group`."""
    found = defaultdict(list)
    for position, job in enumerate(jobs):
        if (word := getattr(job.request, column)) is not None:
            found[word].append(position)
    return {word: np.array(found[word]) for word in sorted(found)}
