"""A case as a PyPSA network and as options, and the results on a network in the case's terms."""

from __future__ import annotations

from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from soak.case import UNITS, Asset, Case, Job
from soak.referee.calendars import size
from soak.referee.program import Key

_ORDER = ("Carrier", "Bus")
_TIMES = ("start", "earliest", "latest")
_LEVELS = {"StorageUnit": "state_of_charge", "Store": "e"}


@cache
def _empty() -> pypsa.Network:
    return pypsa.Network()


def label(case: Case, t: int) -> Any:
    return pd.Timestamp("2025-01-06") + pd.Timedelta(hours=case.clock(t)) if case.dated else t


def build_network(case: Case) -> pypsa.Network:
    n = _empty().copy()
    n.set_snapshots([label(case, t) for t in range(case.length)])
    for kind, weights in case.weightings.items():
        n.snapshot_weightings[kind] = weights
    assets = case.assets if case.jobs_in_table else [_with_job(case, a) for a in case.assets]
    for component in dict.fromkeys([*_ORDER, *(asset.component for asset in assets)]):
        _add(n, component, [asset for asset in assets if asset.component == component])
    if case.jobs_in_table:
        n.jumuc.add_requests(pd.DataFrame([_request(case, job) for job in case.jobs]))
    return n


def _add(n: pypsa.Network, component: str, assets: list[Asset]) -> None:
    """In few calls, since each `n.add()` costs about as much as a solve by the referee."""
    static: dict[str, dict[str, Any]] = {asset.name: {} for asset in assets}
    series: dict[str, dict[str, np.ndarray]] = {}
    for asset in assets:
        for attribute, value in asset.given.items():
            if isinstance(value, np.ndarray):
                series.setdefault(attribute, {})[asset.name] = value
            else:
                static[asset.name][attribute] = value
    defaults = n.c[component].defaults.default
    # In their order, by which PyPSA chooses the slack bus. A curve needs a call of its own.
    for has_curve, run in groupby(assets, lambda asset: isinstance(asset["marginal_cost"], dict)):
        rows = {asset.name: static[asset.name] for asset in run}
        if has_curve:
            for name, given in rows.items():
                n.add(component, name, **given)
            continue
        columns = {
            attribute: [
                given.get(attribute, _unset(attribute, defaults)) for given in rows.values()
            ]
            for attribute in dict.fromkeys(key for given in rows.values() for key in given)
        }
        n.add(component, list(rows), **columns)
    for attribute, table in series.items():
        frame = pd.DataFrame(table, n.snapshots, dtype=float).rename_axis(columns="name")
        n.c[component].dynamic[attribute] = frame


def _unset(attribute: str, defaults: pd.Series) -> Any:
    return {"bus2": "", "efficiency2": 1.0}.get(attribute, defaults.get(attribute, np.nan))


def _stated(case: Case, job: Job) -> dict[str, Any]:
    """What differs from the defaults, under the names of the request table."""
    usual = vars(Job(job.asset, 0))
    told = {
        column: label(case, value) if column in _TIMES else value
        for column, value in vars(job).items()
        if isinstance(value, np.ndarray) or value != usual[column]
    }
    if job.after:
        told["after"] = job.after.asset.name
    if job.follows:
        told["follows"] = True
    return told


def _request(case: Case, job: Job) -> dict[str, Any]:
    row = {"component": job.asset.component, "name": job.asset.name, **_stated(case, job)}
    if "share" in row:
        row["unavailable"] = row.pop("share") * size(job.asset)
    return row


def _with_job(case: Case, asset: Asset) -> Asset:
    given = dict(asset.given)
    for job in (job for job in case.jobs if job.asset is asset):
        given["maintainable"] = True
        for column, value in _stated(case, job).items():
            attribute = {"start": "reported_start", "share": "pu"}.get(column, column)
            given[f"maintenance_{attribute}"] = value
    return Asset(asset.component, asset.name, given)


def extra_functionality(case: Case, n: pypsa.Network, snapshots: pd.Index) -> None:
    for rule in case.user_rules:
        rule.on_model(n.model, snapshots)


def _output(n: pypsa.Network, asset: Asset, attribute: str) -> pd.Series:
    table = n.c[asset.component].dynamic.get(attribute, {})
    return table.get(asset.name, pd.Series(0.0, n.snapshots))


def read_past(case: Case, n: pypsa.Network) -> dict[Key, float]:
    """In the usual units."""
    past = {}
    for t in range(case.window.start if case.past_solved_by else 0):
        for unit in case.active(*UNITS):
            flow = "p0" if unit.component == "Link" else "p"
            past["p", unit.name, t] = _output(n, unit, flow).iloc[t] / case.power
        for unit in case.committable():
            past["status", unit.name, t] = _output(n, unit, "status").iloc[t]
        for storage in case.active(*_LEVELS):
            level = _output(n, storage, _LEVELS[storage.component])
            past["level", storage.name, t] = level.iloc[t] / case.power
    return past


def read_commitment(case: Case, n: pypsa.Network) -> dict[Key, float]:
    return {
        (attribute, unit.name, t): float(value)
        for unit in case.committable()
        for attribute in ("status", "start_up", "shut_down")
        for t, value in zip(case.window, _output(n, unit, attribute).iloc[case.window], strict=True)
    }


def read_outages(case: Case, n: pypsa.Network) -> set[tuple[str, int]]:
    out = {job.asset.name: _output(n, job.asset, "maintenance") for job in case.jobs}
    return {(name, t) for name in out for t in case.window if out[name].iloc[t] > 0.5}
