"""The part of a schedule that stays as it is while the rest is solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal, solve_with_highs
from pypsa_jumuc.mip.linear_model import ABSENT
from pypsa_jumuc.mip.program import Columns
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.rules.job_columns import OUT, START


class Held:
    """Values for some first-stage columns of a built model. Each method returns the object."""

    def __init__(self, built: BuiltModel) -> None:
        self._built, self._count = built, len(built.study.snapshots)
        self.values = np.full(len(built.problem.x), np.nan)
        """NaN where a column is free."""

    def applied_to(self, x: Columns) -> Columns:
        """`x` are the first-stage columns of the built model, or of a reformulation of it."""
        return replace(x, lower=np.fmax(x.lower, self.values), upper=np.fmin(x.upper, self.values))

    def completed(self, clock: Clock) -> np.ndarray | None:
        """The cheapest schedule that has these values, if there is one and it is found in time."""
        if not np.isnan(self.values).any():
            return self.values
        problem = self._built.problem
        first_stage = replace(problem.first_stage(), columns=self.applied_to(problem.x))
        found = (
            None if self.is_out_of_bounds else solve_with_highs(first_stage, Goal(), clock).values
        )
        return None if found is None else problem.rounded(found)

    @property
    def is_out_of_bounds(self) -> bool:
        x = self.applied_to(self._built.problem.x)
        return bool((x.lower > x.upper).any())

    def series(self, variable: str, table: pd.DataFrame, where: Any = True) -> Held:
        """A variable such as `Generator-status`, in the snapshots that `where` marks."""
        columns = self._built.layout.in_x(self._built.model.labels(variable, table.columns))
        return self._hold(columns.T, table.to_numpy(float).T, where)

    def starts(self, job: Job, starts: Sequence[int], where: Any = True) -> Held:
        """Among the snapshots that `where` marks, the job starts at these and at no others."""
        chosen = np.isin(np.arange(self._count), starts)
        return self._hold(self._built.columns_of(START, job), chosen, where)

    def first_start(self, job: Job, start: int) -> Held:
        """Its further events stay free."""
        return self.starts(job, [start], np.arange(self._count) <= start)

    def outage(self, job: Job, out: np.ndarray) -> Held:
        return self._hold(self._built.columns_of(OUT, job), out, True)

    def _hold(self, columns: np.ndarray, values: np.ndarray, where: Any) -> Held:
        there = (columns != ABSENT) & where
        self.values[columns[there]] = values[there]
        return self
