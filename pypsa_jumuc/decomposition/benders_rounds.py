"""Raises the lower bound: the Benders master and the pieces' cuts take turns."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.benders_master import BendersMaster
from pypsa_jumuc.decomposition.calendars import Calendars
from pypsa_jumuc.decomposition.horizon import Horizon
from pypsa_jumuc.decomposition.lower import PieceBounds
from pypsa_jumuc.decomposition.upper import JoinedPlan
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal
from pypsa_jumuc.robust.bounds import Bounds
from pypsa_jumuc.scheduling.grid_costs import GridCosts
from pypsa_jumuc.scheduling.program import PricedCalendar


class BendersRounds:
    def __init__(
        self,
        horizon: Horizon,
        first: JoinedPlan,
        calendars: Calendars,
        bounds: Bounds,
        clock: Clock,
    ) -> None:
        self._horizon, self._calendars = horizon, calendars
        self._bounds, self._clock = bounds, clock
        self._cuts = PieceBounds(horizon, first)
        # To the cuts, an outage that was never tried looks far too cheap if it opens a branch.
        self._judges_calendars = self.master.is_small or not GridCosts.matter(horizon.study)

    @property
    def master(self) -> BendersMaster:
        return self._cuts.master

    def cost(self, calendar: PricedCalendar) -> float:
        """No plan with this calendar costs less."""
        if not self.master.has_every_piece:
            return -math.inf
        return calendar.cost + self.master.value(calendar.out)

    def run(
        self, latest: JoinedPlan, best: JoinedPlan, note: Callable[[float], None]
    ) -> PricedCalendar:
        """Returns the calendar to plan next: the cheapest by the cuts, if they can judge that."""
        if best.allocation is not self._cuts.allocation:
            self._cuts = PieceBounds(self._horizon, best)
        cuts, master, bounds, clock = self._cuts, self.master, self._bounds, self._clock
        judges, gap = self._judges_calendars, bounds.gap
        gap = gap if master.is_small else max(gap, tuning.FIRST_PIECE_GAP)
        budget = clock.within(tuning.BENDERS_TIME_SHARE * clock.remaining)
        latest = latest if judges else best
        tried, centre = [latest.calendar, best.calendar], cuts.inside(latest.calendar.out, 0.5)
        cuts.learn_from(latest)
        cuts.cut_at([cuts.inside(latest.calendar.out), centre], clock)
        is_calm, lowers = False, [-math.inf] * 2
        for rounds_left in reversed(range(tuning.BENDERS_ROUNDS)):
            calendar = min(tried, key=self.cost)
            bound, fractions = master.relaxed(calendar, clock)
            bounds.raise_lower(bound)
            # The integer program is dear, and so waits until new cuts bring little news.
            is_last = budget.expired or not rounds_left
            is_exact = master.is_small or is_calm or is_last
            found = self._search(calendar) if is_exact and not bounds.closed else None
            note(self.cost(calendar))
            lowers.append(bounds.lower)
            little = tuning.CALM_CUTS * gap * abs(bound)
            creeps = is_exact and not judges and (is_last or lowers[-1] - lowers[-3] < little / 2)
            if bounds.closed or creeps or self._horizon.only_opens:
                break
            found = found or (self._calendars.cheapest_by(master, calendar) if judges else calendar)
            # The relaxed calendars swing from side to side, and their running mean does not.
            centre = (centre + fractions) / 2
            points = [cuts.inside(found.out), *[1.0 * found.out] * master.is_small]
            points += [centre] * (not is_exact)
            expected = np.array([master.value(point) for point in points])
            cuts.cut_at(points, clock)
            tried += [found] * judges
            is_calm = (
                np.array([master.value(point) for point in points]) - expected
            ).max() <= little
            if is_last or (is_exact and is_calm):
                break
        return min(tried, key=self.cost)

    def in_whole_units(self, calendar: PricedCalendar, best: PricedCalendar, gap: float) -> None:
        """Where calendars are so few that they can be ruled out one by one."""
        if self.master.is_small:
            self._cuts.cut_in_whole_units(calendar, gap, self._clock)
            self._search(best)

    def _search(self, known: PricedCalendar) -> PricedCalendar | None:
        """Returns the best calendar of the integer program."""
        master, bounds, clock = self.master, self._bounds, self._clock
        if bounds.closed or not master.sees_every_start:
            bounds.raise_lower(master.relaxed(known, clock)[0])
            return None
        self._horizon.state.activity = "bounding the calendar"
        enough = bounds.lower_that_closes(bounds.upper)
        goal = Goal(bounds.gap / 50, good_bound=enough, report=bounds.raise_lower)
        clock = clock.within(min(tuning.BENDERS_SECONDS, 0.15 * clock.remaining))
        with clock.phase("calendar"):
            while True:
                bound, found = master.searched(known, goal, clock)
                bounds.raise_lower(bound)
                if found is None or self._horizon.rules.admits(found):
                    return found
