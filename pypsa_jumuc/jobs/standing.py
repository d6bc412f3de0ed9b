"""Where a row of the job table stands when the horizon begins."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pypsa_jumuc.attributes.timeline import NEARLY, Timeline
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.jobs import restrictions
from pypsa_jumuc.jobs.earlier_outages import EarlierOutages, Outage

DONE, SKIPPED = "done earlier", "skipped earlier"
BEFORE, AFTER, PUT_OFF = "before the horizon", "after the horizon", "in a later window"


@dataclass(frozen=True)
class Standing:
    left_out: str | None = None
    """Why the horizon has nothing to do with the row."""
    events_begun: int = 0
    back: float = -math.inf
    """The hour at which the last event that began before the horizon is over."""
    began: float | None = None
    """The hour at which an event in progress began."""
    came_in: bool = False
    """Whether that event began as requested, in time that was never planned."""


def standing_of(
    row: str, request: Request, time: Timeline, earlier: EarlierOutages, pinned: bool
) -> Standing:
    if begun := [outage for outage in earlier.begun if outage.job == row]:
        return _after(begun, request, time)
    closes = len(time) if request.latest is None else time.position(request.latest)
    asked = None if request.start is None else time.position(request.start)
    if asked is not None and asked > time.last:
        must_come_forward = asked < len(time) and closes <= time.last
        return Standing(None if must_come_forward else AFTER)
    if asked is not None and asked >= time.first:
        return Standing()
    if row in earlier.skipped:
        return Standing(SKIPPED)
    planned_for = [outage.start for outage in earlier.ahead if outage.job == row]
    if (planned_for or row in earlier.due) and not pinned:
        return Standing(PUT_OFF if min(planned_for, default=0) > time.last else None)
    if asked is not None:
        began = time.hour(request.start)
        back = time.finish(began, request.duration)
        if _is_over(began, request, time):
            return Standing(BEFORE, back=back)
        return Standing(None, 1, back, began, came_in=True)
    opens = restrictions.first_allowed(request, time)
    if opens > max(closes, 0):
        return Standing()  # it fits nowhere, and is refused when it is placed
    return Standing(BEFORE if closes < time.first else AFTER if opens > time.last else None)


def _after(begun: list[Outage], request: Request, time: Timeline) -> Standing:
    last = begun[-1]
    began, back = time.begins[last.start] - last.hours_before, time.ends[last.end]
    # An outage that reaches the horizon takes its duration as the table has it now.
    if last.runs_on or last.end >= time.first - 1:
        back = time.finish(began, request.duration)
        if not _is_over(began, request, time):
            return Standing(None, len(begun), back, began, came_in=last.hours_before > 0)
    return Standing(DONE if len(begun) >= request.events else None, len(begun), back)


def _is_over(began: float, request: Request, time: Timeline) -> bool:
    return began + request.duration * NEARLY <= time.begins[time.first]
