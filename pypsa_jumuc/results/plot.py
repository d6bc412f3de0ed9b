"""Figures of a stored plan."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.capacity import electric_buses, firm_capacity
from pypsa_jumuc.inputs.forecasts import read_forecast
from pypsa_jumuc.inputs.options import Options
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.model.compact import uncertainty_set
from pypsa_jumuc.results import record, views

FIT = "jumuc"
"""The label of figures that are ours to resize."""
BLUE, ORANGE, GREY, PALE = "#2166ac", "#d95f02", "#6b6b6b", "#ececec"
_MOST_LABELS = 60


class Plots:
    def __init__(self, n: pypsa.Network) -> None:
        self._n, self._stored = n, record.read(n)
        self._snapshots = snapshots = record.planned_snapshots(n, self._stored)
        # Where each snapshot begins and ends on the horizontal axis.
        self._edges = np.arange(len(snapshots) + 1.0)
        self._dated = isinstance(snapshots, pd.DatetimeIndex) and snapshots.is_monotonic_increasing
        if self._dated:
            days = mdates.date2num(snapshots.tz_localize(None))
            last = days[-1] - days[-2] if len(days) > 1 else 1 / 24
            self._edges = np.r_[days, days[-1] + last]

    def maintenance(self, ax: Axes | None = None) -> Axes:
        """Gantt chart of the outages: as reported, and as chosen."""
        events = views.schedule(self._n)
        jobs = list(dict.fromkeys(zip(events.component, events.name, strict=True)))
        ax = _axes(ax, "Outages", height=1.6 + 0.4 * min(len(jobs), _MOST_LABELS))
        for event in events.itertuples():
            row = jobs.index((event.component, event.name))
            first, last = self._snapshots.get_indexer([event.start, event.end])
            width = self._edges[last + 1] - self._edges[first]
            ax.barh(row + 0.17, width, 0.32, self._edges[first], color=ORANGE)
            if not pd.isna(event.reported_start):
                reported = self._edges[self._snapshots.get_loc(event.reported_start)]
                ax.barh(row - 0.17, width, 0.32, reported, color="#bdbdbd")
        if not jobs:
            ax.text(0.5, 0.5, "No maintenance jobs", ha="center", transform=ax.transAxes)
        _label_rows(ax, [name for _, name in jobs])
        _legend(ax, [Patch(color="#bdbdbd", label="reported"), Patch(color=ORANGE, label="chosen")])
        return self._time_axis(ax)

    def commitment(self, ax: Axes | None = None) -> Axes:
        """Heat map of the committable units: off, on or in maintenance."""
        parts = []
        for component in UNITS:
            names = values.flagged(self._n, component, "committable")
            out = self._output(component, "maintenance")[names] > 0.5
            parts.append(self._output(component, "status")[names].round().mask(out, 2))
        state = pd.concat(parts, axis=1)
        ax = _axes(ax, "Commitment", height=1.6 + 0.17 * min(state.shape[1], _MOST_LABELS))
        colours = {"off": PALE, "on": BLUE, "maintenance": ORANGE}
        if state.size:
            rows = np.arange(state.shape[1] + 1) - 0.5
            shades = ListedColormap(list(colours.values()))
            ax.pcolormesh(self._edges, rows, state.T.to_numpy(float), cmap=shades, vmin=0, vmax=2)
            ax.hlines(
                rows,
                self._edges[0],
                self._edges[-1],
                color="white",
                linewidth=0.8 * (len(rows) < 100),
            )
        else:
            ax.text(0.5, 0.5, "No committable units", ha="center", transform=ax.transAxes)
        _label_rows(ax, state.columns)
        _legend(ax, [Patch(color=colour, label=word) for word, colour in colours.items()])
        return self._time_axis(ax)

    def capacity(self, ax: Axes | None = None) -> Axes:
        """Net load with the band that the budgets allow, against running and available capacity."""
        n, snapshots = self._n, self._snapshots
        budgets = {
            name: self._stored["options"][name] for name in ("load_budget", "renewable_budget")
        }
        options, faults = Options(**budgets), Faults()
        forecasts = {
            c: read_forecast(n, c, snapshots, options, faults) for c in ("Load", "Generator")
        }
        faults.raise_if_any()
        buses, loads = electric_buses(n), values.active(n, "Load")
        net_load = (forecasts["Load"].value * -loads.sign * loads.bus.isin(buses)).sum(axis=1)
        running = available = 0 * net_load
        for component, size in firm_capacity(n, snapshots).items():
            static = values.active(n, component)
            size = size * (
                1 - self._output(component, "maintenance")[static.index] * static.maintenance_pu
            )
            on = self._output(component, "status")[static.index]
            on.loc[:, ~static.committable.astype(bool)] = 1.0
            source = static.index.isin(forecasts["Generator"].uncertain) & (
                component == "Generator"
            )
            net_load = net_load - (size * on).loc[:, source].sum(axis=1)
            running = running + (size * on).loc[:, ~source].sum(axis=1)
            available = available + size.loc[:, ~source].sum(axis=1)
        errors = uncertainty_set(n, forecasts)
        electric = [n.c[c].static.bus[f.uncertain].isin(buses) for c, f in forecasts.items()]
        effect = (errors.net_load * np.concatenate(electric)[:, None]).ravel()
        low, high = (
            net_load + errors.by_hour(effect * errors.maximiser(s * effect)) for s in (-1, 1)
        )

        ax = _axes(ax, "Net load and capacity")
        ax.stairs(
            high, self._edges, baseline=low, fill=True, color=BLUE, alpha=0.25, label="error band"
        )
        for series, colour, style, label in (
            (net_load, BLUE, "-", "net load"),
            (running, ORANGE, "-", "running"),
            (available, GREY, "--", "available"),
        ):
            finite = series.where(np.isfinite(series))
            ax.stairs(
                finite, self._edges, baseline=None, color=colour, linestyle=style, label=label
            )
        ax.use_sticky_edges = False
        ax.set_ylabel("MW")
        _legend(ax)
        return self._time_axis(ax)

    def convergence(self, ax: Axes | None = None) -> Axes:
        """The bounds after each iteration."""
        steps = views.iterations(self._n).replace([np.inf, -np.inf], np.nan)
        summary = views.summary(self._n, False)
        ax = _axes(ax, "Convergence")
        upper = "upper bound" if summary.certified else "estimate, not proven"
        for column, colour, label in (
            ("upper_bound", ORANGE, upper),
            ("lower_bound", BLUE, "lower bound"),
        ):
            seconds, cost = [*steps.seconds, summary.runtime], [*steps[column], summary[column]]
            ax.step(seconds, cost, "o-", where="post", color=colour, label=label)
        ax.set(xlabel="seconds", ylabel="cost", xlim=(0, None))
        ax.yaxis.set_major_formatter(_MONEY)
        _legend(ax)
        return ax

    def costs(self, ax: Axes | None = None) -> Axes:
        """The cost of the worst scenario found, by kind."""
        split = views.costs(self._n).drop("total")
        ax = _axes(ax, "Cost in the worst scenario found", height=3)
        bars = ax.barh(range(len(split)), split, color=BLUE)
        ax.bar_label(bars, [f"{round(cost):,}" for cost in split], padding=4)
        ax.margins(x=0.15)
        ax.xaxis.set_major_formatter(_MONEY)
        ax.xaxis.set_major_locator(MaxNLocator(5))
        _label_rows(ax, split.index)
        return ax

    def simulation(self, samples: pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
        """Simulated costs against the upper bound. Runs `simulate()` if given no samples."""
        samples = self._n.jumuc.simulate() if samples is None else samples
        if not isinstance(samples, pd.DataFrame) or "cost" not in samples:
            raise InputError("Pass the table that n.jumuc.simulate() returns.")
        cost, summary = samples["cost"][np.isfinite(samples["cost"])], views.summary(self._n, False)
        ax = _axes(ax, "Simulated cost")
        ax.hist(
            cost.round(6),
            bins=min(30, max(cost.round(2).nunique(), 1)),
            color=BLUE,
            label="samples",
        )
        if np.isfinite(summary.upper_bound):
            label = "bound within the budgets" if summary.certified else "estimate, not proven"
            ax.axvline(summary.upper_bound, color=ORANGE, label=label)
        ax.set(xlabel="cost", ylabel="samples")
        ax.xaxis.set_major_formatter(_MONEY)
        ax.xaxis.set_major_locator(MaxNLocator(6))
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        _legend(ax)
        return ax

    def _output(self, component: str, attribute: str) -> pd.DataFrame:
        return record.output(self._n, component, attribute, self._snapshots)

    def _time_axis(self, ax: Axes) -> Axes:
        ax.set_xlim(self._edges[0], self._edges[-1])
        if self._dated:
            ax.xaxis.set_major_locator(locator := mdates.AutoDateLocator())
            ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        else:
            ticks = np.arange(0, len(self._snapshots), -(-len(self._snapshots) // 12))
            ax.set_xticks(ticks + 0.5, map(str, self._snapshots[ticks]), parse_math=False)
            ax.set_xlabel("snapshot")
        return ax


def cost_against_option(
    table: pd.DataFrame, options: list[str], x: str | None, ax: Axes | None
) -> Axes:
    varied = [name for name in options if table[name].astype(str).nunique() > 1] or options
    x = x or next(
        (name for name in varied if name.endswith("_budget")), varied[0] if varied else ""
    )
    if x not in options or not all(pd.api.types.is_scalar(value) for value in table[x]):
        raise InputError(
            f"x must be an option with single values in the sweep: {listing(options)}."
        )
    ax = _axes(ax, f"Worst-case cost against {x}")
    others = [name for name in varied if name != x]
    titles = [", ".join(f"{name}={row[name]}" for name in others) for _, row in table.iterrows()]
    for title, runs in table.groupby(np.array(titles), sort=False):
        runs = runs.sort_values(x).replace([np.inf, -np.inf], np.nan)
        (line,) = ax.plot(runs[x], runs.upper_bound, "o-", label=title or "upper bound")
        ax.fill_between(
            runs[x], runs.lower_bound, runs.upper_bound, color=line.get_color(), alpha=0.2
        )
    ax.set(xlabel=x, ylabel="upper bound, shaded down to the lower")
    ax.yaxis.set_major_formatter(_MONEY)
    ax.legend(frameon=False)
    return ax


_MONEY = FuncFormatter(lambda value, _: f"{value:,.2f}".removesuffix(".00"))


def _axes(ax: Axes | None, title: str, height: float = 3.6) -> Axes:
    if ax is None:
        figure, ax = plt.subplots(layout="constrained")
        figure.set_label(FIT)
    if ax.figure.get_label() == FIT:
        ax.figure.set_size_inches(9, height)
    ax.set_title(title, loc="left", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _label_rows(ax: Axes, names: Iterable[Any]) -> None:
    labels = [str(name) if len(str(name)) <= 40 else f"{str(name)[:39]}…" for name in names]
    step = -(-len(labels) // _MOST_LABELS) or 1
    size = 8 if len(labels) > 15 else 10
    # Names are text: a dollar sign in one must not start a formula.
    ax.set_yticks(range(0, len(labels), step), labels[::step], parse_math=False, fontsize=size)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)


def _legend(ax: Axes, handles: list[Patch] | None = None) -> None:
    handles = handles or ax.get_legend_handles_labels()[0]
    ax.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        borderaxespad=0,
    )
