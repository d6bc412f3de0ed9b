"""The calendar's axis of time, in per cent of its width, with ticks for every zoom."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.results.plot.style import TimeScale

# From coarse to fine: the step and format of the upper and the lower row, and a label's pixels.
_DATED = (
    ("YS", "%Y", "QS", "%b", 30),
    ("YS", "%Y", "MS", "%b", 30),
    ("MS", "%b %Y", "W-MON", "%d", 19),
    ("MS", "%B %Y", "W-MON", "%a %d", 44),
    ("MS", "%B %Y", "D", "%a\n%d", 27),
    ("D", "%a %d %b %Y", "6h", "%H", 24),
    ("D", "%a %d %b %Y", "h", "%H:%M", 38),
)
_MOST_TICKS = 800
_MOST_DAYS = 400
_PIXELS_PER_LETTER = 7


@dataclass(frozen=True)
class Tick:
    left: float
    width: float
    label: str


@dataclass(frozen=True)
class Ruler:
    """The ticks for an axis that is at least `pixels` wide."""

    pixels: int
    upper: list[Tick]
    lower: list[Tick]


class CalendarAxis:
    def __init__(self, snapshots: pd.Index) -> None:
        self.snapshots, time = snapshots, TimeScale(snapshots)
        self.is_dated, self._ends = time.is_dated, time.edges[[0, -1]]
        self.edges = self._in_per_cent(time.edges)

    def place(self, first: int, last: int) -> dict[str, float]:
        """Of the snapshots at these positions, and all between them."""
        left, right = self.edges[[first, last + 1]].tolist()
        return {"left": left, "width": round(right - left, 4)}

    def days(self, snapshots: pd.Index) -> list[tuple[str, np.ndarray]]:
        """Each day's name, and its positions among `snapshots`. Without dates, short stretches."""
        if self.is_dated:
            days = snapshots.normalize()
            names = (f"{day:%a %Y-%m-%d}" for day in days.unique())
            parts = np.split(np.arange(len(days)), np.flatnonzero(days[1:] != days[:-1]) + 1)
            return list(zip(names, parts, strict=True))
        parts = np.array_split(np.arange(len(snapshots)), min(len(snapshots), _MOST_DAYS))
        ends = (dict.fromkeys(map(naming.time, snapshots[part[[0, -1]]])) for part in parts)
        return [(" to ".join(pair), part) for pair, part in zip(ends, parts, strict=True)]

    def rulers(self) -> list[Ruler]:
        return self._dated_rulers() if self.is_dated else self._counted_rulers()

    def weekends(self) -> list[Tick]:
        days = self._ticks("D", "%w") if self.is_dated and np.ptp(self._ends) < _MOST_TICKS else []
        return [day for day in days if day.label in "06"]

    def _dated_rulers(self) -> list[Ruler]:
        days = np.ptp(self._ends)
        rulers: list[Ruler] = []
        for upper, upper_format, lower, lower_format, pixels in _DATED:
            step = self._days_in(lower)
            is_finer_than_snapshots = step < 1 and days / len(self.snapshots) > 0.99
            if rulers and (days / step > _MOST_TICKS or is_finer_than_snapshots):
                break
            rows = self._ticks(upper, upper_format), self._ticks(lower, lower_format)
            rulers.append(Ruler(int(pixels * days / step), *rows))
        return rulers

    def _counted_rulers(self) -> list[Ruler]:
        labels, rulers = [naming.time(label) for label in self.snapshots], []
        count, pixels = len(labels), _PIXELS_PER_LETTER * min(max(map(len, labels)) + 2, 20)
        for step in (5000, 1000, 500, 100, 50, 20, 10, 5, 2, 1):
            if step <= count <= step * _MOST_TICKS:
                ticks = [
                    Tick(**self.place(first, min(first + step, count) - 1), label=labels[first])
                    for first in range(0, count, step)
                ]
                rulers.append(Ruler(pixels * count // step, [Tick(0, 100, "snapshot")], ticks))
        return rulers

    def _ticks(self, step: str, pattern: str) -> list[Tick]:
        first, last = (pd.Timestamp(mdates.num2date(end)).round("s") for end in self._ends)
        inside = pd.date_range(first.normalize(), last, freq=step)
        times = [first, *inside[(inside > first) & (inside < last)]]
        edges = [*self._in_per_cent(mdates.date2num(times)).tolist(), 100.0]
        return [
            Tick(left, round(right - left, 4), time.strftime(pattern))
            for time, (left, right) in zip(times, itertools.pairwise(edges), strict=True)
        ]

    def _in_per_cent(self, edges: Any) -> np.ndarray:
        return (100 * (edges - self._ends[0]) / np.ptp(self._ends)).round(4)

    @staticmethod
    def _days_in(step: str) -> float:
        first, second = pd.date_range("2001", periods=2, freq=step)
        return (second - first) / pd.Timedelta(days=1)
