"""Re-optimises the best schedule one window of hours at a time."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.master.neighbourhoods import better, free_columns, windows_over
from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace
from pypsa_jumuc.robust.program import Program
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, IntegerSolve
from pypsa_jumuc.robust.solving.presets import QUICK

# The share of the gap that the windows of one pass may leave.
_SLACK = 0.1
# Within this many gaps of the bound, a schedule seldom has an outage in the wrong place.
_FAR = 3.0


class Windows:
    name = "windows"

    _size = 0

    def __init__(self) -> None:
        self._done = False

    def applies(self, space: Workspace) -> bool:
        return space.by_windows and space.last.x is not None and not self._done

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._done, width = True, tuning.TUNING.window_hours[self._size]
        view, clock = space.view(), request.clock
        windows = windows_over(space.problem.uncertainty.hours, width)
        values = space.start(view, clock)
        if values is None:
            return None
        cores = max(space.settings.cores - space.background.running, 1)
        batches = -(-len(windows) // cores)
        slack = space.share_of_gap(_SLACK) / len(windows)
        # The windows of a batch lie far apart, so that their changes seldom clash.
        for first in range(batches):
            if not clock.expired and view.program.value(values) > space.sufficient_value:
                values = _improved(view.program, values, windows[first::batches], slack, clock)
        return space.proposal(view, values, clock)


class WideWindows(Windows):
    """These can also move an outage."""

    name = "wide windows"
    _size = 1

    def applies(self, space: Workspace) -> bool:
        ranges_are_quick = bool(space.problem.outage_starts) and not space.by_stretches
        return super().applies(space) and (not ranges_are_quick or space.is_open_beyond(_FAR))


def _improved(
    program: Program, values: np.ndarray, windows: list[range], slack: float, clock: Clock
) -> np.ndarray:
    """Solves the windows side by side, each to within `slack`."""
    options, running = {**QUICK, "mip_abs_gap": slack}, []
    try:
        for free in (free_columns(program, window) for window in windows):
            part, goal = program.restricted(free, values), Goal(start=values[free])
            running.append((free, IntegerSolve(part, goal, clock, options)))
        for free, solve in running:
            values = better(program, values, free, solve.result())
    finally:
        for _, solve in running:
            solve.cancel()
    return values
