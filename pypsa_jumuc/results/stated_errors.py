"""The forecast errors that a stored plan covers, in MW."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults
from pypsa_jumuc.inputs.forecasts import BUDGET_OPTIONS, Forecast, read_forecast
from pypsa_jumuc.inputs.options import Options
from pypsa_jumuc.results import record


def forecasts_of_plan(n: pypsa.Network) -> dict[str, Forecast]:
    stored, faults = record.read(n), Faults()
    snapshots = record.planned_snapshots(n, stored)
    options = Options(**{name: stored["options"][name] for name in BUDGET_OPTIONS.values()})
    forecasts = {c: read_forecast(n, c, snapshots, options, faults) for c in BUDGET_OPTIONS}
    faults.raise_if_any()
    return forecasts


def most_in_sum(forecast: Forecast, weights: pd.Series | float) -> pd.Series:
    """The largest weighted sum of the errors that the budget allows, by snapshot."""
    up, down = ((side * weights)[forecast.uncertain] for side in (forecast.up, forecast.down))
    largest_first = -np.sort(-np.maximum(up, down).clip(lower=0).to_numpy(float), axis=1)
    shares = (forecast.budget[:, None] - np.arange(len(forecast.uncertain))).clip(0, 1)
    return pd.Series((largest_first * shares).sum(axis=1), forecast.value.index)
