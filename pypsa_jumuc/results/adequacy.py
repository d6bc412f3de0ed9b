"""The risk of lost load under a calendar of outages: by snapshot, in sum, and as a figure."""

from __future__ import annotations

import logging
from collections.abc import Mapping

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes

from pypsa_jumuc.adequacy.fleet import Fleet, Losses
from pypsa_jumuc.results.plot.style import is_dated
from pypsa_jumuc.study.capacity import Accreditation

logger = logging.getLogger(__name__)

_COLORS = {"requested": "#6b6b6b", "planned": "#d95f02"}
_LEAST_BARS = 4


class Adequacy(pd.DataFrame):
    """A row per snapshot. `expected_unserved` is in MWh; `capacity`, `load` and `reserve` in MW."""

    @property
    def summary(self) -> pd.Series:
        """Expected hours of lost load, expected days on daily peaks, and expected MWh unserved."""
        days = self.groupby(_stretch(self, 24))
        # A snapshot that stands for several days counts for each of them.
        days_each = (days.hours.sum() / 24).round().clip(lower=1)
        figures = {
            "lole_hours": self.lolp @ self.hours,
            "lole_days": days.lolp.max() @ days_each,
            "eens": self.expected_unserved.sum(),
            "highest_lolp": self.lolp.max(),
            "lowest_reserve": self.reserve.min(),
        }
        return pd.Series(figures, dtype=float, name="adequacy")


def adequacy_of(
    n: pypsa.Network, snapshots: pd.Index, accreditation: Accreditation, losses: Losses
) -> Adequacy:
    fleet = Fleet(n, snapshots, accreditation)
    lolp, short = fleet.risk(losses)
    if fleet.rounding:
        logger.warning(
            "The units' sizes have too many sums for an exact table, so capacities within "
            "%.2g MW of each other count as one.", fleet.rounding,
        )  # fmt: skip
    hours = n.snapshot_weightings.generators.loc[snapshots].to_numpy(float)
    capacity = fleet.connected(losses)
    columns = {
        "lolp": lolp,
        "expected_unserved": short * hours,
        "capacity": capacity,
        "load": fleet.load,
        "reserve": capacity - fleet.load,
        "hours": hours,
    }
    return Adequacy(columns, index=snapshots)


def plot_calendars(calendars: Mapping[str, Adequacy], ax: Axes | None = None) -> Axes:
    """Risk above and reserve below: by week, or by day or snapshot where weeks are few."""
    if ax is None:
        ax = plt.subplots(figsize=(9, 5), layout="constrained")[1]
    ax.set_axis_off()
    risk = ax.inset_axes((0, 0.54, 1, 0.46))
    reserve = ax.inset_axes((0, 0, 1, 0.46), sharex=risk)
    first = next(iter(calendars.values()))
    word, stretch = "snapshot", np.arange(len(first))
    for name, hours in (("day", 24), ("week", 168)):
        if first.hours.sum() >= _LEAST_BARS * hours:
            word, stretch = name, _stretch(first, hours)
    edges = _edges(first)[np.r_[np.flatnonzero(np.diff(stretch, prepend=-1)), len(first)]]
    for label, table in calendars.items():
        style = {"baseline": None, "color": _COLORS.get(label), "lw": 1.6}
        total = f"{label}: {table.summary.lole_hours:.3g} h in all"
        risk.stairs((table.lolp * table.hours).groupby(stretch).sum(), edges, label=total, **style)
        reserve.stairs(table.reserve.groupby(stretch).min().replace(np.inf, np.nan), edges, **style)
    ax.set_title(f"Risk and reserve by {word}", loc="left", fontweight="bold")
    risk.set(ylabel="expected hours\nof lost load", ylim=(0, None))
    risk.tick_params(labelbottom=False)
    risk.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    reserve.set_ylabel("lowest reserve, MW")
    if is_dated(first.index):
        locator = mdates.AutoDateLocator()
        reserve.xaxis.set(
            major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator)
        )
    for panel in (risk, reserve):
        panel.spines[["top", "right"]].set_visible(False)
    return ax


def _stretch(table: pd.DataFrame, hours: int) -> np.ndarray:
    """The day or the week of each snapshot, counted from the first day."""
    if not is_dated(table.index):
        return ((table.hours.cumsum() - table.hours + 1e-9) // hours).to_numpy(int)
    dates = table.index.tz_localize(None).normalize()
    return np.asarray((dates - dates[0]).days * 24 // hours)


def _edges(table: pd.DataFrame) -> np.ndarray:
    if not is_dated(table.index):
        return np.arange(len(table) + 1.0)
    days = mdates.date2num(table.index.tz_localize(None))
    return np.r_[days, days[-1] + table.hours.iloc[-1] / 24]
