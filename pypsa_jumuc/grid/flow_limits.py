"""Flows as a linear function of each snapshot's injections, and any of their limits as a row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.contingencies import Contingencies
from pypsa_jumuc.grid.factors import TransferFactors, batches
from pypsa_jumuc.mip.program import denoised, selection


@dataclass(frozen=True)
class FlowLimits:
    """`on_x @ x + on_y @ y + on_xi @ xi <= upper`, for the limits that `keys` name."""

    keys: np.ndarray
    snapshot: np.ndarray
    on_x: sparse.csr_array
    on_y: sparse.csr_array
    on_xi: sparse.csr_array
    upper: np.ndarray

    def take(self, keep: np.ndarray) -> FlowLimits:
        return FlowLimits(*(part[keep] for part in vars(self).values()))

    def joined(self, other: FlowLimits) -> FlowLimits:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return FlowLimits(*(sparse.vstack(p, "csr") if p[0].ndim == 2 else np.r_[p] for p in pairs))


@dataclass(frozen=True)
class FlowModel:
    """In each snapshot, the flows are `factors @ (on_x @ x + on_y @ y + on_xi @ xi + constant)`.

    The bracket is the injections, by (snapshot, source). All snapshots share
    `factors`. A limited bus angle counts as a flow.
    """

    factors: TransferFactors
    on_x: sparse.csr_array
    on_y: sparse.csr_array
    on_xi: sparse.csr_array
    constant: np.ndarray
    lower: np.ndarray
    """By (snapshot, flow)."""
    upper: np.ndarray
    security: Contingencies | None = None
    branches: np.ndarray | None = None
    """The flow of each branch of `security`."""

    @staticmethod
    def of_columns(
        flow: np.ndarray, columns: int, errors: int, security: Contingencies
    ) -> FlowModel:
        """For flows that are recourse columns, by (snapshot, branch), and have their own limits."""
        free, count = np.full(flow.shape, np.inf), flow.shape[1]
        on_y, on_xi = selection(flow.ravel(), columns), sparse.csr_array((flow.size, errors))
        terms = (
            sparse.csr_array((flow.size, security.out.shape[1])),
            on_y,
            on_xi,
            0.0 * flow.ravel(),
        )
        identity = TransferFactors(sparse.eye_array(count, format="csr"), np.arange(count))
        return FlowModel(identity, *terms, -free, free, security, np.arange(count))

    @property
    def snapshots(self) -> int:
        return len(self.lower)

    def flows(self, x: np.ndarray, y: np.ndarray, scenario: np.ndarray) -> np.ndarray:
        """By (snapshot, flow)."""
        injections = self.on_x @ x + self.on_y @ y + self.on_xi @ scenario + self.constant
        return self.factors.times(injections.reshape(self.snapshots, -1).T).T

    def on_injections(self, on_flows: sparse.csr_array) -> sparse.csr_array:
        """Rows over the flows of all snapshots, as rows over the injections."""
        flows, sources = self.factors.shape
        entries = on_flows.tocoo()
        key = entries.row.astype(np.int64) * self.snapshots + entries.col // flows
        keys, part = np.unique(key, return_inverse=True)
        used, flow = np.unique(entries.col % flows, return_inverse=True)
        parts = sparse.csr_array((entries.data, (part, flow)), (len(keys), len(used)))
        tables = (self.factors.rows(some) for some in batches(used, sources))
        rows = [sparse.csr_array(table * (np.abs(table) > 1e-13)) for table in tables]
        found = (parts @ sparse.vstack([sparse.csr_array((0, sources)), *rows], "csr")).tocoo()
        part = keys[found.row]
        place = part // self.snapshots, part % self.snapshots * sources + found.col
        return sparse.csr_array((found.data, place), (on_flows.shape[0], len(self.constant)))

    def key(
        self,
        snapshot: np.ndarray | int,
        flow: np.ndarray,
        downward: np.ndarray | int,
        topology: int = -1,
        contingency: np.ndarray | int = 0,
    ) -> np.ndarray:
        """A number for each limit. With a topology, `flow` and `contingency` count within it."""
        place = np.broadcast_arrays(topology + 1, contingency, flow, downward, snapshot)
        return np.ravel_multi_index([p.astype(np.int64) for p in place], self._key_shape)

    def with_nearby_snapshots(self, keys: np.ndarray, reach: int) -> np.ndarray:
        """Adds to each limit that assumes an outage the same limit in the snapshots nearby."""
        topology, *_, snapshot = np.unravel_index(keys, self._key_shape)
        spread = [keys]
        for number in np.unique(topology[topology > 0]):
            assert self.security is not None
            snapshots, here = self.security.snapshots_with_outages(number - 1), topology == number
            shift = snapshots - snapshot[here, None]  # The snapshot is the last digit of a key.
            spread.append((keys[here, None] + shift)[np.abs(shift) <= reach])
        keys = np.unique(np.concatenate(spread))
        return keys[np.isfinite(self.on_flows(keys)[2])]

    def named(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Under N-1: each limit's snapshot, branch and lost branch, with -1 for none."""
        assert self.security is not None and self.branches is not None
        topology, contingency, flow, _, snapshot = np.unravel_index(keys, self._key_shape)
        branch_of, lost = np.full(self.factors.shape[0], -1), np.full(len(keys), -1)
        branch_of[self.branches] = np.arange(len(self.branches))
        for number in np.unique(topology[topology > 0]):
            here = topology == number
            lost[here] = self.security.factors(number - 1).lost[contingency[here]]
        return snapshot, np.where(topology > 0, flow, branch_of[flow]), lost

    def snapshot_of(self, keys: np.ndarray) -> np.ndarray:
        return keys % self.snapshots

    @property
    def _key_shape(self) -> tuple[int, ...]:
        flows = max(self.factors.shape[0], 1)
        return 2**62 // (2 * self.snapshots * flows**2), flows, flows, 2, self.snapshots

    def on_flows(self, keys: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """The limits as `on_x @ x + on_flows @ flows <= upper`."""
        topology, contingency, flow, downward, snapshot = np.unravel_index(keys, self._key_shape)
        sign, flow = 1.0 - 2 * downward, flow.copy()
        upper = np.where(downward, -self.lower[snapshot, flow], self.upper[snapshot, flow])
        on_x = sparse.csr_array((len(keys), self.on_x.shape[1]))
        second, factor = flow.copy(), np.zeros(len(keys))
        if (after := np.flatnonzero(topology)).size:
            assert self.security is not None and self.branches is not None
            lost, factor[after], terms, upper[after] = self.security.rows(
                topology[after] - 1, contingency[after], flow[after], snapshot[after]
            )
            flow[after], second[after] = self.branches[flow[after]], self.branches[lost]
            on_x = sparse.csr_array(selection(after, len(keys)).T @ terms)
        first, second = (
            selection(snapshot * self.factors.shape[0] + f, self.lower.size) for f in (flow, second)
        )
        on_flows = sparse.diags_array(sign) @ (first + sparse.diags_array(factor) @ second)
        return on_x, sparse.csr_array(on_flows), upper

    def limits(self, keys: np.ndarray) -> FlowLimits:
        on_x, on_flows, upper = self.on_flows(keys)
        rows = self.on_injections(on_flows)
        on_x = denoised(on_x + rows @ self.on_x)
        on_y, on_xi = denoised(rows @ self.on_y), denoised(rows @ self.on_xi)
        return FlowLimits(
            keys, self.snapshot_of(keys), on_x, on_y, on_xi, upper - rows @ self.constant
        )
