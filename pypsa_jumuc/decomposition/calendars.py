"""Chooses the calendars that are planned: the draft, and better ones as the pieces show costs."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

from pypsa_jumuc.decomposition.blame import Blame
from pypsa_jumuc.decomposition.horizon import Horizon
from pypsa_jumuc.decomposition.upper import Fineness, JoinedPlan
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.scheduling.drafting import Drafter
from pypsa_jumuc.scheduling.program import PricedCalendar
from pypsa_jumuc.scheduling.search import Cost


class Calendars:
    """How far a search gets depends on the time, so a resumed run takes the same results."""

    def __init__(self, horizon: Horizon, clock: Clock, seconds: float) -> None:
        """The draft takes at most so many `seconds`."""
        self._horizon, self._rules, self._clock = horizon, horizon.rules, clock
        self._drafter = Drafter(horizon.rules, clock, 0.1, seconds)

    def draft(self) -> PricedCalendar:
        return self._recalled(lambda: self._drafter.draft()[0])

    def cheapest_by(self, cost: Cost, start: PricedCalendar) -> PricedCalendar:
        return self._recalled(partial(self._drafter.search, cost, start, set()))

    def mended(self, plan: JoinedPlan, fineness: Fineness) -> PricedCalendar | None:
        """With the jobs moved that cost more than the estimate said. None if there are none."""
        drafter = self._drafter
        if drafter.is_coarse or not len(self._rules.starts):
            return None
        if not (charges := self._blame.charges(plan, fineness, self._clock)):
            return None
        self._horizon.state.paths["jobs at fault"] += len(charges)
        drafter.estimate.charge(charges)
        return drafter.checked(
            drafter.search(drafter.estimate, plan.calendar, set().union(*charges))
        )

    def returns(self, plan: JoinedPlan) -> list[int]:
        """The requested starts that the plan does without, from the most harmless on."""
        rules = self._rules

        def cost_with(asked: int) -> float:
            calendar = rules.unchecked(rules.with_request(plan.calendar, asked))
            return calendar.cost + self._drafter.estimate.value(calendar.out)

        return sorted(rules.requests_left(plan.calendar), key=cost_with)

    @cached_property
    def _blame(self) -> Blame:
        return Blame(self._horizon, self._drafter.estimate)

    def _recalled(self, search: Callable[[], PricedCalendar]) -> PricedCalendar:
        self._horizon.state.activity = "choosing the calendar"
        self._drafter.seed += 1
        key = ("calendar", self._horizon.edges, self._drafter.seed)
        return self._horizon.checkpoint.recall(key, search)
