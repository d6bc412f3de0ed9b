"""Branch and bound on the columns whose big-Ms let power through when they should not."""

from __future__ import annotations

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, LinearSolver, Solution
from pypsa_jumuc.mip.program import Columns, Program, relative_gap
from pypsa_jumuc.robust.reformulations.big_m import loosened

_TOLERANCE = 1e-5


def solve_without_leaks(
    program: Program,
    integral: np.ndarray,
    huge: float,
    solve: Callable[[Program, Goal], Solution],
    goal: Goal,
    clock: Clock,
) -> Solution:
    """`solve` sees no term above `huge` on a `integral` column until that column is fixed.

    A node whose rounded solution breaks a row is split, and that schedule dispatched anew.
    """
    best, value = goal.start, math.inf if goal.start is None else program.value(goal.start)
    order, settled, is_complete = itertools.count(), math.inf, True
    nodes = [(-math.inf, next(order), program.columns)]

    def part(columns: Columns) -> Program:
        return loosened(replace(program, columns=columns), integral, huge)

    def suffices(bound: float) -> bool:
        return bound >= goal.good_bound or relative_gap(bound, value) <= goal.gap + 1e-9

    while nodes and not suffices(nodes[0][0]):
        bound, _, columns = heapq.heappop(nodes)
        is_root = columns is program.columns
        found = solve(part(columns), goal if is_root else Goal(goal.gap, good_bound=value))
        if found.status == "unbounded":
            return found
        bound, branches = max(bound, found.bound), []
        if found.values is not None:
            node = replace(program, columns=columns)
            rounded = np.where(integral, found.values.round(), found.values)
            if branches := _branches(node, integral, rounded):
                held, found = node.with_bounds(integral, rounded, rounded), Solution("stopped")
                with contextlib.suppress(OutOfTime):
                    found = LinearSolver(part(held.columns), clock.grace(1)).solve()
            if found.value < value:
                best, value = found.values, found.value
        for branch in branches:
            heapq.heappush(nodes, (bound, -next(order), branch))
        if not branches:
            settled = min(settled, bound)
            is_complete &= found.status != "stopped" or suffices(bound)
        if clock.expired or value <= goal.good_value:
            is_complete = False
            break
    bound = min(settled, value, *(node[0] for node in nodes))
    if bound == math.inf:
        return Solution("infeasible", bound=bound)
    return Solution(
        "optimal" if is_complete and best is not None else "stopped", best, value, bound
    )


def _branches(program: Program, integral: np.ndarray, values: np.ndarray) -> list[Columns]:
    """Splits the range of the free column with the largest term in the row that leaks most."""
    columns, activity = program.columns, program.matrix @ values
    leak = np.maximum(program.lower - activity, activity - program.upper)
    rows = np.flatnonzero(leak > _TOLERANCE)
    terms = abs(program.matrix[rows]).multiply(integral & (columns.lower < columns.upper))
    terms = terms.multiply(leak[rows, None]).tocoo()
    if not terms.data.any():
        return []
    column = terms.col[terms.data.argmax()]
    edge = min(values[column], columns.upper[column] - 1)
    here = np.arange(len(columns)) == column
    return [
        replace(columns, upper=np.where(here, edge, columns.upper)),
        replace(columns, lower=np.where(here, edge + 1, columns.lower)),
    ]
