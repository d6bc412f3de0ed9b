"""Steps that come before any schedule is known."""

from __future__ import annotations

from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, Workspace


class OnlySchedule:
    """A large dispatch with no unit to commit and no outage to place needs no master at all."""

    name = "only schedule"

    def applies(self, space: Workspace) -> bool:
        return space.large and space.problem.has_one_schedule

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal | None:
        x = space.problem.x.lower + 0.0
        if (known := space.record.find(x)) and not known.worst.feasible:
            return None
        return Proposal(x, space.record.lower, "optimal", searched=True)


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
