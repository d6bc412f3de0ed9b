"""The linear program for the best decision rule of some snapshots, given that of the others.

A row must hold in every scenario. The program starts with a few, and adds for each row the
errors that break it most, which is a sort, until none do. Where that would take long, it writes
the row's maximum over the set in its dual form instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import LinearSolver, Solution
from pypsa_jumuc.mip.program import Columns, Program, selection
from pypsa_jumuc.robust.subproblem.decision_rules.affine import DecisionRule
from pypsa_jumuc.robust.subproblem.decision_rules.robust_rows import RobustRows, rows_of
from pypsa_jumuc.robust.subproblem.decision_rules.sparsity import Sparsity
from pypsa_jumuc.robust.subproblem.recourse import TOLERANCE
from pypsa_jumuc.robust.subproblem.stage import Stage
from pypsa_jumuc.uncertainty.budget_set import SignedPart

# Among equally safe decision rules, prefer one that is cheap on the forecast. Otherwise the mild
# scenarios are dispatched at random, and each round only moves the violation.
_FORECAST_WEIGHT = 1e-4
# Per MW. Reacting for no gain would leave the simplex method countless ties.
_REACTION_COST = 1e-5
# A program that needs more steps than this is not worth what it could gain.
_SIMPLEX = {"presolve": "off", "simplex_iteration_limit": 25_000}
_NOTICEABLE = 1e-2

Charges = tuple[sparse.csr_array, sparse.csr_array]
"""Rows over the dispatch and the errors. The highest value of each adds to the cost."""


@dataclass(frozen=True)
class Improvement:
    rule: DecisionRule
    limits: np.ndarray
    """The grid's limits that hold the decision rule back, the dearest first."""
    strained_snapshots: np.ndarray
    straining: np.ndarray
    """For each of `strained_snapshots`, errors under which some row holds the decision rule back.
    """


@dataclass
class _Watched:
    """Rows, and how much of them the program holds so far."""

    rows: RobustRows
    place: np.ndarray
    """By row: where it stands in the program, or -1."""
    column: np.ndarray
    """By part: the column that bounds it, or -1."""
    cuts: np.ndarray
    """By part: how many errors it has been held against. Infinite once it is held against all."""

    @staticmethod
    def of(rows: RobustRows, earlier: _Watched | None = None) -> _Watched:
        """`earlier` is for the first of these rows."""
        parts = len(rows.row)
        new = _Watched(rows, np.full(rows.count, -1), np.full(parts, -1), np.zeros(parts))
        for name in ("place", "column", "cuts") if earlier else ():
            known = getattr(earlier, name)
            getattr(new, name)[: len(known)] = known
        return new

    def prices(self, solution: Solution) -> np.ndarray:
        return np.abs(solution.duals[self.place]) * (self.place >= 0)


class DecisionRuleProgram:
    """Columns: the base dispatch, the shape's parameters, and the most that each part can add."""

    def __init__(
        self,
        stage: Stage,
        shape: Sparsity,
        limits: np.ndarray,
        slack: float,
        clock: Clock,
        charges: Charges | None = None,
    ) -> None:
        """`limits` of the grid are likely to bind. Each snapshot may cost `slack` more than need
        be.
        """
        self._stage, self._shape, self._set, self._slack = stage, shape, stage.uncertainty, slack
        on_y, on_xi = sparse.csr_array(stage.y.cost[None]), sparse.csr_array(stage.xi_cost[None])
        if charges is not None:
            on_y, on_xi = (
                sparse.vstack(pair, format="csr")
                for pair in zip((on_y, on_xi), charges, strict=True)
            )
        base = replace(stage.y, cost=on_y.sum(axis=0)).take(shape.free)
        swing = self._set.peaks(np.abs(shape.signals), shape.signal_snapshot)
        columns = Columns.join(
            replace(base, cost=base.cost * (1 + _FORECAST_WEIGHT)),
            Columns.continuous(np.tile(_REACTION_COST * swing[shape.signal], 2), lower=0.0),
        )
        nothing = np.empty(0)
        empty = Program(columns, sparse.csr_array((0, len(columns))), nothing, nothing)
        self._at_once = len(shape.column) > tuning.MANY_PARAMETERS and len(shape.signals) > len(
            shape.window
        )
        self._at_once &= self._set.per_snapshot <= tuning.FEW_ERRORS and not isinstance(
            self._set, SignedPart
        )
        options = {"solver": "ipx"} if self._at_once else _SIMPLEX
        self._solver = LinearSolver(empty, clock, **options)
        self._leading, self._width, self._height = len(columns), len(columns), 0

        self._cost = _Watched.of(RobustRows(self._set, shape, on_y, on_xi, np.zeros(on_y.shape[0])))
        self._cost.column = self._add_columns(np.ones(len(self._cost.column)))
        self._equations, rows, self._is_bound = rows_of(stage, shape)
        self._rows = _Watched.of(rows)
        self._keys = np.empty(0, dtype=np.int64)
        self._limits: _Watched | None = None
        if (
            self._at_once
            and stage.grid
            and stage.grid.count_limits(shape.window) <= tuning.FEW_LIMITS
        ):
            limits = stage.grid.all_limits(shape.window)
        self._watch(limits)

    def solve(self) -> Improvement | None:
        """None if no decision rule of this shape is feasible, or none is found soon."""
        equations = self._equations.in_every_scenario()
        if equations is None:
            return None
        self._add_rows(*equations, equal=True)
        self._seed()
        for rounds in range(tuning.MOST_RULE_ROUNDS):
            solution = self._solver.solve()
            if solution.status == "unbounded" and self._hold_everything():
                continue
            if solution.values is None:
                return None
            caution = 1 + tuning.CAUTION * max(rounds - tuning.PLAIN_RULE_ROUNDS, 0)
            if self._cut_off(solution.values, caution):
                continue
            rule = self._rule(solution.values)
            broken = rule.broken_limits(self._stage, self._shape.window, TOLERANCE)
            if not self._watch(np.setdiff1d(broken, self._keys)):
                return self._improvement(rule, solution)
            self._cut_off(solution.values, caution)
        return None

    def _watch(self, keys: np.ndarray) -> bool:
        if self._stage.grid is None or not keys.size:
            return False
        self._keys = np.r_[self._keys, keys]
        limits = self._stage.grid.limits(self._keys)
        rows = RobustRows(self._set, self._shape, limits.on_y, limits.on_xi, limits.upper)
        self._limits = _Watched.of(rows, self._limits)
        return True

    def _hold_everything(self) -> bool:
        """For unlimited trade, which only lines and ramps limit. Returns whether rows were new."""
        before = self._height
        if self._stage.grid is not None:
            self._watch(np.setdiff1d(self._stage.grid.all_limits(self._shape.window), self._keys))
        for watched in filter(None, (self._rows, self._limits)):
            self._hold(watched, np.flatnonzero(watched.place < 0))
        return self._height > before

    def _seed(self) -> None:
        """With one signal in a snapshot, its two extremes settle the cost and the bounds."""
        self._hold(self._rows, np.flatnonzero(self._is_bound | self._at_once))
        if self._limits is not None and self._at_once:
            self._hold(self._limits, np.arange(len(self._keys)))
        for watched in filter(None, (self._cost, self._rows, self._limits)):
            for scenario in (self._set.highest, self._set.lowest):
                parts = np.flatnonzero((watched.column >= 0) & np.isfinite(watched.cuts))
                errors = scenario.reshape(self._set.snapshots, -1)[watched.rows.snapshot[parts]]
                self._guard(watched, parts, errors)

    def _cut_off(self, values: np.ndarray, caution: float) -> bool:
        """Adds the errors that break a row or cost more than the program thinks, if any."""
        before, leading = self._height, values[: self._leading]
        for watched in filter(None, (self._cost, self._rows, self._limits)):
            rows, is_cost = watched.rows, watched is self._cost
            peaks = rows.crude_peaks(leading)
            near = np.flatnonzero(is_cost | (rows.excess(leading, peaks) > TOLERANCE)[rows.row])
            gradient = rows.gradient(leading, near)
            peaks[near] = self._set.peaks(gradient, rows.snapshot[near])
            allowed = np.append(values, 0.0)[
                np.where(watched.column < len(values), watched.column, -1)
            ]
            if is_cost:
                short = peaks > allowed * (1 + 1e-8) + self._slack + TOLERANCE
            else:
                broken = rows.excess(leading, peaks) > TOLERANCE
                self._hold(watched, np.flatnonzero(broken & (watched.place < 0)))
                short = broken[rows.row] & (peaks > allowed)
            short = (short & np.isfinite(watched.cuts))[near]
            errors = self._set.extreme_points(gradient[short], rows.snapshot[near[short]])
            self._guard(watched, near[short], errors * (1 if is_cost else caution))
        return self._height > before

    def _hold(self, watched: _Watched, rows: np.ndarray) -> None:
        """Adds the rows, with a column in place of each part."""
        if rows.size:
            parts = np.flatnonzero(np.isin(watched.rows.row, rows))
            linear = watched.rows.is_linear[parts]
            columns = self._add_columns(np.zeros(np.count_nonzero(~linear)))
            watched.column[parts[~linear]], watched.cuts[parts[linear]] = columns, np.inf
            watched.place[rows] = self._height + np.arange(len(rows))
            self._add_rows(*watched.rows.over_parts(rows, parts, columns, self._width))

    def _guard(self, watched: _Watched, parts: np.ndarray, errors: np.ndarray) -> None:
        """Holds each part's column above its value under these errors, or under all."""
        rows = watched.rows
        watched.cuts[parts] += 1
        # The errors needed grow quickly with the signals; the dual form has a row for each error.
        entries = self._set.by_snapshot(self._set.can_move)[rows.snapshot[parts]]
        slow = watched.cuts[parts] * (rows.signals[parts] - 1) ** 2 >= entries
        if self._at_once:
            slow |= (rows.signals[parts] > 1) | rows.has_given[parts]
        slow &= not isinstance(self._set, SignedPart)
        if (some := parts[~slow]).size:
            matrix, constant = rows.parts_at(some, errors[~slow])
            matrix.resize(len(some), self._width)
            self._add_rows(matrix - selection(watched.column[some], self._width), -constant)
        if (some := parts[slow]).size:
            matrix, upper = rows.dual_form(some, watched.column[some], self._width)
            self._add_columns(np.zeros(matrix.shape[1] - self._width))
            self._add_rows(matrix, upper)
            watched.cuts[some] = np.inf

    def _add_columns(self, cost: np.ndarray) -> np.ndarray:
        self._solver.add_columns(Columns.continuous(cost, lower=0.0))
        self._width += len(cost)
        return np.arange(self._width - len(cost), self._width)

    def _add_rows(self, matrix: sparse.csr_array, upper: np.ndarray, equal: bool = False) -> None:
        self._solver.add_rows(matrix, upper if equal else upper - np.inf, upper)
        self._height += len(upper)

    def _rule(self, values: np.ndarray) -> DecisionRule:
        shape, count = self._shape, self._shape.free.sum()
        base = np.zeros(len(shape.free))
        base[shape.free] = values[:count]
        place, size = (shape.column, shape.signal), (len(base), len(shape.signals))
        weights = sparse.csr_array((shape.parameters(values), place), size)
        weights.eliminate_zeros()
        signals = self._set.join_snapshots(shape.signals, shape.signal_snapshot)
        return shape.held + DecisionRule(base, weights, signals)

    def _improvement(self, rule: DecisionRule, solution: Solution) -> Improvement:
        assert solution.values is not None
        rows, keys = self._rows.rows, self._keys
        price = self._rows.prices(solution) * ~self._is_bound
        parts = np.flatnonzero(price[rows.row])
        gradient = rows.gradient(solution.values[: self._leading], parts)
        found = [self._strained(price[rows.row[parts]], rows.snapshot[parts], gradient)]
        if self._limits is not None and self._stage.grid is not None:
            # Not by parts: a limit strains most where no unit behind it can react.
            price = self._limits.prices(solution)
            keys, price = keys[price > 0], price[price > 0]
            limits = self._stage.grid.limits(keys)
            row, *by_part = self._set.split_by_snapshot(limits.on_xi + rule.slopes(limits.on_y))
            found.append(self._strained(price[row], *by_part))
            by_limit = np.bincount(row, found[-1][0], len(keys))
            keys = keys[np.argsort(-by_limit)[: np.count_nonzero(by_limit > _NOTICEABLE)]]
        strain, snapshots, gradient = (np.concatenate(part) for part in zip(*found, strict=True))
        order = np.argsort(-strain, kind="stable")[: np.count_nonzero(strain > _NOTICEABLE)]
        window = self._shape.window
        snapshots = np.r_[window, snapshots[order]]
        gradient = np.r_[self._price_of_errors(solution)[window], gradient[order]]
        return Improvement(rule, keys, snapshots, self._set.maximiser(gradient, snapshots))

    def _price_of_errors(self, solution: Solution) -> np.ndarray:
        """By (snapshot, error), at the rule's prices. Where it sheds load, so may a dispatch."""
        equations = self._equations
        gradient = self._stage.xi_cost - solution.duals[: equations.count] @ equations.on_xi
        for watched in filter(None, (self._rows, self._limits)):
            gradient += watched.prices(solution) @ watched.rows.on_xi
        return gradient.reshape(self._set.snapshots, -1)

    def _strained(
        self, price: np.ndarray, snapshots: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the swing of each row costs, with the last two as they are."""
        swing = self._set.peaks(gradient, snapshots) + self._set.peaks(-gradient, snapshots)
        return price * swing, snapshots, gradient
