"""Solves a master problem with the solver that the user named."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import linopy
import numpy as np
from scipy import sparse

from pypsa_jumuc.errors import listing
from pypsa_jumuc.robust.program import Columns, Program
from pypsa_jumuc.robust.solving import linopy_bridge
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import (
    Goal,
    Solution,
    SolverFailure,
    infeasible_or_unbounded,
    rejects_option,
    solve_with_highs,
)


@dataclass(frozen=True)
class _Dialect:
    gap: str
    time_limit: str
    quiet: Mapping[str, Any] = field(default_factory=dict)


_DIALECTS = {
    "highs": _Dialect("mip_rel_gap", "time_limit"),
    "gurobi": _Dialect("MIPGap", "TimeLimit", {"OutputFlag": 0}),
    "scip": _Dialect("limits/gap", "limits/time", {"display/verblevel": 0}),
    "cplex": _Dialect("mip.tolerances.mipgap", "timelimit"),
    "xpress": _Dialect("miprelstop", "timelimit"),
    "copt": _Dialect("RelGap", "TimeLimit"),
    "mosek": _Dialect("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "cbc": _Dialect("ratioGap", "seconds"),
}
# These stop a solver early under the name "optimal", or hide solutions from its bound.
_RESERVED = {"mip_abs_gap", "objective_bound", "objective_target", "cutoff", "solve_relaxation"}
_SOLVERS_INFINITY = 1e19


def solver_fault(name: str, options: Mapping[str, Any]) -> str | None:
    """Why this solver cannot be used with these options, if it cannot."""
    if name not in _DIALECTS:
        return f"solver_name '{name}' is not supported. Use one of {listing(_DIALECTS, 10)}."
    if name != "highs" and name not in linopy.available_solvers:
        return f"solver_name '{name}' is not installed. Install it, or use 'highs'."
    dialect = _DIALECTS[name]
    for option, value in options.items():
        if str(option).lower() in {dialect.gap.lower(), dialect.time_limit.lower(), *_RESERVED}:
            return f"solver_options sets {option}. Use the options gap and time_limit instead."
        if name == "highs" and rejects_option(option, value):
            return f"solver_options sets {option}={value!r}, which HiGHS does not accept."
    return None


@contextmanager
def quiet_linopy() -> Iterator[None]:
    """linopy logs each solve, and warns of endings that are routine here."""
    logger = logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def solve_program(
    program: Program, goal: Goal, clock: Clock, name: str, options: Mapping[str, Any]
) -> Solution:
    if name == "highs":
        return solve_with_highs(program, goal, clock, options)
    if clock.expired:
        return Solution("stopped")
    m = linopy.Model()
    # A column fixed at 1 carries the constant, so that the solver's relative gap is ours.
    columns = Columns.join(program.columns, Columns.continuous(np.array([program.offset]), 1, 1))
    labels = linopy_bridge.add_columns(m, "x", columns)
    matrix = sparse.csr_array(program.matrix)
    linopy_bridge.add_rows(m, "row", matrix, labels, program.lower, program.upper)
    linopy_bridge.set_objective(m, columns.cost, labels, "min")
    dialect, allowed, begun = _DIALECTS[name], clock.remaining, time.monotonic()
    limits: dict[str, Any] = {dialect.gap: goal.gap}
    if math.isfinite(allowed):
        limits[dialect.time_limit] = max(allowed, 0.01)

    def timed_out() -> bool:
        # Without an incumbent, the back ends call this an error, "unknown" or even "infeasible".
        return time.monotonic() - begun >= 0.95 * allowed

    try:
        with quiet_linopy():
            _, condition = m.solve(name, progress=False, **{**dialect.quiet, **limits, **options})
    except Exception as error:
        if timed_out():
            return Solution("stopped")
        raise SolverFailure(f"The solver {name} failed: {error}") from error

    if condition == "user_interrupt":
        clock.interrupt.set()
    values = None
    if m.status == "ok":
        values = linopy_bridge.solution_of(m, labels[:-1])
        # Some solvers return zeros when they have no solution.
        values = values if program.is_met_by(values, tolerance=1e-3) else None
    if values is not None:
        value, done = program.value(values), condition == "optimal"
        bound = _proven_bound(m, name, program, value, goal.gap if done else math.inf)
        return Solution("optimal" if done else "stopped", values, value, bound)
    if timed_out() or condition in ("time_limit", "user_interrupt"):
        return Solution("stopped")
    if condition == "infeasible":
        return Solution("infeasible", bound=math.inf)
    if condition in ("unbounded", "infeasible_or_unbounded"):
        return infeasible_or_unbounded(program, clock)
    raise SolverFailure(f"The solver {name} ended with '{condition}' and no solution.")


def _proven_bound(m: linopy.Model, name: str, program: Program, value: float, gap: float) -> float:
    if not program.columns.integer.any():
        return value if math.isfinite(gap) else -math.inf
    reported = getattr(m.solver.report, "dual_bound", None)
    if name == "scip":
        reported = m.solver_model.getDualbound()
    if reported is None or math.isnan(reported):
        return value - gap * max(abs(value), 1.0)
    return float(reported) if abs(reported) < _SOLVERS_INFINITY else -math.inf
