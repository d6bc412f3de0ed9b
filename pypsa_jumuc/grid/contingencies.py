"""N-1: how the flow of a lost branch spreads over the others, in the topology of each snapshot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.factors import LoopFlows, OutageFactors, batches, loop_flows
from pypsa_jumuc.grid.graph import Branches, Graph, by_topology
from pypsa_jumuc.grid.lifting import lost_shares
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
    _shares: dict[tuple[object, ...], np.ndarray] = field(default_factory=dict, repr=False)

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

    def at_risk(self, topology: int, ratings: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Marks all flows that some loss takes past `ratings`, and a few more."""
        return np.abs(flows) + self.factors(topology).most_added(flows) > ratings

    def near_their_rating(
        self, topology: np.ndarray, ratings: np.ndarray, flows: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Screens flows by (snapshot, branch) for those that some loss may take past `ratings`.

        Yields a snapshot, some such branches, and their factors. `topology` is by snapshot.
        """
        for number in np.unique(topology).tolist():
            factors, snapshots = self.factors(number), np.flatnonzero(topology == number)
            near = self.at_risk(number, ratings[snapshots], flows[snapshots])
            for some in batches(np.flatnonzero(near.any(axis=0)), len(self.reactance)):
                table = factors.rows(some)
                for snapshot, here in zip(snapshots.tolist(), near[:, some], strict=True):
                    if here.any():
                        yield snapshot, some[here], table[here]

    def ratings(self, x: np.ndarray) -> np.ndarray:
        """By (snapshot, branch)."""
        left, limited = 1 - self._by_snapshot(self.lost, x), np.isfinite(self.emergency)
        return np.multiply(self.emergency, left, out=np.full(left.shape, np.inf), where=limited)

    def rows(
        self,
        topology: np.ndarray,
        contingency: np.ndarray,
        branch: np.ndarray,
        snapshot: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, np.ndarray]:
        """For `|flow + factor * lost flow| + on_x @ x <= upper`: lost branch, factor, on_x, upper.

        A row is exact in its own topology, and holds in all: each branch that differs lifts it.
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
        before = self.capacity[snapshot, branch] - np.where(row_sizes(derated) == 0, rating, 0)
        moved = np.abs(factor) * self.capacity[snapshot, lost]
        may_open = row_sizes(self.out).reshape(-1, branches)[snapshot] > 0
        row, other = np.nonzero(may_open)
        limits = zip(topology.tolist(), branch.tolist(), lost.tolist(), may_open, strict=True)
        share = np.concatenate([np.empty(0), *(self._lost_shares(*limit) for limit in limits)])
        lift = np.minimum(before.clip(min=0)[row] + share * moved[row], (before + moved)[row])
        lift, is_out = lift.clip(min=0), out[row, other]
        differs = sparse.csr_array(
            (np.where(is_out, -lift, lift), (row, snapshot[row] * branches + other)),
            (count, self.out.shape[0]),
        )
        on_x = sparse.diags_array(rating) @ derated - differs @ self.out
        return lost, factor, denoised(on_x), rating + np.bincount(row, lift * is_out, count)

    def _lost_shares(
        self, topology: int, branch: int, lost: int, may_open: np.ndarray
    ) -> np.ndarray:
        others = np.flatnonzero(may_open)
        if not others.size or branch == lost or not self._loops.least_pivot:
            return np.ones(len(others))
        if (key := (topology, branch, lost, others.tobytes())) not in self._shares:
            among, share = np.r_[branch, lost, others], 1 / max(self.circuits[lost], 1)
            self._shares[key] = lost_shares(
                self._loops.rows(among)[:, among],
                np.isin(others, self._out(topology)),
                (1 - share, share * self.reactance[lost]),
                self._loops.least_pivot,
            )
        return self._shares[key]

    @cached_property
    def _loops(self) -> LoopFlows:
        return loop_flows(self.graph, self.reactance)

    def _out(self, topology: int) -> Branches:
        return list(self._numbers)[topology]

    def _by_snapshot(self, matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
        return (matrix @ x).reshape(self.emergency.shape)
