"""Branch and bound over the whole master."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.aggregation import Aggregation
from pypsa_jumuc.mip.clock import Clock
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
        solution = _solve(space, view.program, view.integral, goal, request.clock, preset)
        return space.searched(view, solution, request)


class TextbookSearch:
    """As the paper prints it: no start, and the floor as a row."""

    name = "textbook search"

    def applies(self, space: Workspace) -> bool:
        return True

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal:
        view, floor, proven = space.view(), request.floor, space.record.lower
        program = view.exact or view.program
        program = _with_floor(program, floor) if math.isfinite(floor) else program
        above_floor = (
            max(floor + 1e-6 * max(abs(floor), 1), proven) if floor > proven else -math.inf
        )

        def report(bound: float) -> None:
            if bound > above_floor:  # One that only repeats an unproven floor says nothing.
                space.record.raise_lower(bound)

        integral = np.arange(len(program.columns)) < len(space.problem.x)
        solution = _solve(
            space, program, integral, Goal(request.gap, report=report), request.clock, {}
        )
        report(solution.bound)
        values = None if solution.values is None else solution.values[: len(view.program.columns)]
        proposal = space.proposal(view, values, request.clock) or Proposal()
        proposal = replace(proposal, value=solution.value, status=solution.status)
        return replace(proposal, searched=True, unproven=solution.unproven)


def _solve(
    space: Workspace,
    program: Program,
    integral: np.ndarray,
    goal: Goal,
    clock: Clock,
    preset: Mapping[str, Any],
) -> Solution:
    def solve(program: Program, goal: Goal) -> Solution:
        options = {**preset, **space.settings.solver_options}
        return solve_program(program, goal, clock, space.settings.solver_name, options)

    if space.big_m is None:
        return solve(program, goal)
    return solve_without_leaks(program, integral, space.big_m.huge, solve, goal, clock)


def _with_floor(program: Program, floor: float) -> Program:
    """Minimises the larger of the objective and `floor`."""
    columns = program.columns
    level = columns.continuous(np.ones(1), lower=floor)
    grid = [[program.matrix, None], [sparse.csr_array(-columns.cost[None]), sparse.eye_array(1)]]
    return Program(
        columns.join(replace(columns, cost=0 * columns.cost), level),
        sparse.block_array(grid, format="csr"),
        np.r_[program.lower, program.offset],
        np.r_[program.upper, np.inf],
    )
