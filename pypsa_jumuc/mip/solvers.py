"""Solves a master problem with the solver that the user named."""

from __future__ import annotations

import math
import re
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from pypsa_jumuc.errors import listing
from pypsa_jumuc.mip import linopy_bridge
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import (
    Conditioned,
    Goal,
    Solution,
    SolverFailure,
    Status,
    infeasible_or_unbounded,
    rejects_option,
    solve_with_highs,
)
from pypsa_jumuc.mip.linopy_solver import on_highs, quiet_linopy
from pypsa_jumuc.mip.program import Columns, Program


def _printed(label: str, log: str) -> float:
    """The number after `label`, less what its printing may have rounded up."""
    *_, (number, decimals) = re.findall(rf"^{label} *: *(-?\d+\.(\d+))\s*$", log, re.MULTILINE)
    return float(number) - 0.5 * 10.0 ** -len(decimals)


def _cbc_bound(_: Any, log: str) -> float:
    """CBC prints no bound once its search is complete, though a restart may have left a gap."""
    if not re.search(r"^Result - Optimal solution found\s*$", log, re.MULTILINE):
        return _printed("Lower bound", log)
    gaps = re.findall(r"Exiting as integer gap of (\S+)", log)
    return _printed("Objective value", log) - max(map(float, gaps), default=0)


def _mosek_bound(task: Any, _: str) -> float:
    import mosek

    defined = task.getintinf(mosek.iinfitem.mio_obj_bound_defined)
    return task.getdouinf(mosek.dinfitem.mio_obj_bound) if defined else -math.inf


@dataclass(frozen=True)
class _Dialect:
    gap: str
    time_limit: str
    bound: Callable[[Any, str], float]
    """Reads the solver's own bound from its model or its log. linopy hands on only Gurobi's."""
    defaults: Mapping[str, Any] = field(default_factory=dict)


_DIALECTS = {
    "highs": _Dialect("mip_rel_gap", "time_limit", lambda m, _: m.getInfo().mip_dual_bound),
    "gurobi": _Dialect("MIPGap", "TimeLimit", lambda m, _: m.ObjBound, {"OutputFlag": 0}),
    "scip": _Dialect(
        "limits/gap", "limits/time", lambda m, _: m.getDualbound(), {"display/verblevel": 0}
    ),
    "cplex": _Dialect(
        "mip.tolerances.mipgap", "timelimit", lambda m, _: m.solution.MIP.get_best_objective()
    ),
    "xpress": _Dialect(
        "miprelstop", "timelimit", lambda m, _: m.attributes.bestbound, {"miprelcutoff": 0}
    ),
    "copt": _Dialect("RelGap", "TimeLimit", lambda _, log: _printed("Best bound", log)),
    "mosek": _Dialect("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME", _mosek_bound),
    "cbc": _Dialect("ratioGap", "seconds", _cbc_bound),
}
# These stop a solver early under the name "optimal", or hide solutions from its bound.
_RESERVED = frozenset(
    """mip_rel_gap time_limit mip_abs_gap objective_bound objective_target solve_relaxation cutoff
    increment mipabscutoff mip.tolerances.uppercutoff mip.tolerances.objdifference
    mip.tolerances.relobjdifference msk_dpar_upper_obj_cut""".split()  # noqa: SIM905
)
# These can end a solve at an interior point, whose objective is no bound. They are not passed on.
_CROSSOVER = {"crossover", "barrier.crossover", "solutiontype", "msk_ipar_intpnt_basis"}
_CBC_ENDINGS = {"Integer infeasible": "infeasible", "Unbounded": "unbounded"}
_SOLVERS_INFINITY = 1e19


def solver_fault(name: str, options: Mapping[str, Any]) -> str | None:
    """Why this solver cannot be used with these options, if it cannot."""
    reserved, names = _RESERVED, list(_DIALECTS)
    if name not in names:
        return f"solver_name '{name}' is not supported. Use one of {listing(names, 10)}."
    if name != "highs" and name not in linopy.available_solvers:
        return f"solver_name '{name}' is not installed. Install it, or use 'highs'."
    reserved |= {_DIALECTS[name].gap.lower(), _DIALECTS[name].time_limit.lower()}
    for option, value in options.items():
        if str(option).lower() in reserved:
            return f"solver_options sets {option}. Use the options gap and time_limit instead."
        if name == "highs" and rejects_option(option, value):
            return f"solver_options sets {option}={value!r}, which HiGHS does not accept."
    return None


def solve_program(
    program: Program, goal: Goal, clock: Clock, name: str, options: Mapping[str, Any]
) -> Solution:
    """A program without integers or rows needs no search, and goes to HiGHS like a dispatch."""
    if program.breaks_an_empty_row:
        return Solution("infeasible", bound=math.inf)
    if name == "highs" or not (program.columns.integer.any() and program.matrix.nnz):
        return solve_with_highs(program, goal, clock, options)

    def attempt(with_far_limits: bool) -> Solution:
        given = Conditioned(program, clock, with_far_limits)
        found = _solve_through_linopy(given.program, goal, clock, name, options)
        return given.read(found) or attempt(True)

    return attempt(False)


def _solve_through_linopy(
    program: Program, goal: Goal, clock: Clock, name: str, options: Mapping[str, Any]
) -> Solution:
    m = linopy.Model()
    # A column fixed at 1 carries the constant, so that the solver's relative gap is ours.
    columns = Columns.join(program.columns, Columns.continuous(np.array([program.offset]), 1, 1))
    labels = linopy_bridge.add_columns(m, "x", columns)
    linopy_bridge.add_rows(m, "row", program.matrix, labels, program.lower, program.upper)
    linopy_bridge.set_objective(m, columns.cost, labels)
    return solve_model(m, labels[:-1], program, goal, clock, name, options)


def solve_model(
    m: linopy.Model,
    labels: np.ndarray,
    program: Program,
    goal: Goal,
    clock: Clock,
    name: str,
    options: Mapping[str, Any],
) -> Solution:
    """Solves an integer model through linopy. `program` is the same, with these `labels`."""
    if clock.expired:
        return Solution("stopped")
    dialect, allowed, begun = _DIALECTS[name], clock.remaining, time.monotonic()
    given = {**dialect.defaults, dialect.gap: goal.gap}
    given |= {key: value for key, value in options.items() if key.lower() not in _CROSSOVER}
    if math.isfinite(allowed):
        given[dialect.time_limit] = max(allowed, 0.01)

    def timed_out() -> bool:
        # Without an incumbent, the back ends call this an error, "unknown" or even "infeasible".
        return time.monotonic() - begun >= 0.95 * allowed

    try:
        condition, log = _solve_with_log(m, name, given, clock)
    except Exception as error:
        if timed_out():
            return Solution("stopped")
        raise SolverFailure(f"The solver {name} failed: {error}") from error

    if condition == "user_interrupt":
        clock.interrupt.set()
    if m.status == "ok":
        values = linopy_bridge.solution_of(m, labels)
        # Some solvers return zeros when they have no solution.
        if program.is_met_by(values, tolerance=1e-3):
            status: Status = "optimal" if condition == "optimal" else "stopped"
            return Solution(status, values, program.value(values), _own_bound(m, dialect, log))
    if timed_out() or condition in ("time_limit", "user_interrupt"):
        return Solution("stopped")
    if condition == "infeasible":
        return Solution("infeasible", bound=math.inf)
    if condition in ("unbounded", "infeasible_or_unbounded"):
        return infeasible_or_unbounded(program, clock)
    raise SolverFailure(f"The solver {name} ended with '{condition}' and no solution.")


def _solve_with_log(
    m: linopy.Model, name: str, options: Mapping[str, Any], clock: Clock
) -> tuple[str, str]:
    if name == "highs":
        with quiet_linopy():
            solver = on_highs(m, clock, options)
            condition = m.assign_result(solver.solve(), solver=solver)[1]
        return "time_limit" if condition == "user_interrupt" else condition, ""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, quiet_linopy():
        log = Path(folder) / "solver.log"
        log.touch()
        _, condition = m.solve(name, progress=False, log_fn=log, **options)
        if name == "cbc" and condition == "unknown":  # linopy knows two of CBC's endings only.
            ending = m.solver.status.legacy_status.partition(" - ")[0]
            condition = _CBC_ENDINGS.get(ending, ending)
        return condition, log.read_text(errors="replace")


def _own_bound(m: linopy.Model, dialect: _Dialect, log: str) -> float:
    """Where none can be read, nothing is proven, even if the solver says "optimal"."""
    try:
        bound = float(dialect.bound(m.solver.solver_model, log))
    except Exception:  # Each solver has errors of its own.
        return -math.inf
    return bound if abs(bound) < _SOLVERS_INFINITY else -math.inf
