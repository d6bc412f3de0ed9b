"""Plans a long horizon: a first plan from the draft, and then each bound in turn."""

from __future__ import annotations

import contextlib
import logging
import math

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.calendars import Calendars
from pypsa_jumuc.decomposition.horizon import Horizon
from pypsa_jumuc.decomposition.lower import PieceBounds
from pypsa_jumuc.decomposition.upper import Fineness, JoinedPlan, UpperBound
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, SolverFailure
from pypsa_jumuc.robust.bounds import Bounds, Ending
from pypsa_jumuc.scheduling.grid_costs import GridCosts
from pypsa_jumuc.scheduling.program import NoCalendar, PricedCalendar

logger = logging.getLogger(__name__)

_MOST_CALENDARS_TRIED = 200
STALLED = Ending(
    "suboptimal",
    "Planning in pieces closes it no further. The lower bound rests on fractional commitment and "
    "free boundaries, and the upper bound on fixed boundaries.",
)


class DecompositionLoop:
    def __init__(self, horizon: Horizon, clock: Clock) -> None:
        self._horizon, self._rules, self._state = horizon, horizon.rules, horizon.state
        self._clock, self._options = clock, horizon.study.options
        self._upper = UpperBound(horizon, lambda: self.bounds.closed)
        self._calendars, self._fineness = (
            Calendars(horizon, clock),
            Fineness(max(tuning.QUICK_PIECE_GAP, self._options.gap), tuning.QUICK_PIECE_SECONDS),
        )
        self._cuts: PieceBounds | None = None
        self.bounds = Bounds(self._options.gap, bool(self._options.certify), self._state)

    @property
    def best(self) -> JoinedPlan | None:
        return self._upper.best

    @property
    def calendar_lower(self) -> float:
        """A lower bound for all plans that have the best one's calendar."""
        if self.best is None or self._cuts is None or not self._cuts.master.has_every_piece:
            return -math.inf
        return self.best.calendar.cost + self._cuts.master.value(self.best.calendar.out)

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
        while self.best is None:
            if self._state.paths["calendars without a plan"] >= _MOST_CALENDARS_TRIED:
                return Ending("internal_solver_error", "No calendar that was tried has a plan.")
            self._plan(self._calendars.draft())
        ending = self._close_the_gap(self.best)
        if not (ending is STALLED and self._horizon.may_be_one_model):
            with contextlib.suppress(OutOfTime, SolverFailure), self._clock.phase("moves"):
                self._return_idle_moves()
        return ending

    def _close_the_gap(self, first: JoinedPlan) -> Ending:
        first_pass, gap = self._clock.elapsed, self._options.gap
        cuts = self._cuts = PieceBounds(self._horizon, first)
        times, least, growth = tuning.PIECE_PATIENCE
        seconds = max(times * float(np.median([p.seconds for p in first.pieces.values()])), least)
        self._fineness = Fineness(max(gap / 4, min(tuning.FIRST_PIECE_GAP, 10 * gap)), seconds)
        planned, idle = set(), 0
        for iteration in range(self._options.max_iterations):
            self._state.iteration = iteration + 1
            before = self.bounds.upper - self.bounds.lower
            calendar = self._raise_lower(cuts)
            self._lower_upper(calendar if self._clock.remaining > 1.5 * first_pass else None)
            if not self.bounds.closed and cuts.master.is_small:
                cuts.cut_in_whole_units(calendar, self._fineness.gap, self._clock)
                self._bound_the_calendar(cuts, self._best.calendar)
            self.bounds.check()
            if self.bounds.closed:
                return Ending("optimal")
            has_gained = self.bounds.upper - self.bounds.lower < (1 - self._least_progress) * before
            # In a small calendar, ruling out one choice after another is progress too.
            is_new = calendar.starts.tobytes() not in planned and cuts.master.is_small
            planned.add(calendar.starts.tobytes())
            idle = 0 if has_gained else idle + 1
            if idle > tuning.MOST_IDLE_ITERATIONS * is_new or self._only_opens:
                return STALLED
            finer = max(gap / 8, min(self._fineness.gap / 2, 10 * gap))
            self._fineness = Fineness(finer, growth * self._fineness.seconds)
        return Ending.after_iterations(self._options.max_iterations)

    @property
    def _best(self) -> JoinedPlan:
        assert self.best is not None
        return self.best

    @property
    def _only_opens(self) -> bool:
        """Cuts on a single piece creep towards a bound that one model has at once."""
        return self._horizon.may_be_one_model and len(self._horizon.bounding_spans) == 1

    @property
    def _least_progress(self) -> float:
        """Time that was granted is used, unless one model can make better use of it."""
        has_time = math.isfinite(self._clock.remaining) and not self._horizon.may_be_one_model
        return tuning.LEAST_PROGRESS[has_time]

    def _lower_upper(self, by_the_cuts: PricedCalendar | None) -> None:
        if not self.bounds.closed:
            self._plan(by_the_cuts or self._best.calendar)
        for _ in range(tuning.BLAME_ROUNDS):
            if self.bounds.closed or not (
                mended := self._calendars.mended(self._best, self._fineness)
            ):
                break
            self._plan(mended)

    def _plan(self, calendar: PricedCalendar) -> None:
        if not self._upper.plan(calendar, self._fineness, self._clock):
            self._state.paths["calendars without a plan"] += 1
        self._note("plan")

    def _return_idle_moves(self) -> None:
        """A job goes back to its requested start if the pieces then cost no more."""
        share, least = tuning.MOVES_SEARCH_TIME
        rules, clock = self._rules, self._clock.within(max(share * self._clock.elapsed, least))
        for asked in self._calendars.returns(self._best):
            back = rules.completed(rules.with_request(self._best.calendar, asked), clock)
            if (
                back
                and rules.admits(back)
                and self._upper.plan(back, self._fineness, clock.unmetered())
            ):
                self._state.paths["moves returned"] += self._upper.prefer_the_latest()

    def _raise_lower(self, cuts: PieceBounds) -> PricedCalendar:
        """Returns the cheapest calendar by the cuts, where they are fit to judge that."""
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

        # An outage that was never tried looks far too cheap to them, if it opens a branch.
        judges = master.is_small or not GridCosts.matter(self._horizon.study)
        tried = tried if judges else tried[1:]
        cuts.learn_from(latest if judges else self.best)
        centre = cuts.inside(tried[0].out, 0.5)
        cuts.cut_at([cuts.inside(tried[0].out), centre], clock)
        is_calm, lowers = False, [-math.inf] * 2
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
            lowers.append(self.bounds.lower)
            creeps = lowers[-1] - lowers[-3] < tuning.CALM_CUTS / 2 * gap * abs(bound)
            if self.bounds.closed or self._only_opens or (is_exact and creeps and not judges):
                break
            found = found or (self._calendars.cheapest_by(master, calendar) if judges else calendar)
            # The relaxed calendars swing from side to side, and their running mean does not.
            centre = (centre + fractions) / 2
            points = [cuts.inside(found.out), *[1.0 * found.out] * master.is_small]
            points += [centre] * (not is_exact)
            expected = np.array([master.value(point) for point in points])
            cuts.cut_at(points, clock)
            tried += [found] * judges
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

    def _note(self, step: str, value: float = math.nan) -> None:
        worst = self.best.worst_case_cost if self.best else math.nan
        self.bounds.note(step, self._clock, value, worst, math.nan)
