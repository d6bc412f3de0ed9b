"""The stored worst case must lie inside the uncertainty set."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.results.validation.reader import Reader


def check(reader: Reader) -> None:
    for component, attribute, option in (
        ("Load", "p_set", "load_budget"),
        ("Generator", "p_max_pu", "renewable_budget"),
    ):
        size = reader.assets(component).p_nom if component == "Generator" else 1.0
        given = reader.given(component, attribute)
        forecast = given.abs() * size
        # An upward error points away from zero.
        change = (reader.realised(component, attribute) - given) * np.where(given < 0, -1, 1) * size
        up, down = reader.half_widths(component, forecast)
        if component == "Generator":
            up = np.minimum(up, (size - forecast).clip(lower=0))
        width = up.where(change > 0, np.minimum(down, forecast))
        share = (change.abs() / width).where(change.abs() > 1e-7, 0.0)
        reader.flag("forecast_error", component, share - 1)
        reader.flag(option, "", (share.sum(axis=1) - reader.option(option)).to_frame(""))
