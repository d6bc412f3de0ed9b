"""The two-stage problem in matrix form.

    min over x of  x.cost @ x + offset + max over xi of  xi_cost @ xi + min over y of  y.cost @ y
    subject to     lower <= on_x @ x + on_y @ y + on_xi @ xi <= upper

Every column of x takes a whole value; `x.integer` marks those for which that must be enforced.
"Hour" means a snapshot's position throughout this package, whatever its length.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.uncertainty import BudgetSet


@dataclass(frozen=True)
class Columns:
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    hour: np.ndarray

    def __len__(self) -> int:
        return len(self.cost)

    def take(self, keep: np.ndarray) -> Columns:
        return Columns(*(field[keep] for field in vars(self).values()))

    @staticmethod
    def join(*parts: Columns) -> Columns:
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return Columns(*(np.concatenate(field) for field in fields))

    @staticmethod
    def continuous(
        cost: np.ndarray, lower: float | np.ndarray = -np.inf, upper: float | np.ndarray = np.inf
    ) -> Columns:
        """Columns that belong to no hour."""
        zero = np.zeros(len(cost))
        return Columns(cost, zero + lower, zero + upper, zero.astype(bool), zero.astype(int) - 1)


@dataclass(frozen=True)
class Program:
    """A linear or mixed-integer program, to be minimised."""

    columns: Columns
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    offset: float = 0.0

    def value(self, solution: np.ndarray) -> float:
        return float(self.columns.cost @ solution + self.offset)

    def is_met_by(self, solution: np.ndarray, tolerance: float = 1e-5) -> bool:
        activity, columns = self.matrix @ solution, self.columns
        excesses = (
            self.lower - activity,
            activity - self.upper,
            columns.lower - solution,
            solution - columns.upper,
            np.abs(solution - solution.round())[columns.integer],
        )
        return all((excess <= tolerance).all() for excess in excesses)

    def relaxed(self) -> Program:
        return replace(self, columns=replace(self.columns, integer=self.columns.integer & False))

    def with_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> Program:
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            lower=np.r_[self.lower, lower],
            upper=np.r_[self.upper, upper],
        )

    def without_rows(self, drop: np.ndarray) -> Program:
        keep = ~drop
        return replace(
            self, matrix=self.matrix[keep], lower=self.lower[keep], upper=self.upper[keep]
        )

    def with_bounds(self, where: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Program:
        columns = self.columns
        lower, upper = np.where(where, lower, columns.lower), np.where(where, upper, columns.upper)
        return replace(self, columns=replace(columns, lower=lower, upper=upper))

    def restricted(self, free: np.ndarray, values: np.ndarray) -> Program:
        """The program over the `free` columns, with the others held at `values`."""
        held = np.where(free, 0.0, values)
        matrix = self.matrix[:, free]
        rows = row_sizes(matrix) > 0
        used = (self.matrix @ held)[rows]
        return Program(
            self.columns.take(free),
            matrix[rows],
            self.lower[rows] - used,
            self.upper[rows] - used,
            self.value(held),
        )


@dataclass(frozen=True)
class TwoStageProblem:
    x: Columns
    y: Columns
    uncertainty: BudgetSet
    on_x: sparse.csr_array
    on_y: sparse.csr_array
    on_xi: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    xi_cost: np.ndarray
    offset: float
    lazy: np.ndarray
    """Rows that seldom bind, so that solvers may leave them out until they do."""
    outage_starts: tuple[np.ndarray, ...]
    """By one-event job, the largest first: its starts among x, of which exactly one is 1."""

    @cached_property
    def is_first_stage(self) -> np.ndarray:
        return (row_sizes(self.on_y) == 0) & (row_sizes(self.on_xi) == 0)

    @cached_property
    def span(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last hour in which each row has a recourse or uncertain column."""
        hours = self.uncertainty.hours
        parts = ((self.on_y, self.y.hour), (self.on_xi, self.uncertainty.hour))
        first = [reduce_rows(np.minimum, a, hour[a.indices], hours) for a, hour in parts]
        last = [reduce_rows(np.maximum, a, hour[a.indices], -1) for a, hour in parts]
        return np.minimum(*first), np.maximum(*last)

    @cached_property
    def couples_hours(self) -> np.ndarray:
        return self.span[0] < self.span[1]

    def first_stage(self) -> Program:
        rows = self.is_first_stage
        return Program(self.x, self.on_x[rows], self.lower[rows], self.upper[rows], self.offset)

    def with_rows(self, keep: np.ndarray) -> TwoStageProblem:
        return replace(
            self,
            on_x=self.on_x[keep],
            on_y=self.on_y[keep],
            on_xi=self.on_xi[keep],
            lower=self.lower[keep],
            upper=self.upper[keep],
            lazy=self.lazy[keep],
        )


def hour_blocks(problem: TwoStageProblem, rows: np.ndarray) -> np.ndarray:
    """For each hour, its run of hours that the marked rows tie together."""
    hours = problem.uncertainty.hours
    rows = rows & problem.couples_hours
    first, last = (np.bincount(edge[rows], minlength=hours) for edge in problem.span)
    return np.r_[0, np.cumsum(np.cumsum(first - last)[:-1] == 0)].astype(int)


def row_sizes(matrix: sparse.csr_array) -> np.ndarray:
    return np.diff(matrix.indptr)


def reduce_rows(
    operation: np.ufunc, matrix: sparse.csr_array, entries: np.ndarray, empty: float
) -> np.ndarray:
    """Reduces one value per stored entry to one per row."""
    result = np.full(matrix.shape[0], empty, dtype=entries.dtype)
    filled = row_sizes(matrix) > 0
    if filled.any():
        result[filled] = operation.reduceat(entries, matrix.indptr[:-1][filled])
    return result


def tightened(
    columns: Columns, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray
) -> Columns:
    """Turns rows with one entry each into bounds on their columns."""
    factor = matrix.data
    new_lower, new_upper = columns.lower.copy(), columns.upper.copy()
    np.maximum.at(new_lower, matrix.indices, np.where(factor > 0, lower, upper) / factor)
    np.minimum.at(new_upper, matrix.indices, np.where(factor > 0, upper, lower) / factor)
    # Bounds that cross by rounding alone are meant to be equal.
    touching = (new_lower > new_upper) & (new_lower < new_upper + 1e-6)
    return replace(columns, lower=np.where(touching, new_upper, new_lower), upper=new_upper)


def with_implied_bounds(program: Program) -> Program:
    single = row_sizes(program.matrix) == 1
    rows = program.matrix[single], program.lower[single], program.upper[single]
    return replace(program.without_rows(single), columns=tightened(program.columns, *rows))


def activity_range(matrix: sparse.csr_array, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each row can reach within the column bounds."""
    at_lower = matrix.data * columns.lower[matrix.indices]
    at_upper = matrix.data * columns.upper[matrix.indices]
    return (
        reduce_rows(np.add, matrix, np.minimum(at_lower, at_upper), 0.0),
        reduce_rows(np.add, matrix, np.maximum(at_lower, at_upper), 0.0),
    )


def relative_gap(lower: float, upper: float) -> float:
    """Relative to the upper value, or to one unit of currency if that is less."""
    if not (np.isfinite(lower) and np.isfinite(upper)):
        return np.inf
    return (upper - lower) / max(abs(upper), 1.0)


def highest_within(lower: float, gap: float) -> float:
    """The largest upper value whose `relative_gap` to `lower` is `gap`."""
    return max(lower / (1 - gap), lower / (1 + gap), lower + gap)
