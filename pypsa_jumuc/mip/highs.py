"""HiGHS, called directly: linear programs that stay alive between solves, and the master MILP."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.program import Columns, Program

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
# The objective of an interior point is no bound, and no entry is too large to be taken.
_ALWAYS = {"run_crossover": "on", "large_matrix_value": math.inf}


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

    @property
    def unproven(self) -> bool:
        return self.status == "optimal" and self.bound == -math.inf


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


def _check(status: highspy.HighsStatus, what: str) -> None:
    """HiGHS raises nothing. It drops what it rejects, and would solve the rest."""
    if status == highspy.HighsStatus.kError:
        raise SolverFailure(f"HiGHS rejects {what}.")


def _set(highs: highspy.Highs, **options: Any) -> None:
    for name, value in options.items():
        _check(highs.setOptionValue(name, value), f"the option {name}={value!r}")


def _load(program: Program, options: Mapping[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    _set(highs, **{"output_flag": False, **options, **_ALWAYS})
    columns, matrix = program.columns, program.matrix
    status = highs.passModel(
        len(columns), matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize), program.offset, columns.cost, columns.lower,
        columns.upper, program.lower, program.upper, matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32), matrix.data, columns.integer.astype(np.int32),
    )  # fmt: skip
    _check(status, "the model; some input is too large in magnitude")
    return highs


def rejects_option(name: str, value: Any) -> bool:
    try:
        _set(highspy.Highs(), **{"output_flag": False, name: value})
    except (SolverFailure, TypeError):
        return True
    return False


class LinearSolver:
    """A linear program that keeps its basis while rows and bounds change."""

    def __init__(self, program: Program, clock: Clock, **options: Any) -> None:
        self._highs = _load(program.relaxed(), options)
        self._clock = clock

    def add_columns(self, columns: Columns) -> None:
        none = np.empty(0, dtype=np.int32)
        starts = np.zeros(len(columns), dtype=np.int32)
        status = self._highs.addCols(
            len(columns), columns.cost, columns.lower, columns.upper, 0, starts, none, np.empty(0)
        )
        _check(status, "new columns")

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        entries = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        _check(self._highs.addRows(len(lower), lower, upper, matrix.nnz, *entries), "new rows")

    def set_row_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        rows = np.arange(len(lower), dtype=np.int32)
        _check(self._highs.changeRowsBounds(len(rows), rows, lower, upper), "the bounds of rows")

    def set_column_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        _check(status, "the bounds of columns")

    @property
    def basis(self) -> highspy.HighsBasis:
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: highspy.HighsBasis) -> None:
        _check(self._highs.setBasis(basis), "a basis")

    def forget_basis(self) -> None:
        _check(self._highs.clearSolver(), "a fresh start")

    def solve(self, clock: Clock | None = None) -> Solution:
        return self.solve_below(math.inf, clock)

    def solve_below(self, cutoff: float, clock: Clock | None = None) -> Solution:
        """Once the dual simplex method has proven `cutoff`, it stops with that as its bound."""
        highs, clock = self._highs, clock or self._clock
        if highs.getNumCol() == 0:
            return self._solve_without_columns()
        _set(highs, objective_bound=cutoff)
        status = self._run(clock)
        if status == _HIGHS.kObjectiveBound and highs.getObjectiveValue() >= cutoff:
            return Solution("stopped", bound=cutoff)
        _set(highs, objective_bound=math.inf)
        if status == _HIGHS.kObjectiveBound:
            status = self._run(clock)
        if status not in (_HIGHS.kOptimal, _HIGHS.kInfeasible):
            # A stale basis or presolve can leave the status open; a plain cold solve settles it.
            self.forget_basis()
            _set(highs, presolve="off", solver="simplex")
            status = self._run(clock)
        if status == _HIGHS.kSolveError:
            # The simplex method can founder where an interior-point method does not.
            _set(highs, solver="ipx")
            status = self._run(clock)
            _set(highs, solver="simplex")
        if status == _HIGHS.kInfeasible:
            return Solution("infeasible", bound=math.inf)
        if status in (_HIGHS.kUnbounded, _HIGHS.kUnboundedOrInfeasible):
            return Solution("unbounded")
        if status != _HIGHS.kOptimal:
            raise SolverFailure(f"HiGHS ended with '{highs.modelStatusToString(status)}'.")
        solution, value = highs.getSolution(), highs.getObjectiveValue()
        prices = np.array(solution.row_dual), np.array(solution.col_dual)
        return Solution("optimal", np.array(solution.col_value), value, value, *prices)

    def _solve_without_columns(self) -> Solution:
        lp = self._highs.getLp()
        rows = sparse.csr_array((lp.num_row_, 0)), np.array(lp.row_lower_), np.array(lp.row_upper_)
        if Program(Columns.continuous(np.empty(0)), *rows).breaks_an_empty_row:
            return Solution("infeasible", bound=math.inf)
        return Solution("optimal", np.empty(0), lp.offset_, lp.offset_, np.zeros(lp.num_row_))

    def _run(self, clock: Clock) -> Any:
        clock.check()
        highs = self._highs

        def poll(event: Any) -> None:
            event.interrupt(clock.expired)

        # Some phases of the simplex method heed a time limit and no callback.
        _set(highs, time_limit=highs.getRunTime() + clock.remaining)
        hooks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt)
        for hook in hooks:
            hook.subscribe(poll)
        try:
            failed = highs.run() == highspy.HighsStatus.kError
        finally:
            for hook in hooks:
                hook.unsubscribe(poll)
        status = highs.getModelStatus()
        if status == _HIGHS.kIterationLimit:
            raise SolverFailure("HiGHS reached its limit on iterations.")
        if status in _STOPPED:
            raise OutOfTime
        # Only a vertex has prices that prove its objective to be the least.
        at_vertex = highs.getInfo().basis_validity and math.isfinite(highs.getObjectiveValue())
        unsound = failed or (status == _HIGHS.kOptimal and not at_vertex)
        return _HIGHS.kSolveError if unsound else status


class IntegerSolve:
    """One mixed-integer solve, started at once on a thread of its own.

    The thread keeps Ctrl-C and the progress display alive, and gives HiGHS a scheduler that is
    free of the `threads` setting of earlier solves.
    """

    def __init__(
        self,
        program: Program,
        goal: Goal,
        clock: Clock,
        options: Mapping[str, Any],
        with_far_limits: bool = False,
    ) -> None:
        self._task, self._goal, self._clock = (program, goal, clock, options), goal, clock
        self._conditioned = Conditioned(program, clock, with_far_limits)
        self._program = self._conditioned.program
        self._incumbent: np.ndarray | None = None
        self._bound = -math.inf
        self._cancelled, self._ran = False, highspy.HighsStatus.kError
        self._scaled = any(options.get(name) not in (None, 0, "0") for name in _SCALES)
        target = -math.inf if self._scaled else goal.good_value
        limits = {"mip_rel_gap": goal.gap, "objective_target": target}
        self._highs = _load(self._program, {"time_limit": clock.remaining, **limits, **options})
        if goal.start is not None:
            everything = np.arange(len(goal.start), dtype=np.int32)
            # A start only saves time, so one that HiGHS turns down is no failure.
            self._highs.setSolution(
                len(everything), everything, goal.start - self._conditioned.origin
            )
        self._highs.cbMipInterrupt.subscribe(self._poll)
        self._highs.cbMipImprovingSolution.subscribe(self._keep)
        self._thread = threading.Thread(target=self._run, name="highs")
        self._thread.start()

    def _run(self) -> None:
        self._ran = self._highs.run()

    def _poll(self, event: Any) -> None:
        bound = -math.inf if self._scaled else event.data_out.mip_dual_bound
        if self._bound < bound < math.inf:
            self._bound = bound
            if self._goal.report is not None:
                self._goal.report(bound)
        event.interrupt(bound >= self._goal.good_bound or self._cancelled or self._clock.expired)

    def _keep(self, event: Any) -> None:
        if not self._scaled:
            self._incumbent = np.array(event.data_out.mip_solution)

    def cancel(self) -> None:
        """HiGHS reads its time limit in many phases in which it calls nothing back."""
        self._cancelled = True
        _set(self._highs, time_limit=0.0)

    def result(self) -> Solution:
        try:
            found = self._conditioned.read(self._awaited())
        except SolverFailure:
            program, goal, clock, options = self._task
            if options.get("presolve") == "off":
                raise
            # Presolve can hand back a solution that HiGHS itself then finds infeasible.
            return IntegerSolve(program, goal, clock, {**options, "presolve": "off"}).result()
        return found or IntegerSolve(*self._task, with_far_limits=True).result()

    def _awaited(self) -> Solution:
        try:
            while self._thread.is_alive() and not self._clock.expired:
                self._thread.join(0.05)
        finally:
            self.cancel()
        self._thread.join(_PATIENCE_SECONDS)
        if self._thread.is_alive():
            return self._solution("stopped", self._incumbent, self._bound)
        _check(self._ran, "the integer program")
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
        bound = info.mip_dual_bound if info.valid else -math.inf
        if bound == math.inf:
            bound = info.objective_function_value if feasible and ending == "optimal" else -bound
        return self._solution(ending, values, bound)

    def _solution(self, status: Status, values: np.ndarray | None, bound: float) -> Solution:
        value = math.inf if values is None else self._program.value(values)
        return Solution(status, values, value, bound)


class Conditioned:
    """A program as a search should see it: without values such as a level of 1e12 MWh.

    Their rounding makes a solver drop feasible branches. So the columns are measured from a point
    near the optimum, and limits far from that point are left out until they prove to matter.
    """

    def __init__(self, program: Program, clock: Clock, with_far_limits: bool) -> None:
        columns, far = program.columns, program.far
        self._given, self.origin = program, np.zeros(len(columns))
        sides = (program.lower, -program.upper, columns.lower, -columns.upper)
        if max(side.max(initial=0) for side in sides) > far:
            with contextlib.suppress(OutOfTime):
                if (relaxed := LinearSolver(program, clock).solve().values) is not None:
                    self.origin = np.where(np.abs(relaxed) > far / 100, relaxed.round(), 0.0)
        self.program, self._is_relaxed = program.measured_from(self.origin), not with_far_limits
        if self._is_relaxed:
            self.program = self.program.without_far_limits()

    def read(self, found: Solution) -> Solution | None:
        """In the given program's terms. None if the far limits matter."""
        if found.values is None:
            return None if self._is_relaxed and found.status == "unbounded" else found
        values = found.values + self.origin
        if self._is_relaxed and not self._given.is_met_by(values, tolerance=1.0):
            return None
        return replace(found, values=values, value=self._given.value(values))


def infeasible_or_unbounded(program: Program, clock: Clock) -> Solution:
    """For a solver that cannot tell which: only an unbounded relaxation leaves the second open."""
    relaxed = LinearSolver(program, clock).solve()
    return relaxed if relaxed.status != "optimal" else Solution("infeasible", bound=math.inf)


def solve_with_highs(
    program: Program, goal: Goal, clock: Clock, options: Mapping[str, Any] | None = None
) -> Solution:
    """`options` steer the search. A linear program needs none, and is solved to a vertex."""
    try:
        if program.columns.integer.any():
            return IntegerSolve(program, goal, clock, options or {}).result()
        return LinearSolver(program, clock).solve()
    except OutOfTime:
        return Solution("stopped")
