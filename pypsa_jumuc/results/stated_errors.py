"""The forecast errors that a stored plan covers, in MW."""

from __future__ import annotations

import pypsa

from pypsa_jumuc.errors import Faults
from pypsa_jumuc.results import record
from pypsa_jumuc.study.forecasts import BUDGET_OPTIONS, Forecast, read_forecast


def forecasts_of_plan(n: pypsa.Network) -> dict[str, Forecast]:
    stored, faults = record.read_robust(n), Faults()
    snapshots = record.planned_snapshots(n, stored)
    forecasts = {
        component: read_forecast(n, component, snapshots, stored["options"][option], faults)
        for component, option in BUDGET_OPTIONS.items()
    }
    faults.raise_if_any()
    return forecasts
