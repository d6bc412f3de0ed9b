"""What a plan means for the grid: binding contingencies, unprotected branches and islands."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.results import record
from pypsa_jumuc.results.topology import BRANCHES, Topology, by_topology

_BINDING = [
    "snapshot",
    "scenario",
    "outage_component",
    "outage",
    "component",
    "name",
    "flow",
    "limit",
]
_SPLITTING = ["component", "name", "first", "last", "snapshots", "mw_at_risk"]


def contingencies(n: pypsa.Network) -> pd.DataFrame:
    """Where the loss of `outage` would take the branch `name` to its emergency rating."""
    stored = record.read(n)
    table = pd.DataFrame(stored["contingencies"], columns=_BINDING)
    snapshots = record.planned_snapshots(n, stored)[table.snapshot.to_numpy(int)]
    return table.assign(snapshot=snapshots).astype({"flow": float, "limit": float})


def splitting_contingencies(n: pypsa.Network) -> pd.DataFrame:
    """Listed branches whose loss would split the grid, and that the plan is not secure against.

    `mw_at_risk` is the most that one carries meanwhile, in the forecast or the worst case found.
    """
    stored, grid = record.read(n), Topology(n)
    listed, snapshots = (
        grid.listed(stored["options"]["contingencies"]),
        record.planned_snapshots(n, stored),
    )
    rows = []
    if listed.any():
        flows = [
            grid.joined({c: record.output(n, c, "p0", snapshots, prefix) for c in BRANCHES})
            for prefix in ("", record.WORST_CASE)
        ]
        flow, splits = np.abs(flows).max(axis=0), np.zeros(flows[0].shape, bool)
        for in_service, alike in by_topology(_lost(n, grid)):
            splits[alike] = listed & grid.bridges(in_service)
        for branch in np.flatnonzero(splits.any(axis=0)):
            when = snapshots[splits[:, branch]]
            at_risk = flow[splits[:, branch], branch].max()
            rows.append((*grid.branches[branch], when[0], when[-1], len(when), at_risk))
    return pd.DataFrame(rows, columns=_SPLITTING)


def islands(n: pypsa.Network) -> pd.DataFrame:
    """A row for each snapshot and each part that outages cut off from the largest one."""
    grid, snapshots = Topology(n), record.planned_snapshots(n, record.read(n))
    rows = []
    for in_service, alike in by_topology(_lost(n, grid)):
        parts = pd.Series(grid.parts(in_service))
        for _, pieces in parts.groupby(grid.whole) if not in_service.all() else []:
            for part in pieces.value_counts().index[1:]:
                buses = ", ".join(grid.buses[parts == part])
                rows += [(position, buses) for position in alike]
    table = pd.DataFrame(sorted(rows), columns=["snapshot", "buses"])
    return table.assign(snapshot=snapshots[table.snapshot.to_numpy(int)])


def _lost(n: pypsa.Network, grid: Topology) -> np.ndarray:
    return grid.joined({component: record.lost_share(n, component) for component in BRANCHES})
