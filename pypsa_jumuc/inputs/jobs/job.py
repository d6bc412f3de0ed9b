"""Jobs as the model gets them: what is left to do in one horizon, in its positions."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_jumuc.errors import Faults, listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.request import Request
from pypsa_jumuc.inputs.schema import MAINTAINED

if TYPE_CHECKING:
    from pypsa_jumuc.inputs.study import Study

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
    skip_cost: float | None = None
    hours_done: float | None = None
    """Set for an event that began before the horizon."""
    events_done: int = 0

    @property
    def component(self) -> str:
        return self.request.component

    @property
    def name(self) -> str:
        return self.request.name

    @property
    def label(self) -> str:
        return f"{self.component} '{self.row.partition(':')[2]}'"

    @property
    def duration(self) -> float:
        return self.request.duration

    @property
    def derating(self) -> float:
        return self.request.share

    @property
    def crews(self) -> float:
        return self.request.crews

    @property
    def group(self) -> str | None:
        return self.request.group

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

    def covered(self, start: int) -> np.ndarray:
        positions = np.arange(len(self.end))
        return (start <= positions) & (positions <= self.end[start])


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


def requested_loss(study: Study) -> dict[str, pd.DataFrame]:
    """The share of each asset that is lost if every job starts as requested.

    Further events of a job, and jobs without a requested start, have no dates and do not count.
    """
    names = {c: values.active(study.network, c).index for c in MAINTAINED}
    lost = {c: np.zeros((len(study.snapshots), len(names[c]))) for c in MAINTAINED}
    for job in study.jobs:
        if (start := 0 if job.in_progress else job.reported) is not None:
            column = names[job.component].get_loc(job.name)
            lost[job.component][:, column] += job.derating * job.covered(start)
    return {c: pd.DataFrame(lost[c].clip(max=1), study.snapshots, names[c]) for c in MAINTAINED}
