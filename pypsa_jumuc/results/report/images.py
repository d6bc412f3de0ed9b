"""Figures as SVG images whose text stays text, so that the reader's fonts draw any script."""

from __future__ import annotations

import base64
import io
import logging
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_jumuc.results.plot import labels, style

Drawing = Callable[[Axes], Any]


def svg(draw: Drawing) -> str:
    # A bare Figure keeps pyplot's windows and state out of it.
    figure, buffer = Figure((9, 5), layout="constrained", label=style.FIT), io.BytesIO()

    def hide(_: logging.LogRecord) -> bool:
        return False

    labels.logger.addFilter(hide)
    try:
        with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            draw(figure.add_subplot())
            figure.savefig(buffer, format="svg", dpi=140, metadata={"Date": None})
    finally:
        labels.logger.removeFilter(hide)
    return base64.b64encode(buffer.getvalue()).decode()
