"""The stored form of a result: plain JSON in `n.meta`, and time series beside PyPSA's own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.results.entries import new as new
from pypsa_jumuc.study.past import Resumption
from pypsa_jumuc.study.study import Study

KEY = stored.PLAN_KEY
WORST_CASE = stored.WORST_CASE
find = stored.plan


def read(n: pypsa.Network) -> dict[str, Any]:
    record = find(n)
    if record is None:
        raise InputError("The network holds no robust plan. Call n.jumuc_optimize() first.")
    return record


def read_robust(n: pypsa.Network) -> dict[str, Any]:
    if "summary" not in (record := read(n)):
        raise InputError(
            "This plan comes from n.optimize() with maintenance(), and has no bounds and no worst "
            "case. n.jumuc.assess() gives those, and n.jumuc_optimize() a robust plan."
        )
    return record


def planned_snapshots(n: pypsa.Network, record: dict[str, Any] | None) -> pd.Index:
    positions = record["options"]["snapshots"] if record else None
    if positions is None:
        return n.snapshots
    if max(positions) >= len(n.snapshots):
        raise InputError("The snapshots have changed since the plan was made. Solve again.")
    return n.snapshots[positions]


def resumption(record: dict[str, Any] | None) -> Resumption | None:
    """Set if the plan comes from `replan()`."""
    given = record["ledger"]["start"].get("resumption") if record else None
    return given and Resumption(**given)


def calendar_snapshots(n: pypsa.Network, record: dict[str, Any]) -> pd.Index:
    """The planned ones, and after a re-plan those of the first plan that lie before them."""
    planned, resumed = planned_snapshots(n, record), resumption(record)
    if resumed is None:
        return planned
    return n.snapshots[resumed.origin : n.snapshots.get_loc(planned[0])].append(planned)


def to_json(value: Any) -> Any:
    """Strict JSON has no infinity, so such numbers are stored as text."""
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [to_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def output(
    n: pypsa.Network, component: str, attribute: str, snapshots: pd.Index, prefix: str = ""
) -> pd.DataFrame:
    """A result for all assets. Files leave out the columns that hold only the default."""
    c = n.c[component]
    default = 0.0 if prefix else c.defaults["default"].get(attribute, 0.0)
    table = c.dynamic.get(prefix + attribute)
    if table is None or table.empty:
        return pd.DataFrame(float(default), snapshots, c.static.index)
    return (
        table.reindex(snapshots).reindex(columns=c.static.index, fill_value=default).astype(float)
    )


def lost_share(n: pypsa.Network, component: str) -> pd.DataFrame:
    """The share of each asset that the plan's outages take away, a row per planned snapshot."""
    record, names = read(n), n.c[component].static.index
    snapshots = planned_snapshots(n, record)
    lost = np.zeros((len(snapshots), len(names)))
    for event in record["schedule"]:
        if event["component"] == component and event["name"] in names:
            lost[event["start"] : event["end"] + 1, names.get_loc(event["name"])] += event["share"]
    return pd.DataFrame(np.where(lost > 1 - 1e-9, 1.0, lost), snapshots, names)


def worst_scenario(n: pypsa.Network, study: Study) -> np.ndarray:
    """The stored worst case in the study's snapshots, as shares of the errors' half-widths."""
    shares = []
    for (component, forecast), attribute in zip(
        study.forecasts.items(), ("p_set", "p_max_pu"), strict=True
    ):
        stored_as = output(n, component, attribute, study.snapshots, WORST_CASE)
        megawatts = stored_as * values.as_built(n, component).get("p_nom", 1.0)
        deviations = (megawatts - forecast.value)[forecast.uncertain]
        shares.append(forecast.shares_of(deviations.to_numpy(float)))
    return np.concatenate(shares, axis=1).ravel()
