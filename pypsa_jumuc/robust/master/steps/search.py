"""Branch and bound over the whole master."""

from __future__ import annotations

import contextlib

from pypsa_jumuc.mip.aggregation import Aggregation
from pypsa_jumuc.mip.highs import Goal, Solution, SolverFailure
from pypsa_jumuc.mip.presets import FROM_A_START
from pypsa_jumuc.mip.program import Program
from pypsa_jumuc.mip.solvers import solve_program
from pypsa_jumuc.robust.master.leaks import solve_without_leaks
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, View, Workspace


class BranchAndBound:
    name = "search"

    def applies(self, space: Workspace) -> bool:
        return True

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal:
        if space.large:
            with contextlib.suppress(SolverFailure):
                space.add_cuts(request)
                return self._search(space, request)
            space.drop_cuts()
        return self._search(space, request)

    def _search(self, space: Workspace, request: MasterTarget) -> Proposal:
        view = space.view()
        if view.exact is not None:
            view = View(view.problem, view.exact, Aggregation.unchanged(view.exact))
        goal = space.goal(view, request)
        preset = FROM_A_START if space.by_heuristics and goal.start is not None else {}
        options = {**preset, **space.settings.solver_options}

        def solve(program: Program, goal: Goal) -> Solution:
            return solve_program(program, goal, request.clock, space.settings.solver_name, options)

        if (big_m := space.big_m) is None:
            return space.searched(view, solve(view.program, goal), request)
        found = solve_without_leaks(
            view.program, view.integral, big_m.huge, solve, goal, request.clock
        )
        return space.searched(view, found, request)
