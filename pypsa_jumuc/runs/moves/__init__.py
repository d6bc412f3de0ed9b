"""After the loop: a job goes back to its requested start unless a rule or a saving keeps it away.

A schedule is only replaced by one with an upper bound of its own, so both bounds stay true.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.robust.program import highest_within, relative_gap
from pypsa_jumuc.robust.record import Assessed, Record
from pypsa_jumuc.robust.run import Outcome
from pypsa_jumuc.robust.self_check import Contradiction, raise_alarm
from pypsa_jumuc.robust.settings import Settings, State
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.robust.subproblem.assessor import Assessor
from pypsa_jumuc.robust.subproblem.certificate import Certificate
from pypsa_jumuc.rules import RuleBook
from pypsa_jumuc.runs.moves.search import Search, moved, tolerance
from pypsa_jumuc.runs.settings import settings_of

# Shares of the run's time so far, each with a least number of seconds.
_TO_SEARCH, _TO_PROVE = (0.04, 4.0), (0.25, 10.0)
_SECONDS_PAST_THE_LIMIT = 1.0
_ROUNDS = 3


def return_idle_moves(
    built: BuiltModel, rules: RuleBook, outcome: Outcome, clock: Clock
) -> Outcome:
    """`built` has all the rows that `rules` know."""
    settings = settings_of(built.study.options)
    best, doubted = outcome.best, outcome.paths["self-check alarm"] > 0
    if best is None or doubted or clock.interrupt.is_set() or not moved(built, best.x):
        return outcome

    is_complete = True

    def is_allowed(x: np.ndarray) -> bool:
        """Once the rules know of a topology that the model lacks, they cannot vouch for it."""
        nonlocal is_complete
        is_complete &= not rules.learn_topologies(built.out(x))
        return is_complete and not rules.learn_breaches(built.out(x))

    with clock.phase("moves"):
        clock = clock.grace(_SECONDS_PAST_THE_LIMIT).unmetered()
        returns = _Returns(built, rules, outcome, settings, clock)
        try:
            with contextlib.suppress(OutOfTime, SolverFailure):
                returns.run(is_allowed)
        except Contradiction as finding:
            raise_alarm(f"{finding} The lower bound is dropped.")
            reason = f"The self-check found that {finding}"
            return replace(outcome, condition="suboptimal", reason=reason, lower=-math.inf)
    outcome.paths["moves returned"] += returns.best is not outcome.best
    return replace(outcome, best=returns.best)


class _Returns:
    def __init__(
        self, built: BuiltModel, rules: RuleBook, outcome: Outcome, settings: Settings, clock: Clock
    ) -> None:
        assert outcome.best is not None
        self.best: Assessed = outcome.best
        self._model, self._problem = built.problem, outcome.relaxation.problem
        self._settings, self._lower = settings, outcome.lower
        self._to_search, self._to_prove = (
            max(share * clock.elapsed, least) for share, least in (_TO_SEARCH, _TO_PROVE)
        )
        self._clock = clock.within(self._to_search + self._to_prove)
        self._search = Search(built, outcome.relaxation, rules.bundles, self._clock)

    def run(self, is_allowed: Callable[[np.ndarray], bool]) -> None:
        """One proof for all returns is cheapest. If that keeps failing, each gets its own."""
        search, clock = self._search, self._clock
        search.learn(self.best.x, search.dispatch(self.best.x, self.best.worst.scenario))
        seconds = self._to_search
        for _ in range(_ROUNDS):
            searching = clock.within(seconds)
            x, count = search.returns(self.best, is_allowed, searching)
            seconds = searching.remaining
            if not count:
                return
            candidate = self._assessed(x)
            if self._adopts(candidate):
                return
            if not search.learn(x, candidate.worst):
                break
        if count > 1:
            search.returns(
                self.best, lambda x: is_allowed(x) and self._adopts(self._assessed(x)), clock
            )

    @property
    def _as_before(self) -> float:
        return self.best.upper + tolerance(self.best.worst.cost)

    @property
    def _highest_allowed(self) -> float:
        """A bound must keep the gap closed; or, if that is open, no wider."""
        gap, upper = self._settings.gap, self.best.upper
        if relative_gap(self._lower, upper) > gap:
            return self._as_before
        return max(upper, highest_within(self._lower, 0.9999 * gap))

    def _assessed(self, x: np.ndarray) -> Assessed:
        record, clock = (
            Record(self._model, self._settings.gap, State(lower=self._lower)),
            self._clock,
        )
        candidate = Assessor(self._problem, self._settings, record).assess(x, clock)
        if isinstance(candidate, Certificate):
            candidate.suspect(self.best.worst.scenario)
            with contextlib.suppress(OutOfTime):
                candidate.tighten(0, clock, thorough=False, goal=self._as_before)
                if candidate.worst.cost <= self._as_before:
                    candidate.tighten(0, clock, goal=self._highest_allowed)
        record.check_bounds()
        return candidate

    def _adopts(self, candidate: Assessed) -> bool:
        old, worst = self.best, candidate.worst
        if not worst.feasible or candidate.upper > self._highest_allowed:
            return False
        if worst.cost > old.worst.cost + tolerance(worst.cost):
            # The new search may have found a scenario that hurts the old schedule just as much.
            there = self._search.dispatch(old.x, worst.scenario)
            if worst.cost > there.cost + tolerance(worst.cost):
                return False
        self.best = candidate
        return True
