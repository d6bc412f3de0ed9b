"""Steps that raise the lower bound, once the first schedules have shown which scenarios matter."""

from __future__ import annotations

import math

from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace
from pypsa_jumuc.robust.reformulations import stretches
from pypsa_jumuc.robust.reformulations.pricing import StartPricing
from pypsa_jumuc.robust.solving.clock import Clock

# The share of the gap that a round of cuts must gain.
_STALLED = 0.03


class RootBound:
    """Waits for the solver's own cuts, which the second core has been working on."""

    name = "root bound"

    def applies(self, space: Workspace) -> bool:
        return space.background.running

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        space.background.collect(request.clock)
        return Proposal() if space.bound_suffices else None


class StretchBound:
    name = "stretch bound"

    def __init__(self) -> None:
        self._done = False

    def applies(self, space: Workspace) -> bool:
        return space.by_stretches and space.last.x is not None and not self._done

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._done = True
        bound_in_stretches(space, request.clock)
        return Proposal() if space.bound_suffices else None


def bound_in_stretches(space: Workspace, clock: Clock) -> StartPricing | None:
    """Prices the edges of stretches by the relaxed master, then adds cuts to each alone."""
    view = space.view(with_cuts=False)
    solver = space.priced_solver(view, clock)
    relaxed = space.relax(view, solver)
    if relaxed.values is None:
        return None
    parts = stretches.split(view.program, relaxed.duals, view.jobs, 2 * space.stretch_hours)
    least_gain, cores = space.share_of_gap(_STALLED), space.settings.cores
    bound, cuts = stretches.bound_with_cuts(parts, view.whole, least_gain, clock, cores)
    if math.isfinite(bound):
        space.record.raise_lower(bound)
        space.keep_cuts(view, cuts)
    return solver
