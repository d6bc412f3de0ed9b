"""Finds good solutions of a large master by solving small parts of it."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust.problem import Program
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import (
    Goal,
    IntegerSolve,
    LinearSolver,
    Solution,
    solve_with_highs,
)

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
# From a good start, the time is better spent on nodes than on heuristics and strong branching.
FROM_A_START = {
    **{name: value for name, value in BOUND_ONLY.items() if name != "mip_max_nodes"},
    "mip_heuristic_effort": 0.05,
    "mip_pscost_minreliable": 4,
    "mip_allow_cut_separation_at_nodes": False,
}
WINDOW_HOURS = 24
_MARGIN_HOURS = 3
_ROUNDING_GAP = 0.005


def between_roundings(
    program: Program, relaxed: np.ndarray, start: np.ndarray | None = None
) -> Program:
    """Holds the integers between the roundings of `relaxed`, up or down, and `start`."""
    down, up = np.floor(relaxed + 1e-6), np.ceil(relaxed - 1e-6)
    if start is not None:
        down, up = np.minimum(down, start), np.maximum(up, start)
    return program.with_bounds(program.columns.integer, down, up)


def near_relaxation(
    program: Program, relaxed: np.ndarray, start: np.ndarray | None, clock: Clock
) -> np.ndarray | None:
    rounded = between_roundings(program, relaxed, start)
    return solve_with_highs(rounded, Goal(_ROUNDING_GAP, start=start), clock, QUICK).values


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
        options = {**QUICK, "mip_abs_gap": slack}
        running = []
        try:
            for free in (_free_columns(program, window) for window in batch):
                part, goal = program.restricted(free, values), Goal(start=values[free])
                running.append((free, IntegerSolve(part, goal, clock, options)))
            for free, solve in running:
                values = _better(program, values, free, solve.result())
        finally:
            for _, solve in running:
                solve.cancel()
    return values


def topped_up(
    program: Program, values: np.ndarray, windows: list[range], slack: float, clock: Clock
) -> np.ndarray:
    """Switches more units on, where the relaxation does, and none off.

    Switching one off could expose another weak spot, which the master does not know yet.
    """
    for window in windows:
        free = _free_columns(program, window)
        part, start = program.restricted(free, values), values[free]
        integer = part.columns.integer
        relaxed = LinearSolver(part.with_bounds(integer, start, part.columns.upper), clock).solve()
        if relaxed.values is not None:
            part = part.with_bounds(integer, start, np.ceil(relaxed.values - 1e-6))
            options = {**QUICK, "mip_abs_gap": slack}
            values = _better(
                program, values, free, solve_with_highs(part, Goal(start=start), clock, options)
            )
    return values


def _better(program: Program, values: np.ndarray, free: np.ndarray, part: Solution) -> np.ndarray:
    if part.values is None:
        return values
    candidate = values.copy()
    candidate[free] = part.values
    gains = program.value(candidate) < program.value(values)
    return candidate if gains and program.is_met_by(candidate) else values


def _free_columns(program: Program, window: range) -> np.ndarray:
    columns = program.columns
    margin = np.where(columns.integer, 0, _MARGIN_HOURS)
    free = (columns.hour >= window.start - margin) & (columns.hour < window.stop + margin)
    # Columns without an hour are free where they share a row with the window.
    pattern = abs(program.matrix)
    return free | ((columns.hour < 0) & ((pattern @ free.astype(float) > 0) @ pattern > 0))
