"""Inexact column-and-constraint generation, or i-C&CG (Tsang, Shehadeh and Curtis, 2023).

As in C&CG (Zeng and Zhao, 2013), a master chooses a schedule against the scenarios known so far,
and a subproblem finds the scenario that hurts that schedule most. Here the master is solved only
roughly, until the scenarios stop bringing news.
"""

from __future__ import annotations

import math

from pypsa_jumuc.mip.clock import OutOfTime
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.robust.bounds import NO_OPTIMUM, Ending
from pypsa_jumuc.robust.master.master import Master
from pypsa_jumuc.robust.master.textbook import TextbookMaster
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal
from pypsa_jumuc.robust.record import Assessed, Record
from pypsa_jumuc.robust.state import Settings
from pypsa_jumuc.robust.subproblem.assessor import Assessor
from pypsa_jumuc.robust.timekeeper import Timekeeper

_NO_BOUND = (
    "No bound could be read from the solver {}, so its optimum is not certified. "
    "Use 'highs' for a proof."
)


class Loop:
    def __init__(
        self,
        master: Master | TextbookMaster,
        assessor: Assessor,
        record: Record,
        settings: Settings,
        time: Timekeeper,
    ) -> None:
        self.master, self.assessor, self.record = master, assessor, record
        self.settings, self.time, self.inexactness = settings, time, Inexactness(settings)

    def run(self) -> Ending:
        settings, record, inexactness = self.settings, self.record, self.inexactness
        while len(record.log) < settings.max_iterations:
            proposal = self._solve_master()
            if proposal.status in NO_OPTIMUM:
                record.check_status(proposal.status)
                return Ending.without_optimum(proposal.status)

            assessed = self._solve_subproblem(proposal)
            record.check()
            if record.closed:
                self._note("stop", proposal, assessed)
                return Ending("optimal")

            master_is_exact = inexactness.gap == 0 and proposal.status == "optimal"
            underrated = relative_gap(proposal.value, record.expected_upper) >= settings.inexact_gap
            needs_scenarios = underrated or master_is_exact or not settings.inexact
            if needs_scenarios and self._add_scenarios(assessed, master_is_exact):
                self._note("explore", proposal, assessed)
                inexactness.explore(proposal.value)
            elif proposal.unproven:
                self._note("stop", proposal, assessed)
                return Ending("suboptimal", _NO_BOUND.format(settings.solver_name))
            elif master_is_exact or self.assessor.only_the_proof_is_missing():
                self._note("stop", proposal, assessed)
                return Ending("suboptimal", self.assessor.why_open())
            else:
                if (
                    settings.accelerate and not needs_scenarios
                ):  # There, they add only a few snapshots.
                    self._add_scenarios(assessed, False)
                self._note("exploit", proposal, assessed)
                inexactness.exploit(record.lower, proposal.searched)
        return Ending.after_iterations(settings.max_iterations)

    def _solve_master(self) -> Proposal:
        state, inexactness, clock = self.record.state, self.inexactness, self.time.for_master()
        state.iteration, state.activity = len(self.record.log) + 1, "master"
        request = MasterTarget(
            inexactness.gap, inexactness.floor, clock.within(inexactness.seconds)
        )
        try:
            with clock.phase("master"):
                return self.master.solve(request)
        except OutOfTime:
            clock.check()
            return Proposal()

    def _solve_subproblem(self, proposal: Proposal) -> list[Assessed]:
        """Returns the schedules whose worst scenario may be news to the master."""
        record, assessed = self.record, []
        if proposal.x is not None and not record.closed:
            record.state.activity = "worst case"
            before = record.expected_bounds
            is_promising = proposal.value < record.expected_upper
            with self.time.assessing(is_promising, math.isinf(record.upper)) as clock:
                assessed.append(self.assessor.assess(proposal.x, clock))
            if proposal.step:
                record.state.statistics[proposal.step].credit(before, record.expected_bounds)
        if self._master_lags(proposal, assessed):
            return assessed
        record.state.activity = "proof"
        worse = self.assessor.try_to_close(self.time.clock, self.inexactness.is_tight)
        return assessed if worse is None or worse in assessed else [*assessed, worse]

    def _master_lags(self, proposal: Proposal, assessed: list[Assessed]) -> bool:
        """Whether the new scenario should gain far more room than a tighter proof has now."""
        if not assessed or assessed[0] is not self.record.promising or self.inexactness.is_tight:
            return False
        cost = assessed[0].worst.cost
        room = self.settings.gap - relative_gap(self.record.lower, cost)
        return relative_gap(proposal.value, cost) > max(2 * room, self.settings.gap / 4)

    def _add_scenarios(self, assessed: list[Assessed], exactly: bool) -> bool:
        """Returns whether any was news to the master."""
        clock = self.time.clock
        with clock.phase("master"):
            news = [self.master.learn(c.x, c.worst, clock, exactly) for c in assessed]
        return any(news)

    def _note(self, step: str, proposal: Proposal, assessed: list[Assessed]) -> None:
        worst = assessed[0].worst.cost if assessed else math.nan
        self.record.note(step, self.time.clock, proposal.value, worst, self.inexactness.gap)


class Inexactness:
    """Classic C&CG is the case without a floor and with a tight master gap from the start."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.gap, self.seconds = settings.master_gap, settings.master_time_limit
        self.floor = -math.inf
        """A value that the master need not beat. It is no bound."""

    @property
    def is_tight(self) -> bool:
        """From here on, the master has little left to give, and dear proofs are worth trying."""
        return self.gap <= self._settings.gap / 4

    def explore(self, master_value: float) -> None:
        self.floor = master_value if self._settings.inexact else -math.inf

    def exploit(self, lower: float, searched: bool) -> None:
        settings = self._settings
        self.floor = lower if settings.inexact else -math.inf
        if searched:
            self.gap *= settings.master_gap_factor * (self.gap > settings.gap / 100)
        self.seconds = self.seconds and 2 * self.seconds
