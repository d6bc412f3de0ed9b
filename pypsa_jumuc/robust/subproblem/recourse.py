"""The dispatch problem of one fixed schedule."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.problem import (
    Program,
    TwoStageProblem,
    activity_range,
    row_sizes,
    tightened,
)
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import LinearSolver, SolverFailure

TOLERANCE = 1e-6
"""By how much a row may be exceeded, in its own unit: MW for most."""


@dataclass(frozen=True)
class Dispatch:
    """The cheapest response to one scenario. If there is none, the cost is infinite."""

    scenario: np.ndarray
    cost: float
    """Of both stages together."""
    y: np.ndarray
    hourly_cost: np.ndarray
    gradient: np.ndarray
    """Of the cost with respect to the scenario."""
    rows: np.ndarray
    """The rows of the whole problem that have a price."""
    prices: np.ndarray

    @property
    def feasible(self) -> bool:
        return math.isfinite(self.cost)


def with_schedule(problem: TwoStageProblem, x: np.ndarray) -> tuple[TwoStageProblem, np.ndarray]:
    """The second stage that `x` leaves, and the rows of `problem` that it still needs."""
    used = problem.on_x @ x
    lower, upper = problem.lower - used, problem.upper - used
    certain = row_sizes(problem.on_xi) == 0
    single = certain & (row_sizes(problem.on_y) == 1)
    y = tightened(problem.y, problem.on_y[single], lower[single], upper[single])
    least, most = activity_range(problem.on_y, y)
    idle = certain & (least >= lower - 1e-9) & (most <= upper + 1e-9)
    rows = np.flatnonzero(~(problem.is_first_stage | single | idle))
    second_stage = replace(
        problem.with_rows(rows),
        x=problem.x.take(np.empty(0, dtype=int)),
        y=y,
        on_x=sparse.csr_array((len(rows), 0)),
        lower=lower[rows],
        upper=upper[rows],
        offset=problem.offset + float(problem.x.cost @ x),
    )
    return second_stage, rows


class Recourse:
    """Dispatches scenario after scenario on one live solver, adding lazy rows as they bind."""

    def __init__(self, problem: TwoStageProblem, x: np.ndarray, clock: Clock) -> None:
        self.problem, self.original_rows = with_schedule(problem, x)
        self.clock = clock
        stage = self.problem
        self._loaded = np.flatnonzero(~stage.lazy)
        rows = self._loaded
        self._solver = LinearSolver(
            Program(stage.y, stage.on_y[rows], stage.lower[rows], stage.upper[rows]), clock
        )

    def dispatch(self, scenario: np.ndarray) -> Dispatch:
        stage = self.problem
        shift = stage.on_xi @ scenario
        lower, upper = stage.lower - shift, stage.upper - shift
        self._solver.set_row_bounds(lower[self._loaded], upper[self._loaded])
        while True:
            solution = self._solver.solve(self.clock)
            if solution.status == "infeasible":
                nothing = np.empty(0, dtype=int)
                return Dispatch(scenario, math.inf, *[nothing] * 5)
            missing = np.ones(len(lower), dtype=bool)
            if solution.values is not None:
                activity = stage.on_y @ solution.values
                missing = (activity < lower - TOLERANCE / 10) | (activity > upper + TOLERANCE / 10)
            missing[self._loaded] = False
            if not missing.any():
                break
            self._solver.add_rows(stage.on_y[missing], lower[missing], upper[missing])
            self._loaded = np.r_[self._loaded, np.flatnonzero(missing)]
        if solution.values is None:
            raise SolverFailure("The dispatch cost has no lower limit.")

        priced = np.abs(solution.duals) > 1e-9
        rows, prices = self._loaded[priced], solution.duals[priced]
        hourly_cost = self.hourly_cost(solution.values, scenario)
        return Dispatch(
            scenario=scenario,
            cost=stage.offset + float(hourly_cost.sum()),
            y=solution.values,
            hourly_cost=hourly_cost,
            gradient=stage.xi_cost - prices @ stage.on_xi[rows],
            rows=self.original_rows[rows],
            prices=prices,
        )

    def hourly_cost(self, y: np.ndarray, scenario: np.ndarray) -> np.ndarray:
        stage, uncertainty = self.problem, self.problem.uncertainty
        own = np.bincount(stage.y.hour, stage.y.cost * y, minlength=uncertainty.hours)
        return own + uncertainty.by_hour(stage.xi_cost * scenario)
