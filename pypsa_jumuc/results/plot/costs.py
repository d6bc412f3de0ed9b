"""Figures of cost: by kind, over the run, over samples, and against an option."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.results import views
from pypsa_jumuc.results.plot import style
from pypsa_jumuc.results.plot.style import BLUE, MONEY, ORANGE, label_rows


def convergence(n: pypsa.Network, ax: Axes | None) -> Axes:
    steps = views.iterations(n).replace([np.inf, -np.inf], np.nan)
    summary = views.summary(n, False)
    ax = style.axes(ax, "Convergence")
    upper = "upper bound" if summary.certified else "estimate, not proven"
    for column, colour, label in (
        ("upper_bound", ORANGE, upper),
        ("lower_bound", BLUE, "lower bound"),
    ):
        seconds, cost = [*steps.seconds, summary.runtime], [*steps[column], summary[column]]
        ax.step(seconds, cost, "o-", where="post", color=colour, label=label)
    ax.set(xlabel="seconds", ylabel="cost", xlim=(0, None))
    ax.yaxis.set_major_formatter(MONEY)
    style.legend(ax)
    return ax


def by_kind(n: pypsa.Network, ax: Axes | None) -> Axes:
    split = views.costs(n).drop("total")
    ax = style.axes(ax, "Cost in the worst scenario found", height=3)
    # A trace below zero would put its label on the wrong side.
    bars = ax.barh(range(len(split)), split.mask(split.abs() < 1e-6, 0.0), color=BLUE)
    ax.bar_label(bars, [f"{round(cost):,}" for cost in split], padding=4)
    ax.margins(x=0.15)
    ax.xaxis.set_major_formatter(MONEY)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    label_rows(ax, split.index.str.replace("_", " "))
    return ax


def simulation(n: pypsa.Network, samples: pd.DataFrame, ax: Axes | None) -> Axes:
    if not isinstance(samples, pd.DataFrame) or "cost" not in samples:
        raise InputError("Pass the table that n.jumuc.simulate() returns.")
    cost, summary = samples["cost"][np.isfinite(samples["cost"])], views.summary(n, False)
    ax = style.axes(ax, "Simulated cost")
    ax.hist(
        cost.round(6),
        bins=min(30, max(cost.round(2).nunique(), 1)),
        color=BLUE,
        label="samples",
    )
    if np.isfinite(summary.upper_bound):
        label = "bound for the stated errors" if summary.certified else "estimate, not proven"
        ax.axvline(summary.upper_bound, color=ORANGE, label=label)
    ax.set(xlabel="cost", ylabel="samples")
    ax.xaxis.set_major_formatter(MONEY)
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(ax)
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
    ax = style.axes(ax, f"Worst-case cost against {x}")
    others = [name for name in varied if name != x]
    titles = [", ".join(f"{name}={row[name]}" for name in others) for _, row in table.iterrows()]
    for title, runs in table.groupby(np.array(titles), sort=False):
        runs = runs.sort_values(x).replace([np.inf, -np.inf], np.nan)
        (line,) = ax.plot(runs[x], runs.upper_bound, "o-", label=title or "upper bound")
        ax.fill_between(
            runs[x], runs.lower_bound, runs.upper_bound, color=line.get_color(), alpha=0.2
        )
    ax.set(xlabel=x, ylabel="upper bound, shaded down to the lower")
    ax.yaxis.set_major_formatter(MONEY)
    ax.legend(frameon=False)
    return ax


def of_outages(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Costs span orders of magnitude, so the shades go by their logarithm. A dot is the least."""
    ax = style.axes(
        ax, "Cost of a day's outage (dot: the least)", style.height_for(table.shape[1], 0.25)
    )
    time, costs = style.TimeScale(table.index), table.to_numpy(float).T
    top = max(costs[np.isfinite(costs)].max(initial=0), 1e-9)
    rows, norm = np.arange(len(costs) + 1) - 0.5, LogNorm(top / 1e4, top)
    shades = np.nan_to_num(costs, nan=top).clip(top / 1e4, top)
    mesh = ax.pcolormesh(time.edges, rows, shades, cmap="Oranges", norm=norm, rasterized=True)
    ax.hlines(rows, time.edges[0], time.edges[-1], color="white", linewidth=0.8)
    ax.figure.colorbar(mesh, ax=ax, label="Added cost", extend="min", pad=0.02)
    cheapest = np.nan_to_num(costs, nan=np.inf).argmin(axis=1)
    middle = time.edges[cheapest] + np.diff(time.edges)[cheapest] / 2
    ax.plot(middle, np.arange(len(costs)), "o", color="black", markersize=3)
    style.label_rows(ax, table.columns)
    return time.label(ax)
