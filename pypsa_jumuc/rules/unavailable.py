"""At most `max_unavailable` MW are on planned outage at once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from pypsa_jumuc import naming
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.job_columns import OUT, by_job, keys
from pypsa_jumuc.model.linear import LinearModel
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule, span


class MaxUnavailable(Rule):
    def __init__(self, study: Study, breaks: Iterable[int] = ()) -> None:
        super().__init__(study, breaks)
        assert study.max_unavailable is not None
        self._most = study.max_unavailable

    @classmethod
    def applies(cls, study: Study) -> bool:
        return bool(study.jobs) and study.max_unavailable is not None

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        # A job over every limit needs no more than that said, and its size would spoil the row.
        too_much = 2 * self._most[np.isfinite(self._most)].max(initial=0) + 1
        lost = by_job(m, periods.jobs, lambda job: np.fmin(job.size * job.loss, too_much))
        terms = [(lost, m.labels(OUT, keys(periods.jobs)))]
        m.add_rows("Job-unavailable", [m.snapshots], terms, "<=", periods.least(self._most))

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        words = f"at most {span(self._most)} MW may be out at once (max_unavailable)"
        yield Clause(words, m.all_rows("Job-unavailable"))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        lost = np.array([job.size * job.loss for job in self.study.jobs])
        total = (lost * calendar.out).sum(axis=0)
        for at, jobs in calendar.worst(total - self._most, lost > 0):
            out, most = naming.amount(total[at]), naming.amount(self._most[at])
            yield calendar.breach(at, jobs, f"{out} MW would be out, with {most} allowed")
