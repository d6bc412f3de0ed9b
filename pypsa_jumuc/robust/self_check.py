"""The checks that every run makes of itself."""

from __future__ import annotations

import logging
import math

import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.program import Rows
from pypsa_jumuc.robust.problem import TwoStageProblem

logger = logging.getLogger(__name__)

# Solvers meet each bound and each integrality to 1e-6, and a row adds those errors up.
_TOLERANCE = 2e-6


class Contradiction(Exception):
    """Two results of the run cannot both be true. The text says which."""


def raise_alarm(finding: str) -> None:
    logger.warning("The run's self-check failed: %s Please report this.", finding)


def lies_above(lower: float, upper: float) -> bool:
    """Whether two values cross by more than the solvers' tolerances explain."""
    return math.isfinite(upper) and lower > upper + 1e-6 * abs(upper) + 1e-3


def check_schedule(model: TwoStageProblem, x: np.ndarray) -> None:
    """Against the model as it was built: its bounds, whole values and first-stage rows."""
    outside = np.maximum(model.x.lower - x, x - model.x.upper) > _TOLERANCE
    if outside.any() or not np.array_equal(x, model.rounded(x)):
        raise Contradiction("a schedule is not whole, or lies outside its variables' bounds.")
    rows = model.is_first_stage & ~model.tightening
    if _breaks(model.on_x[rows], x, model.lower[rows], model.upper[rows]):
        raise Contradiction("a schedule breaks a constraint of the model.")


def check_tightening(
    problem: TwoStageProblem, x: np.ndarray, y: np.ndarray, scenario: np.ndarray
) -> None:
    """`y` was found without the tightening rows, so it shows whether they cut off too much."""
    rows = problem.tightening & ~problem.is_first_stage
    if _breaks_rows(problem, rows, np.r_[x, y, scenario]):
        raise Contradiction("a tightening row cuts off a feasible dispatch.")


def check_dispatch(
    model: TwoStageProblem, x: np.ndarray, y: np.ndarray, scenario: np.ndarray, cost: float
) -> None:
    """A dispatch of a reformulation must meet the model's own rows, at the same cost."""
    if _breaks_rows(model, ~model.tightening & ~model.is_first_stage, np.r_[x, y, scenario]):
        raise Contradiction("a dispatch breaks a constraint of the model.")
    own = model.offset + model.x.cost @ x + model.y.cost @ y + model.xi_cost @ scenario
    if lies_above(own, cost) or lies_above(cost, own):
        raise Contradiction(f"a dispatch costs {own:,.2f} in the model, not {cost:,.2f}.")


def check_cuts(cuts: Rows, solution: np.ndarray) -> None:
    """`solution` was found without the cuts."""
    if _breaks(cuts.matrix, solution, cuts.rhs, cuts.rhs + np.inf):
        raise Contradiction("a rounding cut cuts off a feasible schedule.")


def _breaks_rows(problem: TwoStageProblem, rows: np.ndarray, values: np.ndarray) -> bool:
    matrix = sparse.hstack([problem.on_x[rows], problem.on_y[rows], problem.on_xi[rows]], "csr")
    return _breaks(matrix, values, problem.lower[rows], problem.upper[rows])


def _breaks(
    matrix: sparse.csr_array, values: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> bool:
    activity = matrix @ values
    allowed = _TOLERANCE * (1 + abs(matrix) @ np.maximum(np.abs(values), 1))
    return bool((np.maximum(lower - activity, activity - upper) > allowed).any())
