"""A job starts only where its allowed, barred and fixed dates and its `start_every` let it."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.rules.job_columns import SKIP, START, keys
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule

_NAME_OF_A_SETTING = re.compile(r" \(maintenance[^()]*\)$")


class Dates(Rule):
    """The starts that it bars have no columns, so it has rows only for a job of several events."""

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        jobs, names = periods.jobs, keys(periods.jobs)
        pinned = np.array([job.events > 1 and job.first_start is not None for job in jobs])
        first = m.labels(START, names)[[job.first_start or 0 for job in jobs], np.arange(len(jobs))]
        m.add_rows(
            "Job-first-start", [names], [(1, first), (1, m.labels(SKIP, names))], "=", 1, pinned
        )

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        """Those on starts bar columns only in a model that was built without the restrictions."""
        snapshots = self.study.snapshots.get_indexer(m.snapshots)
        for job in self.study.jobs:
            starts = m.labels(START, [job.key])[:, 0]
            for restriction in job.restrictions:
                yield Clause(restriction.words, barred=starts[~restriction.allowed[snapshots]])
            first = self.study.snapshots[job.first_start or 0]
            words = f"the first event of {job.title} starts as requested, at {first}"
            yield Clause(words, m.rows("Job-first-start", [job.key]))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        for job in filter(calendar.concerns, self.study.jobs):
            for start in calendar.starts[job.key][:1]:
                own = [r.words for r in job.restrictions if not r.allowed[start]]
                yield from (_NAME_OF_A_SETTING.sub("", words) for words in own)
                if not own and not job.possible_starts[start]:
                    yield f"{calendar.names(job)} would not be over by the end of the horizon"
