"""The master as the paper prints it, as one linopy model.

minimise    x.cost @ x + alpha
subject to  the rows of the first stage
            alpha >= the cost of the dispatch, for each scenario, with a copy of its rows
            x.cost @ x + alpha >= floor
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import linopy
import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.grid.monitor import Monitor
from pypsa_jumuc.mip import linopy_bridge
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal, Solution
from pypsa_jumuc.mip.program import Columns, Program
from pypsa_jumuc.mip.solvers import solve_model, solve_program
from pypsa_jumuc.robust.master.leaks import solve_without_leaks
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.record import Record
from pypsa_jumuc.robust.reformulations.big_m import BigM
from pypsa_jumuc.robust.state import Settings
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, Recourse

_FLOOR = "floor"


@dataclass(frozen=True)
class LinopyProblem:
    """A two-stage problem as a linopy model of the forecast, with the labels of x and y."""

    model: linopy.Model
    x: np.ndarray
    y: np.ndarray

    @staticmethod
    def of(problem: TwoStageProblem) -> LinopyProblem:
        """For a problem that has no linopy model of PyPSA's, such as a piece of a horizon."""
        m = linopy.Model()
        x = linopy_bridge.add_columns(m, "schedule", problem.x)
        y = linopy_bridge.add_columns(m, "dispatch", problem.y)
        matrix = sparse.hstack([problem.on_x, problem.on_y], format="csr")
        linopy_bridge.add_rows(m, "row", matrix, np.r_[x, y], problem.lower, problem.upper)
        return LinopyProblem(m, x, y)


class TextbookMaster:
    name = "textbook master"

    def __init__(
        self, problem: TwoStageProblem, form: LinopyProblem, settings: Settings, record: Record
    ) -> None:
        self._problem, self._settings, self._record = problem, settings, record
        self.model, self._x = form.model, form.x
        self._alpha = self.model.add_variables(name="alpha").labels.item()
        self._objective = np.r_[problem.x.cost, 1.0], np.r_[form.x, self._alpha]
        linopy_bridge.set_objective(self.model, *self._objective)
        self._copies: list[tuple[np.ndarray, np.ndarray]] = []
        """Each scenario, with the labels of its dispatch."""
        self._limits = np.empty(0, dtype=np.int64)
        self._big_m, record.ceiling = BigM.of(problem, record.model), math.inf
        self._count_in(np.zeros(problem.uncertainty.size), form.y)

    def solve(self, target: MasterTarget) -> Proposal:
        record, floor = self._record, target.floor
        self._set_floor(floor)
        record.state.paths[self.name] += 1
        solution = self._solve(Goal(target.gap), target.clock)
        grid = self._problem.grid
        if solution.status == "unbounded" and grid is not None:
            self._add_limits(
                Monitor(grid, 0 * self._problem.x.cost).all_limits(range(grid.snapshots))
            )
            solution = self._solve(Goal(target.gap), target.clock)
        # A bound that only repeats an unproven floor says nothing.
        if floor <= record.lower or solution.bound > floor + 1e-6 * max(abs(floor), 1):
            record.raise_lower(solution.bound)
        x = None if solution.values is None else self._problem.rounded(solution.values)
        return Proposal(x, solution.value, solution.status, True, solution.unproven)

    def learn(self, x: np.ndarray, worst: Dispatch, clock: Clock, exactly: bool) -> bool:
        """Adds a copy of the dispatch for the worst scenario. Returns whether anything is new."""
        problem, scenario, before = self._problem, worst.scenario, self.model.shape
        if not any(np.array_equal(scenario, known) for known, _ in self._copies):
            name, rows = f"scenario-{len(self._copies)}", ~problem.is_first_stage
            y = linopy_bridge.add_columns(self.model, f"dispatch-{name}", problem.y)
            shift = problem.on_xi[rows] @ scenario
            lower, upper = problem.lower[rows] - shift, problem.upper[rows] - shift
            self._add_rows(name, problem.on_x[rows], problem.on_y[rows], y, lower, upper)
            self._count_in(scenario, y)
        if problem.grid is not None:
            # There are too many contingency limits to write down, so each waits until it binds.
            binding = Recourse(problem, x, clock).dispatch(scenario).limits
            self._add_limits(problem.grid.with_nearby_snapshots(binding, tuning.NEARBY_SNAPSHOTS))
        return self.model.shape != before

    def _count_in(self, scenario: np.ndarray, y: np.ndarray) -> None:
        """Lets alpha cover the cost of this copy, which keeps the limits known so far."""
        problem = self._problem
        excess = linopy_bridge.linear_sum(
            self.model, np.r_[1, -problem.y.cost], np.r_[self._alpha, y]
        )
        constant = problem.offset + problem.xi_cost @ scenario
        self.model.add_constraints(excess >= constant, name=f"cost-scenario-{len(self._copies)}")
        self._copies.append((scenario, y))
        self._limit(self._copies[-1:], self._limits)

    def _add_limits(self, keys: np.ndarray) -> None:
        self._limit(self._copies, np.setdiff1d(keys, self._limits))
        self._limits = np.union1d(self._limits, keys)

    def _limit(self, copies: list[tuple[np.ndarray, np.ndarray]], keys: np.ndarray) -> None:
        if self._problem.grid is not None and len(keys):
            limits = self._problem.grid.limits(keys)
            for scenario, y in copies:
                name = f"limits-{self.model.shape[0]}"
                upper = limits.upper - limits.on_xi @ scenario
                self._add_rows(name, limits.on_x, limits.on_y, y, upper - np.inf, upper)

    def _add_rows(
        self,
        name: str,
        on_x: sparse.csr_array,
        on_y: sparse.csr_array,
        y: np.ndarray,
        *sides: np.ndarray,
    ) -> None:
        matrix = sparse.hstack([on_x, on_y], format="csr")
        linopy_bridge.add_rows(self.model, name, matrix, np.r_[self._x, y], *sides)

    def _set_floor(self, floor: float) -> None:
        if _FLOOR in self.model.constraints:
            self.model.remove_constraints(_FLOOR)
        if math.isfinite(floor):
            total = linopy_bridge.linear_sum(self.model, *self._objective)
            self.model.add_constraints(total >= floor, name=_FLOOR)

    def _solve(self, goal: Goal, clock: Clock) -> Solution:
        """The solution begins with x."""
        problem, settings = self._problem, self._settings
        if problem.first_stage().breaks_an_empty_row:
            return Solution("infeasible", bound=math.inf)
        first = np.concatenate([self._x, *(y for _, y in self._copies)])
        program, labels = linopy_bridge.program_beginning_with(self.model, first)
        solver = settings.solver_name, settings.solver_options
        if self._big_m is None and program.columns.integer.any() and not program.has_far_values:
            return solve_model(self.model, labels, program, goal, clock, *solver)

        # Huge numbers need guards, which work on the model's matrices.
        def search(part: Program, goal: Goal) -> Solution:
            return solve_program(part, goal, clock, *solver)

        if (big_m := self._big_m) is None:
            return search(program, goal)
        limits = problem.grid.limits(self._limits) if problem.grid else None
        is_x = np.arange(len(labels)) < len(self._x)
        while True:
            ceiling = self._record.ceiling = big_m.ceiling
            dispatches = [big_m.dispatch_bounds(limits, clock)] * len(self._copies)
            shrunk = big_m.shrunk(program, Columns.join(problem.x, *dispatches))
            found = solve_without_leaks(shrunk, is_x, big_m.huge, search, goal, clock)
            if found.values is not None or found.status == "infeasible":
                big_m.fit_ceiling(found.value)
            if found.value <= ceiling or found.status not in ("optimal", "infeasible"):
                return found
