"""Chooses the calendars that are planned: the draft, and better ones as the pieces show costs."""

from __future__ import annotations

from functools import cached_property, partial

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.blame import Blame
from pypsa_jumuc.decomposition.horizon import Horizon
from pypsa_jumuc.decomposition.upper import Fineness, JoinedPlan
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.scheduling.estimate import Estimate
from pypsa_jumuc.scheduling.program import PricedCalendar
from pypsa_jumuc.scheduling.search import Cost, LocalSearch


class Calendars:
    """How far a search gets depends on the time, so a resumed run takes the same results."""

    def __init__(self, horizon: Horizon, clock: Clock) -> None:
        self._horizon, self._rules, self._clock = horizon, horizon.rules, clock
        self._drafts = self._searches = 0

    @cached_property
    def estimate(self) -> Estimate:
        self._horizon.state.activity = "pricing the jobs"
        with self._clock.phase("pricing"):
            return Estimate(self._rules, self._clock)

    def draft(self) -> PricedCalendar:
        def drafted() -> PricedCalendar:
            first = self._search(self.estimate, None, set(), tuning.DRAFT_SECONDS)
            return self._checked(first)

        self._drafts += 1
        return self._horizon.checkpoint.recall(
            ("draft", self._horizon.edges, self._drafts), drafted
        )

    def cheapest_by(self, cost: Cost, start: PricedCalendar) -> PricedCalendar:
        self._searches += 1
        key = ("calendar", self._horizon.edges, self._searches)
        return self._horizon.checkpoint.recall(key, partial(self._search, cost, start, set()))

    def mended(self, plan: JoinedPlan, fineness: Fineness) -> PricedCalendar | None:
        """With the jobs moved that cost more than was thought. None if there are none."""
        if not len(self._rules.starts) or not (
            charges := self._blame.charges(plan, fineness, self._clock)
        ):
            return None
        self._horizon.state.paths["jobs at fault"] += len(charges)
        self.estimate.charge(charges)
        return self._checked(self._search(self.estimate, plan.calendar, set().union(*charges)))

    def returns(self, plan: JoinedPlan) -> list[int]:
        """The requested starts that the plan does without, from the most harmless on."""
        rules = self._rules

        def cost_with(asked: int) -> float:
            calendar = rules.unchecked(rules.with_request(plan.calendar, asked))
            return calendar.cost + self.estimate.value(calendar.out)

        return sorted(rules.requests_left(plan.calendar), key=cost_with)

    @cached_property
    def _blame(self) -> Blame:
        return Blame(self._horizon, self.estimate)

    def _checked(self, calendar: PricedCalendar) -> PricedCalendar:
        return self.estimate.checked(calendar, partial(self._search, self.estimate), self._clock)

    def _search(
        self, cost: Cost, start: PricedCalendar | None, only: set[int], seconds: float | None = None
    ) -> PricedCalendar:
        self._horizon.state.activity = "choosing the calendar"
        seconds = min(seconds or tuning.LOCAL_SEARCH_SECONDS, 0.1 * self._clock.remaining)
        seed = self._drafts + self._searches
        with self._clock.phase("calendar"):
            search = LocalSearch(self._rules, cost, self._clock.within(seconds), self._clock, seed)
            return search.run(start, only)
