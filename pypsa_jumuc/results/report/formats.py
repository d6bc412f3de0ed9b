"""How the page prints numbers, and holds figures as SVG whose text stays text."""

from __future__ import annotations

import base64
import io
import logging
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_jumuc import naming
from pypsa_jumuc.results.plot import style

Drawing = Callable[[Axes], Any]


def money(value: float, rounding: str = "nearest") -> str:
    """A bound is rounded outwards, so that the printed figure is a bound too."""
    if not math.isfinite(value):
        return "unknown"
    value = round(value, 6)
    whole = {"up": math.ceil(value), "down": math.floor(value), "nearest": round(value)}
    return f"{whole[rounding]:,}"


def span(value: Any) -> str:
    low, high = (naming.amount(edge(value)) for edge in (np.min, np.max))
    return low if low == high else f"{low} to {high}"


def percent(share: float) -> str:
    return f"{naming.amount(100 * share)} %" if math.isfinite(share) else "–"


def in_words(text: str) -> str:
    """For our own messages, which name options and rules as programs do."""
    return re.sub(r"(?<=[a-z])_(?=[a-z])", " ", text)


def svg(draw: Drawing) -> str:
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
