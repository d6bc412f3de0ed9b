"""From a request's start, end and duration to the snapshots that it covers."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

_HOUR, _SECOND = pd.Timedelta(hours=1), pd.Timedelta(seconds=1)
_HAIR = 1e-6


class End(NamedTuple):
    """An end on the snapshots' clock."""

    time: Any
    midnight: Any = None
    """For a date without a time, and for 24:00: the instant at which that day ends."""


class Span(NamedTuple):
    start: Any
    hours: float
    widened: bool = False
    """Whether a time between snapshots made it longer."""
    end_was_open: bool = False
    """Whether the meaning of `end` decided its length."""


class TimeAxis:
    """Hours count by the snapshots' weightings, and by the clock before and after them."""

    def __init__(self, n: pypsa.Network) -> None:
        self.snapshots = snapshots = n.snapshots
        self._weights = n.snapshot_weightings.generators.to_numpy(float)
        self._elapsed = np.r_[0, self._weights.cumsum()]
        self.is_dated = isinstance(snapshots, pd.DatetimeIndex)
        self.is_clock = self.is_dated and snapshots.is_monotonic_increasing
        if self.is_clock:
            self._begins = ((snapshots - snapshots[0]) / _HOUR).to_numpy()
            steps = np.diff(self._begins)
            usual = np.median(steps) if steps.size else self._weights[0]
            # A long step is a hole in the snapshots, unless the weighting fills it.
            self._lengths = np.minimum(np.r_[steps, np.inf], np.maximum(usual, self._weights))

    def span(self, start: Any, end: End | None, hours: float | None, end_is: str | None) -> Span:
        """Raises ValueError, with advice, if the three contradict each other."""
        if not self.is_clock:
            return self._span_of_labels(start, end, hours, end_is)
        first = self.floor(start)
        if not self._is_covered(start):
            raise ValueError(f"start {start} falls in a gap between the snapshots")
        begun, late = self._count(first), first != start and start > self.snapshots[0]
        if end is None:
            assert hours is not None
            stop = self._round_up(self._count(start) + hours)
            return Span(first, stop - begun, True) if late else Span(start, hours)
        if (end.midnight or end.time) < start:
            raise ValueError(f"end {end.time} lies before start {start}")
        returned = self._round_up(self._count(end.time))
        through = self._round_up(self._count(end.midnight or end.time + _SECOND))
        if hours is not None:
            stop = self._round_up(self._count(start) + hours)
            # A date alone may also be the snapshot at its midnight.
            if stop not in (returned, through, self._round_up(self._count(end.time + _SECOND))):
                raise ValueError(_disagreement(hours, returned - begun, through - begun))
            return Span(first, stop - begun, True) if late else Span(start, hours)
        stop = returned if end_is == "return" and end.midnight is None else through
        if stop <= begun:
            raise ValueError(f"start and end are both {start}, so the outage has no length")
        # 23:59 is a way to write the end of the day, and needs no remark.
        cut = through - self._count(end.midnight or end.time) > 1 / 60 + _HAIR
        is_open = end.midnight is None and returned != through
        return Span(first, stop - begun, late or (cut and not is_open), is_open)

    def floor(self, time: Any) -> Any:
        """The snapshot in which a time falls. Their step carries on past both edges."""
        position, into = self._locate(time)
        length = self._lengths[position]
        whole = math.floor(into / length + _HAIR) * length
        return (self.snapshots[position] + whole * _HOUR).round("s")

    def last_before(self, time: Any) -> Any:
        return self.floor(time - _SECOND) if self.is_clock else time - _SECOND

    def last_snapshot(self, start: Any, hours: float) -> Any:
        """The last that an outage covers, even past the edge."""
        if not self.is_clock:
            stop = self._elapsed[self.snapshots.get_loc(start)] + hours
            return self.snapshots[: int(np.searchsorted(self._elapsed, stop - _HAIR))][-1]
        stop = self._round_up(self._count(start) + hours)
        if 0 < stop <= self._elapsed[-1]:
            return self.snapshots[int(np.searchsorted(self._elapsed, stop - _HAIR)) - 1]
        if stop <= 0:
            return self.last_before(self.snapshots[0] + stop * _HOUR)
        past = self._lengths[-1] + stop - self._elapsed[-1]
        return self.last_before(self.snapshots[-1] + past * _HOUR)

    def is_outside(self, span: Span) -> bool:
        if not self.is_clock or span.start is None:
            return False
        began, back = self.hours(span)
        return began >= self._elapsed[-1] or back <= _HAIR

    def hours(self, span: Span) -> tuple[float, float]:
        """From the first snapshot to the start of the outage, and to its end."""
        began = self._count(span.start)
        return began, began + span.hours

    def _locate(self, time: Any) -> tuple[int, float]:
        """The last snapshot that has begun, or the first; and the hours since its beginning."""
        clock = (time - self.snapshots[0]) / _HOUR
        position = max(int(np.searchsorted(self._begins, clock + _HAIR)) - 1, 0)
        return position, clock - self._begins[position]

    def _is_covered(self, time: Any) -> bool:
        position, into = self._locate(time)
        return position == len(self._begins) - 1 or into < self._lengths[position]

    def _count(self, time: Any) -> float:
        """Hours from the first snapshot to this time."""
        position, into = self._locate(time)
        length = self._lengths[position]
        if into < 0:
            return into
        if into > length and position == len(self._begins) - 1:
            return self._elapsed[-1] + into - length
        return self._elapsed[position] + min(into / length, 1) * self._weights[position]

    def _round_up(self, hours: float) -> float:
        """To the end of the snapshot."""
        if 0 < hours <= self._elapsed[-1]:
            return float(self._elapsed[np.searchsorted(self._elapsed, hours - _HAIR)])
        edge = 0 if hours <= 0 else -1
        steps = math.ceil((hours - self._elapsed[edge]) / self._lengths[edge] - _HAIR)
        return float(self._elapsed[edge] + steps * self._lengths[edge])

    def _span_of_labels(
        self, start: Any, end: End | None, hours: float | None, end_is: str | None
    ) -> Span:
        """Without a clock there is no between, before or after."""
        snapshots = self.snapshots
        for column, label in (("start", start), ("end", start if end is None else end.time)):
            if label not in snapshots:
                raise ValueError(
                    f"{column} {label} is not a snapshot. "
                    f"They run from {snapshots[0]} to {snapshots[-1]}"
                )
        if end is None:
            assert hours is not None
            return Span(start, hours)
        first, last = snapshots.get_indexer([start, end.time])
        returned, through = self._elapsed[[last, last + 1]] - self._elapsed[first]
        if last < first + (end_is == "return" and hours is None):
            raise ValueError(f"end {end.time} does not lie after start {start}")
        if hours is None:
            return Span(start, returned if end_is == "return" else through, end_was_open=True)
        if not returned - _HAIR <= hours <= through + _HAIR:
            raise ValueError(_disagreement(hours, returned, through))
        return Span(start, hours)


def _disagreement(hours: float, returned: float, through: float) -> str:
    cover = f"{through:g}" if returned == through else f"{returned:g} or {through:g}"
    return f"duration is {hours:g} h, but start and end cover {cover} h. Give only one of the two"
