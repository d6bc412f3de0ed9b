"""Keeps big-Ms that dwarf the load away from the solvers.

With a rating of 1e9 MW, a unit that is off within the solver's tolerance still serves the load.
From about 1e10 on, solvers also cut off true optima. But a plan of ordinary cost uses little of
such a rating, so the master can do with a far smaller number (coefficient strengthening).
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.flow_limits import FlowLimits
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import LinearSolver
from pypsa_jumuc.mip.program import (
    Columns,
    Program,
    activity_range,
    propagated,
    row_sizes,
    with_implied_bounds,
)
from pypsa_jumuc.robust.problem import TwoStageProblem

# Times the load of a snapshot: a big-M that is worth shrinking, and one that no solver may see.
_LARGE, _HUGE = 1e3, 1e4
_LEAST_HUGE = 1e7
_MOST_TERMS = 8


class BigM:
    """What is shrunk holds for the schedules that cost at most `ceiling` in every scenario.

    So the lesser of a master's bound and the ceiling is a true bound, whatever the ceiling is.
    """

    def __init__(self, problem: TwoStageProblem, load: float) -> None:
        self._problem, self._load, self._large = problem, load, _LARGE * load
        self.huge = max(_HUGE * load, _LEAST_HUGE)
        self._blackout = load * np.abs(problem.y.cost).max(initial=1.0)
        self.ceiling = 10 * self._blackout
        self._known: dict[tuple[float, int], Columns] = {}

    @staticmethod
    def of(problem: TwoStageProblem, model: TwoStageProblem) -> BigM | None:
        """None if all coefficients are ordinary. `model` is the problem as it was built."""
        load = _typical_load(model)
        is_large = np.abs(problem.on_x.data).max(initial=0) > _LARGE * load
        return BigM(problem, load) if is_large else None

    def fit_ceiling(self, value: float) -> None:
        """Keeps the ceiling above the master's `value`, and not far above."""
        wanted = value + abs(value) + self._blackout / 10
        if value > self.ceiling or 10 * wanted < self.ceiling < math.inf:
            self.ceiling = wanted

    def dispatch_bounds(self, limits: FlowLimits | None, clock: Clock) -> Columns:
        """The dispatch's columns, narrowed by the ceiling, the rows and these grid limits."""
        problem, key = self._problem, (self.ceiling, 0 if limits is None else len(limits.keys))
        if key not in self._known:
            first = len(problem.x)
            program = _any_scenario(problem, limits)
            program = loosened(program, np.arange(len(program.columns)) < first, self._large)
            program = with_implied_bounds(program.relaxed())
            if math.isfinite(self.ceiling):
                program = _no_dearer_than(program, self.ceiling, clock)
            self._known = {key: propagated(program).take(first + np.arange(len(problem.y)))}
        return self._known[key]

    def shrunk(self, master: Program, bounds: Columns) -> Program:
        """Cuts each large big-M down to what the rest of its row can reach within `bounds`.

        The master's columns beyond those have no such bounds.
        """
        bounds = Columns.join(
            bounds, master.columns.take(np.arange(len(bounds), len(master.columns)))
        )
        is_whole = np.pad(self._problem.is_whole, (0, len(bounds) - len(self._problem.x)))
        is_binary = is_whole & (bounds.upper - bounds.lower <= 1)
        terms, rest = _split(master, is_binary, self._large)
        least, most = activity_range(rest, bounds)
        factor, lower, upper = np.ones(len(least)), master.lower.copy(), master.upper.copy()
        is_simple = (row_sizes(terms) > 0) & (row_sizes(terms) <= _MOST_TERMS)
        for row in np.flatnonzero(is_simple & (np.isinf(lower) != np.isinf(upper))):
            own = slice(*terms.indptr[row : row + 2])
            ends = ((bounds.lower[j], bounds.upper[j]) for j in terms.indices[own])
            settings = np.array(list(itertools.product(*ends))) @ terms.data[own]
            side, sign = (upper, 1) if np.isfinite(upper[row]) else (lower, -1)
            reach = sorted([sign * least[row], sign * most[row]])
            factor[row], kept = self._shrinking(sign * (side[row] - settings), *reach)
            side[row] = factor[row] * side[row] + (1 - factor[row]) * sign * kept
        matrix = sparse.csr_array(rest + sparse.diags_array(factor) @ terms)
        return replace(master, matrix=matrix, lower=lower, upper=upper)

    def _shrinking(self, rooms: np.ndarray, least: float, most: float) -> tuple[float, float]:
        """For a row `rest <= room`, which has a room for each setting of its binaries.

        Returns a factor by which all rooms may close in on one, and that one. All others stay
        beyond the range of `rest`, so that each setting allows what it did.
        """
        noise = 1e-14 * np.abs(rooms).max()
        kept = rooms[np.abs(rooms).argmin()]
        kept = kept if noise < abs(kept) < self._large else 0.0
        others = (rooms - kept)[np.abs(rooms - kept) > noise]
        reach = max(most - kept, kept - least if (others < 0).any() else 0.0, 0.0)
        nearest = np.abs(others).min(initial=math.inf)
        return (min((1.01 * reach + self._load) / nearest, 1.0) if others.size else 1.0), kept


def loosened(program: Program, integral: np.ndarray, size: float) -> Program:
    """A relaxation that has the terms above `size` on `integral` columns at their most lenient.

    It is exact where those columns are fixed.
    """
    terms, rest = _split(program, integral, size)
    if not terms.nnz:
        return program
    least, most = activity_range(terms, program.columns)
    return replace(program, matrix=rest, lower=program.lower - most, upper=program.upper - least)


def _typical_load(model: TwoStageProblem) -> float:
    """Roughly. The sides of the equations are the loads, and a few huge ones are not."""
    rows = (model.lower == model.upper) & ~model.is_first_stage & (np.abs(model.upper) > 1e-6)
    if not rows.any():
        return 1.0
    sides = np.abs(model.upper[rows])
    is_load = sides <= _HUGE * np.quantile(sides, 0.4, method="lower")
    by_snapshot = np.bincount(model.span[1][rows], sides * is_load)
    return float(np.quantile(by_snapshot[by_snapshot > 0], 0.25, method="lower"))


def _split(
    program: Program, marked: np.ndarray, size: float
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The entries above `size` in the marked columns, and all others."""
    terms, rest = program.matrix.copy(), program.matrix.copy()
    is_large = marked[terms.indices] & (np.abs(terms.data) > size)
    terms.data[~is_large], rest.data[is_large] = 0, 0
    terms.eliminate_zeros()
    rest.eliminate_zeros()
    return terms, rest


def _any_scenario(problem: TwoStageProblem, limits: FlowLimits | None) -> Program:
    """A relaxation over x, y and the errors, which every dispatch of every schedule meets."""
    rows = problem.with_rows(~(problem.is_first_stage | problem.is_ramp))
    errors = Columns.continuous(problem.xi_cost, 0.0, problem.uncertainty.can_move)
    matrix = sparse.hstack([rows.on_x, rows.on_y, rows.on_xi], "csr")
    columns = Columns.join(problem.x, problem.y, errors)
    program = Program(columns, matrix, rows.lower, rows.upper, problem.offset)
    if limits is None:
        return program
    matrix = sparse.hstack([limits.on_x, limits.on_y, limits.on_xi], "csr")
    return program.with_rows(matrix, limits.upper - np.inf, limits.upper)


def _no_dearer_than(program: Program, ceiling: float, clock: Clock) -> Program:
    """The cost as a row, and the bounds that the reduced costs imply."""
    cheapest, columns = LinearSolver(program, clock).solve(), program.columns
    if cheapest.values is not None:
        if cheapest.value > ceiling:
            return program
        price = cheapest.reduced_costs
        room = (ceiling - cheapest.value) / np.maximum(np.abs(price), 1e-6)
        lower = np.where(price < -1e-6, cheapest.values - room, -np.inf)
        upper = np.where(price > 1e-6, cheapest.values + room, np.inf)
        program = program.with_bounds(np.abs(price) > 1e-6, lower, upper)
    most = np.array([ceiling - program.offset])
    return program.with_rows(sparse.csr_array(columns.cost[None]), most - np.inf, most)
