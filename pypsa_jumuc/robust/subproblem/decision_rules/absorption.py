"""Slacks that take up their own asset's error, so that the grid and the ramps never see it."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.program import reduce_rows, row_sizes, selection
from pypsa_jumuc.robust.subproblem.decision_rules.affine import DecisionRule
from pypsa_jumuc.robust.subproblem.recourse import TOLERANCE, Dispatch
from pypsa_jumuc.robust.subproblem.stage import Stage


class Absorbing(IntEnum):
    NONE = 0
    FREELY = 1
    """Cheap slacks take as much as leaves the worst case no dearer, at its prices."""
    CHEAP = 2
    """Those that are cheap beside the dearest take all: curtailment, but not shedding."""
    ALL = 3
    """Every injection is then constant. That is dear, and feasible on any grid."""


def absorption(own: Stage, level: np.ndarray, worst: Dispatch) -> tuple[DecisionRule, np.ndarray]:
    """The slacks' response, and the share of each error that it takes. Any shares are sound.

    `own` has the rows that limit one column each, and `level` is by snapshot.
    """
    y, column, factor = own.y, own.on_y.indices, own.on_y.data
    activity = own.on_y @ worst.y + own.on_xi @ worst.scenario
    room = np.where(factor > 0, own.upper - activity, activity - own.lower)
    swing = reduce_rows(np.maximum, own.on_xi, np.abs(own.on_xi.data), 0.0)
    used_up = (room < swing) & (worst.y > y.lower + TOLERANCE)[column]
    cheap, level = y.cost[column] < y.cost.max(initial=0.0) / 2, level[y.snapshot[column]]
    in_full = np.select([used_up, cheap], [Absorbing.FREELY, Absorbing.CHEAP], Absorbing.ALL)
    rows = np.flatnonzero((level >= np.where(cheap, Absorbing.FREELY, in_full)) & np.isfinite(room))
    rows = rows[np.unique(column[rows], return_index=True)[1]]

    weights = sparse.csr_array(selection(column[rows], len(y)).T * (-1 / factor[rows]))
    signals = own.on_xi[rows]
    share = _free_share(own, DecisionRule(0 * worst.y, weights, signals).cost_gradient(own), worst)
    share[signals[level[rows] >= in_full[rows]].indices] = 1
    share *= row_sizes(sparse.csr_array(signals.T)) > 0
    signals = sparse.csr_array(signals * share)
    signals.eliminate_zeros()
    return DecisionRule(0 * worst.y, weights, signals), share


def _free_share(stage: Stage, absorbed: np.ndarray, worst: Dispatch) -> np.ndarray:
    """By error. `absorbed` is what each would cost if its slack took all of it.

    A budget is spent on the errors above some cost. So one that costs more can be paid for in
    advance, down to that threshold. One that saves money can be given up, until it saves none.
    """
    errors, passed_on = stage.uncertainty, worst.gradient
    size, budget = np.abs(errors.net_load.ravel()), errors.budget_of_entry
    used, count = worst.scenario > 0, errors.budgets.size
    threshold = np.full(count, np.inf)
    np.minimum.at(threshold, budget[used], passed_on[used])
    is_spent = np.bincount(budget, worst.scenario, count) > errors.budgets.ravel() - TOLERANCE
    change = absorbed - passed_on
    target = np.where(
        (is_spent & np.isfinite(threshold))[budget] & (change < 0), threshold[budget], 0
    )

    paid, megawatts = (np.bincount(budget, worst.scenario * v, count) for v in (passed_on, size))
    usual = np.abs(paid / np.maximum(megawatts, TOLERANCE))[budget] * size
    share = 1.0 * (np.abs(absorbed) <= tuning.FREE_SLACK * usual + TOLERANCE)
    matters = np.abs(change) > tuning.WORTHLESS_PRICE * usual + TOLERANCE
    return np.divide(target - passed_on, change, share, where=matters).clip(0, 1)
