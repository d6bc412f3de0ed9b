"""The figure of past forecast errors against the band that was fitted to them."""

from __future__ import annotations

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.joblist.request import Asset
from pypsa_jumuc.results.plot import BLUE, GREY, ORANGE
from pypsa_jumuc.uncertainty.calibration import Calibration
from pypsa_jumuc.uncertainty.history import History

_MOST_PANELS = 12


def plot_error_bands(history: History, fit: Calibration, assets: Sequence[str] | None) -> Figure:
    shown = _chosen(history, assets)
    columns = min(len(shown), 2 if len(shown) <= 4 else 3)
    rows = -(-len(shown) // columns)
    figure = plt.figure(figsize=(9, 1.2 + 2.6 * rows), layout="constrained")
    for position, asset in enumerate(shown, 1):
        _panel(figure.add_subplot(rows, columns, position), history, fit, asset)
    figure.supxlabel("forecast, MW", fontsize=10)
    figure.supylabel("actual less forecast, MW", fontsize=10)
    figure.suptitle(
        f"The set holds {fit.inside.mean():.0%} of {history.days:,.0f} days of errors",
        x=0.01, ha="left", fontweight="bold",
    )  # fmt: skip
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower right", frameon=False, markerscale=4, fontsize=8)
    return figure


def _chosen(history: History, assets: Sequence[str] | None) -> list[Asset]:
    if assets is None or not len(assets):
        spread = (history.actual - history.forecast).std()
        return list(spread.sort_values(ascending=False).index[:_MOST_PANELS])
    names = [assets] if isinstance(assets, str) else assets
    try:
        return [values.find_unit(name, list(history.forecast), "in the history") for name in names]
    except ValueError as error:
        raise InputError(str(error)) from None


def _panel(ax: Axes, history: History, fit: Calibration, asset: Asset) -> None:
    component, name = asset
    past = history.forecast[asset].to_numpy()
    error = history.actual[asset].to_numpy() - past
    for rows, color, label in (
        (fit.inside, GREY, "inside the set"),
        (~fit.inside, ORANGE, "outside, by any asset or a budget"),
    ):
        ax.scatter(past[rows], error[rows], 2, color, alpha=0.4, lw=0, label=label, rasterized=True)
    levels = np.linspace(past.min(), past.max(), 200)
    up, down = fit.groups[component].half_widths(name, levels).T * np.where(levels < 0, -1, 1)
    ax.plot(levels, up, color=BLUE, label="half-widths")
    ax.plot(levels, -down, color=BLUE)
    ax.set_title(name, loc="left", fontsize=10, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
