"""The subproblem's side of the loop: the schedules seen so far, and what is known of each."""

from __future__ import annotations

import math

import numpy as np

from pypsa_jumuc.robust.problem import TwoStageProblem, highest_within, relative_gap
from pypsa_jumuc.robust.settings import Settings, State
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.subproblem.certificate import Certificate
from pypsa_jumuc.robust.subproblem.outer_approximation import OuterApproximation

Assessed = Certificate | OuterApproximation

# The share of the gap that a certificate is expected to lie above the worst scenario found.
_CERTIFICATE_SHARE = 0.1


class Candidates:
    """A schedule gets a quick bound at once, and a tight one only when that could end the run."""

    def __init__(self, problem: TwoStageProblem, settings: Settings, state: State) -> None:
        self._problem, self._settings, self._state = problem, settings, state
        self._kept: list[Assessed] = []
        self._tightened: list[Assessed] = []

    @property
    def best(self) -> Assessed | None:
        """The one with the least upper bound. It is the one returned, not the last."""
        feasible = (c for c in self._kept if c.worst.feasible)
        return min(feasible, key=lambda c: (c.upper, c.worst.cost), default=None)

    @property
    def promising(self) -> Assessed | None:
        return min((c for c in self._kept if c.worst.feasible), key=self._expected, default=None)

    @property
    def expected_upper(self) -> float:
        """The least upper bound that tightening should reach. Not proven."""
        return min(map(self._expected, self._kept), default=math.inf)

    def _expected(self, candidate: Assessed) -> float:
        if candidate in self._tightened and math.isfinite(candidate.upper):
            return candidate.upper
        cost = candidate.worst.cost
        return min(candidate.upper, cost + _CERTIFICATE_SHARE * self._settings.gap * abs(cost))

    def assess(self, x: np.ndarray, clock: Clock) -> Assessed:
        for known in self._kept:
            if np.array_equal(known.x, x):
                return known
        # Each holds a live solver, so only those that can still win are kept.
        self._kept = [c for c in self._kept if c in (self.best, self.promising)]
        self._tightened = [c for c in self._tightened if c in self._kept]
        try:
            if not self._settings.certify:
                self._kept.append(
                    OuterApproximation(self._problem, x, clock, self._settings.oa_gap)
                )
            else:
                self._kept.append(certificate := Certificate(self._problem, x, clock))
                certificate.first_bound(_CERTIFICATE_SHARE * self._settings.gap)
        finally:
            self._publish()
        return self._kept[-1]

    def try_to_close(self, clock: Clock, thorough: bool) -> Assessed | None:
        """Tightens a bound that could close the gap. Returns a schedule that proved worse."""
        lower, gap, candidate = self._state.lower, self._settings.gap, self.promising
        if not isinstance(candidate, Certificate) or math.isinf(lower):
            return None
        goal, before = highest_within(lower, 0.9999 * gap), candidate.worst
        within_reach = before.cost < goal and (thorough or self._expected(candidate) <= goal)
        if within_reach and self._state.upper > goal:
            room = relative_gap(before.cost, goal)
            self._tighten(candidate, room, clock, thorough, goal)
            if candidate.worst.cost <= goal:
                self._tightened.append(candidate)
                if relative_gap(candidate.worst.cost, candidate.upper) > gap / 2:
                    self._tighten(candidate, room, clock, True, goal)
        return None if candidate.worst is before else candidate

    def finish(self, clock: Clock) -> None:
        """The gap stays open, so the most promising schedule gets the best bound in reach."""
        if isinstance(candidate := self.promising, Certificate):
            self._tighten(candidate, _CERTIFICATE_SHARE * self._settings.gap, clock, True, None)

    def only_the_proof_is_missing(self) -> bool:
        """The scenarios found would close the gap, and no higher lower bound can."""
        candidate, gap = self.promising, self._settings.gap
        return (
            candidate is not None
            and candidate in self._tightened
            and relative_gap(self._state.lower, candidate.worst.cost) <= gap
            and relative_gap(candidate.worst.cost, candidate.upper) > gap
        )

    def _tighten(
        self, candidate: Certificate, gap: float, clock: Clock, thorough: bool, goal: float | None
    ) -> None:
        try:
            candidate.tighten(gap, clock, thorough, goal)
        finally:
            self._publish()

    def _publish(self) -> None:
        self._state.upper = self.best.upper if self.best else math.inf
