"""A job waits for those in its `after`, unless they are skipped."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_jumuc import naming
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, named
from pypsa_jumuc.rules.job_columns import OUT, by_job, keys
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule
from pypsa_jumuc.study.study import Study


class Precedence(Rule):
    @classmethod
    def applies(cls, study: Study) -> bool:
        return any(job.after for job in study.jobs)

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        """While one job is out, and for the gap after that, its successor has not begun."""
        pairs = _pairs(periods.jobs)
        later, steps = [job for job, _ in pairs], np.arange(len(m.snapshots))
        too_soon = by_job(m, later, lambda job: periods.first_start_after(steps, job.gap_after)) - 1
        begun = np.take_along_axis(m.labels("Job-begun", keys(later)), too_soon, axis=0)
        before = m.labels(OUT, keys([first for _, first in pairs]))
        coords = [m.snapshots, named([_row_name(*pair) for pair in pairs])]
        m.add_rows("Job-after", coords, [(1, before), (1, begun)], "<=", 1, before != ABSENT)

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        for job, first in _pairs(self.study.jobs):
            gap = f", and then {job.gap_after:g} h more" if job.gap_after else ""
            attributes = "maintenance_after" + ", maintenance_gap_after" * bool(gap)
            words = f"{job.title} must wait for {first.title}{gap} ({attributes})"
            yield Clause(words, m.rows("Job-after", [_row_name(job, first)]))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        for job, first in _pairs(self.study.jobs):
            own, theirs = calendar.starts[job.key], calendar.starts[first.key]
            if not (own and theirs and calendar.concerns(job, first)):
                continue
            if own[0] < self.study.first_start_after(first.end[theirs[-1]], job.gap_after):
                pause = f"{naming.duration(job.gap_after)} after " * bool(job.gap_after)
                name, awaited = calendar.names(job), calendar.names(first)
                yield f"{name} must wait until {pause}{awaited} is back"


def _pairs(jobs: list[Job]) -> list[tuple[Job, Job]]:
    """Each job with each one that it waits for."""
    by_key = {job.key: job for job in jobs}
    return [(job, by_key[first]) for job in jobs for first in job.after]


def _row_name(job: Job, first: Job) -> str:
    return f"{job.key} after {first.key}"
