"""`max_lolp` in a horizon that is planned as one model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.calendar import can_be_out
from pypsa_jumuc.model.job_columns import OUT, keys
from pypsa_jumuc.model.linear import LinearModel
from pypsa_jumuc.model.risk.rule import Cover, RiskRule


class RiskGuard:
    """Has the covers that are cheap to find, and finds more when a plan breaks the limit."""

    def __init__(self, study: Study) -> None:
        self._study, self._rule = study, None
        self.covers: list[Cover] = []
        if study.max_lolp is not None:
            self._rule = RiskRule(study, np.arange(len(study.snapshots)))
            self.covers = self._rule.small_covers(np.array([can_be_out(j) for j in study.jobs]))

    def accepts(self, starts: Mapping[str, Iterable[int]]) -> bool:
        """Whether the exact convolution agrees. If not, `covers` now cuts these starts off."""
        if self._rule is None:
            return True
        out = np.zeros((len(self._study.jobs), len(self._study.snapshots)), dtype=bool)
        for row, job in zip(out, self._study.jobs, strict=True):
            for start in starts[job.key]:
                row |= job.covered(start)
        broken = self._rule.broken_by(out)
        self.covers = self.covers + broken
        return not broken


def define_covers(m: LinearModel, study: Study, covers: Sequence[Cover]) -> None:
    out = m.labels(OUT, keys(study.jobs))
    where = np.zeros((len(out), len(covers)), dtype=bool)
    for column, cover in zip(where.T, covers, strict=True):
        column[cover.periods] = True
    coords = [m.snapshots, pd.RangeIndex(len(covers), name="cover")]
    rows = m.add_rows("Job-risk", coords, [], "<=", [cover.most for cover in covers], where)
    for column, cover in zip(rows.T, covers, strict=True):
        m.add_terms(column, [(1, out[:, cover.jobs])])
