"""Where a dispatch sheds load, and which congested branch stands in the way."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse import csgraph

from pypsa_jumuc.errors import listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.results.record import output

COLUMNS = ["snapshot", "load", "bus", "shed_mw", "behind"]
NOTICEABLE_MW = 1e-4


def find_shedding(n: pypsa.Network, snapshots: pd.Index) -> pd.DataFrame:
    """A row for each load and snapshot. `behind` is empty if power is short everywhere."""
    shed = output(n, "Load", "shedding", snapshots)
    hours, loads = np.nonzero(shed.to_numpy() > NOTICEABLE_MW)
    if not hours.size:
        return pd.DataFrame(columns=COLUMNS)
    buses = n.c["Bus"].static.index
    price = output(n, "Bus", "marginal_price", snapshots).to_numpy()
    names, ends, blocked = [], [], []
    for component in ("Line", "Transformer", "Link"):
        static = values.active(n, component)
        kind = "p" if component == "Link" else "s"
        size = static[f"{kind}_nom"]
        most = values.dense(n, component, f"{kind}_max_pu", snapshots, static.index) * size
        least = (
            values.dense(n, "Link", "p_min_pu", snapshots, static.index) * size
            if kind == "p"
            else -most
        )
        flow = output(n, component, "p0", snapshots)[static.index]
        start, end = (buses.get_indexer(static[port]) for port in ("bus0", "bus1"))
        rise = price[:, end] - price[:, start]
        forwards = (flow >= most - NOTICEABLE_MW).to_numpy(bool) & (rise > 1e-6)
        backwards = (flow <= least + NOTICEABLE_MW).to_numpy(bool) & (rise < -1e-6)
        blocked.append(np.where(forwards, end, np.where(backwards, start, -1)))
        names += [f"{component} {name}" for name in static.index]
        ends.append(np.stack([start, end]))
    dear_end, edges = np.hstack(blocked), np.hstack(ends)
    graph = sparse.coo_matrix((np.ones(len(names)), tuple(edges)), (len(buses),) * 2).tocsr()

    load_bus = buses.get_indexer(n.c["Load"].static.bus)
    distance = {
        bus: csgraph.shortest_path(graph, directed=False, unweighted=True, indices=bus)
        for bus in np.unique(load_bus[loads])
    }
    rows = []
    for hour, load in zip(hours, loads, strict=True):
        bus = load_bus[load]
        steps = np.where(dear_end[hour] >= 0, distance[bus][dear_end[hour]], np.inf)
        nearest = np.flatnonzero(np.isfinite(steps) & (steps == steps.min(initial=np.inf)))
        behind = ", ".join(names[branch] for branch in nearest)
        rows.append((snapshots[hour], shed.columns[load], buses[bus], shed.iat[hour, load], behind))
    return pd.DataFrame(rows, columns=COLUMNS)


def shed_energy(n: pypsa.Network, shedding: pd.DataFrame) -> float:
    hours = n.snapshot_weightings.generators.loc[shedding.snapshot].to_numpy()
    return float((shedding.shed_mw.to_numpy(float) * hours).sum())


def describe_shedding(n: pypsa.Network, shedding: pd.DataFrame) -> str:
    """In words; empty if there is none."""
    if shedding.empty:
        return ""
    times = shedding.snapshot.unique()
    places = [
        f"at bus {bus} ({f'behind {behind}' if behind else 'too little power can run or ramp'})"
        for bus, behind in shedding[["bus", "behind"]].drop_duplicates().itertuples(index=False)
    ]
    return (
        f"In the worst scenario found, {shed_energy(n, shedding):,.1f} MWh of load is shed "
        f"{listing(places, 4)}. That happens in {len(times)} snapshot{'s' * (len(times) > 1)}: "
        f"{listing(times, 4)}."
    )
