"""The figure of the generation that can still go out, and of the rule that limits it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_jumuc.results.plot import style

LIMITS = {
    "net_load": "the net load",
    "reserve_factor": "the reserve",
    "max_unavailable": "the cap on MW out",
    "max_lolp": "the risk of lost load",
    "crews": "the crews",
}
"""The rules of `limited_by`, in a planner's words."""
_LOOKS = {
    "net_load": (style.BLUE, ""),
    "reserve_factor": (style.GREEN, "///"),
    "max_unavailable": (style.GREY, "..."),
    "max_lolp": (style.ORANGE, "xxx"),
}


def _period_starts(table: pd.DataFrame, snapshots: pd.Index) -> np.ndarray:
    """The position of the first snapshot in each row's period."""
    if table.index.isin(snapshots).all():
        return snapshots.get_indexer(table.index)
    return snapshots.searchsorted(table.index)


def headroom_figure(table: pd.DataFrame, snapshots: pd.Index, ax: Axes | None) -> Axes:
    time, ax = style.TimeScale(snapshots), style.axes(ax, "Headroom, by its limit")
    starts = _period_starts(table, snapshots)
    table, edges = table.iloc[starts.argsort()], time.edges[np.r_[np.sort(starts), -1]]
    megawatts = table.mw.where(np.isfinite(table.mw))
    for rule, (colour, hatch) in _LOOKS.items():
        if (limits := table.limited_by == rule).any():
            looks = {"facecolor": (colour, 0.35), "edgecolor": colour, "hatch": hatch, "lw": 0}
            own = megawatts.where(limits).fillna(0)
            ax.stairs(own, edges, fill=True, label=LIMITS[rule], **looks)
    ax.stairs(megawatts, edges, baseline=None, color="black", linewidth=1)
    if (no_crew := (table.limited_by == "crews").to_numpy()).any():
        middle = (edges[:-1] + edges[1:])[no_crew] / 2
        ax.plot(middle, megawatts[no_crew], "kx", markersize=5, label="no free crew", clip_on=False)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set_ylabel("MW that can still go out")
    ax.yaxis.set_major_formatter(style.MONEY)
    style.legend(ax)
    return time.label(ax)
