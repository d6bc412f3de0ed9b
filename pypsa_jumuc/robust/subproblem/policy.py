"""Affine dispatch policies. One that is feasible in every scenario bounds the worst case."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.problem import TwoStageProblem

# Solver tolerances add up over the terms of a row.
FEASIBILITY_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Policy:
    """In scenario xi, dispatch `base + response @ xi`."""

    base: np.ndarray
    response: sparse.csr_array

    def dispatch(self, scenario: np.ndarray) -> np.ndarray:
        return self.base + self.response @ scenario

    def hourly_bound(self, stage: TwoStageProblem) -> np.ndarray:
        """The policy's worst-case cost, split by the hour of the cost and of the error."""
        uncertainty = stage.uncertainty
        gradient = self.cost_gradient(stage).reshape(uncertainty.hours, uncertainty.per_hour)
        base_cost = np.bincount(stage.y.hour, stage.y.cost * self.base, uncertainty.hours)
        return base_cost + uncertainty.peaks(gradient, np.arange(uncertainty.hours))

    def cost_gradient(self, stage: TwoStageProblem) -> np.ndarray:
        return stage.xi_cost + stage.y.cost @ self.response

    def violation(self, stage: TwoStageProblem, hours: np.ndarray) -> float:
        """The most by which any scenario breaks a row or a bound of the marked hours.

        This is plain arithmetic, so the proof does not rest on the program that found the policy.
        """
        worst = 0.0
        rows = (stage.on_y @ self.base, stage.on_xi + stage.on_y @ self.response)
        for (value, gradient), lower, upper, hour in (
            (rows, stage.lower, stage.upper, stage.span[0]),
            ((self.base, self.response), stage.y.lower, stage.y.upper, stage.y.hour),
        ):
            above = value + stage.uncertainty.support(gradient) - upper
            below = lower - value + stage.uncertainty.support(-gradient)
            worst = np.maximum(above, below)[hours[hour]].max(initial=worst)
        return worst


@dataclass(frozen=True)
class Shape:
    """The freedom of a policy: parameter k lets `column[k]` follow signal `signal[k]`."""

    column: np.ndarray
    signal: np.ndarray


class Signals:
    """The linear functions of one hour's errors that a policy can follow."""

    def __init__(self, stage: TwoStageProblem) -> None:
        uncertainty = stage.uncertainty
        can_move = uncertainty.can_move.reshape(uncertainty.hours, uncertainty.per_hour)
        equalities = stage.on_xi[stage.lower == stage.upper]
        _, hour, gradient = uncertainty.split_by_hour(equalities)

        # Signal i, up to the size of the set, is entry i of the scenario.
        rows = [sparse.eye_array(uncertainty.size, format="csr")]
        hours = [*uncertainty.hour]
        self.single: list[np.ndarray] = []
        self.balances: list[np.ndarray] = []
        """By hour: the errors of the equality rows, which any feasible policy must follow."""
        self.net_load = np.full(uncertainty.hours, -1)
        for t in range(uncertainty.hours):
            self.single.append(t * uncertainty.per_hour + np.flatnonzero(can_move[t]))
            directions = np.vstack([gradient[hour == t], uncertainty.net_load[t].ravel()])
            distinct, which = _distinct_directions(directions * can_move[t])
            self.balances.append(len(hours) + np.unique(which[:-1][which[:-1] >= 0]))
            if which[-1] >= 0:
                self.net_load[t] = len(hours) + which[-1]
            piece = sparse.csr_array(distinct)
            shifted = (piece.data, piece.indices + t * uncertainty.per_hour, piece.indptr)
            rows.append(sparse.csr_array(shifted, shape=(len(distinct), uncertainty.size)))
            hours += [t] * len(distinct)
        self.matrix = sparse.vstack(rows, format="csr")
        self.hour = np.array(hours, dtype=int)


def _distinct_directions(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows up to scale, and which of them each row is; -1 for a row of zeros."""
    distinct: dict[bytes, tuple[int, np.ndarray]] = {}
    which = np.full(len(rows), -1)
    for position in np.flatnonzero(rows.any(axis=1)):
        row = rows[position]
        unit = row / np.abs(row).max() * np.sign(row[row != 0][0])
        key = (unit.round(8) + 0.0).tobytes()
        which[position] = distinct.setdefault(key, (len(distinct), unit))[0]
    units = np.array([unit for _, unit in distinct.values()])
    return units.reshape(len(distinct), rows.shape[1]), which
