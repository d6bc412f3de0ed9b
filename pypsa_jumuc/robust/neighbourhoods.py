"""Finds good solutions of a large master by solving small parts of it."""

from __future__ import annotations

from dataclasses import replace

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
WINDOW_HOURS = 24
_MARGIN_HOURS = 3


def near_relaxation(
    program: Program, relaxed: np.ndarray, gap: float, clock: Clock
) -> np.ndarray | None:
    """The best rounding, up or down, of the fractional columns of the relaxed solution."""
    columns = program.columns
    rounded = replace(
        columns,
        lower=np.where(columns.integer, np.floor(relaxed + 1e-6), columns.lower),
        upper=np.where(columns.integer, np.ceil(relaxed - 1e-6), columns.upper),
    )
    return solve_with_highs(replace(program, columns=rounded), Goal(gap), clock, QUICK).values


def windows_over(hours: np.ndarray, lead: int) -> list[range]:
    """Windows that cover the marked hours, each from `lead` hours before the first it covers."""
    windows: list[range] = []
    for hour in np.flatnonzero(hours):
        if not windows or hour >= windows[-1].stop - _MARGIN_HOURS:
            start = max(min(hour - lead, len(hours) - WINDOW_HOURS), 0)
            if not windows or start > windows[-1].start:
                windows.append(range(start, start + WINDOW_HOURS))
    return windows


def improved(
    program: Program, values: np.ndarray, windows: list[range], slack: float, clock: Clock, cores: int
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
                    if program.value(candidate) < program.value(values) and program.is_met_by(candidate):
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
