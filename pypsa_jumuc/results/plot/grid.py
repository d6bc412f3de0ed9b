"""The map of the grid in one snapshot, on top of PyPSA's own."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from pypsa_jumuc import naming
from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.results.plot import style
from pypsa_jumuc.results.plot.grid_layout import GridLayout, has_coordinates
from pypsa_jumuc.results.plot.grid_state import MARKS, GridState, GridStates

_SHADES = LinearSegmentedColormap.from_list("loading", ["#c3ccd6", "#5b93c7", "#0b2f5b"])
_SYMBOLS: dict[str, dict[str, Any]] = {
    "out": {"marker": "X", "color": style.ORANGE, "edgecolors": "white", "s": 130},
    "part": {"marker": "X", "color": "white", "edgecolors": style.ORANGE, "s": 90},
    "single": {"marker": "D", "color": "#7b3294", "edgecolors": "white", "s": 70},
    "loss": {"marker": "o", "color": "white", "edgecolors": "#b2182b", "s": 55},
    "limit": {"marker": "^", "color": "#b2182b", "edgecolors": "white", "s": 110},
}
_MOST_LABELS = 60


def grid_map(n: pypsa.Network, snapshot: Any, ax: Axes | None) -> Axes:
    if not has_coordinates(n):
        raise InputError("The buses have no coordinates. Set x and y in n.buses to draw a map.")
    layout = GridLayout(n)
    states = GridStates(n, layout)
    at = states.busiest() if snapshot is None else _position(snapshot, states.snapshots)
    state = states.during([at])
    ax = style.axes(ax, "", height=7)
    _draw_grid(n, layout, state, ax)
    _draw_marks(layout, state, ax)
    title = f"The grid at {naming.time(states.snapshots[at])}"
    ax.set_title(title, loc="left", fontweight="bold", parse_math=False)
    scale = ScalarMappable(Normalize(0, 1), _SHADES)
    ax.figure.colorbar(
        scale, ax=ax, label="Loading at the forecast", format=PercentFormatter(1), shrink=0.5
    )
    ax.set_anchor("C")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize=9)
    return ax


def _position(snapshot: Any, snapshots: pd.Index) -> int:
    """A time between two snapshots falls in the earlier."""
    try:
        moment = values.as_snapshot(snapshot, snapshots)
    except ValueError as error:
        raise InputError(f"snapshot is {values.describe(snapshot)}. {error}.") from None
    if moment in snapshots:
        return int(snapshots.get_loc(moment))
    if snapshots.is_monotonic_increasing and snapshots[0] < moment < snapshots[-1]:
        return int(snapshots.searchsorted(moment)) - 1
    raise InputError(
        f"The plan does not cover {naming.time(moment)}. Give a snapshot from "
        f"{naming.time(snapshots[0])} to {naming.time(snapshots[-1])}."
    )


def _draw_grid(n: pypsa.Network, layout: GridLayout, state: GridState, ax: Axes) -> None:
    loading = pd.Series(state.loading.clip(0, 1), layout.branches)
    thickness = min(1.0, 12 / np.sqrt(len(layout.buses)))
    components = list(layout.branches.unique(0))
    looks: dict[str, Any] = {}
    for component in components:
        own = {"width": thickness * (1 + 3.5 * loading[component]), "color": loading[component]}
        own |= {"cmap": _SHADES, "cmap_norm": Normalize(0, 1)}
        looks |= {f"{component.lower()}_{key}": value for key, value in own.items()}
    margin = 0.06 * layout.span
    (west, south), (east, north) = layout.buses.min() - margin, layout.buses.max() + margin
    drawn = n.plot.map(
        ax=ax,
        geomap=False,
        boundaries=(west, east, south, north),
        branch_components=components,
        bus_size=pd.Series(0.0, layout.buses.index),
        **looks,
    )
    is_out = np.isin(np.arange(len(loading)), state.marks["out"])
    for component, lines in drawn["branches"].items():
        own_rows = layout.branches.isin([component], level=0)
        lines.set_segments(layout.segments[own_rows])
        lines.set_linestyle(["--" if out else "-" for out in is_out[own_rows]])
        lines.set_color(
            np.where(is_out[own_rows, None], to_rgba(style.ORANGE), _SHADES(loading[own_rows]))
        )
    # PyPSA's circles would turn oval once the aspect follows the latitude.
    ax.scatter(*layout.buses.to_numpy().T, 22 * thickness**2, style.GREY, zorder=5)
    ax.set_aspect(layout.aspect)


def _draw_marks(layout: GridLayout, state: GridState, ax: Axes) -> None:
    def write(text: str, place: Any, offset: tuple[int, int] = (7, -11), **looks: Any) -> None:
        (label,) = style.shortened([text])
        ax.annotate(
            label, place, offset, textcoords="offset points", fontsize=8, parse_math=False,
            zorder=7, path_effects=[withStroke(linewidth=2.5, foreground="white")], **looks,
        )  # fmt: skip

    for mark, rows in state.marks.items():
        if rows:
            words, share = MARKS[mark]
            ax.scatter(*layout.along(share)[rows].T, label=words, zorder=6, **_SYMBOLS[mark])
    for row, mark in sorted(state.first_marks().items())[:_MOST_LABELS]:
        write(layout.branches[row][1], layout.along(MARKS[mark][1])[row], fontweight="bold")
    if state.units_out:
        places = layout.buses.loc[list(state.units_out)].to_numpy()
        ax.scatter(*places.T, 70, style.ORANGE, marker="s", label="unit or storage out", zorder=6)
    for bus, names in list(state.unit_labels().items())[:_MOST_LABELS]:
        write(names, layout.buses.loc[bus], fontweight="bold")
    if len(layout.buses) <= _MOST_LABELS:
        for bus, *place in layout.buses.drop_duplicates().itertuples():
            write(bus, place, (-5, 5), color=style.GREY, ha="right")
