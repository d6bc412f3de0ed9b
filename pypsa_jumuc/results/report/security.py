"""What the page says of the grid: losses that bind, losses that are not covered, and splits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.errors import listing
from pypsa_jumuc.results import record, views


def describe(n: pypsa.Network) -> dict[str, Any]:
    stored, islands = record.read(n), views.islands(n)
    snapshots = record.planned_snapshots(n, stored)
    pairs = views.contingencies(n).groupby(["outage_component", "outage", "component", "name"])
    binding = [
        {
            "outage": _branch(*key[:2]),
            "branch": _branch(*key[2:]),
            "limit": rows.limit.to_numpy(float),
            "snapshots": rows.snapshot.nunique(),
            "when": _when(snapshots, rows.snapshot),
        }
        for key, rows in pairs
    ]
    bridges = views.splitting_contingencies(n).sort_values("mw_at_risk", ascending=False)
    return {
        "listed": len(stored["options"]["contingencies"]),
        "binding": sorted(binding, key=lambda row: -row["snapshots"]),
        "left_out": [_left_out(snapshots, bridge) for bridge in bridges.itertuples()],
        "splits": [
            {"buses": listing(buses.split(", ")), "when": _when(snapshots, rows.snapshot)}
            for buses, rows in islands.groupby("buses", sort=False)
        ],
        "split_snapshots": islands.snapshot.nunique(),
    }


def _left_out(snapshots: pd.Index, bridge: Any) -> dict[str, Any]:
    first, last = snapshots.get_indexer([bridge.first, bridge.last])
    when = _when(snapshots, snapshots[first : last + 1])
    if bridge.snapshots <= last - first:
        between = f"{naming.time(bridge.first)} and {naming.time(bridge.last)}"
        when = f"in {bridge.snapshots} snapshots between {between}"
    outage = _branch(bridge.component, bridge.name)
    return {"outage": outage, "at_risk": bridge.mw_at_risk, "when": when}


def _branch(component: str, name: str) -> str:
    return naming.job_names([row := f"{component}:{name}"])[row]


def _when(snapshots: pd.Index, times: Any) -> str:
    """As stretches of consecutive snapshots."""
    positions = np.unique(snapshots.get_indexer(times))
    if len(positions) == len(snapshots) > 1:
        return "throughout"
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    edges = ([naming.time(snapshots[p]) for p in (run[0], run[-1])] for run in runs)
    return listing((" to ".join(dict.fromkeys(pair)) for pair in edges), 3)
