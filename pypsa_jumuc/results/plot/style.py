"""What all figures share: colours, size, legend, row labels and the axis of time."""

from __future__ import annotations

import functools
import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

logger = logging.getLogger(__name__)

MOST_ROWS = 600
"""That get a label each, in a figure that may grow."""
_WIDTHS = (36, 48, 64)
_INCHES_PER_LABEL = 0.12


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


def is_dated(snapshots: pd.Index) -> bool:
    return isinstance(snapshots, pd.DatetimeIndex) and snapshots.is_monotonic_increasing


class TimeScale:
    """Snapshots on the horizontal axis."""

    def __init__(self, snapshots: pd.Index) -> None:
        self._snapshots = snapshots
        self.is_dated = is_dated(snapshots)
        self.edges = np.arange(len(snapshots) + 1.0)
        """Where each snapshot begins, and where the last ends."""
        if self.is_dated:
            days = mdates.date2num(snapshots.tz_localize(None))
            last = days[-1] - days[-2] if len(days) > 1 else 1 / 24
            self.edges = np.r_[days, days[-1] + last]

    def steps(self) -> tuple[str, np.ndarray, np.ndarray]:
        """Snapshots, or days where those are too many to see: the word, each one's step, edges."""
        count = len(self._snapshots)
        word, step = "", np.arange(count)
        if count > _MOST_STEPS:
            word, step = "stretch", step // -(-count // _MOST_STEPS)
            if self.is_dated and 14 < self.edges[-1] - self.edges[0] < _MOST_STEPS:
                word, step = "day", pd.factorize(self._snapshots.normalize())[0]
        return word, step, self.edges[np.r_[np.flatnonzero(np.diff(step, prepend=-1)), count]]

    def label(self, ax: Axes) -> Axes:
        ax.set_xlim(self.edges[0], self.edges[-1])
        if self.is_dated:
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


def label_rows(ax: Axes, names: Iterable[Any]) -> None:
    labels = shortened([str(name) for name in names])
    room = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi / _INCHES_PER_LABEL
    step = -(-len(labels) // max(int(room), 1)) or 1
    style = {"fontsize": 8 if len(labels) > 15 else 10, "fontfamily": _families("".join(labels))}
    # Names are text: a dollar sign in one must not start a formula.
    ax.set_yticks(range(0, len(labels), step), labels[::step], parse_math=False, **style)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)


def shortened(names: list[str]) -> list[str]:
    """Cut in the middle, since names often differ only at the end; and numbered if still alike."""
    names = ["".join(c if c.isprintable() else " " for c in name) for name in names]
    for width in _WIDTHS:
        labels = [_cut(name, width) for name in names]
        if len(set(labels)) == len(set(names)):
            return labels
    labels = [_cut(name, _WIDTHS[0]) for name in names]
    count = Counter(labels)
    return [f"{text} [{row}]" if count[text] > 1 else text for row, text in enumerate(labels, 1)]


def _cut(name: str, width: int) -> str:
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in name)
    letters = width * len(name) // max(len(name) + wide, 1)
    if len(name) <= letters:
        return name
    return f"{name[: letters // 2 - 1]}…{name[-(letters // 2) :]}"


def _families(text: str) -> list[str]:
    """The user's fonts, then installed ones for the letters that those lack."""
    families = list(rcParams["font.family"])
    lacking = _lacking(font_manager.findfont(font_manager.FontProperties()), frozenset(text))
    return families + _fallbacks(lacking) if lacking else families


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # The list of fonts may be older than the files.
        return letters
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


@functools.lru_cache(maxsize=16)
def _fallbacks(lacking: frozenset[str]) -> list[str]:
    # matplotlib keeps its list of fonts on disk, and misses those installed since.
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - listed):
        if _lacking(path, lacking) != lacking:
            font_manager.fontManager.addfont(path)
    families: list[str] = []
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    for font in sorted(
        fonts, key=lambda f: (f.weight != 400, "Sans" not in f.name, "Mono" in f.name)
    ):
        if (left := _lacking(font.fname, lacking)) != lacking:
            families, lacking = [*families, font.name], left
        if not lacking:
            return families
    logger.warning(
        "No installed font has the letters %s. Install one, such as Noto Sans CJK, to "
        "see them in figures. The report does not need it: there, the browser draws the names.",
        "".join(sorted(lacking))[:10],
    )
    return families
