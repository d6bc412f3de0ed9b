"""The cost of a calendar as the draft sees it, and the draft itself. It bounds nothing."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.scheduling.grid_costs import Charges, GridCosts
from pypsa_jumuc.scheduling.merit_order import MeritOrder
from pypsa_jumuc.scheduling.program import CalendarProgram, PricedCalendar

Search = Callable[[PricedCalendar | None, set[int]], PricedCalendar]
"""From a calendar, or from none, to one that is cheap by the estimate as it stands. The set is as
`only` in `LocalSearch.run`."""


class Estimate:
    """The merit order, and charges for what that misses. Calendars are by (job, period)."""

    def __init__(self, rules: CalendarProgram, clock: Clock) -> None:
        """It does without the grid if that has no prices within its share of the time."""
        study, starts = rules.study, rules.starts
        self._merit, self._alone = MeritOrder(study, starts.period), np.zeros(starts.shape)
        self._clashes: Charges = {}
        self._grid: GridCosts | None = None
        with contextlib.suppress(OutOfTime, SolverFailure):
            if GridCosts.matter(study) and len(starts):
                pricing = clock.within(tuning.PRICING_TIME_SHARE * clock.remaining)
                grid = GridCosts(study, starts, pricing)
                self.charge(grid.of_each_job(pricing))
                self._grid = grid

    @property
    def knows_the_grid(self) -> bool:
        return self._grid is not None

    def value(self, out: np.ndarray) -> float:
        return float(self.by_period(out).sum())

    def by_period(self, out: np.ndarray) -> np.ndarray:
        clashes = (cost * out[list(jobs)].all(axis=0) for jobs, cost in self._clashes.items())
        return sum(clashes, self._merit.by_period(out) + (self._alone * out).sum(axis=0))

    def added(self, out: np.ndarray, jobs: list[int]) -> np.ndarray:
        costs = self._merit.added(out, jobs) + self._alone[jobs]
        for clash, cost in self._clashes.items():
            for job in set(clash).intersection(jobs):
                costs[jobs.index(job)] += cost * out[[j for j in clash if j != job]].all(axis=0)
        return costs

    def charge(self, charges: Charges) -> None:
        for jobs, cost in charges.items():
            if len(jobs) == 1:
                self._alone[jobs[0]] += cost
            else:
                self._clashes[jobs] = self._clashes.get(jobs, 0) + cost

    def checked(self, calendar: PricedCalendar, search: Search, clock: Clock) -> PricedCalendar:
        """Searches again while the calendar, dispatched as a whole, shows jobs that clash."""
        tried = [calendar]
        with contextlib.suppress(OutOfTime, SolverFailure):
            for rounds_left in reversed(range(tuning.CLASH_ROUNDS * self.knows_the_grid)):
                assert self._grid is not None
                before = self.value(tried[-1].out)
                self.charge(clashes := self._grid.of_clashes(tried[-1].out, clock))
                missed = self.value(tried[-1].out) - before
                if missed <= tuning.CLASHES_IN_ALL * abs(before) or not rounds_left:
                    break
                tried.append(search(tried[-1], set().union(*clashes)))
        return min(tried, key=lambda calendar: calendar.cost + self.value(calendar.out))
