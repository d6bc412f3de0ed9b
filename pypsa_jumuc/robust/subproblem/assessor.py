"""The subproblem's side of the loop: how much proof each schedule gets, and when."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.record import Assessed, Record
from pypsa_jumuc.robust.state import Settings
from pypsa_jumuc.robust.subproblem.certificate import Certificate
from pypsa_jumuc.robust.subproblem.outer_approximation import LocalMaximum
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, DispatchModel, Recourse

TOO_FEW_TANGENTS = "The quadratic costs need more tangents."


class Assessor:
    """A schedule gets a quick bound at once, and a tight one only when that could end the run."""

    def __init__(self, problem: TwoStageProblem, settings: Settings, record: Record) -> None:
        self._problem, self._settings, self._record = problem, settings, record
        self._untightened = problem.untightened()

    @cached_property
    def _model(self) -> DispatchModel:
        return DispatchModel(self._problem, in_linopy=not self._settings.accelerate)

    def assess(self, x: np.ndarray, clock: Clock) -> Assessed:
        record, candidate = self._record, self._record.find(x)
        if candidate is not None:
            return candidate
        record.check_schedule(x)
        if self._settings.certify:
            candidate = Certificate(
                self._problem, x, clock, self._model, record.gap, record.state.statistics
            )
        else:
            with clock.phase("search"):
                recourse = Recourse(self._problem, x, clock, self._model)
                candidate = LocalMaximum(recourse, self._settings.oa_gap)
        record.add(candidate)
        self._bound_from_below(candidate)
        if isinstance(candidate, Certificate):
            try:
                candidate.first_bound(tuning.CERTIFICATE_SHARE * record.gap)
            finally:
                self._publish(candidate)
        if self._untightened is not self._problem:
            with clock.phase("self-check"):
                plain = Recourse(self._untightened, x, clock, self._model)
                record.check_tightening(self._problem, plain, candidate.worst)
        return candidate

    def highest_load(self, x: np.ndarray, clock: Clock) -> Dispatch:
        """For a relaxed schedule, which is no candidate."""
        recourse = Recourse(self._problem, x, clock, self._model)
        return recourse.dispatch(self._problem.uncertainty.highest)

    def try_to_close(self, clock: Clock, thorough: bool) -> Assessed | None:
        """Tightens a bound that could close the gap. Returns a schedule that proved worse."""
        record, gap, candidate = self._record, self._record.gap, self._record.promising
        if not isinstance(candidate, Certificate) or math.isinf(record.lower):
            return None
        goal, before = record.upper_that_closes, candidate.worst
        within_reach = before.cost < goal and (thorough or record.expected(candidate) <= goal)
        if within_reach and record.upper > goal:
            room = relative_gap(before.cost, goal)
            self._tighten(candidate, room, clock, thorough, goal)
            if candidate.worst.cost <= goal:
                record.tightened.append(candidate)
                if (
                    relative_gap(candidate.worst.cost, candidate.upper)
                    > tuning.LOOSE_PROOF_SHARE * gap
                ):
                    self._tighten(candidate, room, clock, True, goal)
        return None if candidate.worst is before else candidate

    def finish(self, clock: Clock) -> None:
        """The gap stays open, so the most promising schedule gets the best bound in reach."""
        if isinstance(candidate := self._record.promising, Certificate):
            self._tighten(candidate, tuning.CERTIFICATE_SHARE * self._record.gap, clock, True, None)
            self._record.tightened.append(candidate)

    def only_the_proof_is_missing(self) -> bool:
        """The scenarios found would close the gap, and no higher lower bound can."""
        record, candidate = self._record, self._record.promising
        return (
            candidate is not None
            and candidate in record.tightened
            and relative_gap(record.lower, candidate.worst.cost) <= record.gap
            and relative_gap(candidate.worst.cost, candidate.upper) > record.gap
        )

    def why_open(self) -> str:
        best = self._record.best
        if best is None:
            return "None that was tried can be dispatched in every scenario."
        room = relative_gap(best.worst.cost, best.upper)
        if math.isinf(room):
            return "No decision rule for the dispatch was found that is feasible in every scenario."
        missed = best.missed_curvature if isinstance(best, Certificate) else 0.0
        if missed > tuning.CURVE_SHARE * (best.upper - self._record.lower):
            return TOO_FEW_TANGENTS
        if room < self._record.gap / 2:
            return "The gap asked for is finer than the solver's tolerances."
        return (
            "The proven bound stays above the worst scenario found, and the problem is too large "
            "for the exact subproblem. Tight ramps, storage and congestion cause this."
        )

    def _tighten(
        self, candidate: Certificate, gap: float, clock: Clock, thorough: bool, goal: float | None
    ) -> None:
        try:
            candidate.tighten(gap, clock, thorough, goal)
        finally:
            self._publish(candidate)

    def _publish(self, candidate: Certificate) -> None:
        self._record.publish()
        self._bound_from_below(candidate)
        self._record.state.paths |= candidate.refinements_used

    def _bound_from_below(self, candidate: Assessed) -> None:
        """With no other schedule, the cost of any scenario is a lower bound."""
        if self._settings.accelerate and self._problem.has_one_schedule:
            self._record.raise_lower(candidate.worst.cost)
