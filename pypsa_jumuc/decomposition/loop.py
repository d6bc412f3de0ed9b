"""Plans a long horizon: a first plan from the draft, and then each bound in turn."""

from __future__ import annotations

import logging
import math

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.horizon import Horizon
from pypsa_jumuc.decomposition.lower import PieceBounds
from pypsa_jumuc.decomposition.upper import JoinedPlan, UpperBound
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal
from pypsa_jumuc.robust.bounds import Bounds, Ending
from pypsa_jumuc.scheduling.estimate import Estimate
from pypsa_jumuc.scheduling.program import NoCalendar, PricedCalendar
from pypsa_jumuc.scheduling.search import Cost, LocalSearch

logger = logging.getLogger(__name__)

_MOST_CALENDARS_TRIED = 200
_STALLED = Ending(
    "suboptimal",
    "Planning in pieces closes it no further. The lower bound rests on fractional commitment and "
    "free boundaries, and the upper bound on fixed boundaries.",
)


class DecompositionLoop:
    def __init__(self, horizon: Horizon, clock: Clock) -> None:
        self._horizon, self._rules, self._state = horizon, horizon.rules, horizon.state
        self._clock, self._options = clock, horizon.study.options
        self._upper = UpperBound(horizon)
        self._searches = 0
        self.bounds = Bounds(self._options.gap, bool(self._options.certify), self._state)

    @property
    def best(self) -> JoinedPlan | None:
        return self._upper.best

    def run(self) -> Ending:
        return self.bounds.verdict(self._until_it_ends)

    def _until_it_ends(self) -> Ending:
        try:
            return self.bounds.ending_of(self._iterate, self._clock, lambda: self.best)
        except NoCalendar:
            return Ending.without_optimum("infeasible")
        finally:
            self._note("stop")

    def _iterate(self) -> Ending:
        coarse = Estimate(self._rules, self._clock)
        while self.best is None:
            if self._state.paths["calendars without a plan"] >= _MOST_CALENDARS_TRIED:
                return Ending("internal_solver_error", "No calendar that was tried has a plan.")
            self._plan(
                coarse.checked(
                    lambda s: self._search(
                        coarse,
                        s,
                        tuning.DRAFT_SECONDS if s is None else tuning.LOCAL_SEARCH_SECONDS,
                    ),
                    None,
                    self._clock,
                ),
                max(tuning.QUICK_PIECE_GAP, self._options.gap),
            )
        first_pass = self._clock.elapsed
        cuts, gap = PieceBounds(self._horizon, self.best), self._options.gap
        piece_gap = max(gap / 4, min(tuning.FIRST_PIECE_GAP, 10 * gap))
        planned, idle = set(), 0
        for iteration in range(self._options.max_iterations):
            self._state.iteration = iteration + 1
            before = self.bounds.upper - self.bounds.lower
            calendar = self._raise_lower(cuts)
            if not self.bounds.closed:
                has_time = self._clock.remaining > 1.5 * first_pass
                self._plan(calendar if has_time else self.best.calendar, piece_gap)
            if not self.bounds.closed and cuts.master.is_small:
                cuts.cut_in_whole_units(calendar, piece_gap, self._clock)
                self._bound_the_calendar(cuts, self.best.calendar)
            self.bounds.check()
            if self.bounds.closed:
                return Ending("optimal")
            has_gained = (
                self.bounds.upper - self.bounds.lower < (1 - tuning.LEAST_PROGRESS) * before
            )
            # In a small calendar, ruling out one choice after another is progress too.
            is_new = calendar.starts.tobytes() not in planned and cuts.master.is_small
            planned.add(calendar.starts.tobytes())
            idle = 0 if has_gained else idle + 1
            if idle > tuning.MOST_IDLE_ITERATIONS * is_new:
                return _STALLED
            piece_gap = max(gap / 8, min(piece_gap / 2, 10 * gap))
        return Ending.after_iterations(self._options.max_iterations)

    def _plan(self, calendar: PricedCalendar, gap: float) -> None:
        if not self._upper.plan(calendar, gap, self._clock):
            self._state.paths["calendars without a plan"] += 1
        self._note("plan")

    def _raise_lower(self, cuts: PieceBounds) -> PricedCalendar:
        """Returns the cheapest calendar by the cuts."""
        latest = self._upper.latest
        assert self.best is not None and latest is not None
        master, clock = cuts.master, self._clock
        tried = [latest.calendar, self.best.calendar]
        gap = (
            self._options.gap if master.is_small else max(self._options.gap, tuning.FIRST_PIECE_GAP)
        )
        budget = clock.within(tuning.BENDERS_TIME_SHARE * clock.remaining)

        def cost(calendar: PricedCalendar) -> float:
            return calendar.cost + master.value(calendar.out)

        cuts.learn_from(latest)
        centre = cuts.inside(tried[0].out, 0.5)
        cuts.cut_at([cuts.inside(tried[0].out), centre], clock)
        is_calm = False
        for rounds_left in reversed(range(tuning.BENDERS_ROUNDS)):
            calendar = min(tried, key=cost)
            bound, fractions = master.relaxed(calendar, clock)
            self.bounds.raise_lower(bound)
            # The integer program is dear, and so waits until new cuts bring little news.
            is_last = budget.expired or not rounds_left
            is_exact = master.is_small or is_calm or is_last
            found = None
            if is_exact and not self.bounds.closed:
                found = self._bound_the_calendar(cuts, calendar)
            self._note("bound", cost(calendar))
            if self.bounds.closed:
                break
            found = found or self._search(master, calendar, tuning.LOCAL_SEARCH_SECONDS)
            # The relaxed calendars swing from side to side, and their running mean does not.
            centre = (centre + fractions) / 2
            points = [cuts.inside(found.out), *[1.0 * found.out] * master.is_small]
            points += [centre] * (not is_exact)
            expected = np.array([master.value(point) for point in points])
            cuts.cut_at(points, clock)
            tried.append(found)
            surprise = np.array([master.value(point) for point in points]) - expected
            logger.debug("Cuts expected %s, and rose by %s.", expected, surprise)
            is_calm = surprise.max() <= tuning.CALM_CUTS * gap * abs(bound)
            if is_last or (is_exact and is_calm):
                break
        return min(tried, key=cost)

    def _bound_the_calendar(
        self, cuts: PieceBounds, known: PricedCalendar
    ) -> PricedCalendar | None:
        """Returns the best calendar of the integer program."""
        master, gap, clock = cuts.master, self._options.gap, self._clock
        if self.bounds.closed or not master.sees_every_start:
            self.bounds.raise_lower(master.relaxed(known, clock)[0])
            return None
        self._state.activity = "bounding the calendar"
        enough = self.bounds.lower_that_closes(self.bounds.upper)
        goal = Goal(gap / 50, good_bound=enough, report=self.bounds.raise_lower)
        clock = clock.within(min(tuning.BENDERS_SECONDS, 0.15 * clock.remaining))
        with clock.phase("calendar"):
            while True:
                bound, found = master.searched(known, goal, clock)
                self.bounds.raise_lower(bound)
                if found is None or self._rules.admits(found):
                    return found

    def _search(self, cost: Cost, start: PricedCalendar | None, seconds: float) -> PricedCalendar:
        """How far a search gets depends on the time, so a resumed run takes the same result."""
        self._state.activity, self._searches = "choosing the calendar", self._searches + 1
        clock = self._clock.within(min(seconds, 0.1 * self._clock.remaining))
        search = LocalSearch(self._rules, cost, clock, self._clock, self._searches)
        with clock.phase("calendar"):
            return self._horizon.checkpoint.recall(
                ("calendar", self._horizon.edges, self._searches), lambda: search.run(start)
            )

    def _note(self, step: str, value: float = math.nan) -> None:
        worst = self.best.worst_case_cost if self.best else math.nan
        self.bounds.note(step, self._clock, value, worst, math.nan)
