"""The second stage that one schedule leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.monitor import Monitor
from pypsa_jumuc.mip.program import Columns, activity_range, row_sizes, tightened
from pypsa_jumuc.robust.problem import RowSpan, TwoStageProblem
from pypsa_jumuc.uncertainty.budget_set import BudgetSet


@dataclass(frozen=True)
class Stage:
    """Minimise `offset + xi_cost @ xi + y.cost @ y` with `lower <= on_y @ y + on_xi @ xi <= upper`.

    The limits of `grid` hold as well.
    """

    y: Columns
    uncertainty: BudgetSet
    on_y: sparse.csr_array
    on_xi: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    xi_cost: np.ndarray
    offset: float
    span: RowSpan
    rows: np.ndarray
    """Where each row stands in the whole problem."""
    grid: Monitor | None

    @cached_property
    def couples_snapshots(self) -> np.ndarray:
        return self.span[0] < self.span[1]

    @cached_property
    def is_stored(self) -> np.ndarray:
        """Marks the columns of the equations that tie snapshots: levels, and what changes them."""
        carrying = self.on_y[self.couples_snapshots & (self.lower == self.upper)]
        return np.isin(np.arange(len(self.y)), carrying.indices)

    @cached_property
    def is_sum(self) -> np.ndarray:
        """Limits that reach over more than two snapshots, such as on CO2."""
        return (self.span[1] - self.span[0] > 1) & (self.lower < self.upper)

    @cached_property
    def is_own_limit(self) -> np.ndarray:
        """Bounds of one column that move with the errors, such as on what can be curtailed."""
        return (row_sizes(self.on_y) == 1) & ~self.couples_snapshots

    def cost_by_snapshot(self, y: np.ndarray, scenario: np.ndarray) -> np.ndarray:
        own = np.bincount(self.y.snapshot, self.y.cost * y, minlength=self.uncertainty.snapshots)
        return own + self.uncertainty.by_snapshot(self.xi_cost * scenario)

    def touching(self, snapshots: np.ndarray) -> np.ndarray:
        """The rows that span any of these sorted snapshots."""
        first, last = self.span
        return np.flatnonzero(
            np.searchsorted(snapshots, first) < np.searchsorted(snapshots, last, "right")
        )

    def with_rows(self, keep: np.ndarray) -> Stage:
        by_row = ("on_y", "on_xi", "lower", "upper", "rows")
        kept = {name: getattr(self, name)[keep] for name in by_row}
        return replace(self, span=(self.span[0][keep], self.span[1][keep]), **kept)


def second_stage(problem: TwoStageProblem, x: np.ndarray) -> Stage:
    """Rows that `x` turns into bounds become bounds, and those that cannot bind are left out."""
    used = problem.on_x @ x
    lower, upper = problem.lower - used, problem.upper - used
    certain = row_sizes(problem.on_xi) == 0
    single = certain & (row_sizes(problem.on_y) == 1)
    y = tightened(problem.y, problem.on_y[single], lower[single], upper[single])
    least, most = activity_range(problem.on_y, y)
    idle = certain & (least >= lower - 1e-9) & (most <= upper + 1e-9)
    idle |= np.isinf(lower) & np.isinf(upper)
    needed = ~(problem.is_first_stage | single | idle)
    whole = Stage(
        y, problem.uncertainty, problem.on_y, problem.on_xi, lower, upper, problem.xi_cost,
        problem.offset + float(problem.x.cost @ x), problem.span, np.arange(len(lower)),
        Monitor(problem.grid, x) if problem.grid else None,
    )  # fmt: skip
    return whole.with_rows(np.flatnonzero(needed))
