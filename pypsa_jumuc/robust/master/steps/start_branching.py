"""Branch and bound that first splits the starts of the largest outage into ranges.

The relaxation spreads a large outage thinly over many cheap snapshots. A general solver branches on
one start at a time, which barely moves the bound. Branching on the set of starts does (SOS1; Beale
and Tomlin, 1970).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, IntegerSolve, LinearSolver, Solution, Status
from pypsa_jumuc.mip.presets import FROM_A_START
from pypsa_jumuc.mip.program import Program
from pypsa_jumuc.robust.master.start_ranges import only_starting_in, ranges_of
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, Workspace


class StartBranching:
    name = "start branching"

    def applies(self, space: Workspace) -> bool:
        return space.by_windows and bool(space.problem.outage_starts)

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal | None:
        space.add_cuts(request)
        view = space.view()
        if not view.jobs or view.exact is not None:
            return None
        goal = space.goal(view, request)
        preset = FROM_A_START if goal.start is not None else {}
        options = {"threads": 1, **preset, **space.settings.solver_options}
        starts = view.jobs[0]
        known = space.start_bounds.of(columns := view.unmerged_columns(starts))
        solution, known = solve_by_ranges(
            view.program, starts, known, goal, request.clock, options, space.settings.cores
        )
        space.start_bounds.raise_to(columns, known)
        return space.searched(view, solution, request)


def solve_by_ranges(
    program: Program,
    starts: np.ndarray,
    known: np.ndarray,
    goal: Goal,
    clock: Clock,
    options: Mapping[str, Any],
    cores: int,
) -> tuple[Solution, np.ndarray]:
    """`starts` are binary columns, in time order, of which exactly one is 1.

    `known` is a bound for each of them. Those whose bound suffices are not searched, and the
    others are returned raised.
    """
    best = goal.start

    def value() -> float:
        return math.inf if best is None else program.value(best)

    def enough() -> float:
        return min(
            goal.good_bound, value() - goal.gap * abs(value()) if best is not None else math.inf
        )

    settled = (known >= enough()) & (known > -math.inf)
    ranges = [r for all_ in ranges_of(starts) if len(r := np.setdiff1d(all_, starts[settled]))]
    parts = [only_starting_in(program, starts, allowed) for allowed in ranges]
    bounds = np.array([known[np.isin(starts, r)].min() for r in ranges] + list(known[settled]))

    def start(index: int) -> IntegerSolve:
        if best is not None and best[ranges[index]].sum() > 0.5:
            return IntegerSolve(
                parts[index], replace(goal, start=best, report=None), clock, options
            )
        # Here only a solution below the cutoff is of interest.
        cutoff = {**options, "objective_bound": enough()}
        return IntegerSolve(parts[index], Goal(goal.gap, good_bound=enough()), clock, cutoff)

    try:
        relaxed = LinearSolver(program, clock)
        for index, part in enumerate(parts):
            relaxed.set_column_bounds(
                starts, part.columns.lower[starts], part.columns.upper[starts]
            )
            if (alone := relaxed.solve()).status == "unbounded":
                return alone, known
            bounds[index] = max(bounds[index], alone.bound)
    except OutOfTime:
        return Solution("stopped", best, value()), known

    holds_best = [best is not None and best[allowed].sum() > 0.5 for allowed in ranges]
    waiting = list(np.lexsort((bounds[: len(parts)], np.logical_not(holds_best))))
    while (waiting := [i for i in waiting if bounds[i] < enough()]) and not clock.expired:
        batch, waiting = waiting[:cores], waiting[cores:]
        ceilings = [
            math.inf if best is not None and best[ranges[i]].sum() > 0.5 else enough()
            for i in batch
        ]
        running = [start(index) for index in batch]
        try:
            for index, ceiling, solve in zip(batch, ceilings, running, strict=True):
                solution = solve.result()
                bounds[index] = max(bounds[index], min(solution.bound, ceiling))
                if solution.value < value():
                    best = solution.values
        finally:
            for solve in running:
                solve.cancel()
        if goal.report is not None and math.isfinite(bounds.min()):
            goal.report(min(float(bounds.min()), value()))
    if best is None and bounds.min() == math.inf:
        return Solution("infeasible", bound=math.inf), known
    bound = min(float(bounds.min()), value())
    raised = known.copy()
    for allowed, proven in zip(ranges, bounds, strict=False):
        raised[np.isin(starts, allowed)] = proven
    status: Status = "stopped" if clock.expired else "optimal"
    return Solution(status, best, value(), bound), np.maximum(known, raised)
