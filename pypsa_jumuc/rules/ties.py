"""Rules under which one job's start settles another's, so that they move and are skipped as one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.rules.job_columns import START
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule
from pypsa_jumuc.study.study import Study


class Tie(Rule):
    words: str
    """A clause, with {0} for the job that leads and {1} for the other."""

    @staticmethod
    def pairs(jobs: list[Job]) -> list[tuple[Job, Job]]:
        """Each job that is tied, after the one that leads it."""
        raise NotImplementedError

    @staticmethod
    def tied_start(leader: Job) -> np.ndarray:
        """The start of the other job, by that of the leader."""
        raise NotImplementedError

    @classmethod
    def applies(cls, study: Study) -> bool:
        return bool(cls.pairs(study.jobs))

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        for leader, job in self.pairs(periods.jobs):
            leads, own = m.labels(START, [leader.key, job.key]).T
            # The last row holds the leader's starts that would put the other past the horizon.
            rows = m.add_rows(self._row_name(job), [pd.RangeIndex(len(own) + 1)], [], "=", 0)
            m.add_terms(rows[self.tied_start(leader)], [(1, leads)])
            m.add_terms(rows[:-1], [(-1, own)])

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        for leader, job in self.pairs(self.study.jobs):
            yield Clause(
                self.words.format(leader.title, job.title), m.all_rows(self._row_name(job))
            )

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        for leader, job in self.pairs(self.study.jobs):
            due = self.tied_start(leader)[calendar.starts[leader.key]].tolist()
            if calendar.concerns(leader, job) and calendar.starts[job.key] != due:
                yield self.words.format(calendar.names(leader), calendar.names(job))

    def _row_name(self, job: Job) -> str:
        return f"Job-{type(self).__name__.lower()}-{job.key}"


class Steps(Tie):
    """Each step of an outage starts as the one before it ends."""

    words = "{1} is the next step of {0}, and starts as that ends"

    @staticmethod
    def pairs(jobs: list[Job]) -> list[tuple[Job, Job]]:
        by_key = {job.key: job for job in jobs}
        return [(by_key[job.follows], job) for job in jobs if job.follows in by_key]

    @staticmethod
    def tied_start(leader: Job) -> np.ndarray:
        return leader.end + 1
