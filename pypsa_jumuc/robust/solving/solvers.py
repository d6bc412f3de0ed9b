"""Solves a master problem with the solver that the user named."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import linopy
import numpy as np
from scipy import sparse

from pypsa_jumuc.errors import listing
from pypsa_jumuc.robust.problem import Columns, Program
from pypsa_jumuc.robust.solving import linopy_bridge
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import (
    Goal,
    Solution,
    SolverFailure,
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
    dialect = _DIALECTS[name]
    limits: dict[str, Any] = {dialect.gap: goal.gap}
    if math.isfinite(clock.remaining):
        limits[dialect.time_limit] = max(clock.remaining, 0.01)
    try:
        with quiet_linopy():
            _, condition = m.solve(name, progress=False, **{**dialect.quiet, **limits, **options})
    except Exception as error:
        raise SolverFailure(f"The solver {name} failed: {error}") from error

    if condition in ("infeasible", "infeasible_or_unbounded"):
        return Solution("infeasible", bound=math.inf)
    if condition == "unbounded":
        return Solution("unbounded")
    if condition == "user_interrupt":
        clock.interrupt.set()
    values = None
    if m.status == "ok":
        values = linopy_bridge.solution_of(m, labels[:-1])
        # Some solvers return zeros when they have no solution.
        values = values if program.is_met_by(values, tolerance=1e-3) else None
    if values is None:
        if not clock.keeping_back(0.5).expired:
            raise SolverFailure(f"The solver {name} ended with '{condition}' and no solution.")
        return Solution("stopped")
    value = program.value(values)
    bound = _proven_bound(m, name, program, value, goal.gap if condition == "optimal" else math.inf)
    return Solution("optimal" if condition == "optimal" else "stopped", values, value, bound)


def _proven_bound(m: linopy.Model, name: str, program: Program, value: float, gap: float) -> float:
    if not program.columns.integer.any():
        return value if math.isfinite(gap) else -math.inf
    if name == "scip":
        return min(float(m.solver_model.getDualbound()), value)
    reported = getattr(m.solver.report, "dual_bound", None)
    if reported is not None:
        return min(float(reported), value)
    return value - gap * max(abs(value), 1.0)
