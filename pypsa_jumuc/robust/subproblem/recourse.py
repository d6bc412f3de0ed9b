"""The cheapest dispatch of a scenario, and the linearisation of its cost there."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import LinearSolver, Solution, SolverFailure
from pypsa_jumuc.mip.linopy_solver import LinopySolver
from pypsa_jumuc.mip.program import Columns, Program, row_sizes, tightened
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.subproblem.stage import second_stage

TOLERANCE = 1e-6
"""By how much a row may be exceeded, in its own unit: MW for most."""
_ROW, _LIMIT, _TANGENT = range(3)
_MOST_TANGENT_ROUNDS = 60


class Unbounded(SolverFailure):
    """A schedule has a dispatch whose cost has no lower limit."""


def _nothing() -> np.ndarray:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class Dispatch:
    """The cheapest response to one scenario. If there is none, the cost is infinite."""

    scenario: np.ndarray
    cost: float
    """Of both stages together."""
    limits: np.ndarray
    """The grid's limits that have a price; without a dispatch, enough to show that."""
    limit_prices: np.ndarray = field(default_factory=_nothing)
    rows: np.ndarray = field(default_factory=_nothing)
    """The rows of the whole problem that have a price."""
    prices: np.ndarray = field(default_factory=_nothing)
    y: np.ndarray = field(default_factory=_nothing)
    cost_by_snapshot: np.ndarray = field(default_factory=_nothing)
    gradient: np.ndarray = field(default_factory=_nothing)
    """Of the cost with respect to the scenario."""

    @property
    def feasible(self) -> bool:
        return math.isfinite(self.cost)


class DispatchModel:
    """The outer approximation's linear program, for all schedules and scenarios of a run.

    Those move only its bounds, so its solver stays warm. Ramps and the grid's limits join it
    when a dispatch breaks them.
    """

    def __init__(self, problem: TwoStageProblem, in_linopy: bool = False) -> None:
        self._problem = problem
        rows = self.rows = np.flatnonzero((row_sizes(problem.on_y) > 1) & ~problem.is_ramp)
        level = np.zeros(len(rows))  # Each solve sets the true sides.
        solver = LinopySolver if in_linopy and len(problem.y) else LinearSolver
        self._solver = solver(Program(problem.y, problem.on_y[rows], level, level), Clock())
        self.limits = problem.grid.limits(_nothing()) if problem.grid else None
        self._kind, self._levels = np.full(len(rows), _ROW), np.empty(0)

    def serves(self, problem: TwoStageProblem) -> bool:
        return problem.on_y is self._problem.on_y

    def add_rows(self, rows: np.ndarray) -> None:
        free = np.full(len(rows), np.inf)
        self._solver.add_rows(self._problem.on_y[rows], -free, free)
        self.rows = np.r_[self.rows, rows]
        self._kind = np.r_[self._kind, np.full(len(rows), _ROW)]

    def add_limits(self, keys: np.ndarray) -> None:
        assert self._problem.grid is not None and self.limits is not None
        new, free = self._problem.grid.limits(keys), np.full(len(keys), np.inf)
        self._solver.add_rows(new.on_y, -free, free)
        self.limits = self.limits.joined(new)
        self._kind = np.r_[self._kind, np.full(len(keys), _LIMIT)]

    def add_tangents(self, matrix: sparse.csr_array, levels: np.ndarray) -> None:
        self._solver.add_rows(matrix, levels, levels + np.inf)
        self._levels = np.r_[self._levels, levels]
        self._kind = np.r_[self._kind, np.full(len(levels), _TANGENT)]

    def set_columns(self, y: Columns) -> None:
        self._solver.set_column_bounds(np.arange(len(y)), y.lower, y.upper)

    def solve(
        self, sides: np.ndarray, x: np.ndarray, scenario: np.ndarray, clock: Clock
    ) -> tuple[Solution, np.ndarray, np.ndarray]:
        """Also the prices of `rows` and `limits`. `sides` are of all the problem's rows."""
        kind = self._kind
        bounds = np.repeat([[-np.inf], [np.inf]], len(kind), axis=1)
        bounds[:, kind == _ROW], bounds[0, kind == _TANGENT] = sides[:, self.rows], self._levels
        if (limits := self.limits) is not None:
            bounds[1, kind == _LIMIT] = limits.upper - limits.on_x @ x - limits.on_xi @ scenario
        self._solver.set_row_bounds(*bounds)
        solution = self._solver.solve(clock)
        duals = np.zeros(len(kind)) if solution.values is None else solution.duals
        return solution, duals[kind == _ROW], duals[kind == _LIMIT]


class Recourse:
    """Dispatches scenario after scenario for one schedule."""

    def __init__(
        self,
        problem: TwoStageProblem,
        x: np.ndarray,
        clock: Clock,
        model: DispatchModel | None = None,
    ) -> None:
        self.stage, self.x, self.clock = second_stage(problem, x), x, clock
        self.problem, self.model = problem, model or DispatchModel(problem)
        self._own = self.stage.with_rows(np.flatnonzero(self.stage.is_own_limit))
        self._shared = self.stage.with_rows(np.flatnonzero(~self.stage.is_own_limit))

    def dispatch(self, scenario: np.ndarray, bounds: Columns | None = None) -> Dispatch:
        """`bounds` may be narrower than the stage's own."""
        stage, own, model = self.stage, self._own, self.model
        own_sides = np.stack([own.lower, own.upper]) - own.on_xi @ scenario
        y = tightened(stage.y if bounds is None else bounds, own.on_y, *own_sides)
        if (y.lower > y.upper).any():
            return Dispatch(scenario, math.inf, _nothing())
        model.set_columns(y)
        solution, prices, limit_prices = self._solve(scenario)
        limits = _nothing() if model.limits is None else model.limits.keys
        if solution.values is None:
            return Dispatch(scenario, math.inf, limits)

        # A column's reduced cost is the price of its own limit, where that sets the bound.
        column, factor = own.on_y.indices, own.on_y.data
        own_prices = solution.reduced_costs[column] / factor
        side = np.where(own_prices > 0, *own_sides)
        binds = np.flatnonzero(np.abs(factor * solution.values[column] - side) < TOLERANCE)
        binds = binds[np.unique(column[binds], return_index=True)[1]]
        row_prices = np.zeros(len(self.problem.lower))
        row_prices[model.rows], row_prices[own.rows[binds]] = prices, own_prices[binds]
        gradient = stage.xi_cost - row_prices[stage.rows] @ stage.on_xi
        if model.limits is not None:
            gradient -= limit_prices @ model.limits.on_xi
        rows, priced = np.flatnonzero(np.abs(row_prices) > 1e-9), np.abs(limit_prices) > 1e-9
        cost_by_snapshot = stage.cost_by_snapshot(solution.values, scenario)
        return Dispatch(
            scenario=scenario,
            cost=stage.offset + float(cost_by_snapshot.sum()),
            limits=limits[priced],
            limit_prices=limit_prices[priced],
            rows=rows,
            prices=row_prices[rows],
            y=solution.values,
            cost_by_snapshot=cost_by_snapshot,
            gradient=gradient,
        )

    def exact_dispatch(self, scenario: np.ndarray) -> Dispatch:
        """With as many more tangents as it takes to price the quadratic costs in full."""
        curves, cost = self.problem.curves, self.problem.y.cost
        for _ in range(_MOST_TANGENT_ROUNDS):
            if not (found := self.dispatch(scenario)).feasible:
                break
            missed = curves.factor * found.y[curves.argument] ** 2 - found.y[curves.height]
            matters = missed * cost[curves.height] * len(curves) > 1e-9 * abs(found.cost)
            if not (which := np.flatnonzero(matters & (missed > TOLERANCE))).size:
                break
            self.model.add_tangents(*curves.tangents_at(found.y, which))
        return found

    def _solve(self, scenario: np.ndarray) -> tuple[Solution, np.ndarray, np.ndarray]:
        """Adds the rows that the dispatch breaks until it breaks none."""
        shared, model, grid = self._shared, self.model, self.stage.grid
        lower, upper = np.stack([shared.lower, shared.upper]) - shared.on_xi @ scenario
        sides = np.repeat([[-np.inf], [np.inf]], len(self.problem.lower), axis=1)
        sides[:, shared.rows] = lower, upper
        while True:
            solution, *prices = model.solve(sides, self.x, scenario, self.clock)
            if solution.status == "infeasible":
                break
            rows, keys = shared.rows, _nothing()
            if solution.values is not None:
                activity = shared.on_y @ solution.values
                rows = rows[np.maximum(lower - activity, activity - upper) > TOLERANCE / 10]
            if grid is not None and model.limits is not None:
                keys = (
                    grid.all_limits(range(shared.uncertainty.snapshots))
                    if solution.values is None
                    else grid.broken_by_dispatch(solution.values, scenario, TOLERANCE / 2)
                )
                keys = np.setdiff1d(keys, model.limits.keys)
            rows = np.setdiff1d(rows, model.rows)
            if not rows.size and not keys.size:
                break
            model.add_rows(rows)
            if keys.size:
                model.add_limits(keys)
        if solution.status == "unbounded":
            raise Unbounded("The dispatch cost has no lower limit.")
        return solution, prices[0], prices[1]
