"""For how long a calendar leaves a listed circuit alone through several outages together."""

from __future__ import annotations

from math import inf

from soak.case import Case
from soak.referee.adequacy import has_reserve_with_all_on
from soak.referee.before import Past, owes_up_time
from soak.referee.calendars import Calendar, as_requested, is_pinned
from soak.referee.topology import jointly_exposed


def exposed(case: Case, calendar: Calendar, t: int) -> set[str]:
    """The circuits that are jointly exposed, less those that the pinned events expose anyway."""
    pinned = as_requested(case, [job for job in case.jobs if is_pinned(case, job)])
    exempt = jointly_exposed(case, pinned.all_left(case, t))
    return jointly_exposed(case, calendar.all_left(case, t)) - exempt


def exposed_hours(case: Case, calendar: Calendar) -> float:
    return float(sum(case.hours[t] * len(exposed(case, calendar, t)) for t in case.window))


def _leaves_units_enough(case: Case, calendar: Calendar, past: Past, t: int) -> bool:
    left = calendar.all_left(case, t)
    stopped = [unit for unit in case.committable() if left[unit.name] == 0]
    too_soon = any(owes_up_time(case, unit, past, t) for unit in stopped)
    return not too_soon and has_reserve_with_all_on(case, left, t)


def least_exposed_hours(case: Case, calendars: list[Calendar], past: Past) -> float:
    """Among the calendars that neither the reserve nor an initial up time rules out."""
    able = (
        c for c in calendars if all(_leaves_units_enough(case, c, past, t) for t in case.window)
    )
    return min((exposed_hours(case, calendar) for calendar in able), default=inf)
