"""Brackets the worst case of one schedule: a scenario from below, a proof from above."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.self_check import lies_above, raise_alarm
from pypsa_jumuc.robust.state import Statistics
from pypsa_jumuc.robust.subproblem import refinements
from pypsa_jumuc.robust.subproblem.outer_approximation import OuterApproximation
from pypsa_jumuc.robust.subproblem.proof import Proof
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, DispatchModel, Recourse


class Certificate:
    """Applies the `refinements` in order, until the bound is as tight as the caller needs."""

    def __init__(
        self,
        problem: TwoStageProblem,
        x: np.ndarray,
        clock: Clock,
        model: DispatchModel | None = None,
        gap: float = 0.0,
        statistics: Statistics | None = None,
    ) -> None:
        """`gap` is about the finest that will be asked for; the search ignores far less."""
        self.x, self._statistics = x, Statistics() if statistics is None else statistics
        with clock.phase("search"):
            recourse = Recourse(problem, x, clock, model)
            self.model = recourse.model
            self._search = OuterApproximation(recourse, problem.uncertainty.highest, gap / 100)
            self._search.from_extremes()
        self._certain = not problem.uncertainty.can_move.any()
        self._proof = Proof(self._search)
        self.upper = self.worst.cost + self.missed_curvature if self._certain else math.inf
        """A proven bound on the schedule's total cost in every scenario."""
        self.refinements_used: Counter[str] = Counter()

    @property
    def worst(self) -> Dispatch:
        return self._search.worst

    @property
    def missed_curvature(self) -> float:
        """The part of the bound that more tangents to the quadratic costs would do away with."""
        return float(self._proof.missed_curvature().sum())

    def suspect(self, scenario: np.ndarray) -> None:
        """Searches from a scenario that hurt another schedule."""
        with self._proof.clock.phase("search"):
            self._search.start_from(scenario)

    def first_bound(self, gap: float) -> None:
        """One quick pass over the horizon, and a search wherever it leaves more than `gap`."""
        self._refine(refinements.FIRST, gap, None)

    def tighten(
        self, gap: float, clock: Clock, thorough: bool = True, goal: float | None = None
    ) -> None:
        """Until the bound is within `gap` of the worst scenario, or the refinements run out.

        With a `goal`, it stops as soon as the bound is below it or a scenario above it.
        """
        self._search.recourse.clock = clock
        last = refinements.THOROUGH if thorough else []
        self._refine([*refinements.FIRST, *refinements.QUICK, *last], gap, goal)

    def _refine(
        self, sequence: list[refinements.Refinement], gap: float, goal: float | None
    ) -> None:
        if self._certain or not self.worst.feasible:
            return
        proof = self._proof
        proof.tolerance = gap * max(abs(self.worst.cost), 1.0)

        def suffices() -> bool:
            cost, claim = self.worst.cost, proof.claim()
            decided = goal is not None and not cost <= goal < claim
            return decided or not self.worst.feasible or relative_gap(cost, claim) <= gap

        try:
            for refinement in sequence:
                if suffices():
                    break
                with self._statistics.measuring(
                    refinement.name, lambda: (self.worst.cost, proof.claim())
                ) as effort:
                    for _ in refinement.refine(proof):
                        self.refinements_used[refinement.name] += 1
                        effort.calls += 1
                        if suffices():
                            break
        finally:
            self._verify()

    def _verify(self) -> None:
        claim = self._proof.claim()
        with self._proof.clock.phase("certify"):
            if claim < self.upper and self._proof.is_sound():
                self.upper = claim
        if lies_above(self.worst.cost, self.upper):
            raise_alarm(
                f"a scenario costs {self.worst.cost:,.2f}, above the bound of {self.upper:,.2f} "
                "that was claimed for its schedule. That bound is dropped."
            )
            self.upper, self._proof = math.inf, Proof(self._search)
        # Within the solver's tolerance, the scenario's cost is the better figure.
        self.upper = max(self.upper, self.worst.cost)
