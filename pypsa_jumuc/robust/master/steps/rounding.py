"""A schedule near the relaxed one."""

from __future__ import annotations

from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace
from pypsa_jumuc.robust.solving.highs import Goal, solve_with_highs
from pypsa_jumuc.robust.solving.presets import QUICK

_GAP = 0.005
_MOST_TIMES = 12
_UNDERRATED = 0.01


class Rounding:
    """Rounds each integer up or down, over the whole horizon at once.

    On a short horizon it is repeated while the master lacks the scenarios that matter, since a
    long search would be wasted on that.
    """

    name = "rounding"

    def __init__(self) -> None:
        self._times = 0

    def applies(self, space: Workspace) -> bool:
        first = self._times == 0 and space.last.x is None
        again = not space.by_windows and bool(space.hurt.any()) and space.underrating > _UNDERRATED
        return space.by_heuristics and self._times < _MOST_TIMES and (first or again)

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._times += 1
        relaxed = space.add_cuts(request)
        if relaxed is None:
            return None
        view, clock = space.view(), request.clock
        start = space.start(view, clock)
        near = view.program.between_roundings(view.folded.sums @ relaxed, start)
        found = solve_with_highs(near, Goal(_GAP, start=start), clock, QUICK)
        return space.proposal(view, found.values, clock)
