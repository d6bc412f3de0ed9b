"""A fractional schedule costs one linear program, and shows most of the rows that bind."""

from __future__ import annotations

from pypsa_jumuc.robust.master.workspace import Request, Workspace


class RelaxedSchedules:
    name = "relaxed schedules"

    def applies(self, space: Workspace) -> bool:
        return space.large and space.relaxed is None and space.last.x is None

    def advance(self, space: Workspace, request: Request) -> None:
        view = space.view()
        relaxed = space.relax(view, space.priced_solver(view, request.clock))
        if relaxed.values is not None:
            x = view.schedule_of(relaxed.values)
            worst = space.assessor.highest_load(x, request.clock)
            if worst.feasible:
                space.learn(x, worst, request.clock)
            else:
                space.relaxation.hold_rows_broken_by(view.folded.spread(relaxed.values))
        space.relaxation.grown = False
