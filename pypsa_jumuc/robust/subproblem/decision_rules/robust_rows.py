"""Rows that must hold in every scenario, as functions of a decision rule's parameters."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.program import row_sizes, selection
from pypsa_jumuc.robust.subproblem.decision_rules.sparsity import Sparsity
from pypsa_jumuc.robust.subproblem.stage import Stage
from pypsa_jumuc.uncertainty.budget_set import BudgetSet


class RobustRows:
    """`on_y @ y + on_xi @ xi <= upper`, where y follows a decision rule of the given shape.

    The set is a product over snapshots, so a row's maximum is the sum of those of its *parts*: one
    for each snapshot whose errors a parameter can bring into it. Other snapshots add a constant.
    A solution is the free columns' base values, then the parameters' positive and negative parts.
    """

    def __init__(
        self,
        uncertainty: BudgetSet,
        shape: Sparsity,
        on_y: sparse.csr_array,
        on_xi: sparse.csr_array,
        upper: np.ndarray,
    ) -> None:
        self._set, self._shape, snapshots = uncertainty, shape, uncertainty.snapshots
        self.on_xi = on_xi
        self._on_base = on_y[:, np.flatnonzero(shape.free)]
        uses = on_y[:, shape.column].tocoo()
        signal_snapshot = shape.signal_snapshot[shape.signal[uses.col]]
        keys, part = np.unique(
            uses.row.astype(np.int64) * snapshots + signal_snapshot, return_inverse=True
        )
        self.row, self.snapshot = np.divmod(keys, snapshots)
        """Of each part."""
        self.count = len(upper)
        pairs = np.unique(part * len(shape.signals) + shape.signal[uses.col])
        self.signals = np.bincount(pairs // max(len(shape.signals), 1), minlength=len(keys))
        """By part: how many signals reach it."""
        self._uses = sparse.csr_array((uses.data, (part, uses.col)), (len(keys), len(shape.column)))

        row, snapshot, slopes = uncertainty.split_by_snapshot(on_xi + shape.held.slopes(on_y))
        slopes *= uncertainty.can_move.reshape(snapshots, -1)[snapshot]
        reached = np.isin(row * snapshots + snapshot, keys)
        self._given = np.zeros((len(keys), uncertainty.per_snapshot))
        self._given[np.searchsorted(keys, (row * snapshots + snapshot)[reached])] = slopes[reached]
        apart = uncertainty.peaks(slopes[~reached], snapshot[~reached])
        self._unanswered = np.abs(slopes[~reached]).max(initial=0.0)
        self.has_given = np.count_nonzero(self._given, axis=1) > 0
        self._given_peaks = np.zeros(len(keys))
        self._given_peaks[self.has_given] = uncertainty.peaks(
            self._given[self.has_given], self.snapshot[self.has_given]
        )
        self._reach = [uncertainty.peaks(s * shape.signals, shape.signal_snapshot) for s in (1, -1)]
        self.is_linear = (row_sizes(self._uses) == 1) & ~self.has_given
        """Marks the parts that are one parameter times its signal. Their maximum is linear."""
        self._upper = upper - on_y @ shape.held.base - np.bincount(row[~reached], apart, len(upper))

    def gradient(self, values: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """How these parts move with their snapshots' errors."""
        return self._given[parts] + self._weights(values)[parts] @ self._shape.signals

    def crude_peaks(self, values: np.ndarray) -> np.ndarray:
        """With each signal at its own extreme. That overstates a part, and needs no sort."""
        weights, (rise, fall) = self._weights(values), self._reach
        return self._given_peaks + weights.maximum(0) @ rise - weights.minimum(0) @ fall

    def _weights(self, values: np.ndarray) -> sparse.csr_array:
        """By (part, signal)."""
        shape, parameters = self._shape, self._shape.parameters(values)
        size = len(parameters), len(shape.signals)
        weights = sparse.csr_array((parameters, shape.signal, np.arange(len(parameters) + 1)), size)
        return self._uses @ weights

    def excess(self, values: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """By how much each row is broken, if its parts add `peaks`."""
        activity = self._on_base @ values[: self._on_base.shape[1]]
        return activity + np.bincount(self.row, peaks, self.count) - self._upper

    def over_parts(
        self, rows: np.ndarray, parts: np.ndarray, columns: np.ndarray, width: int
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The rows as `matrix @ solution <= upper`, with `columns` for the nonlinear parts."""
        on_base, linear = self._on_base[rows], self.is_linear[parts]
        uses, signal = self._uses[parts[linear]], self._shape.signal
        snapshots = self.snapshot[parts[linear]]
        along = uses.data[:, None] * self._shape.signals[signal[uses.indices]]
        most = self._set.peaks(along, snapshots), self._set.peaks(-along, snapshots)
        first, row = on_base.shape[1] + uses.indices, np.searchsorted(rows, self.row[parts])
        place = (
            np.r_[row[~linear], row[linear], row[linear]],
            np.r_[columns, first, first + len(signal)],
        )
        on_base.resize(len(rows), width)
        own = sparse.csr_array((np.r_[np.ones(len(columns)), *most], place), on_base.shape)
        return on_base + own, self._upper[rows]

    def parts_at(
        self, parts: np.ndarray, points: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """What each part adds under these errors: a row over a solution, and a constant."""
        uses, shape, width = self._uses[parts].tocoo(), self._shape, self._on_base.shape[1]
        factor = uses.data * (points @ shape.signals.T)[uses.row, shape.signal[uses.col]]
        keep = np.abs(factor) > 1e-11
        row, column, factor, count = (
            uses.row[keep],
            width + uses.col[keep],
            factor[keep],
            uses.shape[1],
        )
        entries = np.r_[factor, -factor], (np.r_[row, row], np.r_[column, column + count])
        constant = np.einsum("ij,ij->i", self._given[parts], points)
        return sparse.csr_array(entries, (len(parts), width + 2 * count)), constant

    def dual_form(
        self, parts: np.ndarray, columns: np.ndarray, width: int
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """Rows that hold `columns` above the parts' maxima, with new columns from `width` on.

        By duality, a maximum is the least sum of a price on each asset and on each budget that
        covers the slope along every error.
        """
        uncertainty, count, snapshot = self._set, len(parts), self.snapshot[parts]
        part, entry = np.nonzero(uncertainty.can_move.reshape(uncertainty.snapshots, -1)[snapshot])
        slopes, constant = self.parts_at(parts[part], np.eye(uncertainty.per_snapshot)[entry])
        assets, groups = uncertainty.per_snapshot // 2, uncertainty.budgets.shape[1]
        first = width + (assets + groups) * np.arange(count)
        end = width + (assets + groups) * count
        slopes.resize(len(part), end)
        prices = selection(first[part] + entry // 2, end)
        prices += selection(first[part] + assets + uncertainty.group[entry // 2], end)
        weights = np.c_[np.ones((count, assets)), uncertainty.budgets[snapshot]].ravel()
        edges = (assets + groups) * np.arange(count + 1)
        totals = sparse.csr_array((weights, np.arange(width, end), edges), (count, end))
        matrix = sparse.vstack([slopes - prices, totals - selection(columns, end)], format="csr")
        return matrix, np.r_[-constant, np.zeros(count)]

    def in_every_scenario(self) -> tuple[sparse.csr_array, np.ndarray] | None:
        """For equations: they hold at the forecast, and have no slope along any signal.

        None if they have a slope that no signal can cancel.
        """
        none, signals, left = np.empty(0, dtype=int), self._shape.signals, self._unanswered
        parts, points = [none], [signals[:0]]
        for snapshot in np.unique(self.snapshot):
            _, size, basis = np.linalg.svd(signals[self._shape.signal_snapshot == snapshot], False)
            basis, here = basis[size > 1e-9], np.flatnonzero(self.snapshot == snapshot)
            given = self._given[here]
            left = max(left, np.abs(given - given @ basis.T @ basis).max())
            parts.append(np.repeat(here, len(basis)))
            points.append(np.tile(basis, (len(here), 1)))
        if left > 1e-6:
            return None
        slopes, constant = self.parts_at(np.concatenate(parts), np.concatenate(points))
        at_forecast, level = self.over_parts(np.arange(self.count), none, none, slopes.shape[1])
        return sparse.vstack([at_forecast, slopes], format="csr"), np.r_[level, -constant]


def rows_of(stage: Stage, shape: Sparsity) -> tuple[RobustRows, RobustRows, np.ndarray]:
    """The equations and the limits that the window touches, and which limits are bounds."""
    y, window = stage.y, shape.window
    moved = np.unique(np.r_[shape.column, np.flatnonzero(row_sizes(shape.held.weights))])
    moved = moved[shape.free[moved]]
    near = stage.touching(window)
    no_errors = sparse.csr_array((len(moved), stage.uncertainty.size))
    on_y = sparse.vstack([selection(moved, len(y)), stage.on_y[near]], format="csr")
    on_xi = sparse.vstack([no_errors, stage.on_xi[near]], format="csr")
    lower, upper = (
        np.r_[y.lower[moved], stage.lower[near]],
        np.r_[y.upper[moved], stage.upper[near]],
    )
    equal, is_bound = lower == upper, np.arange(len(lower)) < len(moved)
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    limits = RobustRows(
        stage.uncertainty,
        shape,
        sparse.vstack([on_y[above], -on_y[below]], format="csr"),
        sparse.vstack([on_xi[above], -on_xi[below]], format="csr"),
        np.r_[upper[above], -lower[below]],
    )
    equations = RobustRows(stage.uncertainty, shape, on_y[equal], on_xi[equal], upper[equal])
    return equations, limits, np.r_[is_bound[above], is_bound[below]]
