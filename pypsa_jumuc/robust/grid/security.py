"""N-1: how the flow of a lost branch spreads over the others, in the topology of each hour."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.factors import outage_factors
from pypsa_jumuc.grid.graph import Graph
from pypsa_jumuc.robust.program import denoised, row_sizes


@dataclass(frozen=True)
class Topology:
    out: np.ndarray
    """Marks the branches that are out for maintenance."""
    contingencies: np.ndarray
    """The listed branches that are present."""
    factors: np.ndarray
    """By (branch, contingency)."""


@dataclass(frozen=True)
class Security:
    graph: Graph
    reactance: np.ndarray
    circuits: np.ndarray
    listed: np.ndarray
    """The branches whose loss every dispatch must survive. None is a bridge of the whole grid,
    unless it has several circuits."""
    emergency: np.ndarray
    """By (hour, branch): the rating after such a loss."""
    capacity: np.ndarray
    """By (hour, branch): a finite number that no flow exceeds before the loss."""
    out: sparse.csr_array
    """Maps x to 1 for each (hour, branch) that is fully out."""
    lost: sparse.csr_array
    """Maps x to the share of the rating that partial outages take, by (hour, branch)."""
    _topologies: dict[bytes, Topology] = field(default_factory=dict, repr=False)

    def topologies(self, x: np.ndarray) -> np.ndarray:
        """For each hour, the number of its topology. Each is factorised once."""
        distinct, which = np.unique(self._by_hour(self.out, x) > 0.5, axis=0, return_inverse=True)
        for out in distinct:
            if out.tobytes() not in self._topologies:
                lost, absent = self.listed[~out[self.listed]], np.flatnonzero(out).tolist()
                factors = outage_factors(self.graph, self.reactance, self.circuits, absent, lost)
                self._topologies[out.tobytes()] = Topology(out, lost, factors)
        known = list(self._topologies)
        return np.array([known.index(out.tobytes()) for out in distinct])[which.ravel()]

    def topology(self, number: int) -> Topology:
        return list(self._topologies.values())[number]

    def hours_with_outages(self, number: int) -> np.ndarray:
        """Those in which the topology's branches can be out; none if it has no outage."""
        out, can_be_out = self.topology(number).out, row_sizes(self.out) > 0
        possible = can_be_out.reshape(self.emergency.shape)[:, out].all(axis=1)
        return np.flatnonzero(possible & out.any())

    def ratings(self, x: np.ndarray) -> np.ndarray:
        """By (hour, branch). Infinite in an hour whose outages are fractions of a topology."""
        out, left = self._by_hour(self.out, x), 1 - self._by_hour(self.lost, x)
        whole = (np.abs(out - out.round()) < 1e-4).all(axis=1, keepdims=True)
        limited = whole & np.isfinite(self.emergency)
        return np.multiply(self.emergency, left, out=np.full(out.shape, np.inf), where=limited)

    def rows(
        self, topology: np.ndarray, contingency: np.ndarray, branch: np.ndarray, hour: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, np.ndarray]:
        """For `|flow + factor * lost flow| + on_x @ x <= upper`: lost branch, factor, on_x, upper.

        A row binds only in its own topology. Each branch that differs from it adds as much room
        as the two flows could ever need.
        """
        count, branches = len(hour), len(self.reactance)
        lost, factor = np.zeros(count, dtype=int), np.zeros(count)
        out = np.zeros((count, branches), dtype=bool)
        for number in np.unique(topology):
            known, here = self.topology(number), topology == number
            lost[here], out[here] = known.contingencies[contingency[here]], known.out
            factor[here] = known.factors[branch[here], contingency[here]]
        rating, derated = self.emergency[hour, branch], self.lost[hour * branches + branch]
        most = self.capacity[hour, branch] + np.abs(factor) * self.capacity[hour, lost]
        room = (most - np.where(row_sizes(derated) == 0, rating, 0)).clip(min=0)
        row, other = np.nonzero(row_sizes(self.out).reshape(-1, branches)[hour])
        differs = sparse.csr_array(
            (room[row] * np.where(out[row, other], -1, 1), (row, hour[row] * branches + other)),
            (count, self.out.shape[0]),
        )
        on_x = sparse.diags_array(rating) @ derated - differs @ self.out
        return lost, factor, denoised(on_x), rating + room * out.sum(axis=1)

    def _by_hour(self, matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
        return (matrix @ x).reshape(self.emergency.shape)
