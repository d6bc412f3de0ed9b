"""The problem in the form that solves fastest, and the way back from its solutions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.program import activity_range, denoised, row_sizes, selection, tightened
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.reformulations.elimination import Elimination, eliminate_flows, substitute


@dataclass(frozen=True)
class Determined:
    """Marks recourse columns, and the equations that determine them."""

    columns: np.ndarray
    rows: np.ndarray


class Reduction:
    """`problem` has the same schedules, scenarios and costs as `original`."""

    def __init__(self, original: TwoStageProblem, outputs: Determined, flows: Determined) -> None:
        self.original = original
        problem = replace(original, x=original.x.rounded_inwards(np.ones(len(original.x), bool)))
        problem, self._outputs, self._output_terms = substitute(
            _rows_to_bounds(problem), outputs.columns, outputs.rows
        )
        self.kept = ~self._outputs
        """Marks the original recourse columns that remain."""
        self._flows: Elimination | None = eliminate_flows(
            problem, flows.columns[self.kept], flows.rows
        )
        if self._flows is not None:
            problem = self._flows.after
            self.kept[self.kept.copy()] = ~self._flows.columns
        problem, self._minimum = _above_minimum(problem)
        problem = _rows_to_bounds(problem)
        least, most = activity_range(problem.on_x, problem.x)
        idle = problem.is_first_stage & (least >= problem.lower) & (most <= problem.upper)
        self._rows = np.flatnonzero(
            ~idle & (np.isfinite(problem.lower) | np.isfinite(problem.upper))
        )
        self.problem = problem.with_rows(self._rows)

    @property
    def eliminates_flows(self) -> bool:
        return self._flows is not None

    def kept_values(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The values of the `kept` columns, from a dispatch of `problem`."""
        return y + self._minimum @ x

    def original_values(self, x: np.ndarray, y: np.ndarray, scenario: np.ndarray) -> np.ndarray:
        y = self.kept_values(x, y)
        if self._flows is not None:
            y = self._flows.restored(x, y, scenario)
        on_y, on_xi, constant = self._output_terms
        integral = np.zeros(len(self._outputs))
        integral[~self._outputs], integral[self._outputs] = (
            y,
            on_y @ y + on_xi @ scenario + constant,
        )
        return integral

    def original_prices(
        self, rows: np.ndarray, row_prices: np.ndarray, limits: np.ndarray, limit_prices: np.ndarray
    ) -> np.ndarray:
        """By original row. Rows that became bounds, and those of the outputs, are not priced."""
        prices = np.zeros(len(self.original.lower))
        prices[self._rows[rows]] = row_prices
        if self._flows is None or self.problem.grid is None:
            return prices
        on_flows = limit_prices @ self.problem.grid.on_flows(limits)[1]
        return self._flows.restored_prices(prices, on_flows)


def _rows_to_bounds(problem: TwoStageProblem) -> TwoStageProblem:
    """Moves the model's rows on one recourse column into its bounds, and leaves them unlimited."""
    single = (row_sizes(problem.on_y) == 1) & ~problem.tightening
    single &= (row_sizes(problem.on_x) == 0) & (row_sizes(problem.on_xi) == 0)
    return replace(
        problem,
        y=tightened(problem.y, problem.on_y[single], problem.lower[single], problem.upper[single]),
        lower=np.where(single, -np.inf, problem.lower),
        upper=np.where(single, np.inf, problem.upper),
    )


def _above_minimum(problem: TwoStageProblem) -> tuple[TwoStageProblem, sparse.csr_array]:
    """Counts each output from its committed minimum, and gives it the bounds that x implies.

    That turns a row per unit and snapshot into a bound, and spares the simplex method a first
    phase. Also returns the minimum, as a map from x.
    """
    y, grid = problem.y, problem.grid
    single = (row_sizes(problem.on_y) == 1) & (row_sizes(problem.on_xi) == 0) & ~problem.tightening
    floors = np.flatnonzero(single & (problem.lower == 0) & np.isinf(problem.upper))
    entries = problem.on_y[floors]
    usable = (entries.data == 1) & (np.isinf(y.lower) & np.isinf(y.upper))[entries.indices]
    column, first = np.unique(entries.indices[usable], return_index=True)
    minimum = sparse.csr_array(-selection(column, len(y)).T @ problem.on_x[floors[usable][first]])
    on_x = denoised(problem.on_x + problem.on_y @ minimum)
    least, most = activity_range(on_x[single], problem.x)
    lower, upper = problem.lower[single] - most, problem.upper[single] - least
    shifted = replace(
        problem,
        x=replace(problem.x, cost=problem.x.cost + y.cost @ minimum),
        y=tightened(y, problem.on_y[single], lower, upper),
        on_x=on_x,
        grid=grid and replace(grid, on_x=denoised(grid.on_x + grid.on_y @ minimum)),
    )
    return shifted, minimum
