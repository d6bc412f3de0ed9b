"""What a rule on the outages has to provide, and the calendar that it judges."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pypsa_jumuc import naming
from pypsa_jumuc.errors import listing
from pypsa_jumuc.jobs import Job, Starts, outages
from pypsa_jumuc.mip.linear_model import LinearModel, present
from pypsa_jumuc.rules.periods import AllowedStarts, Periods
from pypsa_jumuc.study.study import Study

HAIR = 1e-6
WAIVED = "waived"
"""The entry of `study.limits` that says, by limit and snapshot, how far each has given way."""
BySnapshot = Callable[[str, Any], np.ndarray]
"""Checks the value of an option with this name, and gives a number for each snapshot."""


@dataclass(frozen=True, eq=False)
class Clause:
    """A part of a rule that the search for conflicts can leave out."""

    words: str
    rows: np.ndarray = field(default_factory=present)
    barred: np.ndarray = field(default_factory=present)
    """Columns that it holds at 0."""
    unit: str = ""
    """Of its rows."""


class Calendar:
    """A start for each event. Breaches are told from the view of `subject`, if there is one."""

    def __init__(self, study: Study, starts: Starts, subject: Job | None = None) -> None:
        self.study, self.subject = study, subject
        self.starts = {job.key: sorted(starts.get(job.key, ())) for job in study.jobs}
        self.out = outages(study.jobs, self.starts, len(study.snapshots))
        """By (job, snapshot)."""
        self._names = naming.job_names(job.row for job in study.jobs)

    @property
    def cost(self) -> float:
        """Of the jobs themselves: their events, shifts and skips."""
        return sum(job.cost_of(self.starts[job.key]) for job in self.study.jobs)

    def concerns(self, *jobs: Job) -> bool:
        return self.subject is None or any(job is self.subject for job in jobs)

    def names(self, *jobs: Job) -> str:
        return listing(dict.fromkeys(self._names[job.row] for job in jobs))

    def time(self, snapshot: int) -> str:
        return naming.time(self.study.snapshots[snapshot])

    def worst(self, excess: np.ndarray, takes_part: np.ndarray) -> Iterator[tuple[int, list[Job]]]:
        """The snapshot in which a limit is exceeded most, if it is, and the jobs behind that.

        `takes_part` marks, by job or by (job, snapshot), those that count towards the limit.
        """
        jobs = self.study.jobs
        behind = (self.out.T & takes_part.T).T
        if self.subject is not None:
            excess = np.where(behind[[job is self.subject for job in jobs]][0], excess, 0)
        if excess.max() > HAIR:
            at = int(excess.argmax())
            found = [job for job, is_behind in zip(jobs, behind[:, at], strict=True) if is_behind]
            yield at, sorted(found, key=lambda job: job is not self.subject)

    def breach(self, at: int, jobs: list[Job], words: str) -> str:
        """A clause on what these jobs bring about in one snapshot."""
        if self.subject is None:
            opening = f"with {self.names(*jobs)} out, " if jobs else ""
        else:
            opening = f"together with {self.names(*jobs[1:])}, " if jobs[1:] else ""
        return f"{opening}{words} on {self.time(at)}"

    def overlap(self, at: int, jobs: list[Job], words: str) -> str:
        first = "it" if self.subject else self.names(jobs[0])
        return f"{first} would overlap with {self.names(*jobs[1:])}, {words}, on {self.time(at)}"


class Rule:
    """One rule on the outages. A subclass overrides only what it needs.

    Tables called `out` are true or false by (job, snapshot).
    """

    options: ClassVar[tuple[str, ...]] = ()
    """Its names in `RULE_OPTIONS`. The first switches it on."""
    counts_capacity: ClassVar[bool] = False
    """Whether it sets capacity against the load, so that users should hear what counts."""

    def __init__(self, study: Study, breaks: Iterable[int] = ()) -> None:
        """`breaks` are snapshots at which a period must begin."""
        self.study, self._breaks = study, breaks

    @classmethod
    def read_options(cls, given: Mapping[str, Any], by_snapshot: BySnapshot) -> dict[str, Any]:
        """Its entries of `study.limits`."""
        return {name: by_snapshot(name, given[name]) for name in cls.options if name in given}

    @classmethod
    def applies(cls, study: Study) -> bool:
        is_on = all(name in study.limits for name in cls.options[:1])
        return is_on and (bool(study.jobs) or cls.counts_capacity)

    @classmethod
    def faults(cls, study: Study) -> Iterator[str]:
        """Sentences on input that the rule cannot honour. Any of them refuses the study."""
        yield from ()

    @classmethod
    def doubts(cls, study: Study) -> Iterator[str]:
        """Sentences on input that is legal, but seldom meant."""
        yield from ()

    @cached_property
    def starts(self) -> AllowedStarts:
        return AllowedStarts(self.study, self._breaks)

    def waived(self, limit: str) -> np.ndarray | float:
        return self.study.limits.get(WAIVED, {}).get(limit, 0.0)

    def refuse_impossible(self) -> None:
        """Raises InputError if the rule is broken with no job out."""

    def room(self, out: np.ndarray) -> dict[str, np.ndarray]:
        """What these outages leave of each limit that holds by snapshot; negative if broken."""
        return {}

    def waivers(self, out: np.ndarray) -> dict[str, np.ndarray]:
        """How far each of those limits has to give way for these outages."""
        return {name: -room.clip(max=0) for name, room in self.room(out).items() if room.min() < 0}

    def headroom(self, out: np.ndarray) -> np.ndarray | None:
        """By snapshot, the MW of generation that may go out as well. None if any may."""
        return None

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        """Adds the rows that need only the jobs' columns."""

    def constrain_dispatch(self, m: LinearModel) -> None:
        """Adds the rows that need the commitment or the flows."""

    def approximate_dispatch(self, m: LinearModel, periods: Periods) -> None:
        """In a model without a dispatch, adds what the rule still demands of the calendar."""

    def anticipate(self, may_be_out: np.ndarray) -> None:
        """A rule with too many rows to write down finds here those that are cheap to find."""

    def learn_breaches(self, out: np.ndarray) -> bool:
        """Such a rule finds rows that cut off these outages. Returns whether they break it."""
        return False

    def learn_topologies(self, out: np.ndarray) -> bool:
        """Finds the dispatch's rows that these outages need. Returns whether any is new."""
        return False

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        """The rule in words, with its rows."""
        yield from ()

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        """Clauses on how the calendar breaks the rule, with the jobs, the time and the amount."""
        yield from ()


def without_noise(room: np.ndarray) -> np.ndarray:
    return np.where(np.abs(room) > HAIR, room, 0.0)


def span(series: np.ndarray) -> str:
    low, high = series.min(), series.max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
