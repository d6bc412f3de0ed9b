"""A large dispatch with no unit to commit and no outage to place needs no master at all."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace


class OnlySchedule:
    name = "only schedule"

    def applies(self, space: Workspace) -> bool:
        return space.large and not len(space.problem.x) and space.last.x is None

    def advance(self, space: Workspace, request: Request) -> Proposal:
        """With no other schedule, the cost of any scenario is a lower bound."""
        only = space.assessor.assess(np.empty(0), request.clock.unmetered())
        space.record.raise_lower(only.worst.cost)
        return Proposal(only.x, only.worst.cost)
