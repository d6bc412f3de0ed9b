"""The draft: a quick calendar from the cheapest model that knows what matters in the study."""

from __future__ import annotations

from functools import cached_property, partial

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.scheduling.coarse_calendar import coarse_calendar, suits_the_coarse_program
from pypsa_jumuc.scheduling.estimate import Estimate
from pypsa_jumuc.scheduling.program import CalendarProgram, PricedCalendar
from pypsa_jumuc.scheduling.search import Cost, LocalSearch


class Drafter:
    def __init__(
        self, rules: CalendarProgram, clock: Clock, share: float, first_seconds: float
    ) -> None:
        """A search takes at most this `share` of the time left; the first also `first_seconds`."""
        self._rules, self._clock, self._share, self._first = rules, clock, share, first_seconds
        self.seed = 0
        self.is_coarse = suits_the_coarse_program(rules.study)
        """Whether the coarse program drafts. It gives way to the estimate if it finds nothing."""

    @cached_property
    def estimate(self) -> Estimate:
        with self._clock.phase("pricing"):
            return Estimate(self._rules, self._clock)

    def draft(self) -> tuple[PricedCalendar, float]:
        """With about what it costs to run the system under it."""
        if self.is_coarse:
            with self._clock.phase("calendar"):
                if found := coarse_calendar(self._rules, self._within(self._first)):
                    return found
            self.is_coarse = False
        calendar = self.checked(self.search(self.estimate, None, set()))
        return calendar, self.estimate.value(calendar.out)

    def checked(self, calendar: PricedCalendar) -> PricedCalendar:
        return self.estimate.checked(calendar, partial(self.search, self.estimate), self._clock)

    def search(self, cost: Cost, start: PricedCalendar | None, only: set[int]) -> PricedCalendar:
        improving = self._within(self._first if start is None else tuning.LOCAL_SEARCH_SECONDS)
        with self._clock.phase("calendar"):
            return LocalSearch(self._rules, cost, improving, self._clock, self.seed).run(
                start, only
            )

    def _within(self, seconds: float) -> Clock:
        return self._clock.within(min(seconds, self._share * self._clock.remaining))
