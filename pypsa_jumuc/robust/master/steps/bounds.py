"""Steps that raise the lower bound, once the first schedules have shown which scenarios matter."""

from __future__ import annotations

import math

import numpy as np

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace
from pypsa_jumuc.robust.reformulations import stretches


class StretchBound:
    """Prices the edges of stretches by the relaxed master, then adds cuts to each alone."""

    name = "stretch bound"

    def __init__(self) -> None:
        self._done = False

    def applies(self, space: Workspace) -> bool:
        return space.by_stretches and space.last.x is not None and not self._done

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._done, view, clock = True, space.view(with_cuts=False), request.clock
        relaxed = space.relax(view, space.priced_solver(view, clock))
        if relaxed.values is None:
            return None
        integers = int(space.problem.x.integer.sum())
        hours = tuning.BLOCK_INTEGERS * space.problem.uncertainty.hours // integers
        width = max(hours, 2 * tuning.WINDOW_SNAPSHOTS[0])
        edges = np.arange(width, space.problem.uncertainty.hours, width)
        parts = stretches.split(view.program, relaxed.duals, view.jobs, edges)
        least_gain, cores = space.share_of_gap(tuning.BLOCK_CUT_GAIN), space.settings.cores
        bound, cuts = stretches.bound_with_cuts(parts, view.whole, least_gain, clock, cores)
        if math.isfinite(bound):
            space.record.raise_lower(bound)
            space.keep_cuts(view, cuts)
        return Proposal() if space.bound_suffices else None
