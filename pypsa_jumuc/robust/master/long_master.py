"""The master of a problem so large that its relaxation with cuts is too slow to solve whole."""

from __future__ import annotations

import functools
import math

import numpy as np

from pypsa_jumuc.robust.master import neighbourhoods, stretches
from pypsa_jumuc.robust.master.fast_master import FastMaster
from pypsa_jumuc.robust.master.master import Proposal
from pypsa_jumuc.robust.master.pricing import StartPricing
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.reformulations.cuts import Rows
from pypsa_jumuc.robust.reformulations.folding import Folded
from pypsa_jumuc.robust.settings import Settings
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, Solution

# Integer columns: in one stretch, and in a problem from which stretches pay.
_STRETCH = 1_800
_LONG = 12_000
# Shares of the gap: that pricing may cost, that a round of cuts must gain, and that the
# stretches may leave together.
_PRICING_LOSS = 0.1
_STALLED = 0.03
_ROUNDING_SLACK = 0.2


class LongMaster(FastMaster):
    """Prices the outages' starts, then bounds and rounds stretch by stretch."""

    @staticmethod
    def suits(problem: TwoStageProblem, settings: Settings) -> bool:
        long = problem.uncertainty.hours > 2 * neighbourhoods.WINDOW_HOURS
        return long and problem.x.integer.sum() > _LONG and settings.solver_name == "highs"

    def __init__(self, problem: TwoStageProblem, settings: Settings) -> None:
        super().__init__(problem, settings)
        hours = _STRETCH * problem.uncertainty.hours // problem.x.integer.sum()
        self._width = max(int(hours), neighbourhoods.WINDOW_HOURS)
        self._bounded_again = False

    def _relaxed_solver(self, folded: Folded, clock: Clock) -> StartPricing:
        known = np.zeros(len(self.problem.x)) if self._relaxed is None else self._relaxed
        likely, loss = folded.sums[:, : len(known)] @ known, _PRICING_LOSS * self.settings.gap
        return StartPricing(folded.program, self._starts(folded), likely, loss, clock)

    def _bound_in_stretches(self, goal: Goal, clock: Clock) -> StartPricing | None:
        _, folded = self._programs(with_cuts=False)
        solver = self._relaxed_solver(folded, clock)
        relaxed = self._relax(solver, folded, goal)
        if relaxed.values is None:
            return None
        parts = stretches.split(
            folded.program, relaxed.duals, self._starts(folded), 2 * self._width
        )
        least_gain = self._share_of_gap(_STALLED)
        bound, cuts = stretches.bound_with_cuts(parts, self._whole(folded), least_gain, clock)
        if math.isfinite(bound):
            self._raise_bound(bound, goal)
            self.relaxation.keep_cuts(Rows(cuts.matrix @ folded.sums, cuts.rhs))
        return solver

    def _round(self, goal: Goal, clock: Clock) -> Proposal | None:
        solver = self._bound_in_stretches(goal, clock)
        settled = None if solver is None else solver.with_whole_outages()
        if settled is None:
            return None
        program, folded = self._programs(with_cuts=False)
        starts = np.zeros(len(settled), dtype=bool)
        for columns in self._starts(folded):
            starts[columns] = True
        values = stretches.rounded_in_turn(
            folded.program.with_bounds(starts, settled.round(), settled.round()),
            self._whole(folded),
            self._width,
            self._share_of_gap(_ROUNDING_SLACK),
            clock,
        )
        if values is None:
            return super()._round(goal, clock)
        return self._split(program, folded, Solution("stopped", values), clock)

    def _polish(self, goal: Goal, clock: Clock) -> Proposal | None:
        """First the bound, which the new scenarios raise. None once windows offer no more."""
        if not self._bounded_again:
            self._bounded_again = True
            self._bound_in_stretches(goal, clock)
        if self._bound >= goal.good_bound:
            return Proposal("stopped", None, math.inf, self._bound)
        if not self._polish_widths:
            return None
        hours = np.ones(self.problem.uncertainty.hours)
        windows = neighbourhoods.windows_over(hours, self._polish_widths.pop(0))
        improve = functools.partial(neighbourhoods.improved, cores=2)
        return self._by_window(improve, windows, goal, clock)
