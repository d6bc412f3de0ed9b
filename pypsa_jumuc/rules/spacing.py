"""The events of one job lie at least its `spacing` apart."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from pypsa_jumuc import naming
from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.rules.job_columns import START, by_job, keys
from pypsa_jumuc.rules.job_rows import define_cover
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule
from pypsa_jumuc.study.study import Study


class Spacing(Rule):
    @classmethod
    def applies(cls, study: Study) -> bool:
        return any(job.events > 1 for job in study.jobs)

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        jobs, names = periods.jobs, keys(periods.jobs)
        spaced = np.array([job.events > 1 and job.spacing > 0 for job in jobs], dtype=bool)
        barred = m.add_columns("Job-barred", [m.snapshots, names], 0, 1, spaced)
        free = by_job(m, jobs, lambda job: periods.first_start_after(job.end, job.spacing))
        define_cover(m, jobs, "Job-spacing", barred, m.labels(START, names), free - 1)

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        for job in self.study.jobs:
            words = f"the events of {job.title} lie {job.spacing:g} h apart (maintenance_spacing)"
            yield Clause(words, m.rows("Job-spacing", [job.key]))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        for job in filter(calendar.concerns, self.study.jobs):
            for first, then in itertools.pairwise(calendar.starts[job.key]):
                if then < self.study.first_start_after(job.end[first], job.spacing):
                    pause = f"{naming.duration(job.spacing)} " * bool(job.spacing)
                    yield f"{calendar.names(job)} must be over {pause}before its next outage begins"
                    break
