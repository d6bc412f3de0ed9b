"""The N-1 inputs: which branches may fail, and the ratings that hold afterwards."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.grid.graph import Graph


def read_contingencies(n: pypsa.Network, given: Any, faults: Faults) -> list[tuple[str, str]]:
    """Entries are names, 'Line:name', or pairs as in PyPSA's `branch_outages`."""
    if given is None:
        return []
    branches = [(c, name) for c in BRANCHES for name in values.active(n, c).index]
    if isinstance(given, str):
        return branches
    known, listed = set(branches), []
    # A branch without circuits may be listed, to no effect.
    branches = [(c, name) for c in BRANCHES for name, on in n.c[c].static.active.items() if on]
    for entry in given:
        is_pair = isinstance(entry, tuple | list)
        parts = tuple(map(values.as_text, entry if is_pair else [entry]))
        try:
            what = "an active line or transformer"
            listed.append(
                parts if parts in known else values.find_unit(":".join(parts), branches, what)
            )
        except ValueError as error:
            faults.append(f"The option contingencies: {error}")
    return [(c, name) for c, name in dict.fromkeys(listed) if (c, name) in known]


def read_emergency_ratings(n: pypsa.Network, faults: Faults) -> dict[str, pd.DataFrame]:
    """Per unit of `s_nom`, for the active branches."""
    ratings = {}
    for component in BRANCHES:
        names = values.active(n, component).index
        own = values.number_table(n, component, "s_max_pu_emergency", n.snapshots, names, faults)
        normal = values.dense(n, component, "s_max_pu", n.snapshots, names)
        ratings[component] = own.where(own.notna(), normal)
    return ratings


def branch_graph(n: pypsa.Network) -> tuple[pd.DataFrame, Graph]:
    """The active lines and transformers by component and name, and the graph that they form."""
    buses = n.c["Bus"].static.index
    table = pd.concat({c: values.active(n, c)[["bus0", "bus1", "num_parallel"]] for c in BRANCHES})
    return table, Graph(len(buses), buses.get_indexer(table.bus0), buses.get_indexer(table.bus1))
