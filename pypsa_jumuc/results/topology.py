"""The grid as outages leave it: its parts, and the branches whose loss would split it."""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse import csgraph

BRANCHES = ("Line", "Transformer")


class Topology:
    """Arrays run over the active lines, then the active transformers."""

    def __init__(self, n: pypsa.Network) -> None:
        statics = {c: n.c[c].static[n.c[c].static.active.astype(bool)] for c in BRANCHES}
        self.names = {component: static.index for component, static in statics.items()}
        self.branches = [(c, name) for c in BRANCHES for name in self.names[c]]
        self.buses = n.c["Bus"].static.index
        self.start, self.end = (
            self.buses.get_indexer([bus for static in statics.values() for bus in static[port]])
            for port in ("bus0", "bus1")
        )
        self.whole = self.parts(np.ones(len(self.branches), bool))
        """By bus, its part of the grid when nothing is out."""

    def joined(self, tables: dict[str, pd.DataFrame]) -> np.ndarray:
        """Tables by component as one array, with a column for each branch."""
        return np.hstack([tables[c][self.names[c]].to_numpy(float) for c in BRANCHES])

    def listed(self, pairs: list[list[str]]) -> np.ndarray:
        wanted = set(map(tuple, pairs))
        return np.array([branch in wanted for branch in self.branches], bool)

    def parts(self, in_service: np.ndarray) -> np.ndarray:
        """By bus, a number that the buses joined to it share."""
        ends = self.start[in_service], self.end[in_service]
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), (len(self.buses),) * 2)
        return csgraph.connected_components(graph, directed=False)[1]

    def bridges(self, in_service: np.ndarray) -> np.ndarray:
        ends = list(zip(self.start.tolist(), self.end.tolist(), strict=True))
        graph = nx.MultiGraph([pair for pair, on in zip(ends, in_service, strict=True) if on])
        found = {frozenset(pair) for pair in nx.bridges(graph)}
        return in_service & np.array([frozenset(pair) in found for pair in ends], bool)


def by_topology(lost: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each set of branches in service, with the rows of `lost` in which it holds."""
    rows: dict[bytes, list[int]] = {}
    for row, in_service in enumerate(lost < 1):
        rows.setdefault(in_service.tobytes(), []).append(row)
    for alike in rows.values():
        yield lost[alike[0]] < 1, np.array(alike)
