"""From times on the clock to hours of maintenance, and back."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd
import pypsa

HAIR = 1e-6
SECOND = pd.Timedelta(seconds=1)
_HOUR = pd.Timedelta(hours=1)


class TimeAxis:
    """Hours count by the snapshots' weightings, and by the clock before and after them."""

    def __init__(self, n: pypsa.Network) -> None:
        self._labels = self.snapshots = n.snapshots
        if n.snapshots.inferred_type == "string" and n.snapshots.str.match(r"\d{4}-\d\d-").all():
            with contextlib.suppress(ValueError):  # Older CSV folders leave their times as text.
                self.snapshots = pd.to_datetime(n.snapshots, format="ISO8601")
        self._weights = n.snapshot_weightings.generators.to_numpy(float)
        self._elapsed = np.r_[0, self._weights.cumsum()]
        self.is_dated = isinstance(self.snapshots, pd.DatetimeIndex)
        self.is_clock = self.is_dated and self.snapshots.is_monotonic_increasing
        if self.is_clock:
            self._first = self.snapshots[0]
            self._begins = ((self.snapshots - self._first) / _HOUR).to_numpy()
            steps = np.diff(self._begins)
            usual = np.median(steps) if steps.size else self._weights[0]
            # A long step is a hole in the snapshots, unless the weighting fills it.
            self._lengths = np.minimum(np.r_[steps, np.inf], np.maximum(usual, self._weights))

    @property
    def hours(self) -> float:
        return float(self._elapsed[-1])

    def label(self, time: Any) -> Any:
        """As the network spells it. Snapshots of text have no word for any other time."""
        if self._labels is self.snapshots:
            return time
        if time not in self.snapshots:
            raise ValueError(
                f"{time} is not a snapshot, and the snapshots are text. Make them times with "
                "n.snapshots = pd.to_datetime(n.snapshots)"
            )
        return self._labels[self.snapshots.get_loc(time)]

    def count(self, time: Any) -> float:
        """Hours from the first snapshot to this time. Without a clock, it must be a snapshot."""
        if not self.is_clock:
            return self._elapsed[self.snapshots.get_loc(time)]
        position, into = self._locate(time)
        length = self._lengths[position]
        if into < 0:
            return into
        if into > length and position == len(self._begins) - 1:
            return self.hours + into - length
        return self._elapsed[position] + min(into / length, 1) * self._weights[position]

    def round_up(self, hours: float) -> float:
        """To the end of the snapshot."""
        if 0 < hours <= self.hours:
            return float(self._elapsed[np.searchsorted(self._elapsed, hours - HAIR)])
        if not self.is_clock:
            return hours
        edge = 0 if hours <= 0 else -1
        steps = math.ceil((hours - self._elapsed[edge]) / self._lengths[edge] - HAIR)
        return float(self._elapsed[edge] + steps * self._lengths[edge])

    def at(self, hours: float) -> Any:
        """The snapshot under way after so many hours. Their step carries on past the edges."""
        if 0 <= hours < self.hours or not self.is_clock:
            return self.snapshots[int(np.searchsorted(self._elapsed[:-1], hours + HAIR)) - 1]
        if hours < 0:
            return self.floor(self._first + hours * _HOUR)
        return self.floor(self.snapshots[-1] + (self._lengths[-1] + hours - self.hours) * _HOUR)

    def floor(self, time: Any) -> Any:
        """The snapshot in which a time falls."""
        position, into = self._locate(time)
        length = self._lengths[position]
        whole = math.floor(into / length + HAIR) * length
        return (
            (self.snapshots[position] + whole * _HOUR).round("s")
            if whole
            else self.snapshots[position]
        )

    def last_snapshot(self, start: Any, hours: float) -> Any:
        return self.at(self.round_up(self.count(start) + hours) - 1 / 3600)

    def end_of(self, snapshot: Any) -> pd.Timestamp:
        """The time at which a snapshot is over."""
        return (pd.Timestamp(snapshot) + self._lengths[self._locate(snapshot)[0]] * _HOUR).round(
            "s"
        )

    def is_in_a_gap(self, time: Any) -> bool:
        position, into = self._locate(time)
        return position < len(self._begins) - 1 and into >= self._lengths[position]

    def _locate(self, time: Any) -> tuple[int, float]:
        """The last snapshot that has begun, or the first; and the hours since its beginning."""
        clock = (pd.Timestamp(time) - self._first) / _HOUR
        position = max(int(np.searchsorted(self._begins, clock + HAIR)) - 1, 0)
        return position, clock - self._begins[position]
