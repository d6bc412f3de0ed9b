"""Inexact column-and-constraint generation (Tsang, Shehadeh and Curtis, 2023)."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from pypsa_jumuc.robust.certificate import Certificate
from pypsa_jumuc.robust.clock import Clock, OutOfTime
from pypsa_jumuc.robust.highs import Goal, SolverFailure
from pypsa_jumuc.robust.fast_master import FastMaster
from pypsa_jumuc.robust.master import PlainMaster, Proposal
from pypsa_jumuc.robust.outer_approximation import OuterApproximation
from pypsa_jumuc.robust.problem import TwoStageProblem, relative_gap
from pypsa_jumuc.robust.settings import Settings, State

Assessed = Certificate | OuterApproximation

# The share of the gap that may separate a certificate from the worst scenario found.
_CERTIFICATE_SHARE = 0.1
# Of a time limit, the share that masters must leave for certifying, at the least.
_KEPT_BACK = 0.15
_GRACE_SECONDS = 5.0
_SMALLEST_MASTER_GAP = 1e-9


@dataclass(frozen=True)
class Outcome:
    condition: str
    reason: str
    """Why the gap is not closed, in words; empty if it is."""
    best: Assessed | None
    lower: float
    steps: list[dict[str, float | int | str]]


class Run:
    """Classic C&CG is the case without a floor and with a tight master gap from the start."""

    def __init__(self, problem: TwoStageProblem, settings: Settings, clock: Clock, state: State):
        self.problem, self.settings, self.clock, self.state = problem, settings, clock, state
        self.master = (FastMaster if settings.accelerate else PlainMaster)(problem, settings)
        self.best: Assessed | None = None
        self.latest: Assessed | None = None
        self.steps: list[dict[str, float | int | str]] = []
        self.kept_back = _KEPT_BACK * clock.remaining if math.isfinite(clock.remaining) else 0.0

    def run(self) -> Outcome:
        try:
            condition, reason = self._iterate()
        except OutOfTime:
            self._certify_what_is_left()
            interrupted = self.clock.interrupt.is_set()
            condition = "user_interrupt" if interrupted else "time_limit"
            reason = "It was interrupted." if interrupted else "The time limit was reached."
        except SolverFailure as failure:
            condition, reason = "suboptimal" if self.best else "internal_solver_error", str(failure)
        finally:
            self.master.close()
        if self._closed:
            condition, reason = "optimal", ""
        if condition == "optimal" and not self.settings.certify:
            condition = "uncertified"
        lower = min(self.state.lower, self.state.upper)
        return Outcome(condition, reason, self.best, lower, self.steps)

    def _iterate(self) -> tuple[str, str]:
        settings, state = self.settings, self.state
        master_gap, master_seconds, floor = settings.master_gap, settings.master_time_limit, -math.inf
        for state.iteration in range(1, settings.max_iterations + 1):
            proposal = self._solve_master(master_gap, floor, master_seconds)
            if proposal.status in ("infeasible", "unbounded"):
                return proposal.status, f"The master problem is {proposal.status}."
            candidate = None if self._closed else self._assess(proposal)
            if self._closed:
                self._record(proposal, candidate, master_gap, "stop")
                return "optimal", ""

            far = relative_gap(proposal.value, state.upper) >= settings.inexact_gap
            last_resort = master_gap <= _SMALLEST_MASTER_GAP and proposal.status == "optimal"
            if self._explore(candidate, proposal, far or last_resort, exactly=last_resort):
                self._record(proposal, candidate, master_gap, "explore")
                floor = proposal.value if settings.inexact else -math.inf
            elif last_resort or self._only_the_proof_is_missing():
                self._record(proposal, candidate, master_gap, "stop")
                return "suboptimal", self._why_open()
            else:
                self._record(proposal, candidate, master_gap, "exploit")
                floor = state.lower if settings.inexact else -math.inf
                if proposal.searched:
                    master_gap *= settings.master_gap_factor * (master_gap > settings.gap / 1e3)
                master_seconds = master_seconds and 2 * master_seconds
        return "suboptimal", f"It used all of max_iterations={settings.max_iterations}."

    @property
    def _closed(self) -> bool:
        return relative_gap(self.state.lower, self.state.upper) <= self.settings.gap

    def _solve_master(self, gap: float, floor: float, seconds: float | None) -> Proposal:
        state = self.state
        state.activity = "master"
        clock = self.clock.keeping_back(self.kept_back if self.best else self.kept_back / 2)
        clock.check()

        def raise_lower(bound: float) -> None:
            state.lower = max(state.lower, bound)

        enough = math.inf
        if self.best is not None and math.isfinite(state.upper):
            enough = state.upper - 0.9999 * self.settings.gap * max(abs(state.upper), 1.0)
        goal = Goal(gap, good_bound=enough, start=self.best and self.best.x, report=raise_lower)
        try:
            with self.clock.phase("master"):
                proposal = self.master.solve(goal, floor, state.lower, clock.within(seconds))
        except OutOfTime:
            clock.check()
            return Proposal("stopped", None, math.inf, -math.inf)
        if math.isfinite(proposal.bound):
            raise_lower(proposal.bound)
        return proposal

    def _assess(self, proposal: Proposal) -> Assessed | None:
        """The subproblem. The schedule with the least upper bound is kept, not the last one."""
        if proposal.x is None or (self.best and self.clock.interrupt.is_set()):
            return None
        self.state.activity = "worst case"
        begun = self.clock.elapsed
        # A first schedule is worth a moment more, even after Ctrl-C.
        clock = self.clock.grace(_GRACE_SECONDS) if self.clock.expired and not self.best else self.clock
        known = [c for c in (self.best, self.latest) if c and np.array_equal(c.x, proposal.x)]
        if known:
            candidate = known[0]
        elif self.settings.certify:
            candidate = Certificate(self.problem, proposal.x, clock)
        else:
            candidate = OuterApproximation(self.problem, proposal.x, clock, self.settings.oa_gap)
        self.latest = candidate
        # A schedule that is beaten, or that the master underrates, needs no tight proof yet.
        underrated = proposal.value + self.settings.inexact_gap * abs(proposal.value)
        hopeless = -math.inf if clock is not self.clock else min(underrated, self.state.upper)
        self._tighten(candidate, clock, hopeless)
        if math.isfinite(self.clock.deadline):
            self.kept_back = max(self.kept_back, min(self.clock.elapsed - begun, 2 * self.kept_back))
        return candidate

    def _tighten(self, candidate: Assessed, clock: Clock, hopeless: float) -> None:
        try:
            candidate.tighten(_CERTIFICATE_SHARE * self.settings.gap, clock, hopeless, self._enough)
        finally:
            rivals = [c for c in (self.best, candidate) if c and c.worst.feasible]
            self.best = min(rivals, key=lambda c: (c.upper, c.worst.cost), default=None)
            self.state.upper = self.best.upper if self.best else math.inf

    @property
    def _enough(self) -> float:
        """An upper bound that would close the gap."""
        lower = self.state.lower
        return lower + 0.9999 * self.settings.gap * abs(lower) if math.isfinite(lower) else -math.inf

    def _explore(
        self, candidate: Assessed | None, proposal: Proposal, far: bool, exactly: bool
    ) -> bool:
        """Hands the scenario to the master, if it is news there."""
        if candidate is None or not (far or not self.settings.inexact):
            return False
        if relative_gap(proposal.value, candidate.worst.cost) <= 1e-9:
            return False
        with self.clock.phase("master"):
            return self.master.learn(candidate.x, candidate.worst, self.clock, exactly)

    def _only_the_proof_is_missing(self) -> bool:
        """The best schedule is as good as the scenarios found allow, but its bound is loose."""
        best, gap = self.latest, self.settings.gap
        if best is None or relative_gap(self.state.lower, best.worst.cost) > gap:
            return False
        self._tighten(best, self.clock, math.inf)
        return relative_gap(best.worst.cost, self.state.upper) > gap and (
            relative_gap(self.state.lower, best.worst.cost) <= gap
        )

    def _why_open(self) -> str:
        if self.best is None:
            return "No schedule was found that can be dispatched in every scenario."
        room = relative_gap(self.best.worst.cost, self.best.upper)
        if math.isinf(room):
            return "No dispatch policy was found that is feasible in every scenario."
        if room < self.settings.gap / 2:
            return "The gap asked for is finer than the solver's tolerances."
        return (
            f"The proven bound stays {room:.2%} above the worst scenario found, and the problem "
            "is too large for the exact subproblem. Tight ramps, storage and congestion cause this."
        )

    def _certify_what_is_left(self) -> None:
        """Spends the time kept back on the schedule that looks best."""
        rivals = [c for c in (self.best, self.latest) if c and c.worst.feasible]
        if rivals and not self.clock.expired:
            self.state.activity = "worst case"
            with contextlib.suppress(OutOfTime):
                self._tighten(min(rivals, key=lambda c: c.worst.cost), self.clock, math.inf)

    def _record(
        self, proposal: Proposal, candidate: Assessed | None, master_gap: float, step: str
    ) -> None:
        self.steps.append(
            {
                "iteration": self.state.iteration,
                "lower_bound": min(self.state.lower, self.state.upper),
                "upper_bound": self.state.upper,
                "master_value": proposal.value,
                "worst_case_cost": candidate.worst.cost if candidate else math.nan,
                "master_gap": master_gap,
                "step": step,
                "seconds": self.clock.elapsed,
            }
        )
