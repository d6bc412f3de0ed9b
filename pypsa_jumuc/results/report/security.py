"""What the page says of the grid: losses that bind, losses that are not covered, and splits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import listing
from pypsa_jumuc.results import naming, record


def describe(n: pypsa.Network) -> dict[str, Any]:
    stored = record.read(n)
    snapshots = record.planned_snapshots(n, stored)
    keys = ["outage_component", "outage", "component", "name"]
    table = pd.DataFrame(stored["contingencies"], columns=[*keys, "snapshot", "limit"])
    binding = [
        {
            "outage": _branch(*key[:2]),
            "branch": _branch(*key[2:]),
            "limit": rows.limit.to_numpy(float),
            "snapshots": rows.snapshot.nunique(),
            "when": _when(snapshots, rows.snapshot),
        }
        for key, rows in table.groupby(keys)
    ]
    return {
        "listed": len(stored["options"]["contingencies"]),
        "binding": sorted(binding, key=lambda row: -row["snapshots"]),
        "left_out": [],
        "splits": [],
    }


def _branch(component: str, name: str) -> str:
    return naming.job_names([row := f"{component}:{name}"])[row]


def _when(snapshots: pd.Index, positions: Any) -> str:
    """As stretches of consecutive snapshots."""
    positions = np.unique(positions)
    if len(positions) == len(snapshots) > 1:
        return "throughout"
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    edges = ([naming.time(snapshots[p]) for p in (run[0], run[-1])] for run in runs)
    return listing((" to ".join(dict.fromkeys(pair)) for pair in edges), 3)
