"""The state of a unit before the window."""

from __future__ import annotations

from math import floor

from soak.case import Asset, Case
from soak.referee.program import Key

# The results of the snapshots before the window, by the program's keys.
Past = dict[Key, float]


def _first_solved(case: Case, past: Past) -> int:
    """The snapshot before which a unit's static attributes tell its state."""
    return 0 if past else case.window[0]


def _hours_out_before(case: Case, unit: Asset, t: int) -> float:
    """For how long requests have taken all of the unit, without a break, when `t` begins."""
    spans = [
        (case.clock(job.start), case.clock(job.start) + job.duration, job.share)
        for job in case.jobs
        if job.asset.name == unit.name and job.start is not None
    ]
    since = case.clock(t)
    while sum(share for start, end, share in spans if start < since <= end) >= 1:
        since = max(edge for span in spans for edge in span[:2] if edge < since)
    return case.clock(t) - since


def as_it_starts(case: Case, unit: Asset, past: Past) -> Asset:
    """A unit that has been out starts off, whatever its attributes say."""
    first = _first_solved(case, past)
    if not (hours := _hours_out_before(case, unit, first)):
        return unit
    down = max(unit["down_time_before"], 1, floor(hours / (case.hours[first] or 1)))
    return unit.but(up_time_before=0, down_time_before=down, p_init=0)


def was_on(case: Case, unit: Asset, past: Past, t: int) -> float:
    if ("status", unit.name, t) in past:
        return round(past["status", unit.name, t])
    unit, ago = as_it_starts(case, unit, past), _first_solved(case, past) - t
    if unit["down_time_before"]:
        return float(ago > unit["down_time_before"])
    return float(ago <= unit["up_time_before"])


def owes_up_time(case: Case, unit: Asset, past: Past, t: int) -> bool:
    """Whether a start before the window keeps the unit on in `t`."""
    recent = range(t - unit["min_up_time"] + 1, case.window[0])
    return any(was_on(case, unit, past, s) > was_on(case, unit, past, s - 1) for s in recent)
