"""A rule's sparsity: which columns react, and to what. Denser is tighter and slower."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pypsa_jumuc.mip.program import row_sizes, selection
from pypsa_jumuc.robust.subproblem.decision_rules.absorption import Absorbing, absorption
from pypsa_jumuc.robust.subproblem.decision_rules.affine import DecisionRule
from pypsa_jumuc.robust.subproblem.recourse import Dispatch
from pypsa_jumuc.robust.subproblem.stage import Stage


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

    @property
    def is_plain(self) -> bool:
        return not (self.lines or self.each_error or self.largest)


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
            + (errors[t] if f.each_error else 1 + f.largest + 6 * len(f.lines))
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
