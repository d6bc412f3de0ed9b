"""From a request's start, end and duration to the snapshots that it covers."""

from __future__ import annotations

from typing import Any, NamedTuple

from pypsa_jumuc.joblist.axis import HAIR, TimeAxis

_WIDENED = "A time lies between snapshots, so the outage covers each one that it touches: {}."
_END_IS_OPEN = (
    "The end is read as the last snapshot of the outage, so the asset is out for that snapshot "
    'too: {}. If it is the time at which the asset is back, pass end_is="return". '
    'end_is="last_snapshot" keeps this reading without the note.'
)
_RETURN_COUNTS = "The duration goes past the time of return, and the return counts: {}."


class Moment(NamedTuple):
    """A time on the snapshots' clock."""

    time: Any
    midnight: Any = None
    """For a date without a time, and for 24:00: the instant at which that day ends."""


class Span(NamedTuple):
    start: Any
    hours: float
    widened: tuple[float, float] = (0.0, 0.0)
    notes: tuple[str, ...] = ()


def span_of(
    axis: TimeAxis, start: Any, end: Moment | None, hours: float | None, end_is: str | None
) -> Span:
    """Raises ValueError, with advice, if the three contradict each other."""
    for column, label in (("start", start), ("end", start if end is None else end.time)):
        if not axis.is_clock and label not in axis.snapshots:
            ends = f"{axis.snapshots[0]} to {axis.snapshots[-1]}"
            raise ValueError(f"{column} {label} is not a snapshot. They run from {ends}")
    if axis.is_clock and axis.is_in_a_gap(start):
        raise ValueError(f"start {start} falls in a gap between the snapshots")
    first = axis.floor(start) if axis.is_clock else start
    begun, began, notes = axis.count(first), axis.count(start), []
    is_late = first != start and began > 0
    back = began + (hours or 0)

    if end is not None:
        exact = axis.count(end.midnight or end.time)
        if exact < began or (axis.is_clock and (end.midnight or end.time) < start):
            raise ValueError(f"end {end.time} lies before start {start}")
        returned = axis.round_up(axis.count(end.time))
        that_snapshot = axis.round_up(axis.count(end.time) + 1 / 3600)
        through = axis.round_up(exact) if end.midnight else that_snapshot
        is_return = end_is == "return" and end.midnight is None
        # A date alone may also be the snapshot at its midnight.
        if hours is not None and axis.round_up(back) not in (returned, through, that_snapshot):
            cover = " or ".join(dict.fromkeys(f"{stop - begun:g}" for stop in (returned, through)))
            raise ValueError(
                f"duration is {hours:g} h, but start and end cover {cover} h. "
                "Give only one of the two"
            )
        if hours is not None and is_return and begun < returned < axis.round_up(back):
            hours, notes = None, [_RETURN_COUNTS]
        if hours is None:
            stop, is_open = (
                returned if is_return else through,
                end.midnight is None and returned != through,
            )
            if stop <= begun:
                raise ValueError(f"start and end are both {start}, so the outage has no length")
            back = stop if is_open and end_is == "last_snapshot" else exact
            # 23:59 is a way to write the end of the day, and needs no remark.
            notes += [_WIDENED] * bool(is_late or (stop - exact > 1 / 60 + HAIR and not is_open))
            notes += [_END_IS_OPEN] * bool(is_open and end_is is None)
            return Span(first, stop - begun, _hours(began - begun, stop - back), tuple(notes))
    if not is_late:
        return Span(start, hours or 0.0)
    stop = axis.round_up(back)
    return Span(first, stop - begun, _hours(began - begun, stop - back), (_WIDENED,))


def _hours(before: float, after: float) -> tuple[float, float]:
    return round(float(before), 6) + 0.0, round(float(after), 6) + 0.0
