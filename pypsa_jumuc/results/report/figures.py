"""The figures at the end of the page, as SVG whose text stays text. None is empty."""

from __future__ import annotations

import base64
import io
import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.results import views
from pypsa_jumuc.results.adequacy import Adequacy, plot_calendars
from pypsa_jumuc.results.energy_values import storage_with_a_size
from pypsa_jumuc.results.plot import costs, operation, style

Drawing = Callable[[Axes], Any]


def figures(
    n: pypsa.Network, calendars: dict[str, Adequacy], simulation: pd.DataFrame | None
) -> dict[str, str]:
    """In base 64, by the words that stand in for each."""
    drawings: dict[str, Drawing] = {}
    if len(values.active(n, "Load")):
        drawings["Net load with its error band, against capacity"] = partial(operation.capacity, n)
    if any(len(values.flagged(n, component, "committable")) for component in UNITS):
        drawings["Units that are off, on or in maintenance"] = partial(operation.commitment, n)
    if any(map(len, storage_with_a_size(n).values())):
        drawings["The energy in storage"] = partial(operation.levels, n)
    if calendars:
        drawings["Risk of lost load, and reserve"] = partial(plot_calendars, calendars)
    if views.costs(n).round().any():
        drawings["Cost in the worst scenario found, by kind"] = partial(costs.by_kind, n)
    if len(views.iterations(n)) > 1:
        drawings["The bounds over the run"] = partial(costs.convergence, n)
    if simulation is not None and np.isfinite(simulation["cost"]).any():
        drawings["Costs of the samples"] = partial(costs.simulation, n, simulation)
    return {text: _svg(draw) for text, draw in drawings.items()}


def _svg(draw: Drawing) -> str:
    # A bare Figure keeps pyplot's windows and state out of it.
    figure, buffer = Figure((9, 5), layout="constrained", label=style.FIT), io.BytesIO()

    def hide(_: logging.LogRecord) -> bool:
        return False

    style.logger.addFilter(hide)
    try:
        with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            draw(figure.add_subplot())
            figure.savefig(buffer, format="svg", dpi=140, metadata={"Date": None})
    finally:
        style.logger.removeFilter(hide)
    return base64.b64encode(buffer.getvalue()).decode()
