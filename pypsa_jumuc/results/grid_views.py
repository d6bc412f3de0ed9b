"""What a plan means for the grid: binding contingencies, unprotected branches and islands."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.grid.graph import by_topology
from pypsa_jumuc.results import record
from pypsa_jumuc.study.security import branch_graph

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
    stored, grid = record.read(n), _Branches(n)
    listed = grid.table.index.isin([tuple(pair) for pair in stored["options"]["contingencies"]])
    if stored["options"]["single_circuit_cost"] is not None:
        listed &= (grid.table.num_parallel <= 1).to_numpy()
    rows = []
    if listed.any():
        flows = [
            grid.joined({c: record.output(n, c, "p0", grid.snapshots, prefix) for c in BRANCHES})
            for prefix in ("", record.WORST_CASE)
        ]
        flow, splits = np.abs(flows).max(axis=0), np.zeros(flows[0].shape, bool)
        for out, alike in grid.topologies.items():
            splits[alike] = listed & grid.graph.bridges(out)
        for branch in np.flatnonzero(splits.any(axis=0)):
            when = grid.snapshots[splits[:, branch]]
            at_risk = flow[splits[:, branch], branch].max()
            rows.append((*grid.table.index[branch], when[0], when[-1], len(when), at_risk))
    return pd.DataFrame(rows, columns=_SPLITTING)


def single_circuits(n: pypsa.Network) -> pd.DataFrame:
    """By snapshot and branch: whether the outages, and only they, leave it a bridge."""
    grid = _Branches(n)
    single = np.zeros((len(grid.snapshots), len(grid.table)), bool)
    meshed = ~grid.graph.bridges() & (grid.table.num_parallel <= 1).to_numpy()
    for out, alike in grid.topologies.items():
        single[alike] = meshed & grid.graph.bridges(out)
    return pd.DataFrame(single, grid.snapshots, grid.table.index)


def islands(n: pypsa.Network) -> pd.DataFrame:
    """A row for each snapshot and each part that outages cut off from the largest one."""
    grid, rows = _Branches(n), []
    for out, alike in grid.topologies.items():
        parts = pd.Series(grid.graph.islands(out))
        for _, pieces in parts.groupby(grid.graph.islands()) if out else []:
            for part in pieces.value_counts().index[1:]:
                buses = ", ".join(n.c["Bus"].static.index[parts == part])
                rows += [(position, buses) for position in alike]
    table = pd.DataFrame(sorted(rows), columns=["snapshot", "buses"])
    return table.assign(snapshot=grid.snapshots[table.snapshot.to_numpy(int)])


class _Branches:
    """The lines and transformers of a stored plan."""

    def __init__(self, n: pypsa.Network) -> None:
        self.table, self.graph = branch_graph(n)
        self.snapshots = record.planned_snapshots(n, record.read(n))
        lost = self.joined({component: record.lost_share(n, component) for component in BRANCHES})
        self.topologies = by_topology(lost >= 1)

    def joined(self, tables: dict[str, pd.DataFrame]) -> np.ndarray:
        return pd.concat(tables, axis=1).reindex(columns=self.table.index).to_numpy(float)
