"""Steps that come before any schedule is known."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, Workspace


class OnlySchedule:
    """A large dispatch with no unit to commit and no outage to place needs no master at all."""

    name = "only schedule"

    def applies(self, space: Workspace) -> bool:
        return space.large and not len(space.problem.x) and space.last.x is None

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal:
        """With no other schedule, the cost of any scenario is a lower bound."""
        only = space.assessor.assess(np.empty(0), request.clock.unmetered())
        space.record.raise_lower(only.worst.cost)
        return Proposal(only.x, only.worst.cost)


class RelaxedSchedules:
    """A fractional schedule costs one linear program, and shows most of the rows that bind."""

    name = "relaxed schedules"

    def applies(self, space: Workspace) -> bool:
        return space.large and space.relaxed is None and space.last.x is None

    def advance(self, space: Workspace, request: MasterTarget) -> None:
        view = space.view()
        relaxed = space.relax(view, space.priced_solver(view, request.clock))
        if relaxed.values is not None:
            x = view.schedule_of(relaxed.values)
            worst = space.assessor.highest_load(x, request.clock)
            if worst.feasible:
                space.learn(x, worst, request.clock)
            else:
                space.restricted.hold_rows_broken_by(view.aggregation.spread(relaxed.values))
        space.restricted.grown = False
