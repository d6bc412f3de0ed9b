"""Fractional schedules cost one linear program each, and meet most of the bad scenarios."""

from __future__ import annotations

from pypsa_jumuc.robust.master.workspace import Request, Workspace
from pypsa_jumuc.robust.program import relative_gap

_ROUNDS = 4
_ROUNDS_IF_LONG = 2
_BADLY_UNDERRATED = 0.05


class RelaxedSchedules:
    name = "relaxed schedules"

    def applies(self, space: Workspace) -> bool:
        return space.large and space.relaxed is None and space.last.x is None

    def advance(self, space: Workspace, request: Request) -> None:
        for attempt in range(_ROUNDS_IF_LONG if space.by_windows else _ROUNDS):
            view = space.view()
            relaxed = space.relax(view, space.relaxed_solver(view, request.clock))
            if relaxed.values is None:
                break
            x = view.schedule_of(relaxed.values)
            worst = space.assessor.worst_of_fractions(x, request.clock, thorough=attempt > 0)
            if worst.feasible:
                space.learn(x, worst, request.clock)
            else:
                space.relaxation.hold_rows_broken_by(view.folded.spread(relaxed.values))
            if attempt and relative_gap(relaxed.value, worst.cost) < _BADLY_UNDERRATED:
                break
        space.relaxation.grown[:] = False
