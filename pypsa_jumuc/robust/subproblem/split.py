"""A tighter bound from several policies, each for a part of the uncertainty set.

One affine policy cannot curtail only when a low hour precedes a high one. It pays for that in
the other scenarios too. A policy that knows the sign of the first hour's error does not.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.robust.subproblem.policy import FEASIBILITY_TOLERANCE, Policy, Shape, Signals
from pypsa_jumuc.robust.subproblem.policy_program import PolicyProgram
from pypsa_jumuc.robust.subproblem.search import Search
from pypsa_jumuc.robust.uncertainty import SignedPart


@dataclass(frozen=True)
class Part:
    sign: np.ndarray
    policy: Policy
    bound: float


class Split:
    """Parts that together cover the set, for one run of connected hours."""

    def __init__(
        self, stage: TwoStageProblem, signals: Signals, policy: Policy, hours: np.ndarray
    ) -> None:
        self._stage, self._signals, self._hours = stage, signals, hours
        self._parts = [self._verified(np.zeros(stage.uncertainty.hours), policy)]

    @property
    def dearest(self) -> Part:
        """Its bound holds for the cost of the hours in every scenario."""
        return max(self._parts, key=lambda part: part.bound)

    def weakness(self, search: Search, least: float) -> tuple[int, int] | None:
        """The hour in which the dearest policy overpays most, and the hour that drives it.

        None if it overpays by less than `least`, or follows no hour whose sign is open.
        """
        part, stage, whole = self.dearest, self._stage, self._stage.uncertainty
        corner = whole.maximiser(part.policy.cost_gradient(stage))
        inside = whole.by_hour(whole.net_load.ravel() * corner) * part.sign >= 0
        scenario = corner * inside[whole.hour]
        best = search.visit(scenario)
        if not best.feasible:
            return None
        y = part.policy.dispatch(scenario)
        excess = (search.recourse.hourly_cost(y, scenario) - best.hourly_cost) * self._hours
        costly = int(excess.argmax())
        slope = (stage.y.cost * (stage.y.hour == costly)) @ part.policy.response
        swing = whole.by_hour(slope * (whole.maximiser(slope) - whole.maximiser(-slope)))
        swing *= self._hours & (part.sign == 0)
        return (costly, int(swing.argmax())) if min(excess[costly], swing.max()) > least else None

    def divide(self, hour: int, window: range, shape: Shape, clock: Clock) -> None:
        """Halves the dearest part by the sign of `hour`, and re-optimises `window` for each."""
        whole, halves = self.dearest, []
        for side in (1, -1):
            sign = np.where(np.arange(len(whole.sign)) == hour, side, whole.sign)
            options = [self._verified(sign, whole.policy)]
            with contextlib.suppress(SolverFailure):
                stage = self._within(sign)
                program = PolicyProgram(stage, self._signals, whole.policy, window, shape)
                if found := program.solve(clock):
                    options.append(self._verified(sign, found.policy))
            halves.append(min(options, key=lambda part: part.bound))
        self._parts = [part for part in self._parts if part is not whole] + halves

    def _within(self, sign: np.ndarray) -> TwoStageProblem:
        whole = self._stage.uncertainty
        part = SignedPart(whole.net_load, whole.group, whole.budgets, sign)
        return replace(self._stage, uncertainty=part)

    def _verified(self, sign: np.ndarray, policy: Policy) -> Part:
        stage = self._within(sign)
        feasible = policy.violation(stage, self._hours) <= FEASIBILITY_TOLERANCE
        bound = policy.hourly_bound(stage)[self._hours].sum() if feasible else np.inf
        return Part(sign, policy, float(bound))
