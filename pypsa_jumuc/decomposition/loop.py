"""Plans a long horizon: a first plan from the draft, and then each bound in turn."""

from __future__ import annotations

import contextlib
import math
from functools import partial

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.benders_rounds import BendersRounds
from pypsa_jumuc.decomposition.calendars import Calendars
from pypsa_jumuc.decomposition.horizon import Horizon
from pypsa_jumuc.decomposition.upper import Fineness, JoinedPlan, UpperBound
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.robust.bounds import Bounds, Ending
from pypsa_jumuc.scheduling.program import NoCalendar, PricedCalendar

_MOST_CALENDARS_TRIED = 200
STALLED = Ending(
    "suboptimal",
    "Planning in pieces closes it no further. The lower bound rests on fractional commitment and "
    "free boundaries, and the upper bound on fixed boundaries.",
)
NOT_SHARED = Ending(
    "internal_solver_error",
    "The coarse program of the horizon has no dispatch that meets the limits on energy and the "
    "storage levels. Check those.",
)


class DecompositionLoop:
    def __init__(self, horizon: Horizon, clock: Clock) -> None:
        self._horizon, self._rules, self._state = horizon, horizon.rules, horizon.state
        self._clock, self._options = clock, horizon.study.options
        self._upper = UpperBound(horizon, lambda: self.bounds.closed)
        self._calendars = Calendars(horizon, clock, tuning.DRAFT_SECONDS)
        quick = max(tuning.QUICK_PIECE_GAP, self._options.gap)
        self._fineness = Fineness(quick, tuning.QUICK_PIECE_SECONDS)
        self._lower: BendersRounds | None = None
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
            if self._lower:
                self.bounds.calendar_lower = self._lower.cost(self._best.calendar)
            self._note("stop")

    def _iterate(self) -> Ending:
        while self.best is None:
            if self._state.paths["calendars without a plan"] >= _MOST_CALENDARS_TRIED:
                return Ending("internal_solver_error", "No calendar that was tried has a plan.")
            if not self._upper.share_out_for(draft := self._calendars.draft(), self._clock):
                return NOT_SHARED
            self._plan(draft)
        ending = self._close_the_gap(self.best)
        if not (ending is STALLED and self._horizon.may_be_one_model):
            with contextlib.suppress(OutOfTime, SolverFailure), self._clock.phase("moves"):
                self._return_idle_moves()
        return ending

    def _close_the_gap(self, first: JoinedPlan) -> Ending:
        first_pass, gap = self._clock.elapsed, self._options.gap
        lower = self._lower = BendersRounds(
            self._horizon, first, self._calendars, self.bounds, self._clock
        )
        times, least, growth = tuning.PIECE_PATIENCE
        seconds = max(times * float(np.median([p.seconds for p in first.pieces.values()])), least)
        self._fineness = Fineness(max(gap / 4, min(tuning.FIRST_PIECE_GAP, 10 * gap)), seconds)
        planned, idle = set(), 0
        for iteration in range(self._options.max_iterations):
            self._state.iteration = iteration + 1
            before = self.bounds.upper - self.bounds.lower
            calendar = lower.run(
                self._upper.latest or first, self._best, partial(self._note, "bound")
            )
            self._lower_upper(calendar if self._clock.remaining > 1.5 * first_pass else None)
            if not self.bounds.closed:
                lower.in_whole_units(calendar, self._best.calendar, self._fineness.gap)
            self.bounds.check()
            if self.bounds.closed:
                return Ending("optimal")
            has_gained = self.bounds.upper - self.bounds.lower < (1 - self._least_progress) * before
            # In a small calendar, ruling out one choice after another is progress too.
            is_new = calendar.starts.tobytes() not in planned and lower.master.is_small
            planned.add(calendar.starts.tobytes())
            idle = 0 if has_gained or self._needs_the_time_left else idle + 1
            if idle > tuning.MOST_IDLE_ITERATIONS * is_new or self._horizon.only_opens:
                return STALLED
            finer = max(gap / 8, min(self._fineness.gap / 2, 10 * gap))
            self._fineness = Fineness(finer, growth * self._fineness.seconds)
        return Ending.after_iterations(self._options.max_iterations)

    @property
    def _best(self) -> JoinedPlan:
        assert self.best is not None
        return self.best

    @property
    def _least_progress(self) -> float:
        return tuning.LEAST_PROGRESS[self._has_time]

    @property
    def _has_time(self) -> bool:
        """Time that was granted is used, unless one model can make better use of it."""
        return math.isfinite(self._clock.remaining) and not self._horizon.may_be_one_model

    @property
    def _needs_the_time_left(self) -> bool:
        """Whether the last pass broke off a piece, which the next would give longer."""
        return self._has_time and self._upper.has_broken_off

    def _lower_upper(self, by_the_cuts: PricedCalendar | None) -> None:
        """What sheds load is worked on even if the gap is closed."""
        calendar = by_the_cuts if by_the_cuts and not self.bounds.closed else self._best.calendar
        if not self.bounds.closed:
            self._upper.share_out_for(calendar, self._clock)
        self._plan(calendar)
        for _ in range(tuning.BLAME_ROUNDS):
            if not (mended := self._calendars.mended(self._best, self._fineness)):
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

    def _note(self, step: str, value: float = math.nan) -> None:
        worst = self.best.worst_case_cost if self.best else math.nan
        self.bounds.note(step, self._clock, value, worst, math.nan)
