"""A rule's sparsity: which columns react, and to what. Denser is tighter and slower.

A slack may also absorb its own asset's error, so that the grid and the ramps never see it.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd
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


class Reacting(IntEnum):
    MOVING = 0
    """The columns that differ between the scenarios seen."""
    IN_USE = 1
    """All but the idle slacks."""
    ALL = 2


@dataclass(frozen=True)
class Freedom:
    """What the dispatch of one snapshot may react to, beyond the errors in its own equations."""

    columns: Reacting = Reacting.MOVING
    reach: int = 0
    """For how many snapshots to either side it sees the net load."""
    lines: tuple[int, ...] = ()
    """The grid's limits for which it sees the errors' effect."""
    each_error: bool = False
    absorbing: Absorbing = Absorbing.FREELY
    largest: int = 0
    """How many of its largest one-sided errors it sees apart."""
    each_bus: bool = False
    """Whether it sees the rises and the falls at each bus apart."""

    @property
    def is_plain(self) -> bool:
        return not (self.lines or self.each_error or self.largest or self.each_bus)


@dataclass(frozen=True)
class Sparsity:
    """The `free` columns follow `held`, and parameter k adds `signal[k]` to `column[k]`."""

    window: np.ndarray
    """The snapshots whose decision rule is open. They need not be next to each other."""
    free: np.ndarray
    held: DecisionRule
    """The whole decision rule of the other columns, and what the free ones absorb."""
    column: np.ndarray
    signal: np.ndarray
    signals: np.ndarray
    """Each over the errors of its `signal_snapshot`."""
    signal_snapshot: np.ndarray

    def parameters(self, solution: np.ndarray) -> np.ndarray:
        """From a solution that has their positive and negative parts after the base values."""
        positive, negative = solution[self.free.sum() :][: 2 * len(self.column)].reshape(2, -1)
        return positive - negative


class Shapes:
    """Turns freedoms into parameters, for one second stage."""

    def __init__(self, stage: Stage, island: np.ndarray) -> None:
        """`island` numbers the runs of snapshots that rows tie together."""
        self._stage, self._set, self._island = stage, stage.uncertainty, island
        self._can_move = self._set.can_move.reshape(self._set.snapshots, self._set.per_snapshot)
        self._own = stage.with_rows(
            np.flatnonzero(stage.is_own_limit & (stage.lower < stage.upper))
        )
        self._equations = stage.with_rows(np.flatnonzero(stage.lower == stage.upper))

    @cached_property
    def places(self) -> np.ndarray:
        """By (snapshot, error), a number from 1 for each bus and direction; 0 if it cannot move."""
        grid = self._stage.grid
        rows = [self._equations.on_xi, *([grid.grid.on_xi] if grid else [])]
        rows = sparse.vstack(rows, format="csr")
        size = np.maximum(np.abs(self._set.net_load).ravel(), 1e-9)
        mark = ((2 + np.cos(np.arange(rows.shape[0]))) @ rows / size).round(7)
        marks = pd.DataFrame(np.where(self._can_move, mark.reshape(self._can_move.shape), np.nan))
        return marks.rank(axis=1, method="dense").fillna(0).to_numpy(int)

    def by_place(self, snapshot: int) -> np.ndarray:
        """By (place, error): the MW that the error adds to it."""
        place, size = self.places[snapshot], np.abs(self._set.net_load[snapshot]).ravel()
        return (np.arange(1, place.max(initial=0) + 1)[:, None] == place) * size

    def reacting(
        self, freedoms: list[Freedom], moving: np.ndarray, rule: DecisionRule
    ) -> np.ndarray:
        y = self._stage.y
        level = np.array([freedom.columns for freedom in freedoms])[y.snapshot]
        in_use = np.isfinite(y.upper) | (rule.base > y.lower)
        reacts = moving | (row_sizes(rule.weights) > 0) | (in_use & (level == Reacting.IN_USE))
        return (reacts | (level == Reacting.ALL)) & (y.lower < y.upper)

    def sizes(self, freedoms: list[Freedom], reacting: np.ndarray) -> np.ndarray:
        """By snapshot, about how many columns a program needs."""
        y, errors = self._stage.y, self._can_move.sum(axis=1)
        seen = [
            min(2 * f.reach, len(freedoms))
            + (
                errors[t]
                if f.each_error
                else 1 + f.largest + f.each_bus * self.places[t].max(initial=0) + 6 * len(f.lines)
            )
            for t, f in enumerate(freedoms)
        ]
        return np.bincount(
            y.snapshot, (y.lower < y.upper) + reacting * np.array(seen)[y.snapshot], len(seen)
        )

    def shape(
        self,
        window: np.ndarray,
        freedoms: list[Freedom],
        reacting: np.ndarray,
        rule: DecisionRule,
        worst: Dispatch,
    ) -> Sparsity:
        y = self._stage.y
        free = np.isin(y.snapshot, window) & (y.lower < y.upper)
        absorbed, taken = absorption(self._own, np.array([f.absorbing for f in freedoms]), worst)
        held = rule.without(free) + absorbed.without(~free)
        net_load = (self._set.net_load.ravel() * (1 - taken)).reshape(self._can_move.shape)
        equations = self._equations
        near = equations.touching(window)
        _, balance_snapshot, balances = self._set.split_by_snapshot(
            equations.on_xi[near] + held.slopes(equations.on_y[near])
        )

        signals: dict[tuple[int, bytes], tuple[int, np.ndarray]] = {}
        columns, numbers = [], []
        for snapshot in window.tolist():
            freedom = freedoms[snapshot]
            own = [
                *balances[balance_snapshot == snapshot],
                *self._line_effects(freedom, held, snapshot),
            ]
            own = [*self.by_place(snapshot)] if freedom.each_bus else own
            seen = [(snapshot, row) for row in self._with_errors_apart(own, freedom, snapshot)]
            around = range(max(snapshot - freedom.reach, 0), snapshot + freedom.reach + 1)
            seen += [
                (t, net_load[t])
                for t in around
                if t != snapshot and t < len(net_load) and self._island[t] == self._island[snapshot]
            ]
            distinct = sorted({self._number(signals, t, row) for t, row in seen} - {-1})
            here = np.flatnonzero(reacting & (y.snapshot == snapshot))
            columns.append(np.repeat(here, len(distinct)))
            numbers.append(np.tile(np.array(distinct, dtype=int), len(here)))
        table = np.array([row for _, row in signals.values()]).reshape(
            len(signals), net_load.shape[1]
        )
        snapshots = np.array([snapshot for snapshot, _ in signals], dtype=int)
        return Sparsity(
            window, free, held, np.concatenate(columns), np.concatenate(numbers), table, snapshots
        )

    def _with_errors_apart(
        self, signals: list[np.ndarray], freedom: Freedom, snapshot: int
    ) -> list[np.ndarray]:
        """The errors that are seen apart, and what is left of the `signals` without them."""
        size = np.abs(self._set.net_load[snapshot]).ravel() * self._can_move[snapshot]
        apart = np.argsort(-size, kind="stable")[: None if freedom.each_error else freedom.largest]
        others = ~np.isin(np.arange(len(size)), apart)
        return [*selection(np.sort(apart), len(size)).toarray(), *(s * others for s in signals)]

    def _number(
        self,
        signals: dict[tuple[int, bytes], tuple[int, np.ndarray]],
        snapshot: int,
        row: np.ndarray,
    ) -> int:
        """Rows that differ only in scale are one signal. A row of zeros is none: -1."""
        row = np.where(self._can_move[snapshot] & (np.abs(row) > 1e-9), row, 0.0)
        if not row.any():
            return -1
        unit = row / np.abs(row).max() * np.sign(row[row != 0][0])
        return signals.setdefault(
            (snapshot, (unit.round(8) + 0.0).tobytes()), (len(signals), unit)
        )[0]

    def _line_effects(
        self, freedom: Freedom, held: DecisionRule, snapshot: int
    ) -> list[np.ndarray]:
        """For each line, the errors that load it and those that relieve it, apart."""
        if not freedom.lines or self._stage.grid is None:
            return []
        limits = self._stage.grid.limits(np.array(freedom.lines))
        _, snapshots, effect = self._set.split_by_snapshot(limits.on_xi + held.slopes(limits.on_y))
        return [
            *effect[snapshots == snapshot].clip(min=0),
            *effect[snapshots == snapshot].clip(max=0),
        ]
