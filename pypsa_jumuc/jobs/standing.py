"""Where a row of the job table stands when the horizon begins, after any earlier solves."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import MAINTAINED, UNITS
from pypsa_jumuc.attributes.timeline import NEARLY, Timeline
from pypsa_jumuc.joblist.job_table import Requests
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.jobs import restrictions

DONE, SKIPPED = "done earlier", "skipped earlier"
BEFORE, AFTER, PUT_OFF = "before the horizon", "after the horizon", "in a later window"


@dataclass(frozen=True)
class Outage:
    """One event, as the stored ledger holds it. Positions are the network's."""

    job: str | None
    """Its row in the job table; None if that job is no longer there."""
    component: str
    name: str
    request: str | None
    """The requested start, by which the job is known again when the table has changed."""
    start: int
    end: int
    share: float
    hours_before: float = 0.0
    """For how long it had run before `start`, in time that was never planned."""
    runs_on: bool = False
    """Whether it lasts beyond `end`, the last snapshot of its window."""


@dataclass(frozen=True)
class EarlierOutages:
    begun: list[Outage] = field(default_factory=list)
    """Before the horizon."""
    ahead: list[Outage] = field(default_factory=list)
    """Planned for the horizon or later. This is open again."""
    due: set[str] = field(default_factory=set)
    """Rows that an earlier window has put off."""
    skipped: dict[str, int] = field(default_factory=dict)
    """Rows that were skipped, with the first position of the window that decided so."""


def identity(row: str, request: Request) -> dict[str, Any]:
    """How the ledger names a job."""
    start = stored.label_text(request.start)
    return {"job": row, "component": request.component, "name": request.name, "request": start}


def read(
    n: pypsa.Network, time: Timeline, requests: Requests, ledger: dict[str, Any] | None
) -> EarlierOutages:
    if len(time.planned) == len(time):
        return EarlierOutages()
    ledger = ledger or {"outages": [], "due": [], "skipped": []}
    alike = defaultdict(list)
    for row, request in requests.items():
        alike[*request.asset, stored.label_text(request.start)].append(row)

    def row_now(entry: dict[str, Any]) -> str | None:
        rows = alike.get((entry["component"], entry["name"], entry["request"]), [])
        return entry["job"] if entry["job"] in rows else rows[0] if len(rows) == 1 else None

    out = {c: values.result(n, c, "maintenance") > 0.5 for c in MAINTAINED}
    outages = [replace(Outage(**entry), job=row_now(entry)) for entry in ledger["outages"]]
    # The series have the last word, since n.optimize() or an edit may have replaced a plan.
    outages = [
        o for o in outages if o.name in out[o.component] and out[o.component][o.name].iloc[o.start]
    ]
    outages += _unrecorded(n, time, requests, outages, out)
    # A job that was in progress by its request has not been put off: it is read from that again.
    afresh = {o.job for o in outages if o.start >= time.first and o.hours_before}
    skipped = {job: entry["at"] for entry in ledger["skipped"] if (job := row_now(entry))}
    due = {job for entry in ledger["due"] if (job := row_now(entry))}
    return EarlierOutages(
        begun=sorted((o for o in outages if o.start < time.first), key=lambda o: o.start),
        ahead=[o for o in outages if o.start >= time.first and o.job not in afresh],
        due=(due | {row for row, at in skipped.items() if at >= time.first}) - afresh,
        skipped={row: at for row, at in skipped.items() if at < time.first},
    )


def _unrecorded(
    n: pypsa.Network,
    time: Timeline,
    requests: Requests,
    recorded: list[Outage],
    out: dict[str, Any],
) -> Iterator[Outage]:
    """Outages that only the series show: plain PyPSA leaves these for the job in attributes."""
    first_rows = {request.asset: row for row, request in reversed(requests.items())}
    for (component, name), row in first_rows.items():
        if component not in UNITS or not n.c[component].static.maintainable[name]:
            continue
        request, down = requests[row], out[component][name].to_numpy(copy=True)
        for outage in recorded:
            if (outage.component, outage.name) == request.asset:
                down[outage.start : outage.end + 1] = False
        free_from = 0
        for start in np.flatnonzero(down).tolist():
            if start >= free_from:
                end = min(
                    int(time.last_covered(time.begins[start], request.duration)), len(time) - 1
                )
                back = np.flatnonzero(~down[start : end + 1])
                end = start + int(back[0]) - 1 if back.size else end
                yield Outage(**identity(row, request), start=start, end=end, share=request.share)
                free_from = end + 1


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
