"""The best schedules of a run, and the bounds that they give. Nothing enters unchecked."""

from __future__ import annotations

import math

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.program import Rows
from pypsa_jumuc.robust import self_check
from pypsa_jumuc.robust.bounds import Bounds
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.state import RunState, Settings
from pypsa_jumuc.robust.subproblem.certificate import Certificate
from pypsa_jumuc.robust.subproblem.outer_approximation import LocalMaximum
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, Recourse

Assessed = Certificate | LocalMaximum


class Record(Bounds):
    """Each `check` method raises a `Contradiction` if it finds one."""

    def __init__(self, model: TwoStageProblem, settings: Settings, state: RunState) -> None:
        """`model` is the problem as it was built, before any reformulation."""
        super().__init__(settings.gap, settings.certify, state)
        self.model = model
        self._kept: list[Assessed] = []
        self.tightened: list[Assessed] = []
        """The schedules whose bound is as low as tightening gets it."""

    @property
    def upper(self) -> float:
        return self.best.upper if self.best else math.inf

    @property
    def best(self) -> Assessed | None:
        """The schedule with the least upper bound. It is the one returned, not the last."""
        feasible = (c for c in self._kept if c.worst.feasible)
        return min(feasible, key=lambda c: (c.upper, c.worst.cost), default=None)

    @property
    def promising(self) -> Assessed | None:
        return min((c for c in self._kept if c.worst.feasible), key=self.expected, default=None)

    @property
    def expected_upper(self) -> float:
        """The least upper bound that tightening should reach. Not proven."""
        return min(map(self.expected, self._kept), default=math.inf)

    @property
    def expected_bounds(self) -> tuple[float, float]:
        return self.lower, self.expected_upper

    @property
    def sufficient_bound(self) -> float:
        """The lower bound that should close the gap; if one that high did not, one that will."""
        for upper in filter(math.isfinite, (self.expected_upper, self.upper)):
            if (enough := self.lower_that_closes(upper)) > self.lower:
                return enough
        return math.inf

    def expected(self, candidate: Assessed) -> float:
        if candidate in self.tightened and math.isfinite(candidate.upper):
            return candidate.upper
        cost = candidate.worst.cost
        return min(candidate.upper, cost + tuning.CERTIFICATE_SHARE * self.gap * abs(cost))

    def start_over(self) -> Assessed | None:
        """Forgets all schedules, and returns the best."""
        best, self._kept, self.tightened = self.best, [], []
        self.publish()
        return best

    def find(self, x: np.ndarray) -> Assessed | None:
        return next((known for known in self._kept if np.array_equal(known.x, x)), None)

    def add(self, candidate: Assessed) -> None:
        # Each holds a decision rule, so only those that can still win are kept.
        self._kept = [c for c in self._kept if c in (self.best, self.promising)] + [candidate]
        self.tightened = [c for c in self.tightened if c in self._kept]
        self.publish()

    def publish(self) -> None:
        self.state.upper = self.upper

    def check(self) -> None:
        for estimate in (c for c in self._kept if isinstance(c, LocalMaximum)):
            # It claims to be no bound, and the lower bound shows that it missed a scenario.
            estimate.upper = max(estimate.upper, self.lower)
        self.publish()
        super().check()

    def check_status(self, status: str) -> None:
        if status == "infeasible" and isinstance(self.best, Certificate) and self.upper < math.inf:
            raise self_check.Contradiction("the master is infeasible, though a schedule is proven.")

    def check_schedule(self, x: np.ndarray) -> None:
        self_check.check_schedule(self.model, x)

    def check_cuts(self, cuts: Rows, solution: np.ndarray) -> None:
        self_check.check_cuts(cuts, solution)

    def check_tightening(self, problem: TwoStageProblem, plain: Recourse, worst: Dispatch) -> None:
        """`plain` dispatches the schedule without the tightening rows of `problem`."""
        free = plain.dispatch(worst.scenario)
        if free.feasible:
            self_check.check_tightening(problem, plain.x, free.y, free.scenario)
