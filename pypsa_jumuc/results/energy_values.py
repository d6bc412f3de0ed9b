"""What stored energy and the room under each global constraint are worth, by week."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import SIZES
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.model.outputs import WATER_VALUE
from pypsa_jumuc.results import record
from pypsa_jumuc.study.past import LEVELS

_WEEK_HOURS = 168


def storage_with_a_size(n: pypsa.Network) -> dict[str, pd.Series]:
    """By component, the MWh that each can hold."""
    found = {}
    for component in LEVELS:
        static = values.active(n, component)
        size = static[SIZES[component]] * static.get("max_hours", 1.0)
        found[component] = size[size > 0]
    return found


def water_values(n: pypsa.Network) -> pd.DataFrame:
    plan = record.read_robust(n)
    if "limit_prices" not in plan:
        raise InputError("This plan is of a release that kept no water values. Solve again.")
    snapshots, parts = record.planned_snapshots(n, plan), {}
    for component, size in storage_with_a_size(n).items():
        parts[component] = record.output(n, component, WATER_VALUE, snapshots, record.WORST_CASE)[
            size.index
        ]
    parts["GlobalConstraint"] = 0.0 - pd.DataFrame(plan["limit_prices"], snapshots, dtype=float)
    table = pd.concat(parts, axis=1)
    names = table.columns.get_level_values(1)
    is_twin = names.duplicated(keep=False)
    table.columns = pd.Index(np.where(is_twin, table.columns.map(":".join), names), name="name")

    hours = n.snapshot_weightings.generators.loc[snapshots]
    weeks = (hours.cumsum() - hours + 1e-9) // _WEEK_HOURS
    if isinstance(snapshots, pd.DatetimeIndex):
        weeks = snapshots.tz_localize(None).to_period("W")
    week, weights = pd.factorize(weeks)[0], hours.clip(lower=1e-9)
    means = table.mul(weights, axis=0).groupby(week).sum().div(weights.groupby(week).sum(), axis=0)
    return means.set_axis(snapshots[np.unique(week, return_index=True)[1]].rename("week"))
