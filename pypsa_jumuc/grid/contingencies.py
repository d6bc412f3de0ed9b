"""N-1: how the flow of a lost branch spreads over the others, in the topology of each snapshot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.factors import LoopFlows, OutageFactors, batches
from pypsa_jumuc.grid.graph import Branches, Graph, by_topology
from pypsa_jumuc.mip.program import denoised, row_sizes

_TOPOLOGIES_KEPT = 64


@dataclass(frozen=True)
class Contingencies:
    graph: Graph
    reactance: np.ndarray
    circuits: np.ndarray
    listed: np.ndarray
    """The branches whose loss every dispatch must survive. None is a bridge of the whole grid,
    unless it has several circuits."""
    emergency: np.ndarray
    """By (snapshot, branch): the rating after such a loss."""
    capacity: np.ndarray
    """By (snapshot, branch): a finite number that no flow exceeds before the loss."""
    out: sparse.csr_array
    """Maps x to 1 for each (snapshot, branch) that is fully out."""
    lost: sparse.csr_array
    """Maps x to the share of the rating that partial outages take, by (snapshot, branch)."""
    _numbers: dict[Branches, int] = field(default_factory=dict, repr=False)
    _factors: dict[int, OutageFactors] = field(default_factory=dict, repr=False)

    def topologies(self, x: np.ndarray) -> np.ndarray:
        """For each snapshot, a number that stands for the branches that are out."""
        numbers = np.zeros(len(self.emergency), dtype=int)
        for out, snapshots in by_topology(self._by_snapshot(self.out, x) > 0.5).items():
            numbers[snapshots] = self._numbers.setdefault(out, len(self._numbers))
        return numbers

    def factors(self, topology: int) -> OutageFactors:
        """For the loss of each listed branch that is present."""
        if (found := self._factors.pop(topology, None)) is None:
            out = self._out(topology)
            lost = np.setdiff1d(self.listed, out).astype(int)
            found = OutageFactors(self._loops, self.graph, self.reactance, self.circuits, out, lost)
        self._factors[topology] = found
        for oldest in list(self._factors)[:-_TOPOLOGIES_KEPT]:
            self._factors.pop(oldest, None)
        return found

    def snapshots_with_outages(self, topology: int) -> np.ndarray:
        """Those in which the topology's branches can be out; none if it has no outage."""
        out, can_be_out = list(self._out(topology)), row_sizes(self.out) > 0
        possible = can_be_out.reshape(self.emergency.shape)[:, out].all(axis=1)
        return np.flatnonzero(possible & bool(out))

    def near_their_rating(
        self, topology: np.ndarray, ratings: np.ndarray, flows: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Screens flows by (snapshot, branch) for those that some loss may take past `ratings`.

        Yields a snapshot, some such branches, and their factors. `topology` is by snapshot.
        """
        for number in np.unique(topology).tolist():
            factors, snapshots = self.factors(number), np.flatnonzero(topology == number)
            near = (
                np.abs(flows[snapshots]) + factors.most_added(flows[snapshots]) > ratings[snapshots]
            )
            for some in batches(np.flatnonzero(near.any(axis=0)), len(self.reactance)):
                table = factors.rows(some)
                for snapshot, here in zip(snapshots.tolist(), near[:, some], strict=True):
                    if here.any():
                        yield snapshot, some[here], table[here]

    def ratings(self, x: np.ndarray) -> np.ndarray:
        """By (snapshot, branch). Infinite where outages are fractional."""
        out, left = self._by_snapshot(self.out, x), 1 - self._by_snapshot(self.lost, x)
        integral = (np.abs(out - out.round()) < 1e-4).all(axis=1, keepdims=True)
        limited = integral & np.isfinite(self.emergency)
        return np.multiply(self.emergency, left, out=np.full(out.shape, np.inf), where=limited)

    def rows(
        self,
        topology: np.ndarray,
        contingency: np.ndarray,
        branch: np.ndarray,
        snapshot: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, np.ndarray]:
        """For `|flow + factor * lost flow| + on_x @ x <= upper`: lost branch, factor, on_x, upper.

        A row binds only in its own topology. Each branch that differs from it adds as much room
        as the two flows could ever need.
        """
        count, branches = len(snapshot), len(self.reactance)
        lost, factor = np.zeros(count, dtype=int), np.zeros(count)
        out = np.zeros((count, branches), dtype=bool)
        for number in np.unique(topology):
            known, here = self.factors(number), np.flatnonzero(topology == number)
            lost[here], out[np.ix_(here, np.array(known.out, dtype=int))] = (
                known.lost[contingency[here]],
                True,
            )
            distinct, which = np.unique(branch[here], return_inverse=True)
            factor[here] = known.rows(distinct)[which, contingency[here]]
        rating, derated = self.emergency[snapshot, branch], self.lost[snapshot * branches + branch]
        most = self.capacity[snapshot, branch] + np.abs(factor) * self.capacity[snapshot, lost]
        room = (most - np.where(row_sizes(derated) == 0, rating, 0)).clip(min=0)
        row, other = np.nonzero(row_sizes(self.out).reshape(-1, branches)[snapshot])
        differs = sparse.csr_array(
            (room[row] * np.where(out[row, other], -1, 1), (row, snapshot[row] * branches + other)),
            (count, self.out.shape[0]),
        )
        on_x = sparse.diags_array(rating) @ derated - differs @ self.out
        return lost, factor, denoised(on_x), rating + room * out.sum(axis=1)

    @cached_property
    def _loops(self) -> LoopFlows:
        return LoopFlows(self.graph, self.reactance)

    def _out(self, topology: int) -> Branches:
        return list(self._numbers)[topology]

    def _by_snapshot(self, matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
        return (matrix @ x).reshape(self.emergency.shape)
