"""Figures of how the units run: their commitment, and their capacity against the load."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.energy_values import storage_with_a_size
from pypsa_jumuc.results.plot import style
from pypsa_jumuc.results.plot.style import BLUE, GREY, ORANGE, PALE, label_rows
from pypsa_jumuc.results.stated_errors import forecasts_of_plan
from pypsa_jumuc.study.capacity import read_accreditation
from pypsa_jumuc.study.past import LEVELS

_STATES = {"off": PALE, "on": BLUE, "maintenance": ORANGE}
_OUT = 2
_LINES = ((BLUE, "-"), (ORANGE, "--"), (style.GREEN, "-."), (GREY, ":"))


def commitment(n: pypsa.Network, ax: Axes | None) -> Axes:
    snapshots, parts = record.planned_snapshots(n, record.read(n)), []
    for component in UNITS:
        names = values.flagged(n, component, "committable")
        status, lost = (
            record.output(n, component, "status", snapshots),
            views.lost_share(n, component),
        )
        # A unit that runs on through a partial outage shows as on.
        parts.append(status.round().mask((lost > 0) & (status < 0.5), _OUT)[names])
    state, time = pd.concat(parts, axis=1), style.TimeScale(snapshots)
    word, step, edges = time.steps()
    title = f"Commitment by {word}" if word else "Commitment"
    ax = style.axes(ax, title, style.height_for(state.shape[1], 0.17))
    if state.size:
        by_step = state.groupby(step).mean().mask(state.groupby(step).max() == _OUT, _OUT)
        rows = np.arange(state.shape[1] + 1) - 0.5
        shades = LinearSegmentedColormap.from_list("states", list(_STATES.values()), 255)
        ax.pcolormesh(edges, rows, by_step.T, cmap=shades, vmin=0, vmax=_OUT, rasterized=True)
        ax.hlines(rows, edges[0], edges[-1], color="white", linewidth=0.8)
    else:
        ax.text(0.5, 0.5, "No committable units", ha="center", transform=ax.transAxes)
    label_rows(ax, state.columns)
    style.legend(ax, [Patch(color=colour, label=word) for word, colour in _STATES.items()])
    return time.label(ax)


def capacity(n: pypsa.Network, ax: Axes | None) -> Axes:
    table = _load_and_capacity(n)
    time = style.TimeScale(table.index)
    word, step, edges = time.steps()
    table = table.reset_index(drop=True)
    table = table.loc[table["net load"].groupby(step).idxmax()].where(np.isfinite)
    ax = style.axes(ax, f"Each {word}'s peak and capacity" if word else "Net load and capacity")
    band = {"fill": True, "color": BLUE, "alpha": 0.25, "label": "error band"}
    ax.stairs(table.high, edges, baseline=table.low, **band)
    for label, colour, line in (
        ("net load", BLUE, "-"),
        ("running", ORANGE, "-"),
        ("available", GREY, "--"),
    ):
        ax.stairs(table[label], edges, baseline=None, color=colour, linestyle=line, label=label)
    ax.use_sticky_edges = False
    ax.set_ylabel("MW")
    style.legend(ax)
    return time.label(ax)


def levels(n: pypsa.Network, ax: Axes | None) -> Axes:
    snapshots, parts, carriers = record.planned_snapshots(n, record.read(n)), [], []
    for component, size in storage_with_a_size(n).items():
        parts.append(record.output(n, component, LEVELS[component][0], snapshots)[size.index])
        carriers += n.c[component].static.carrier[size.index].replace("", component).tolist()
    table, time = pd.concat(parts, axis=1).fillna(0.0), style.TimeScale(snapshots)
    if table.shape[1] > len(_LINES):
        table = table.T.groupby(carriers).sum().T
    if table.shape[1] > len(_LINES):
        order = table.max().sort_values(ascending=False).index
        table = table[order[: len(_LINES) - 1]].assign(
            others=table[order[len(_LINES) - 1 :]].sum(axis=1)
        )
    ax, handles = style.axes(ax, "Stored energy"), []
    labels = style.shortened([str(name).replace("$", r"\$") for name in table.columns])
    for level, label, (colour, line) in zip(table.to_numpy().T, labels, _LINES, strict=False):
        handles += ax.plot(time.edges[1:], level, color=colour, linestyle=line, label=label)
    if not handles:
        ax.text(0.5, 0.5, "No storage", ha="center", transform=ax.transAxes)
    ax.set_ylabel("MWh")
    ax.yaxis.set_major_formatter(style.MONEY)
    style.legend(ax, list(handles))
    return time.label(ax)


def _load_and_capacity(n: pypsa.Network) -> pd.DataFrame:
    forecasts, accreditation = forecasts_of_plan(n), read_accreditation(n)
    snapshots = forecasts["Load"].value.index
    draws = {component: accreditation.draw(n, component) for component in forecasts}
    net_load = accreditation.load(n, snapshots).sum(axis=1)
    running = available = 0 * net_load
    for component, size in accreditation.firm(n, snapshots).items():
        names = size.columns
        size = size * (1 - views.lost_share(n, component)[names])
        on = pd.DataFrame(1.0, snapshots, names)
        if component in UNITS:
            switched = values.flagged(n, component, "committable")
            on[switched] = record.output(n, component, "status", snapshots)[switched]
        source = names.isin(forecasts["Generator"].uncertain) & (component == "Generator")
        net_load = net_load - (size * on).loc[:, source].sum(axis=1)
        running = running + (size * on).loc[:, ~source].sum(axis=1)
        available = available + size.loc[:, ~source].sum(axis=1)

    low, high = (
        net_load + side * sum(f.most_in_sum(side * draws[c]) for c, f in forecasts.items())
        for side in (-1, 1)
    )
    lines = {"net load": net_load, "running": running, "available": available}
    return pd.DataFrame(lines | {"low": low, "high": high})
