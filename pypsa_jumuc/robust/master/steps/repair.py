"""Switches more units on where new scenarios hurt the last schedule."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.master.neighbourhoods import better, free_columns, windows_over
from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace
from pypsa_jumuc.robust.program import Program
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, LinearSolver, solve_with_highs
from pypsa_jumuc.robust.solving.presets import QUICK

_MOST_TIMES = 12
# The share of the gap that a repair must gain to be worth a new search for scenarios.
_WORTHWHILE = 0.1


class Repair:
    name = "repair"

    def __init__(self) -> None:
        self._times = 0

    def applies(self, space: Workspace) -> bool:
        hurt = space.last.x is not None and bool(space.hurt.any())
        return space.by_windows and hurt and self._times < _MOST_TIMES

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._times += 1
        view, clock, least_gain = space.view(), request.clock, space.share_of_gap(_WORTHWHILE)
        start = values = space.start(view, clock)
        if start is None or values is None:
            return None
        windows = windows_over(space.hurt, tuning.TUNING.window_hours[0])
        for window in windows:
            values = _topped_up(view.program, values, window, least_gain / len(windows), clock)
        gain = view.program.value(start) - view.program.value(values)
        return space.proposal(view, values, clock) if gain >= least_gain else None


def _topped_up(
    program: Program, values: np.ndarray, window: range, slack: float, clock: Clock
) -> np.ndarray:
    """None goes off: that could expose another weak spot, which the master does not know yet."""
    free = free_columns(program, window)
    part, start = program.restricted(free, values), values[free]
    integer = part.columns.integer
    relaxed = LinearSolver(part.with_bounds(integer, start, part.columns.upper), clock).solve()
    if relaxed.values is None:
        return values
    part = part.with_bounds(integer, start, np.ceil(relaxed.values - 1e-6))
    found = solve_with_highs(part, Goal(start=start), clock, {**QUICK, "mip_abs_gap": slack})
    return better(program, values, free, found)
