"""The lines and transformers as one graph: its islands, cycles and spanning trees."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc import internals
from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.grid.graph import Graph
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, named, values_at
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study


class Grid:
    """Arrays run over the active lines, then the active transformers."""

    def __init__(self, study: Study) -> None:
        n = self._network = study.network
        self.parts = [Assets(study, component) for component in BRANCHES]
        self.buses = n.c["Bus"].static.index
        self.branches = [(part.component, name) for part in self.parts for name in part.names]
        self.keys = named([":".join(branch) for branch in self.branches])
        self.start, self.end = (
            np.concatenate([part.buses(port) for part in self.parts]) for port in "01"
        )
        self.graph = Graph(len(self.buses), self.start, self.end)
        self.island, self.circuits = self.graph.islands(), self._numbers("num_parallel")
        listed = self.keys.isin([":".join(branch) for branch in study.contingencies])
        self.contingencies = np.flatnonzero(listed)
        """The listed branches, but for those whose loss would split even the whole grid."""
        if listed.any():
            self.contingencies = np.flatnonzero(listed & (self.in_a_cycle | (self.circuits > 1)))
        # PyPSA gives an island the carrier of its first bus.
        first_bus = np.unique(self.island, return_index=True)[1]
        self.carrier = n.c["Bus"].static.carrier.to_numpy()[first_bus][self.island]
        self.reactance = self._numbers("x_pu_eff")
        self.impedance = np.where(
            self.carrier[self.start] == "AC", self.reactance, self._numbers("r_pu_eff")
        )
        """What Kirchhoff's law weighs each flow by."""

    def __len__(self) -> int:
        return len(self.branches)

    def label(self, branch: int) -> str:
        return "{} '{}'".format(*self.branches[branch])

    def labels(self, m: LinearModel, attribute: str) -> np.ndarray:
        return np.hstack([m.labels(f"{p.component}-{attribute}", p.names) for p in self.parts])

    def set_shift(self, m: LinearModel) -> np.ndarray:
        """The phase shifts that are given and not chosen, in degrees."""
        given = np.nan_to_num(np.hstack([part.series("phase_shift") for part in self.parts]))
        given[:, : len(self.parts[0])] = 0
        return given * (self.labels(m, "phase_shift") == ABSENT)

    def largest_flows(self, m: LinearModel) -> np.ndarray:
        """By snapshot and branch, as the rows on one flow allow. An outage's terms hide those."""
        lower, upper = m.implied_bounds()
        return values_at(np.maximum(-lower, upper), self.labels(m, "s"))

    @cached_property
    def cycles(self) -> sparse.coo_array:
        """PyPSA's cycles by branches: 1 where a branch runs with the cycle, -1 where against."""
        cycles = [c for island in np.unique(self.island[self.start]) for c in self._cycles(island)]
        entries = [(row, *entry) for row, cycle in enumerate(cycles) for entry in cycle]
        row, branch, sign = np.array(entries, dtype=int).reshape(-1, 3).T
        return sparse.coo_array((sign, (row, branch)), (len(cycles), len(self)))

    @property
    def reference_buses(self) -> np.ndarray:
        """Of each island, the bus with most generators. Its injections drop out of every limit."""
        at = self.buses.get_indexer(self._network.c["Generator"].static.bus)
        order = np.argsort(-np.bincount(at[at >= 0], minlength=len(self.buses)), kind="stable")
        return order[np.unique(self.island[order], return_index=True)[1]]

    @property
    def in_a_cycle(self) -> np.ndarray:
        """False for the bridges."""
        return ~self.graph.bridges()

    def tree(self, out: Sequence[int] = ()) -> Iterator[tuple[int, int, int]]:
        """Reaches each bus once, outwards from the slack buses: known bus, branch, new bus.

        Direct current has no angles, so its islands are left out.
        """
        neighbours: dict[int, list[tuple[int, int]]] = {}
        for branch in np.flatnonzero(self.graph.in_service(out)).tolist():
            start, end = self.start[branch], self.end[branch]
            neighbours.setdefault(start, []).append((branch, end))
            neighbours.setdefault(end, []).append((branch, start))
        seen = self.carrier == "DC"
        for slack in self._slack_order:
            reached, seen[slack] = ([] if seen[slack] else [slack]), True
            for bus in reached:
                for branch, other in neighbours.get(bus, []):
                    if not seen[other]:
                        seen[other] = True
                        reached.append(other)
                        yield bus, branch, other

    @cached_property
    def _slack_order(self) -> np.ndarray:
        """PyPSA takes the bus of a slack generator, else of any generator, else any bus."""
        generators = self._network.c["Generator"].static
        bus = self.buses.get_indexer(generators.bus)
        order = np.r_[bus[(generators.control == "Slack").to_numpy()], bus, : len(self.buses)]
        return pd.unique(order[order >= 0])

    def _numbers(self, attribute: str) -> np.ndarray:
        return np.concatenate([part.number(attribute) for part in self.parts])

    def _cycles(self, island: int) -> Iterator[list[tuple[int, int]]]:
        joined = nx.MultiGraph()
        joined.add_nodes_from(self.buses[self.island == island])
        for branch in np.flatnonzero(self.island[self.start] == island):
            joined.add_edge(self.buses[self.start[branch]], self.buses[self.end[branch]], branch)
        graph = nx.Graph(joined)
        for buses in internals.cycle_basis(graph):
            steps = [(a, next(iter(joined[a][b]))) for a, b in pairwise([*buses, buses[0]])]
            yield [
                (branch, 1 if self.buses[self.start[branch]] == a else -1) for a, branch in steps
            ]
        for a, b in graph.edges():
            first, *parallel = joined[a][b]
            for branch in parallel:
                yield [(first, 1), (branch, -1 if self.start[branch] == self.start[first] else 1)]
