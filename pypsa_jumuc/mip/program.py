"""Linear and mixed-integer programs as sparse matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Columns:
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    snapshot: np.ndarray

    def __len__(self) -> int:
        return len(self.cost)

    def take(self, keep: np.ndarray) -> Columns:
        return Columns(*(field[keep] for field in vars(self).values()))

    def rounded_inwards(self, integral: np.ndarray) -> Columns:
        """With whole bounds on the marked columns, which take only whole values."""
        return replace(
            self,
            lower=np.where(integral, np.ceil(self.lower - 1e-6), self.lower),
            upper=np.where(integral, np.floor(self.upper + 1e-6), self.upper),
        )

    @staticmethod
    def join(*parts: Columns) -> Columns:
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return Columns(*(np.concatenate(field) for field in fields))

    @staticmethod
    def continuous(
        cost: np.ndarray, lower: float | np.ndarray = -np.inf, upper: float | np.ndarray = np.inf
    ) -> Columns:
        """Columns that belong to no snapshot."""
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

    @property
    def breaks_an_empty_row(self) -> bool:
        """linopy drops such a row, and HiGHS overlooks it if there are no columns."""
        empty = abs(self.matrix).sum(axis=1) == 0
        return bool((np.maximum(self.lower, -self.upper)[empty] > 1e-7).any())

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
        """Narrows the bounds of the marked columns. It never widens one."""
        columns = self.columns
        lower = np.where(where, np.maximum(lower, columns.lower), columns.lower)
        upper = np.where(where, np.minimum(upper, columns.upper), columns.upper)
        return replace(self, columns=replace(columns, lower=lower, upper=upper))

    @property
    def far(self) -> float:
        """From here on, a value dwarfs the loads, and rounds by more than a solver tolerates."""
        sides = np.abs(self.upper[(self.lower == self.upper) & (self.upper != 0)])
        return max(5e7, 1e4 * np.quantile(sides, 0.4, method="lower") if sides.size else 0)

    @property
    def has_far_values(self) -> bool:
        sides = np.abs(np.r_[self.lower, self.upper, self.columns.lower, self.columns.upper])
        return bool(sides[np.isfinite(sides)].max(initial=0) > self.far)

    def without_far_limits(self) -> Program:
        """A relaxation. Where the cost is indifferent, a solver would go out to such a limit."""
        far, columns = self.far, self.columns
        lower = [np.where(side < -far, -np.inf, side) for side in (self.lower, columns.lower)]
        upper = [np.where(side > far, np.inf, side) for side in (self.upper, columns.upper)]
        columns = replace(columns, lower=lower[1], upper=upper[1])
        return replace(self, columns=columns, lower=lower[0], upper=upper[0])

    def measured_from(self, origin: np.ndarray) -> Program:
        """The same program in the columns' distances from `origin`."""
        columns, used = self.columns, self.matrix @ origin
        columns = replace(columns, lower=columns.lower - origin, upper=columns.upper - origin)
        return Program(
            columns, self.matrix, self.lower - used, self.upper - used, self.value(origin)
        )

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
class Rows:
    """`matrix @ values >= rhs`."""

    matrix: sparse.csr_array
    rhs: np.ndarray

    def take(self, keep: np.ndarray) -> Rows:
        return Rows(self.matrix[keep], self.rhs[keep])

    def added_to(self, program: Program) -> Program:
        return program.with_rows(self.matrix, self.rhs, self.rhs + np.inf)

    def slack(self, values: np.ndarray) -> np.ndarray:
        return self.matrix @ values - self.rhs

    @staticmethod
    def join(*parts: Rows) -> Rows:
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return Rows(matrix, np.concatenate([part.rhs for part in parts]))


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


def selection(positions: np.ndarray, width: int) -> sparse.csr_array:
    """The matrix whose row i picks entry `positions[i]` of a vector."""
    count = len(positions)
    return sparse.csr_array((np.ones(count), positions, np.arange(count + 1)), (count, width))


def denoised(matrix: sparse.sparray) -> sparse.csr_array:
    """Rounding away the noise of a solve keeps equal factors equal, which merging units needs."""
    matrix = sparse.csr_array(matrix)
    matrix.data = np.where(np.abs(matrix.data) < 1e-9, 0.0, matrix.data.round(11))
    matrix.eliminate_zeros()
    return matrix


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
    columns = tightened(program.columns, *rows).rounded_inwards(program.columns.integer)
    return replace(program.without_rows(single), columns=columns)


def propagated(program: Program) -> Columns:
    """Narrows each column to what the others in its rows leave it, until that gains little."""
    matrix, columns = program.matrix, program.columns
    factor, column = matrix.data, matrix.indices
    row = np.repeat(np.arange(matrix.shape[0]), row_sizes(matrix))

    def least_of_others(own: np.ndarray) -> np.ndarray:
        endless = np.isinf(own)
        own = np.where(endless, 0.0, own)
        total, size, count = (np.bincount(row, part)[row] for part in (own, np.abs(own), endless))
        # The last term covers the rounding of a sum that holds huge numbers.
        return np.where(count > endless, -np.inf, total - own - 1e-12 * size)

    for _ in range(50):
        ends = factor * columns.lower[column], factor * columns.upper[column]
        high = (program.upper[row] - least_of_others(np.minimum(*ends))) / factor
        low = (program.lower[row] + least_of_others(-np.maximum(*ends))) / factor
        lower, upper = columns.lower.copy(), columns.upper.copy()
        np.maximum.at(lower, column, np.where(factor > 0, low, high) - 1e-6)
        np.minimum.at(upper, column, np.where(factor > 0, high, low) + 1e-6)
        if (lower > upper).any():  # No solution is left, so any bounds are true.
            break
        gains = (upper - lower < 0.9 * (columns.upper - columns.lower)).any()
        gains |= np.isinf([lower, upper]).sum() < np.isinf([columns.lower, columns.upper]).sum()
        columns = replace(columns, lower=lower, upper=upper)
        if not gains:
            break
    return columns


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
