"""The lines and transformers as a graph: its parts, its loops, and the flows around them."""

from __future__ import annotations

import functools
import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pypsa_jumuc.validation.tables import BRANCHES, NetworkTables

# Added to each impedance, as a share of it, so that a loop whose impedances are zero or cancel
# can be solved too.
_HAIR = 1e-10


class Topology:
    """Arrays run over the lines, then the transformers."""

    def __init__(self, tables: NetworkTables) -> None:
        self._tables = tables
        self.branches = [(c, name) for c in BRANCHES for name in tables.names(c)]
        self.bus_count = len(tables.names("Bus"))
        self.start, self.end = (
            np.hstack([tables.buses(c, port) for c in BRANCHES]) for port in "01"
        )
        self.every = np.ones(len(self.branches), bool)
        self.island = self.parts(self.every)
        # PyPSA gives an island the carrier of its first bus, and only in AC islands does it weigh
        # flows by reactance.
        first_bus = np.unique(self.island, return_index=True)[1][self.island]
        self.is_ac = (tables.columns("Bus")["carrier"] == "AC")[first_bus][self.start]
        self.reactance = self.static("x_pu_eff")
        self.impedance = np.where(self.is_ac, self.reactance, self.static("r_pu_eff"))
        self._loops = functools.lru_cache(256)(lambda key: Loops(self, np.frombuffer(key, bool)))

    def static(self, attribute: str) -> np.ndarray:
        return np.hstack([self._tables.static(component, attribute) for component in BRANCHES])

    def parts(self, in_service: np.ndarray) -> np.ndarray:
        return parts(self.bus_count, self.start[in_service], self.end[in_service])

    def loops(self, in_service: np.ndarray) -> Loops:
        return self._loops(in_service.tobytes())


class Loops:
    """The loops that the branches in service close on a spanning forest of least impedance.

    No branch of a loop has more impedance than the one that closes it. So the loops' equations stay
    well conditioned however far the impedances lie apart, which those of the buses do not.
    """

    def __init__(self, grid: Topology, in_service: np.ndarray) -> None:
        self._impedance, start, end = grid.impedance, grid.start.tolist(), grid.end.tolist()
        depth, to_root = _least_forest(grid, in_service)
        self._closing = np.setdiff1d(np.flatnonzero(in_service), list(to_root.values()))
        entries = []
        for loop, closing in enumerate(self._closing.tolist()):
            entries.append((loop, closing, 1))
            ahead, behind, direction = end[closing], start[closing], 1
            while ahead != behind:
                if depth[ahead] < depth[behind]:
                    ahead, behind, direction = behind, ahead, -direction
                branch = to_root[ahead]
                entries.append((loop, branch, direction if start[branch] == ahead else -direction))
                ahead = start[branch] + end[branch] - ahead
        rows, columns, signs = np.array(entries, int).reshape(-1, 3).T
        self.matrix = sparse.csc_array((signs, (rows, columns)), (len(self._closing), len(start)))
        """By loop and branch: 1 where the branch runs with the loop, and -1 where against it."""
        self.bridges = in_service & (np.diff(self.matrix.indptr) == 0)

    def circulating(self, drops: np.ndarray) -> np.ndarray:
        """The flows that these drops of angle drive around the loops; both by branch and case."""
        if not self._closing.size:
            return np.zeros(drops.shape)
        scaled, factors = self._factorised
        return scaled.T @ factors.solve(scaled @ drops)

    @functools.cached_property
    def _factorised(self) -> tuple[sparse.csr_array, Any]:
        size = np.abs(self._impedance)
        impedance = self._impedance + _HAIR * np.maximum(size, size[size > 0].min(initial=1))
        scaled = sparse.diags_array(np.abs(impedance[self._closing]) ** -0.5) @ self.matrix
        return scaled, splu((scaled @ sparse.diags_array(impedance) @ scaled.T).tocsc())


def _least_forest(grid: Topology, in_service: np.ndarray) -> tuple[dict[int, int], dict[int, int]]:
    """By bus: the steps to the root of its tree, and the branch that leads there."""
    edges: list[list[tuple[float, int, int, int]]] = [[] for _ in range(grid.bus_count)]
    sizes, starts, ends = np.abs(grid.impedance).tolist(), grid.start.tolist(), grid.end.tolist()
    for branch in np.flatnonzero(in_service).tolist():
        for near, far in ((starts[branch], ends[branch]), (ends[branch], starts[branch])):
            edges[near].append((sizes[branch], branch, near, far))
    depth: dict[int, int] = {}
    to_root: dict[int, int] = {}
    for root in range(grid.bus_count):
        reachable = [] if root in depth else sorted(edges[root])
        depth.setdefault(root, 0)
        while reachable:
            _, branch, near, far = heapq.heappop(reachable)
            if far not in depth:
                depth[far], to_root[far] = depth[near] + 1, branch
                for edge in edges[far]:
                    heapq.heappush(reachable, edge)
    return depth, to_root


def parts(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """By bus, a number that the buses joined to it share."""
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), (count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def alike(table: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row of a table, with the positions that it has."""
    positions: dict[bytes, list[int]] = {}
    for position, row in enumerate(table):
        positions.setdefault(row.tobytes(), []).append(position)
    for same in positions.values():
        yield table[same[0]], np.array(same)
