"""Where a dispatch sheds load, and which congested branch stands in the way."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse import csgraph

from pypsa_jumuc.errors import listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.outputs import Tables

COLUMNS = ["snapshot", "load", "bus", "shed_mw", "behind"]
NOTICEABLE_MW = 1e-4


def find_shedding(study: Study, tables: Tables) -> pd.DataFrame:
    """A row for each load and snapshot. `behind` is empty if power is short everywhere."""
    n, snapshots = study.network, study.snapshots
    shed = tables.get(("Load", "shedding"), pd.DataFrame())
    hours, loads = np.nonzero(shed.to_numpy() > NOTICEABLE_MW)
    if not hours.size:
        return pd.DataFrame(columns=COLUMNS)
    buses = n.c["Bus"].static.index
    price = tables["Bus", "marginal_price"].to_numpy()
    names: list[str] = []
    ends, blocked = [np.empty((2, 0), dtype=int)], [np.empty((len(snapshots), 0), dtype=int)]
    for component in ("Line", "Transformer", "Link"):
        if (static := values.active(n, component)).empty:
            continue
        kind = "p" if component == "Link" else "s"
        size = static[f"{kind}_nom"]
        most = values.dense(n, component, f"{kind}_max_pu", snapshots, static.index) * size
        least = (
            values.dense(n, "Link", "p_min_pu", snapshots, static.index) * size
            if kind == "p"
            else -most
        )
        flow = tables[component, "p0"][static.index]
        # What an outage leaves of a branch stands in the way when it has a price.
        derated = tables.get((component, "maintenance"), 0 * flow)[static.index] > 0.5
        start, end = (buses.get_indexer(static[port]) for port in ("bus0", "bus1"))
        rise = price[:, end] - price[:, start]
        forwards = ((flow >= most - NOTICEABLE_MW) | derated).to_numpy(bool) & (rise > 1e-6)
        backwards = ((flow <= least + NOTICEABLE_MW) | derated).to_numpy(bool) & (rise < -1e-6)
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
