"""Rows that must hold in every scenario, as functions of a policy's parameters."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.program import row_sizes, selection
from pypsa_jumuc.robust.subproblem.policy.shape import Shape
from pypsa_jumuc.robust.subproblem.stage import Stage
from pypsa_jumuc.robust.uncertainty import BudgetSet


class RobustRows:
    """`on_y @ y + on_xi @ xi <= upper`, where y follows a policy of the given shape.

    The set is a product over hours, so a row's maximum is the sum of those of its *parts*: one
    for each hour whose errors a parameter can bring into it. Other hours add a constant.
    A solution is the free columns' base values, followed by the parameters.
    """

    def __init__(
        self,
        uncertainty: BudgetSet,
        shape: Shape,
        on_y: sparse.csr_array,
        on_xi: sparse.csr_array,
        upper: np.ndarray,
    ) -> None:
        self._set, self._shape, hours = uncertainty, shape, uncertainty.hours
        self._on_base = on_y[:, np.flatnonzero(shape.free)]
        uses = on_y[:, shape.column].tocoo()
        signal_hour = shape.signal_hour[shape.signal[uses.col]]
        keys, part = np.unique(uses.row.astype(np.int64) * hours + signal_hour, return_inverse=True)
        self.row, self.hour = np.divmod(keys, hours)
        """Of each part."""
        self._uses = sparse.csr_array((uses.data, (part, uses.col)), (len(keys), len(shape.column)))

        row, hour, slopes = uncertainty.split_by_hour(on_xi + shape.held.slopes(on_y))
        slopes *= uncertainty.can_move.reshape(hours, -1)[hour]
        reached = np.isin(row * hours + hour, keys)
        self._given = np.zeros((len(keys), uncertainty.per_hour))
        self._given[np.searchsorted(keys, (row * hours + hour)[reached])] = slopes[reached]
        apart = uncertainty.peaks(slopes[~reached], hour[~reached])
        self._unanswered = np.abs(slopes[~reached]).max(initial=0.0)
        self._upper = upper - on_y @ shape.held.base - np.bincount(row[~reached], apart, len(upper))

    def parts_of(self, rows: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.row, rows))

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """How each part moves with its hour's errors."""
        shape, parameters = self._shape, values[self._on_base.shape[1] :]
        size = len(parameters), len(shape.signals)
        weights = sparse.csr_array((parameters, shape.signal, np.arange(len(parameters) + 1)), size)
        return self._given + (self._uses @ weights) @ shape.signals

    def broken_by(
        self, values: np.ndarray, allowed: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows that some scenario breaks, their parts above `allowed`, and by which errors."""
        gradient = self.gradient(values)
        peaks = self._set.peaks(gradient, self.hour)
        activity = self._on_base @ values[: self._on_base.shape[1]]
        broken = activity + np.bincount(self.row, peaks, len(activity)) > self._upper + tolerance
        parts = np.flatnonzero(broken[self.row] & (peaks > allowed))
        points = self._set.extreme_points(gradient[parts], self.hour[parts])
        return np.flatnonzero(broken), parts, points

    def with_parts_as_columns(
        self, parts: np.ndarray, columns: np.ndarray, width: int
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The rows of these parts, with a column in place of each."""
        rows, which = np.unique(self.row[parts], return_inverse=True)
        on_base = self._on_base[rows]
        on_base.resize(len(rows), width)
        own = sparse.csr_array((np.ones(len(parts)), (which, columns)), on_base.shape)
        return on_base + own, self._upper[rows]

    def parts_at(
        self, parts: np.ndarray, points: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """What each part adds under these errors: a row over a solution, and a constant."""
        uses, shape, width = self._uses[parts].tocoo(), self._shape, self._on_base.shape[1]
        factor = uses.data * (points @ shape.signals.T)[uses.row, shape.signal[uses.col]]
        keep = np.abs(factor) > 1e-11
        place, size = (uses.row[keep], width + uses.col[keep]), (len(parts), width + uses.shape[1])
        constant = np.einsum("ij,ij->i", self._given[parts], points)
        return sparse.csr_array((factor[keep], place), size), constant

    def at(
        self, rows: np.ndarray, parts: np.ndarray, points: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The rows in one scenario each, as `matrix @ solution <= upper`."""
        on_parameters, constant = self.parts_at(parts, points)
        sums = sparse.csr_array(selection(np.searchsorted(rows, self.row[parts]), len(rows)).T)
        on_base = self._on_base[rows]
        on_base.resize(len(rows), on_parameters.shape[1])
        return on_base + sums @ on_parameters, self._upper[rows] - sums @ constant

    def in_every_scenario(self) -> tuple[sparse.csr_array, np.ndarray] | None:
        """For equations: they hold at the forecast, and have no slope along any signal.

        None if they have a slope that no signal can cancel.
        """
        none, signals, left = np.empty(0, dtype=int), self._shape.signals, self._unanswered
        parts, points = [none], [signals[:0]]
        for hour in np.unique(self.hour):
            _, size, basis = np.linalg.svd(signals[self._shape.signal_hour == hour], False)
            basis, here = basis[size > 1e-9], np.flatnonzero(self.hour == hour)
            given = self._given[here]
            left = max(left, np.abs(given - given @ basis.T @ basis).max())
            parts.append(np.repeat(here, len(basis)))
            points.append(np.tile(basis, (len(here), 1)))
        if left > 1e-6:
            return None
        at_forecast, level = self.at(np.arange(len(self._upper)), none, points[0])
        slopes, constant = self.parts_at(np.concatenate(parts), np.concatenate(points))
        return sparse.vstack([at_forecast, slopes], format="csr"), np.r_[level, -constant]


def rows_of(stage: Stage, shape: Shape) -> tuple[RobustRows, RobustRows, np.ndarray]:
    """The equations and the limits that the window touches, and which limits are bounds."""
    y, window = stage.y, shape.window
    moved = np.unique(np.r_[shape.column, np.flatnonzero(row_sizes(shape.held.weights))])
    moved = moved[shape.free[moved]]
    near = np.flatnonzero((stage.span[0] < window.stop) & (stage.span[1] >= window.start))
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
