"""The best schedule that rounds each integer of the relaxation up or down."""

from __future__ import annotations

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.master import neighbourhoods
from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace
from pypsa_jumuc.robust.solving.highs import Goal
from pypsa_jumuc.robust.solving.presets import QUICK


class Rounding:
    """Once, where windows cannot do better: on a short horizon, or if no dive has ended."""

    name = "rounding"

    def __init__(self) -> None:
        self._done = False

    def applies(self, space: Workspace) -> bool:
        wanted = not space.by_windows or space.last.x is None
        return space.by_heuristics and wanted and not self._done

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._done, relaxed = True, space.add_cuts(request)
        if relaxed is None:
            return None
        view, clock = space.view(), request.clock
        start = space.start(view, clock)
        known = [view.folded.sums @ relaxed, *([] if start is None else [start])]
        near = neighbourhoods.between(view.program, known)
        found = neighbourhoods.search(
            view.program, [near], Goal(tuning.RENS_GAP, start=start), clock, QUICK
        )
        return space.proposal(view, found, clock)
