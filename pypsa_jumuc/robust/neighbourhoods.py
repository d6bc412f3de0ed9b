"""Finds good solutions of a large master by solving small parts of it."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust.clock import Clock
from pypsa_jumuc.robust.highs import Goal, IntegerSolve, solve_with_highs
from pypsa_jumuc.robust.problem import Program

# Node limits, not time limits, so that a second run takes the same path.
QUICK = {
    "mip_max_nodes": 20,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_find_analytic_centre": False,
    "mip_pscost_minreliable": 0,
    "threads": 1,
}
BOUND_ONLY = {
    **QUICK,
    "mip_max_nodes": 1,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
WINDOW_HOURS = 24
_MARGIN_HOURS = 3


def near_relaxation(
    program: Program, relaxed: np.ndarray, gap: float, clock: Clock
) -> np.ndarray | None:
    """The best rounding, up or down, of the fractional columns of the relaxed solution."""
    down, up = np.floor(relaxed + 1e-6), np.ceil(relaxed - 1e-6)
    rounded = program.with_bounds(program.columns.integer, down, up)
    return solve_with_highs(rounded, Goal(gap), clock, QUICK).values


def windows_over(hours: np.ndarray, width: int = WINDOW_HOURS) -> list[range]:
    """Overlapping windows that cover the marked hours, each centred on those that it covers."""
    windows: list[range] = []
    left = np.flatnonzero(hours)
    while left.size:
        covered = left[left < left[0] + width - _MARGIN_HOURS]
        start = max(min((covered[0] + covered[-1] - width) // 2 + 1, len(hours) - width), 0)
        windows.append(range(start, start + width))
        left = left[len(covered) :] if start + width < len(hours) else left[:0]
    return windows


def improved(
    program: Program,
    values: np.ndarray,
    windows: list[range],
    slack: float,
    clock: Clock,
    cores: int,
) -> np.ndarray:
    """Re-optimises each window to within `slack`, with the rest of the horizon held."""
    half = -(-len(windows) // cores)
    for batch in (windows[first::half] for first in range(half)):
        if clock.expired:
            break
        # Windows of a batch lie far apart, so that their changes seldom clash.
        running = [_start(program, values, window, slack, clock) for window in batch]
        try:
            for free, solve in running:
                found = solve.result().values
                if found is not None:
                    candidate = values.copy()
                    candidate[free] = found
                    if program.value(candidate) < program.value(values) and program.is_met_by(
                        candidate
                    ):
                        values = candidate
        finally:
            for _, solve in running:
                solve.cancel()
    return values


def _start(
    program: Program, values: np.ndarray, window: range, slack: float, clock: Clock
) -> tuple[np.ndarray, IntegerSolve]:
    columns = program.columns
    margin = np.where(columns.integer, 0, _MARGIN_HOURS)
    free = (columns.hour >= window.start - margin) & (columns.hour < window.stop + margin)
    # Columns without an hour are free where they share a row with the window.
    pattern = abs(program.matrix)
    free |= (columns.hour < 0) & ((pattern @ free.astype(float) > 0) @ pattern > 0)
    goal = Goal(start=values[free])
    options = {**QUICK, "mip_abs_gap": slack}
    return free, IntegerSolve(program.restricted(free, values), goal, clock, options)
