"""What all figures share: colours, size, legend and the axis of time."""

from __future__ import annotations

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from pypsa_jumuc.results.plot.labels import MOST_ROWS

FIT = "jumuc"
"""The label of figures that are ours to resize."""
BLUE, ORANGE, GREEN, GREY, SILVER, PALE = (
    "#2166ac", "#d95f02", "#1b9e77", "#6b6b6b", "#bdbdbd", "#ececec",
)  # fmt: skip
MONEY = FuncFormatter(lambda value, _: f"{value:,.2f}".removesuffix(".00"))

_MOST_STEPS = 750


def axes(ax: Axes | None, title: str, height: float = 3.6) -> Axes:
    if ax is None:
        figure, ax = plt.subplots(layout="constrained")
        figure.set_label(FIT)
    if ax.figure.get_label() == FIT:
        ax.figure.set_size_inches(9, height)
    ax.set_title(title, loc="left", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def height_for(rows: int, inches: float) -> float:
    """Rows have `inches` each while they are few, and always enough for a label."""
    return 1.6 + max(inches * min(rows, 15), 0.17 * min(rows, MOST_ROWS))


def legend(ax: Axes, handles: list[Artist] | None = None) -> None:
    ax.legend(
        handles=ax.get_legend_handles_labels()[0] if handles is None else handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        borderaxespad=0,
        fontsize=9,
        columnspacing=1,
        handlelength=1.4,
        handletextpad=0.5,
    )


class TimeScale:
    """Snapshots on the horizontal axis."""

    def __init__(self, snapshots: pd.Index) -> None:
        self._snapshots = snapshots
        self._dated = isinstance(snapshots, pd.DatetimeIndex) and snapshots.is_monotonic_increasing
        self.edges = np.arange(len(snapshots) + 1.0)
        """Where each snapshot begins, and where the last ends."""
        if self._dated:
            days = mdates.date2num(snapshots.tz_localize(None))
            last = days[-1] - days[-2] if len(days) > 1 else 1 / 24
            self.edges = np.r_[days, days[-1] + last]

    def steps(self) -> tuple[str, np.ndarray, np.ndarray]:
        """Snapshots, or days where those are too many to see: the word, each one's step, edges."""
        count = len(self._snapshots)
        word, step = "", np.arange(count)
        if count > _MOST_STEPS:
            word, step = "stretch", step // -(-count // _MOST_STEPS)
            if self._dated and 14 < self.edges[-1] - self.edges[0] < _MOST_STEPS:
                word, step = "day", pd.factorize(self._snapshots.normalize())[0]
        return word, step, self.edges[np.r_[np.flatnonzero(np.diff(step, prepend=-1)), count]]

    def label(self, ax: Axes) -> Axes:
        ax.set_xlim(self.edges[0], self.edges[-1])
        if self._dated:
            ax.xaxis.set_major_locator(locator := mdates.AutoDateLocator())
            ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        else:
            ticks = np.arange(0, len(self._snapshots), -(-len(self._snapshots) // 12))
            ax.set_xticks(ticks + 0.5, map(str, self._snapshots[ticks]), parse_math=False)
            ax.set_xlabel("snapshot")
        if len(ax.get_yticks()) > 40:  # so tall that its foot is off the screen
            ax.tick_params(top=True, labeltop=True)
            ax.get_legend().set_bbox_to_anchor((1, 1 + 0.3 / ax.figure.bbox.height * ax.figure.dpi))
        return ax
