"""The questions that the referee answers about a case."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from math import inf

from soak.case import Case
from soak.referee.before import Past
from soak.referee.calendars import Calendar, calendars
from soak.referee.corners import Scenario, corners
from soak.referee.exposure import exposed_hours, least_exposed_hours
from soak.referee.program import Key
from soak.referee.search import Priced, Search
from soak.referee.system import write_program

SECONDS_FOR_A_CASE = 60


@dataclass(frozen=True)
class Plan:
    calendar: Calendar
    worst: Priced
    """Its cost includes the calendar's."""

    def __str__(self) -> str:
        outages = [(job.asset.name, events) for job, events in self.calendar.events.items()]
        status: dict[str, str] = {}
        for (kind, name, _), value in self.worst.decisions.items():
            if kind == "status":
                status[name] = status.get(name, "") + str(int(value))
        return f"{self.worst.cost:,.4f} with the outages {outages} and the status {status}"


class Referee:
    def __init__(self, case: Case, past: Past | None = None) -> None:
        self.case, self.past = case, past or {}
        self._deadline = time.monotonic() + SECONDS_FOR_A_CASE
        self.exhaustive = True
        """False once a worst case was taken from a sample of the corners."""
        self._corners = {t: corners(case, t) for t in case.window}
        self._scenarios = [{k: mw for its in self._corners.values() for k, mw in its[0].items()}]

        legal = calendars(case)
        self.exposure_hours = least_exposed_hours(case, legal, self.past)
        """The hours of joint exposure that a plan may have."""
        self.calendars = [c for c in legal if exposed_hours(case, c) <= self.exposure_hours]
        if len(self.calendars) < len(legal) and not self.best():
            self.calendars, self.exposure_hours = legal, inf

    def _search(self, calendar: Calendar, fixed: dict[Key, float]) -> Search:
        program = write_program(self.case, calendar, self.past)
        for key, value in fixed.items():
            program.fix(key, value)
        search = Search(program, self._corners, self._deadline)
        self.exhaustive &= search.exhaustive
        return search

    def best(
        self,
        among: list[Calendar] | None = None,
        fixed: dict[Key, float] | None = None,
        below: float = inf,
    ) -> Plan | None:
        """The plan with the cheapest worst case, if there is one `below` that cost."""
        best = None
        for calendar in self.calendars if among is None else among:
            search = self._search(calendar, fixed or {})
            if found := search.best(self._scenarios, below - calendar.cost):
                below = found.cost + calendar.cost
                best = Plan(calendar, replace(found, cost=below))
            # Few scenarios keep the MILPs small; a dropped one is found again where it matters.
            del self._scenarios[1:-2]
        return best

    def cost_in(self, scenario: Scenario, calendar: Calendar, fixed: dict[Key, float]) -> float:
        """Without the calendar's own cost."""
        return self._search(calendar, fixed).cost_in(scenario)
