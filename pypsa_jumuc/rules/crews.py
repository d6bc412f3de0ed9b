"""The jobs under way need no more than the `crews` at hand."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from pypsa_jumuc import naming
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.job_columns import OUT, keys
from pypsa_jumuc.model.linear import LinearModel
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule, span


class Crews(Rule):
    def __init__(self, study: Study, breaks: Iterable[int] = ()) -> None:
        super().__init__(study, breaks)
        assert study.crews is not None
        self._at_hand, self._needs = study.crews, np.array([job.crews for job in study.jobs])

    @classmethod
    def applies(cls, study: Study) -> bool:
        return bool(study.jobs) and study.crews is not None

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        busy = [(self._needs, m.labels(OUT, keys(periods.jobs)))]
        m.add_rows("Job-crews", [m.snapshots], busy, "<=", periods.least(self._at_hand))

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        words = f"the jobs' maintenance_crews may not exceed the {span(self._at_hand)} at hand"
        yield Clause(f"{words} (crews)", m.all_rows("Job-crews"))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        busy = self._needs @ calendar.out
        for at, jobs in calendar.worst(busy - self._at_hand, self._needs > 0):
            needed, at_hand = naming.amount(busy[at]), naming.amount(self._at_hand[at])
            yield calendar.breach(at, jobs, f"it needs {needed} crews, with {at_hand} at hand")
