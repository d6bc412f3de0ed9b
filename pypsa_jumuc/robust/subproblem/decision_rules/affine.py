"""One affine decision rule: its worst-case cost, and the check that it is always feasible."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.program import selection
from pypsa_jumuc.robust.subproblem.stage import Stage

# Solver tolerances add up over the terms of a row.
FEASIBILITY_TOLERANCE = 1e-5
_SNAPSHOTS_AT_A_TIME = 6


@dataclass(frozen=True)
class DecisionRule:
    """In scenario xi, dispatch `base + weights @ signals @ xi`.

    The signals are the rule's basis functions. Each is linear in the errors of one snapshot, such
    as their sum, the error of the net load.
    """

    base: np.ndarray
    weights: sparse.csr_array
    signals: sparse.csr_array

    @staticmethod
    def constant(base: np.ndarray, errors: int) -> DecisionRule:
        return DecisionRule(base, sparse.csr_array((len(base), 0)), sparse.csr_array((0, errors)))

    def dispatch(self, scenario: np.ndarray) -> np.ndarray:
        return self.base + self.weights @ (self.signals @ scenario)

    def slopes(self, on_y: sparse.csr_array) -> sparse.csr_array:
        """How rows over the dispatch move with the errors."""
        return (on_y @ self.weights) @ self.signals

    def without(self, columns: np.ndarray) -> DecisionRule:
        """With the marked columns at zero."""
        weights = sparse.diags_array(~columns * 1.0, format="csr") @ self.weights
        weights.eliminate_zeros()
        used = np.unique(weights.indices)
        return DecisionRule(self.base * ~columns, weights[:, used], self.signals[used])

    def __add__(self, other: DecisionRule) -> DecisionRule:
        return DecisionRule(
            self.base + other.base,
            sparse.hstack([self.weights, other.weights], format="csr"),
            sparse.vstack([self.signals, other.signals], format="csr"),
        )

    def cost_gradient(self, stage: Stage) -> np.ndarray:
        return stage.xi_cost + (stage.y.cost @ self.weights) @ self.signals

    def bound_by_snapshot(self, stage: Stage) -> np.ndarray:
        """The worst-case cost, split by the snapshot of the cost and of the error."""
        uncertainty = stage.uncertainty
        gradient = self.cost_gradient(stage).reshape(
            uncertainty.snapshots, uncertainty.per_snapshot
        )
        base_cost = np.bincount(stage.y.snapshot, stage.y.cost * self.base, uncertainty.snapshots)
        return base_cost + uncertainty.peaks(gradient, np.arange(uncertainty.snapshots))

    def is_feasible(self, stage: Stage, snapshots: np.ndarray) -> bool:
        """Whether every row, bound and grid limit of the marked snapshots holds in every scenario.

        This is plain arithmetic, so the proof does not rest on the program that found the decision
        rule.
        """
        y, uncertainty, snapshots = stage.y, stage.uncertainty, np.flatnonzero(snapshots)
        for first in range(0, len(snapshots), _SNAPSHOTS_AT_A_TIME):
            some = snapshots[first : first + _SNAPSHOTS_AT_A_TIME]
            rows, columns = (np.flatnonzero(np.isin(h, some)) for h in (stage.span[0], y.snapshot))
            for on_y, on_xi, lower, upper in (
                (stage.on_y[rows], stage.on_xi[rows], stage.lower[rows], stage.upper[rows]),
                (selection(columns, len(y)), 0, y.lower[columns], y.upper[columns]),
            ):
                value, slopes = on_y @ self.base, on_xi + self.slopes(on_y)
                for side, room in ((slopes, upper - value), (-slopes, value - lower)):
                    # All errors at once overstate a row, and clear most without a sort.
                    near = ~(side.maximum(0).sum(axis=1) <= room)
                    if not (
                        uncertainty.support(side[near]) <= room[near] + FEASIBILITY_TOLERANCE
                    ).all():
                        return False
        return not self.broken_limits(stage, snapshots, FEASIBILITY_TOLERANCE).size

    def broken_limits(self, stage: Stage, snapshots: np.ndarray, tolerance: float) -> np.ndarray:
        if stage.grid is None:
            return np.empty(0, dtype=np.int64)
        return stage.grid.broken_by_rule(
            self.base, self.slopes, stage.uncertainty, snapshots, tolerance
        )
