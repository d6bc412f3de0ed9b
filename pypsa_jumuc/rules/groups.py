"""Jobs of the same `group` never overlap."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.job_columns import OUT, keys
from pypsa_jumuc.model.linear import LinearModel, named, pick
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule


class Groups(Rule):
    @classmethod
    def applies(cls, study: Study) -> bool:
        return any(job.group is not None for job in study.jobs)

    @cached_property
    def _groups(self) -> pd.Index:
        return named(sorted({job.group for job in self.study.jobs if job.group is not None}))

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        rows = m.add_rows("Job-group", [m.snapshots, self._groups], [], "<=", 1)
        group = self._groups.get_indexer(named([job.group for job in periods.jobs]))
        m.add_terms(pick(rows, group), [(1, m.labels(OUT, keys(periods.jobs)))])

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        for group in self._groups:
            words = f"jobs of the group '{group}' may not overlap (maintenance_group)"
            yield Clause(words, m.rows("Job-group", [group]))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        for group in self._groups:
            members = np.array([job.group == group for job in self.study.jobs])
            for at, jobs in calendar.worst(calendar.out[members].sum(axis=0) - 1, members):
                yield calendar.overlap(at, jobs, f"of the same group '{group}'")
