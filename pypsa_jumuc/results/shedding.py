"""Where a dispatch sheds load, and which congested branch stands in the way."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse import csgraph

from pypsa_jumuc.errors import listing
from pypsa_jumuc.model.outputs import Tables
from pypsa_jumuc.model.solution import Solved
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

COLUMNS = ["snapshot", "load", "bus", "shed_mw", "behind"]
NOTICEABLE_MW, NOTICEABLE_MWH = 1e-4, 0.05
_NOTICEABLE_PRICE = 1e-6


def find_shedding(study: Study, solved: Solved) -> pd.DataFrame:
    """A row for each load and snapshot. `behind` is empty if power is short everywhere.

    A generator that stands for shedding counts as a load.
    """
    n, tables, buses = study.network, solved.tables, study.network.c["Bus"].static.index
    slack = n.c["Generator"].static.loc[study.accreditation.shedding.index]
    nothing = pd.DataFrame(0.0, study.snapshots, slack.index)
    own = tables.get(("Load", "shedding"), nothing.iloc[:, :0])
    shed = pd.concat(
        [own, tables.get(("Generator", "p"), nothing)[slack.index] * slack.sign], axis=1
    )
    load_bus = buses.get_indexer([*n.c["Load"].static.bus[own.columns], *slack.bus])
    hours, loads = np.nonzero(shed.to_numpy() > NOTICEABLE_MW)
    if not hours.size:
        return pd.DataFrame(columns=COLUMNS)

    branches, ends, dear_end = _congestion(study, tables)
    price = tables["Bus", "marginal_price"].to_numpy()
    words: dict[tuple[Any, Any], str] = {}
    for row in solved.contingencies:
        hour, branch = row["snapshot"], branches.index((row["component"], row["name"]))
        rise = np.diff(price[hour, ends[:, branch]])[0]
        if dear_end[hour, branch] < 0 and abs(rise) > _NOTICEABLE_PRICE:
            dear_end[hour, branch] = ends[int(rise > 0), branch]
            lost = f"{row['outage_component']} {row['outage']}"
            is_own = lost == " ".join(branches[branch])
            words[hour, branch] = f" if {'one of its circuits' if is_own else lost} is lost"

    graph = sparse.coo_matrix((np.ones(len(branches)), tuple(ends)), (len(buses),) * 2).tocsr()
    distance = {
        bus: csgraph.shortest_path(graph, directed=False, unweighted=True, indices=bus)
        for bus in np.unique(load_bus[loads])
    }
    rows = []
    for hour, load in zip(hours, loads, strict=True):
        bus = load_bus[load]
        steps = np.where(dear_end[hour] >= 0, distance[bus][dear_end[hour]], np.inf)
        nearest = np.flatnonzero(np.isfinite(steps) & (steps == steps.min(initial=np.inf)))
        behind = ", ".join(" ".join(branches[b]) + words.get((hour, b), "") for b in nearest)
        rows.append(
            (study.snapshots[hour], shed.columns[load], buses[bus], shed.iat[hour, load], behind)
        )
    return pd.DataFrame(rows, columns=COLUMNS)


def _congestion(
    study: Study, tables: Tables
) -> tuple[list[tuple[str, str]], np.ndarray, np.ndarray]:
    """The branches and links, their ends, and by snapshot the end that each starves, or -1."""
    price = tables["Bus", "marginal_price"].to_numpy()
    branches: list[tuple[str, str]] = []
    ends, starved = [np.empty((2, 0), dtype=int)], [np.empty((len(price), 0), dtype=int)]
    for component in ("Line", "Transformer", "Link"):
        assets = Assets(study, component)
        if component == "Link":
            assets = assets.where(assets.number("p_nom") > 0)
        if not len(assets):
            continue
        least, most = assets.limits("p" if component == "Link" else "s")
        flow, names = tables[component, "p0"][assets.names].to_numpy(), assets.names
        # What an outage leaves of a branch stands in the way when it has a price.
        out = tables.get((component, "maintenance"))
        derated = False if out is None else out[names].to_numpy() > 0.5
        start, end = assets.buses("0"), assets.buses("1")
        rise = price[:, end] - price[:, start]
        forwards = ((flow >= most - NOTICEABLE_MW) | derated) & (rise > _NOTICEABLE_PRICE)
        backwards = ((flow <= least + NOTICEABLE_MW) | derated) & (rise < -_NOTICEABLE_PRICE)
        backwards &= (component != "Link") | (least < 0)
        starved.append(np.where(forwards, end, np.where(backwards, start, -1)))
        branches += [(component, name) for name in names]
        ends.append(np.stack([start, end]))
    return branches, np.hstack(ends), np.hstack(starved)


def shed_energy(n: pypsa.Network, shedding: pd.DataFrame) -> float:
    hours = n.snapshot_weightings.generators.loc[shedding.snapshot].to_numpy()
    return float((shedding.shed_mw.to_numpy(float) * hours).sum())


def places(shedding: pd.DataFrame) -> str:
    found = [
        f"at bus {bus} ({f'behind {behind}' if behind else 'too little power can run or ramp'})"
        for bus, behind in shedding[["bus", "behind"]].drop_duplicates().itertuples(index=False)
    ]
    return listing(found, 4)


def describe_shedding(n: pypsa.Network, shedding: pd.DataFrame) -> str:
    """In words; empty if there is none."""
    if shedding.empty:
        return ""
    times = shedding.snapshot.unique()
    return (
        f"In the worst scenario found, {shed_energy(n, shedding):,.1f} MWh of load is shed "
        f"{places(shedding)}. That happens in {len(times)} snapshot{'s' * (len(times) > 1)}: "
        f"{listing(times, 4)}."
    )
