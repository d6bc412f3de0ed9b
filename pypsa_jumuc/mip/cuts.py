"""Mixed-integer rounding cuts that say how many units a snapshot, or one side of a line, needs.

The relaxed master meets its load with fractions of large units. Each cut starts from a power
balance, or from a line limit plus a multiple of the balance, puts each unit's limit in place of
its output, and rounds. A general solver finds the first kind slowly and the second hardly at all.
The rounding is that of Marchand and Wolsey (2001).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.highs import LinearSolver, Solution
from pypsa_jumuc.mip.program import Program, Rows, reduce_rows, row_sizes

_LEAST_FRACTION = 1e-3
_LEAST_VIOLATION = 1e-3
_LARGEST_COEFFICIENT = 1e6
# Each pair is one way to read a row: how far to lean towards dropping a distance, and how near
# its upper bound a whole column must be to be counted down from there.
_READINGS = ((1.0, 0.5), (0.01, 0.5), (0.01, 1e-6), (0.01, 0.999), (100.0, 0.5))


def cut_off_fractions(
    program: Program,
    integral: np.ndarray,
    solver: LinearSolver,
    least_gain: float,
    enough: Callable[[Solution], bool] = lambda _: False,
) -> tuple[Solution, Rows]:
    """Adds rounds of cuts to `solver`. Returns its last solution, and the cuts that bind there."""
    separator, before = None, -math.inf
    cuts = Rows(sparse.csr_array((0, len(integral))), np.empty(0))
    for rounds_left in reversed(range(tuning.CUT_ROUNDS + 1)):
        relaxed = solver.solve()
        if relaxed.values is None:
            return relaxed, cuts
        binding = cuts.take(cuts.slack(relaxed.values) < 1e-6)
        if enough(relaxed) or not rounds_left or relaxed.value - before < least_gain:
            break
        separator = separator or Separator(program, integral, relaxed.values)
        new, before = separator.violated(relaxed.values, binding), relaxed.value
        solver.add_rows(new.matrix, new.rhs, new.rhs + np.inf)
        cuts = Rows.join(cuts, new)
    return relaxed, binding


class Separator:
    """`integral` marks the columns that take whole values in every solution, declared or not."""

    def __init__(
        self, program: Program, integral: np.ndarray, near: np.ndarray | None = None
    ) -> None:
        """Wide rows that have much room at the solution `near` are left out."""
        # Rounding counts whole steps from a bound, so that bound must be whole too.
        columns = self._columns = program.columns.rounded_inwards(integral)
        self._integral = integral = integral & np.isfinite(columns.lower)
        identity = sparse.eye_array(len(columns), format="csr")[~integral]
        matrix = sparse.vstack([program.matrix, identity], format="csr")
        lower = np.r_[program.lower, columns.lower[~integral]]
        upper = np.r_[program.upper, columns.upper[~integral]]
        rows = Rows.join(
            Rows(matrix, lower).take(np.isfinite(lower)),
            Rows(-matrix, -upper).take(np.isfinite(upper)),
        )
        equal = np.r_[(lower == upper)[np.isfinite(lower)], (lower == upper)[np.isfinite(upper)]]
        continuous = row_sizes(rows.matrix[:, ~integral])
        self._limits = rows.take(continuous == 1)
        entries = self._limits.matrix[:, ~integral]
        self._limited, self._factor = np.flatnonzero(~integral)[entries.indices], entries.data

        size = np.abs(rows.matrix.data)
        uneven = reduce_rows(np.maximum, rows.matrix, size, 0) > reduce_rows(
            np.minimum, rows.matrix, size, 0
        )
        knapsack = (continuous == 0) & uneven & ~equal
        # Rows over several snapshots, such as a block's cost, give dense cuts that gain little.
        snapshot = columns.snapshot[rows.matrix.indices]
        last = reduce_rows(np.maximum, rows.matrix, snapshot, -1)
        first = reduce_rows(
            np.minimum, rows.matrix, np.where(snapshot < 0, snapshot.max(), snapshot), -1
        )
        wide = (continuous > 2) & (first == last)
        if near is not None:
            scale = reduce_rows(np.maximum, rows.matrix, size * ~integral[rows.matrix.indices], 0)
            wide &= rows.slack(near) < tuning.CUT_ROOM * scale
        self._bases = Rows.join(
            rows.take(knapsack | wide),
            self._combined(rows.take(wide & ~equal), rows.take(wide & equal)),
        )

    def _combined(self, limits: Rows, balances: Rows) -> Rows:
        """Each limit minus the multiples of a balance that cancel a committed unit's output."""
        committed = np.zeros(len(self._integral), dtype=bool)
        committed[self._limited[row_sizes(self._limits.matrix) > 1]] = True
        pairs = (abs(limits.matrix) @ abs(balances.matrix).T).tocoo()
        inverse = balances.matrix[pairs.col] * committed
        inverse = sparse.csr_array(inverse)
        inverse.eliminate_zeros()
        inverse.data = 1 / inverse.data
        ratios = sparse.csr_array(limits.matrix[pairs.row] * inverse).tocoo()
        # Both signs of each balance are in the list, so positive multiples are enough.
        positive = ratios.data > 0
        pair, multiple, rank = _distinct_by_row(ratios.row[positive], ratios.data[positive])
        count = np.bincount(pair, minlength=1)[pair]
        keep = rank % np.ceil(count / tuning.CUT_MULTIPLES) == 0
        limit, balance = limits.take(pairs.row[pair[keep]]), balances.take(pairs.col[pair[keep]])
        scaled = sparse.diags_array(multiple[keep]) @ balance.matrix
        return Rows(
            sparse.csr_array(limit.matrix - scaled), limit.rhs - multiple[keep] * balance.rhs
        )

    def violated(self, values: np.ndarray, earlier: Rows | None = None) -> Rows:
        """The best cut from each base row, where it cuts `values` off. Cuts can be bases too."""
        bases = self._bases if earlier is None else Rows.join(self._bases, earlier)
        scale = reduce_rows(np.maximum, bases.matrix, np.abs(bases.matrix.data), 0)
        bases = bases.take(bases.slack(values) < 200 * scale)
        limits = self._nearest(values, 1), self._nearest(values, -1)
        split = {lean: self._knapsacks(bases, limits, lean) for lean in dict(_READINGS)}
        cuts = Rows.join(*(self._rounded(*split[lean], values, flip) for lean, flip in _READINGS))
        # A solver drops tiny coefficients, which could make a cut invalid, and fails on huge ones.
        size = np.abs(cuts.matrix.data)
        cuts.matrix.data[size < 1e-12] = 0
        unsafe = ((size >= 1e-12) & (size < 1e-8)) | (size > _LARGEST_COEFFICIENT)
        cuts = cuts.take(~reduce_rows(np.logical_or, cuts.matrix, unsafe, False))
        cuts.matrix.eliminate_zeros()
        fingerprint = (cuts.matrix @ np.cos(np.arange(len(values))) + cuts.rhs).round(6)
        return self._deepest(
            cuts.take(np.sort(np.unique(fingerprint, return_index=True)[1])), values
        )

    def _deepest(self, cuts: Rows, values: np.ndarray) -> Rows:
        """A few of each snapshot. Alike limits, as under N-1, give alike cuts by the hundred."""
        matrix = cuts.matrix
        snapshot = reduce_rows(np.maximum, matrix, self._columns.snapshot[matrix.indices], -1)
        order = np.lexsort(
            (cuts.slack(values) / np.sqrt(matrix.power(2).sum(axis=1) + 1e-9), snapshot)
        )
        rank = np.arange(len(order)) - np.searchsorted(snapshot[order], snapshot[order])
        return cuts.take(np.sort(order[rank < tuning.CUTS_PER_SNAPSHOT]))

    def _nearest(self, values: np.ndarray, sign: float) -> tuple[Rows, np.ndarray]:
        """For each continuous column, the tightest limit from below (1) or above (-1).

        Row j is `sign * column j + integral columns >= rhs`. The slack is infinite if there is
        none.
        """
        rows = np.flatnonzero(self._factor * sign > 0)
        slack = self._limits.slack(values)[rows] / np.abs(self._factor[rows])
        order = np.lexsort(
            (-row_sizes(self._limits.matrix)[rows], slack.round(7), self._limited[rows])
        )
        column, first = np.unique(self._limited[rows[order]], return_index=True)
        best = rows[order[first]]
        pick = sparse.csr_array(
            (1 / np.abs(self._factor[best]), (column, best)), (len(values), len(self._factor))
        )
        distance = np.full(len(values), np.inf)
        distance[column] = slack[order[first]]
        return Rows(pick @ self._limits.matrix, pick @ self._limits.rhs), distance

    def _knapsacks(
        self, bases: Rows, limits: tuple[tuple[Rows, np.ndarray], ...], lean: float
    ) -> tuple[Rows, Rows]:
        """Splits each base into a row over whole columns and a surplus that is not negative.

        Each continuous column becomes its limit plus a distance. Distances that help the row make
        up the surplus; dropping the others only weakens it. `lean` below 1 favours dropping.
        """
        (below, to_below), (above, to_above) = limits
        entries = bases.matrix.tocoo()
        keep = ~self._integral[entries.col]
        row, column, factor = entries.row[keep], entries.col[keep], entries.data[keep]
        helps, drops = (
            np.where(factor > 0, a[column], b[column])
            for a, b in ((to_below, to_above), (to_above, to_below))
        )
        surplus = helps < drops * lean - 1e-7
        from_below = surplus == (factor > 0)
        unusable = np.bincount(row, np.isinf(np.minimum(helps, drops)), len(bases.rhs)) > 0

        def distances(chosen: np.ndarray) -> Rows:
            parts = [
                (sparse.csr_array((factor[on] * sign, (row[on], column[on])), entries.shape), limit)
                for on, sign, limit in (
                    (chosen & from_below, 1, below),
                    (chosen & ~from_below, -1, above),
                )
            ]
            low, high = (Rows(w @ limit.matrix, w @ limit.rhs) for w, limit in parts)
            return Rows(low.matrix + high.matrix, low.rhs + high.rhs)

        every, helping = distances(np.ones(len(row), dtype=bool)), distances(surplus)
        on_integral = sparse.csr_array((bases.matrix - every.matrix) * self._integral)
        on_integral.eliminate_zeros()
        return Rows(on_integral, bases.rhs - every.rhs).take(~unusable), helping.take(~unusable)

    def _rounded(self, knapsacks: Rows, surplus: Rows, values: np.ndarray, flip: float) -> Rows:
        """Tries the coefficients of a row as divisors, and keeps its deepest cut."""
        columns = self._columns
        flipped = self._integral & (values > columns.upper - flip)
        origin = np.where(flipped, columns.upper, np.where(self._integral, columns.lower, 0.0))
        direction = sparse.diags_array(np.where(flipped, -1.0, 1.0))
        matrix = sparse.csr_array(knapsacks.matrix @ direction)
        rhs, point = knapsacks.rhs - knapsacks.matrix @ origin, direction @ (values - origin)

        entries = matrix.tocoo()
        fractional = np.abs(point - point.round())[entries.col] > 1e-4
        inside = (point[entries.col] > 1e-4) & (np.abs(entries.data) > 1e-3)
        inside &= np.bincount(entries.row, fractional, len(rhs))[entries.row] > 0
        row, divisor, rank = _distinct_by_row(entries.row[inside], np.abs(entries.data[inside]))
        fraction = rhs[row] / divisor % 1
        usable = rank < tuning.CUT_DIVISORS
        usable &= (fraction > _LEAST_FRACTION) & (fraction < 1 - _LEAST_FRACTION)
        row, divisor, fraction = row[usable], divisor[usable], fraction[usable]

        rounded = matrix[row]
        owner = np.repeat(np.arange(len(row)), row_sizes(rounded))
        floor, rest = np.divmod(rounded.data / divisor[owner], 1)
        rounded.data = floor + np.minimum(rest / fraction[owner], 1)
        weight = 1 / (divisor * fraction)
        target = np.ceil(rhs[row] / divisor)
        violation = target - rounded @ point - weight * surplus.slack(values)[row]
        depth = violation / np.sqrt(rounded.power(2).sum(axis=1) + 1e-9)
        order = np.lexsort((-depth, row))
        best = order[np.unique(row[order], return_index=True)[1]]
        best = best[depth[best] > _LEAST_VIOLATION]

        on_integral = rounded[best] @ direction
        extra = surplus.take(row[best])
        cuts = sparse.csr_array(on_integral + sparse.diags_array(weight[best]) @ extra.matrix)
        return Rows(cuts, target[best] + on_integral @ origin + weight[best] * extra.rhs)


def _distinct_by_row(row: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's distinct values from the largest down, with their rank in the row."""
    order = np.lexsort((-value, row))
    row, value = row[order], value[order]
    new = (np.diff(row, prepend=-1) != 0) | (np.diff(value, prepend=np.inf) != 0)
    row, value = row[new], value[new]
    return row, value, np.arange(len(row)) - np.searchsorted(row, row)


class CutPool:
    """The master only ever gains rows, so a cut holds for as long as its columns exist."""

    def __init__(self) -> None:
        self._cuts = Rows(sparse.csr_array((0, 0)), np.empty(0))
        self._keys = pd.Index([], dtype=np.int64)

    def add(self, cuts: Rows, keys: pd.Index) -> None:
        self._cuts, self._keys = Rows.join(self.over(keys), cuts), keys

    def over(self, keys: pd.Index) -> Rows:
        """The cuts for the program whose columns have these keys."""
        place = keys.get_indexer(self._keys)
        old = np.flatnonzero(place >= 0)
        move = sparse.csr_array((np.ones(len(old)), (old, place[old])), (len(place), len(keys)))
        integral = self._cuts.take(abs(self._cuts.matrix) @ (place < 0).astype(float) == 0)
        return Rows(integral.matrix @ move, integral.rhs)
