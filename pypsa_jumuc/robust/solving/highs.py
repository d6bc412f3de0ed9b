"""HiGHS, called directly: linear programs that stay alive between solves, and the master MILP."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.program import Columns, Program
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime

Status = Literal["optimal", "stopped", "infeasible", "unbounded"]
_HIGHS = highspy.HighsModelStatus
_STOPPED = (
    _HIGHS.kTimeLimit,
    _HIGHS.kInterrupt,
    _HIGHS.kHighsInterrupt,
    _HIGHS.kSolutionLimit,
    _HIGHS.kIterationLimit,
    _HIGHS.kObjectiveTarget,
)
# HiGHS polls for interrupts seldom in some phases; after this long we stop waiting for it.
_PATIENCE_SECONDS = 1.0
# Under these options, callbacks get their figures in the solver's own scale.
_SCALES = ("user_objective_scale", "user_bound_scale")


class SolverFailure(RuntimeError):
    """The solver ended without an answer that we can rely on."""


@dataclass(frozen=True)
class Solution:
    status: Status
    values: np.ndarray | None = None
    value: float = math.inf
    bound: float = -math.inf
    duals: np.ndarray = field(default_factory=lambda: np.empty(0))
    reduced_costs: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Goal:
    """When a mixed-integer solve may stop, and what it may start from."""

    gap: float = 0.0
    good_value: float = -math.inf
    """A solution this cheap is enough."""
    good_bound: float = math.inf
    """A bound this high is enough."""
    start: np.ndarray | None = None
    report: Callable[[float], None] | None = None
    """Receives the bound as it rises."""


def _load(program: Program, options: Mapping[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    columns, matrix = program.columns, program.matrix
    status = highs.passModel(
        len(columns), matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize), program.offset, columns.cost, columns.lower,
        columns.upper, program.lower, program.upper, matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32), matrix.data, columns.integer.astype(np.int32),
    )  # fmt: skip
    if status == highspy.HighsStatus.kError:
        raise SolverFailure("HiGHS rejects the model; some input is too large in magnitude.")
    return highs


def rejects_option(name: str, value: Any) -> bool:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    try:
        return highs.setOptionValue(name, value) != highspy.HighsStatus.kOk
    except TypeError:
        return True


class LinearSolver:
    """A linear program that keeps its basis while rows and bounds change."""

    def __init__(self, program: Program, clock: Clock, **options: Any) -> None:
        self._highs = _load(program.relaxed(), options)
        self._clock = clock

    def add_columns(self, columns: Columns) -> None:
        none = np.empty(0, dtype=np.int32)
        starts = np.zeros(len(columns), dtype=np.int32)
        self._highs.addCols(
            len(columns), columns.cost, columns.lower, columns.upper, 0, starts, none, np.empty(0)
        )

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, starts, indices, matrix.data)

    def set_row_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeRowsBounds(
            len(lower), np.arange(len(lower), dtype=np.int32), lower, upper
        )

    def set_column_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    @property
    def basis(self) -> highspy.HighsBasis:
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: highspy.HighsBasis) -> None:
        self._highs.setBasis(basis)

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def solve(self, clock: Clock | None = None) -> Solution:
        highs, clock = self._highs, clock or self._clock
        status = self._run(clock)
        if status not in (_HIGHS.kOptimal, _HIGHS.kInfeasible, _HIGHS.kModelEmpty):
            # A stale basis or presolve can leave the status open; a plain cold solve settles it.
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("solver", "simplex")
            status = self._run(clock)
        if status == _HIGHS.kInfeasible:
            return Solution("infeasible", bound=math.inf)
        if status in (_HIGHS.kUnbounded, _HIGHS.kUnboundedOrInfeasible):
            return Solution("unbounded")
        if status == _HIGHS.kModelEmpty:
            offset, duals = highs.getObjectiveOffset()[1], np.zeros(highs.getNumRow())
            return Solution("optimal", np.empty(0), offset, offset, duals)
        if status != _HIGHS.kOptimal:
            raise SolverFailure(f"HiGHS ended with '{highs.modelStatusToString(status)}'.")
        solution, value = highs.getSolution(), highs.getObjectiveValue()
        prices = np.array(solution.row_dual), np.array(solution.col_dual)
        return Solution("optimal", np.array(solution.col_value), value, value, *prices)

    def _run(self, clock: Clock) -> Any:
        clock.check()
        highs = self._highs

        def poll(event: Any) -> None:
            event.interrupt(clock.expired)

        # Some phases of the simplex method heed a time limit and no callback.
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining)
        hooks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt)
        for hook in hooks:
            hook.subscribe(poll)
        try:
            highs.run()
        finally:
            for hook in hooks:
                hook.unsubscribe(poll)
        if highs.getModelStatus() == _HIGHS.kIterationLimit:
            raise SolverFailure("HiGHS reached its limit on iterations.")
        if highs.getModelStatus() in _STOPPED:
            raise OutOfTime
        return highs.getModelStatus()


class IntegerSolve:
    """One mixed-integer solve, started at once on a thread of its own.

    The thread keeps Ctrl-C and the progress display alive, and gives HiGHS a scheduler that is
    free of the `threads` setting of earlier solves.
    """

    def __init__(self, program: Program, goal: Goal, clock: Clock, options: Mapping[str, Any]):
        self._program, self._goal, self._clock = program, goal, clock
        self._incumbent: np.ndarray | None = None
        self._bounds = [-math.inf]
        self._cancelled = False
        self._scaled = any(options.get(name) not in (None, 0, "0") for name in _SCALES)
        target = -math.inf if self._scaled else goal.good_value
        limits = {"mip_rel_gap": goal.gap, "objective_target": target}
        self._highs = _load(program, {"time_limit": clock.remaining, **limits, **options})
        if goal.start is not None:
            everything = np.arange(len(goal.start), dtype=np.int32)
            self._highs.setSolution(len(everything), everything, goal.start)
        self._highs.cbMipInterrupt.subscribe(self._poll)
        self._highs.cbMipImprovingSolution.subscribe(self._keep)
        self._thread = threading.Thread(target=self._highs.run, name="highs")
        self._thread.start()

    def _poll(self, event: Any) -> None:
        bound = -math.inf if self._scaled else event.data_out.mip_dual_bound
        if self._bounds[-1] < bound < math.inf:
            self._bounds.append(bound)
            if self._goal.report is not None:
                self._goal.report(bound)
        event.interrupt(bound >= self._goal.good_bound or self._cancelled or self._clock.expired)

    def _keep(self, event: Any) -> None:
        if not self._scaled:
            self._incumbent = np.array(event.data_out.mip_solution)

    @property
    def bound(self) -> float:
        return self._bounds[-1]

    def cancel(self) -> None:
        self._cancelled = True

    def first_bound_above(self, level: float, clock: Clock) -> float:
        """Waits for it, or for the end. Which bound that is does not depend on timing."""
        while self._thread.is_alive() and self._bounds[-1] < level and not clock.expired:
            self._thread.join(0.05)
        self.cancel()
        return next((bound for bound in self._bounds if bound >= level), self._bounds[-1])

    def result(self) -> Solution:
        try:
            while self._thread.is_alive() and not self._clock.expired:
                self._thread.join(0.05)
            self._thread.join(_PATIENCE_SECONDS)
        finally:
            self.cancel()
        if self._thread.is_alive():
            return self._solution("stopped", self._incumbent, self._bounds[-1])
        highs = self._highs
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _HIGHS.kInfeasible:
            return Solution("infeasible", bound=math.inf)
        if status in (_HIGHS.kUnbounded, _HIGHS.kUnboundedOrInfeasible):
            return infeasible_or_unbounded(self._program, self._clock)
        if status != _HIGHS.kOptimal and status not in _STOPPED:
            raise SolverFailure(f"HiGHS ended with '{highs.modelStatusToString(status)}'.")
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = np.array(highs.getSolution().col_value) if feasible else None
        ending: Status = "optimal" if status == _HIGHS.kOptimal else "stopped"
        # HiGHS calls a bound infinite once nothing is left to search, which proves its incumbent.
        bound = info.mip_dual_bound
        if bound == math.inf:
            bound = (
                self._program.value(values)
                if values is not None and ending == "optimal"
                else -bound
            )
        return self._solution(ending, values, bound)

    def _solution(self, status: Status, values: np.ndarray | None, bound: float) -> Solution:
        value = math.inf if values is None else self._program.value(values)
        return Solution(status, values, value, bound)


def infeasible_or_unbounded(program: Program, clock: Clock) -> Solution:
    """For a solver that cannot tell which: only an unbounded relaxation leaves the second open."""
    relaxed = LinearSolver(program, clock).solve()
    return relaxed if relaxed.status != "optimal" else Solution("infeasible", bound=math.inf)


def solve_with_highs(
    program: Program, goal: Goal, clock: Clock, options: Mapping[str, Any] | None = None
) -> Solution:
    try:
        if program.columns.integer.any():
            return IntegerSolve(program, goal, clock, options or {}).result()
        # `threads` would clash with the scheduler of the calling thread.
        kept = {name: value for name, value in (options or {}).items() if name != "threads"}
        return LinearSolver(program, clock, **kept).solve()
    except OutOfTime:
        return Solution("stopped")
