"""Inexact column-and-constraint generation (Tsang, Shehadeh and Curtis, 2023)."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

from pypsa_jumuc.robust.master.fast_master import FastMaster
from pypsa_jumuc.robust.master.long_master import LongMaster
from pypsa_jumuc.robust.master.master import PlainMaster, Proposal
from pypsa_jumuc.robust.problem import TwoStageProblem, relative_gap
from pypsa_jumuc.robust.settings import Settings, State
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.robust.solving.highs import Goal, SolverFailure
from pypsa_jumuc.robust.subproblem.candidates import Assessed, Candidates

# The share of a time limit that masters must leave for certifying.
KEPT_BACK = 0.15
_GRACE_SECONDS = 5.0
_HOPELESS = {
    "infeasible": (
        "None can be dispatched in every scenario. Shedding and spill cannot relax p_set, "
        "energy limits, storage levels, initial outputs or your own constraints: check those."
    ),
    "unbounded": "The cost has no lower limit. Look for a negative price on unlimited capacity.",
}


@dataclass(frozen=True)
class Outcome:
    condition: str
    reason: str
    """Why the gap is not closed, in words; empty if it is."""
    best: Assessed | None
    lower: float
    steps: list[dict[str, float | int | str]]


def _master_for(problem: TwoStageProblem, settings: Settings) -> PlainMaster:
    if not settings.accelerate:
        return PlainMaster(problem, settings)
    return (LongMaster if LongMaster.suits(problem, settings) else FastMaster)(problem, settings)


class Run:
    """Classic C&CG is the case without a floor and with a tight master gap from the start."""

    def __init__(self, problem: TwoStageProblem, settings: Settings, clock: Clock, state: State):
        self.settings, self.clock, self.state = settings, clock, state
        self.master = _master_for(problem, settings)
        self.candidates = Candidates(problem, settings, state)
        self.steps: list[dict[str, float | int | str]] = []
        limited = math.isfinite(clock.remaining) and problem.uncertainty.can_move.any()
        self.kept_back = KEPT_BACK * clock.remaining if limited else 0.0

    def run(self) -> Outcome:
        try:
            condition, reason = self._iterate()
        except OutOfTime:
            interrupted = self.clock.interrupt.is_set()
            condition = "user_interrupt" if interrupted else "time_limit"
            reason = "The run was interrupted." if interrupted else "The time limit was reached."
        except SolverFailure as failure:
            condition = "suboptimal" if self.candidates.best else "internal_solver_error"
            reason = str(failure)
        finally:
            self.master.close()
        if not self._closed and condition not in _HOPELESS:
            self.state.activity = "proof"
            with contextlib.suppress(OutOfTime, SolverFailure):
                self.candidates.finish(self.clock)
        if self._closed:
            condition, reason = "optimal" if self.settings.certify else "uncertified", ""
        best = None if condition in _HOPELESS else self.candidates.best
        return Outcome(condition, reason, best, min(self.state.lower, self.state.upper), self.steps)

    def _iterate(self) -> tuple[str, str]:
        settings, state = self.settings, self.state
        master_gap, master_seconds = settings.master_gap, settings.master_time_limit
        floor = -math.inf
        for state.iteration in range(1, settings.max_iterations + 1):
            proposal = self._solve_master(master_gap, floor, master_seconds)
            if proposal.status in _HOPELESS:
                return proposal.status, _HOPELESS[proposal.status]
            exact = master_gap == 0 and proposal.status == "optimal"
            assessed = self._solve_subproblem(proposal, master_gap <= settings.gap / 4)
            if self._closed:
                self._record(proposal, assessed, master_gap, "stop")
                return "optimal", ""

            near = (
                relative_gap(proposal.value, self.candidates.expected_upper) < settings.inexact_gap
            )
            if (exact or not near or not settings.inexact) and self._explore(assessed, exact):
                self._record(proposal, assessed, master_gap, "explore")
                floor = proposal.value if settings.inexact else -math.inf
            elif exact or self.candidates.only_the_proof_is_missing():
                self._record(proposal, assessed, master_gap, "stop")
                return "suboptimal", self._why_open()
            else:
                if settings.accelerate and near:  # There, a scenario adds only a few hours.
                    self._explore(assessed, False)
                self._record(proposal, assessed, master_gap, "exploit")
                floor = state.lower if settings.inexact else -math.inf
                if proposal.searched:
                    master_gap *= settings.master_gap_factor * (master_gap > settings.gap / 100)
                master_seconds = master_seconds and 2 * master_seconds
        return "suboptimal", f"It used all of max_iterations={settings.max_iterations}."

    @property
    def _closed(self) -> bool:
        return relative_gap(self.state.lower, self.state.upper) <= self.settings.gap

    def _solve_master(self, gap: float, floor: float, seconds: float | None) -> Proposal:
        state = self.state
        state.activity = "master"
        clock = self.clock.keeping_back(self.kept_back)
        clock.check()

        def raise_lower(bound: float) -> None:
            if math.isfinite(bound):
                state.lower = max(state.lower, bound)

        upper, start = self.candidates.expected_upper, self.candidates.promising
        enough = upper - 0.999 * self.settings.gap * max(abs(upper), 1.0) if start else math.inf
        if enough <= state.lower:  # The proof fell short of what was expected.
            enough = math.inf
        goal = Goal(gap, good_bound=enough, start=start.x if start else None, report=raise_lower)
        try:
            with self.clock.phase("master"):
                proposal = self.master.solve(goal, floor, state.lower, clock.within(seconds))
        except OutOfTime:
            clock.check()
            return Proposal("stopped", None, math.inf, -math.inf, searched=False)
        raise_lower(proposal.bound)
        return proposal

    def _solve_subproblem(self, proposal: Proposal, thorough: bool) -> list[Assessed]:
        """Returns the schedules whose worst scenario may be news to the master."""
        candidates, assessed = self.candidates, []
        if proposal.x is not None and not self._closed:
            self.state.activity = "worst case"
            # A schedule that may be the best so far is worth a moment more, even after Ctrl-C.
            better = proposal.value < candidates.expected_upper
            clock = self.clock.grace(_GRACE_SECONDS) if better else self.clock
            assessed.append(candidates.assess(proposal.x, clock))
        self.state.activity = "proof"
        worse = candidates.try_to_close(self.clock, thorough)
        return assessed if worse is None or worse in assessed else [*assessed, worse]

    def _explore(self, assessed: list[Assessed], exactly: bool) -> bool:
        """Hands the scenarios to the master. Returns whether any was news there."""
        with self.clock.phase("master"):
            news = [self.master.learn(c.x, c.worst, self.clock, exactly) for c in assessed]
        return any(news)

    def _why_open(self) -> str:
        best = self.candidates.best
        if best is None:
            return "None that was tried can be dispatched in every scenario."
        room = relative_gap(best.worst.cost, best.upper)
        if math.isinf(room):
            return "No dispatch policy was found that is feasible in every scenario."
        if room < self.settings.gap / 2:
            return "The gap asked for is finer than the solver's tolerances."
        return (
            "The proven bound stays above the worst scenario found, and the problem is too large "
            "for the exact subproblem. Tight ramps, storage and congestion cause this."
        )

    def _record(
        self, proposal: Proposal, assessed: list[Assessed], master_gap: float, step: str
    ) -> None:
        self.steps.append(
            {
                "iteration": self.state.iteration,
                "lower_bound": min(self.state.lower, self.state.upper),
                "upper_bound": self.state.upper,
                "master_value": proposal.value,
                "worst_case_cost": assessed[0].worst.cost if assessed else math.nan,
                "master_gap": master_gap,
                "step": step,
                "seconds": self.clock.elapsed,
            }
        )
