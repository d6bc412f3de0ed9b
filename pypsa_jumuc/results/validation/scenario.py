"""The stored worst case must lie inside the uncertainty set."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.results.validation.reader import PLAIN_TOLERANCE, UNCERTAIN, Reader
from pypsa_jumuc.results.validation.tables import times

_BUDGETS = {"Load": "load_budget", "Generator": "renewable_budget"}


def check(reader: Reader) -> None:
    for component, attribute in UNCERTAIN.items():
        size = reader.static(component, "p_nom") if component == "Generator" else 1.0
        given = reader.given(component, attribute)
        forecast = times(np.abs(given), size)
        # An upward error points away from zero.
        outwards = np.where(given < 0, -1, 1)
        change = times((reader.realised(component, attribute) - given) * outwards, size)
        up, down = reader.half_widths(component, forecast)
        if component == "Generator":
            up = np.fmin(up, (size - forecast).clip(min=0))
        width = np.where(change > 0, up, np.minimum(down, forecast))
        share = np.where(np.abs(change) > reader.tolerance, np.abs(change) / width, 0.0)
        reader.flag("forecast_error", component, share - 1, PLAIN_TOLERANCE)
        over = share.sum(axis=1) - reader.option(_BUDGETS[component])
        reader.flag(_BUDGETS[component], "", over, PLAIN_TOLERANCE)
