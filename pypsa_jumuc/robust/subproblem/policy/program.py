"""The linear program that finds the best policy for some hours, given the policy of the others.

A row must hold in every scenario. The program starts with a few, and adds for each row the
scenario that breaks it most, which is a sort, until none does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.program import Columns, Program, selection
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import LinearSolver
from pypsa_jumuc.robust.subproblem.policy.affine import Policy
from pypsa_jumuc.robust.subproblem.policy.robust_rows import RobustRows, rows_of
from pypsa_jumuc.robust.subproblem.policy.shape import Shape
from pypsa_jumuc.robust.subproblem.recourse import TOLERANCE
from pypsa_jumuc.robust.subproblem.stage import Stage

# Among equally safe policies, prefer one that is cheap on the forecast. Otherwise the mild
# scenarios are dispatched at random, and each round only moves the violation.
_FORECAST_WEIGHT = 1e-4
_MAX_ROUNDS = 100
# Past the first rounds, each guards against errors larger by this share. That covers the corners
# next to the one found, which would else turn up one by one.
_EXACT_ROUNDS = 8
_CAUTION = 0.002


@dataclass(frozen=True)
class Improvement:
    policy: Policy
    limits: np.ndarray
    """The grid's limits that hold the policy back, the dearest first."""
    strained_hours: np.ndarray
    straining: np.ndarray
    """For each of `strained_hours`, errors under which some row holds the policy back."""


@dataclass
class _Watched:
    """Rows, and the column that bounds each of their parts, or -1 for as long as none does."""

    rows: RobustRows
    columns: np.ndarray
    keys: np.ndarray
    """By row: its limit of the grid, -1 for another shared row, -2 for a column's bound."""


class PolicyProgram:
    """Columns: the base dispatch, the shape's parameters, and the most that each part can add."""

    def __init__(
        self, stage: Stage, shape: Shape, limits: np.ndarray, slack: float, clock: Clock
    ) -> None:
        """`limits` of the grid are likely to bind. Each hour may cost `slack` more than need be."""
        self._stage, self._shape, self._set, self._slack = stage, shape, stage.uncertainty, slack
        cost = sparse.csr_array(stage.y.cost[None]), sparse.csr_array(stage.xi_cost[None])
        self._cost = RobustRows(self._set, shape, *cost, np.zeros(1))
        self._equations, rows, is_bound = rows_of(stage, shape)
        self._rows = _Watched(rows, np.full(len(rows.row), -1), -1 - is_bound)
        self._limits = _Watched(rows, np.empty(0, dtype=int), np.empty(0, dtype=np.int64))
        self._watch(limits)

        base = stage.y.take(shape.free)
        columns = Columns.join(
            replace(base, cost=base.cost * (1 + _FORECAST_WEIGHT)),
            Columns.continuous(np.zeros(len(shape.column))),
            Columns.continuous(np.ones(len(self._cost.hour)), lower=0.0),
        )
        nothing = np.empty(0)
        empty = Program(columns, sparse.csr_array((0, len(columns))), nothing, nothing)
        self._solver = LinearSolver(empty, clock, presolve="off")
        self._leading = len(base) + len(shape.column)
        self._width, self._height = len(columns), 0
        self._cuts: list[tuple[np.ndarray, ...]] = [
            (nothing.astype(int),) * 3 + (shape.signals[:0],)
        ]
        """For rows that are no bounds: place in the program, key, hour and errors."""

    def solve(self) -> Improvement | None:
        """None if no policy of this shape is feasible, or none is found soon."""
        equations = self._equations.in_every_scenario()
        if equations is None:
            return None
        self._add(*equations, equal=True)
        self._seed()
        hours = np.array(self._shape.window)
        for rounds in range(_MAX_ROUNDS):
            solution = self._solver.solve()
            if solution.values is None:
                return None
            caution = 1 + _CAUTION * max(rounds - _EXACT_ROUNDS, 0)
            if self._cut_off(solution.values, caution):
                continue
            policy = self._policy(solution.values)
            broken = policy.broken_limits(self._stage, hours, TOLERANCE)
            if not self._watch(np.setdiff1d(broken, self._limits.keys)):
                return self._improvement(policy, solution.duals)
            self._cut_off(solution.values, caution)
        return None

    def _watch(self, keys: np.ndarray) -> bool:
        if self._stage.grid is None or not keys.size:
            return False
        limits = self._stage.grid.limits(np.r_[self._limits.keys, keys])
        rows = RobustRows(self._set, self._shape, limits.on_y, limits.on_xi, limits.upper)
        columns = np.full(len(rows.row), -1)
        columns[: len(self._limits.columns)] = self._limits.columns
        self._limits = _Watched(rows, columns, limits.keys)
        return True

    def _seed(self) -> None:
        """With one signal in an hour, its two extremes settle the cost and the bounds."""
        bounds, cost = np.flatnonzero(self._rows.keys == -2), self._cost
        parts = self._rows.rows.parts_of(bounds)
        for scenario in (self._set.highest, self._set.lowest):
            errors = scenario.reshape(self._set.hours, -1)
            self._add_part_cuts(cost, np.arange(len(cost.hour)), errors[cost.hour], self._leading)
            self._protect(self._rows, bounds, parts, errors[self._rows.rows.hour[parts]])

    def _cut_off(self, values: np.ndarray, caution: float) -> bool:
        """Adds the errors that break a row or cost more than the program thinks, if any."""
        before, cost, leading = self._height, self._cost, values[: self._leading]
        gradient, allowed = cost.gradient(leading), values[self._leading :][: len(cost.hour)]
        excess = self._set.peaks(gradient, cost.hour) - allowed
        dearer = np.flatnonzero(excess > self._slack + TOLERANCE + 1e-8 * np.abs(allowed))
        points = self._set.extreme_points(gradient[dearer], cost.hour[dearer])
        self._add_part_cuts(cost, dearer, points, self._leading)
        for watched in (self._rows, self._limits)[: 1 + bool(self._limits.keys.size)]:
            allowed = np.r_[values, -np.inf][
                np.where(watched.columns < len(values), watched.columns, -1)
            ]
            broken, parts, points = watched.rows.broken_by(leading, allowed, TOLERANCE)
            self._protect(watched, broken, parts, points * caution)
        return self._height > before

    def _protect(
        self, watched: _Watched, chosen: np.ndarray, parts: np.ndarray, points: np.ndarray
    ) -> None:
        """Makes the `chosen` rows hold under the errors `points` of some of their `parts`.

        A row of several parts gets a column for each, or it would need every combination.
        """
        rows = watched.rows
        several = np.bincount(rows.row, minlength=len(watched.keys)) > 1
        alone = ~several[rows.row[parts]]
        new = np.flatnonzero(several[rows.row] & (watched.columns < 0) & np.isin(rows.row, chosen))
        watched.columns[new] = self._width + np.arange(len(new))
        self._width += len(new)
        self._solver.add_columns(Columns.continuous(np.zeros(len(new)), lower=0.0))
        if new.size:
            self._add(*rows.with_parts_as_columns(new, watched.columns[new], self._width))

        place, whole = np.empty(len(parts), dtype=int), chosen[~several[chosen]]
        place[alone] = self._height + np.searchsorted(whole, rows.row[parts[alone]])
        if whole.size:
            self._add(*rows.at(whole, parts[alone], points[alone]))
        place[~alone] = self._height + np.arange((~alone).sum())
        self._add_part_cuts(rows, parts[~alone], points[~alone], watched.columns)
        keys = watched.keys[rows.row[parts]]
        self._cuts.append(tuple(a[keys > -2] for a in (place, keys, rows.hour[parts], points)))

    def _add_part_cuts(
        self, rows: RobustRows, parts: np.ndarray, points: np.ndarray, columns: np.ndarray | int
    ) -> None:
        """`columns` bound the parts: one for each, or the first of a run."""
        if parts.size:
            on_parameters, constant = rows.parts_at(parts, points)
            on_parameters.resize(len(parts), self._width)
            own = columns + parts if isinstance(columns, int) else columns[parts]
            self._add(on_parameters - selection(own, self._width), -constant)

    def _add(self, matrix: sparse.csr_array, upper: np.ndarray, equal: bool = False) -> None:
        self._solver.add_rows(matrix, upper if equal else upper - np.inf, upper)
        self._height += len(upper)

    def _policy(self, values: np.ndarray) -> Policy:
        shape, count = self._shape, self._shape.free.sum()
        base = np.zeros(len(shape.free))
        base[shape.free] = values[:count]
        place, size = (shape.column, shape.signal), (len(base), len(shape.signals))
        weights = sparse.csr_array((values[count : self._leading], place), size)
        weights.eliminate_zeros()
        signals = self._set.join_hours(shape.signals, shape.signal_hour)
        return shape.held + Policy(base, weights, signals)

    def _improvement(self, policy: Policy, duals: np.ndarray) -> Improvement:
        place, keys, hours, points = (np.concatenate(a) for a in zip(*self._cuts, strict=True))
        price = np.abs(duals[place])
        order = np.argsort(-price, kind="stable")[: np.count_nonzero(price > 1e-3)]
        limits, which = np.unique(keys[order], return_inverse=True)
        limits = limits[np.argsort(-np.bincount(which, price[order]), kind="stable")]
        corners = self._set.maximiser(points[order], hours[order])
        return Improvement(policy, limits[limits >= 0], hours[order], corners)
