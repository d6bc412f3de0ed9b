"""Finds the flow limits that a dispatch breaks, or that a decision rule does in some scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.factors import TransferFactors, batches
from pypsa_jumuc.grid.flow_limits import FlowLimits, FlowModel
from pypsa_jumuc.mip.program import selection
from pypsa_jumuc.uncertainty.budget_set import BudgetSet

# One new row mends many overloads, so only the worst few of a snapshot are reported.
_MOST_IN_A_SNAPSHOT = 12
# Up to so many flows times errors, working out all extremes is quicker than screening them.
_FEW_SLOPES = 100_000


@dataclass(frozen=True)
class _Swing:
    """How one snapshot's flows move with the errors."""

    uncertainty: BudgetSet
    factors: TransferFactors
    injections: dict[int, sparse.csr_array]
    """For each snapshot whose errors they follow, by (source, error)."""

    def at_most(self) -> np.ndarray:
        """By flow, as if each injection went its own worst way, with no budget."""
        sizes = (abs(slopes) for slopes in self.injections.values())
        each = (size[:, 0::2].maximum(size[:, 1::2]).sum(axis=1) for size in sizes)
        swing, flows = sum(each, np.zeros(self.factors.shape[1])), np.arange(self.factors.shape[0])
        parts = (np.abs(self.factors.rows(some)) @ swing for some in batches(flows, len(swing)))
        return np.concatenate(list(parts))

    def extremes(self, on_flows: sparse.csr_array) -> np.ndarray:
        """The most that the errors add to each of these rows, and the most that they take."""
        found = np.zeros((2, on_flows.shape[0]))
        for some in batches(np.arange(on_flows.shape[0]), self.uncertainty.per_snapshot):
            used = np.unique(on_flows[some].indices)
            on_injections = on_flows[some][:, used] @ self.factors.rows(used)
            for snapshot, slopes in self.injections.items():
                gradient, snapshots = on_injections @ slopes, np.full(len(some), snapshot)
                found[:, some] += [self.uncertainty.peaks(s * gradient, snapshots) for s in (1, -1)]
        return found


class Monitor:
    """The grid under one schedule, which settles each snapshot's topology and ratings."""

    def __init__(self, grid: FlowModel, x: np.ndarray) -> None:
        self.grid, self.x = grid, x
        if grid.security is not None:
            self._topology, self._ratings = grid.security.topologies(x), grid.security.ratings(x)

    def limits(self, keys: np.ndarray) -> FlowLimits:
        """With the schedule's terms moved into `upper`."""
        limits = self.grid.limits(keys)
        return replace(limits, upper=limits.upper - limits.on_x @ self.x)

    def count_limits(self, snapshots: np.ndarray) -> int:
        """At least as many as `all_limits` gives."""
        losses = 0 if self.grid.security is None else len(self.grid.security.listed)
        ratings = np.isfinite(self._ratings[snapshots]).sum() if losses else 0
        sides = np.isfinite([self.grid.upper[snapshots], self.grid.lower[snapshots]]).sum()
        return int(sides + 2 * losses * ratings)

    def all_limits(self, snapshots: Iterable[int]) -> np.ndarray:
        grid, keys = self.grid, [np.empty(0, dtype=np.int64)]
        for snapshot in snapshots:
            downward, flow = np.nonzero(np.isfinite([grid.upper[snapshot], grid.lower[snapshot]]))
            keys.append(grid.key(snapshot, flow, downward))
            if grid.security is not None:
                number, limited = (
                    self._topology[snapshot],
                    np.flatnonzero(self._ratings[snapshot] < np.inf),
                )
                losses = len(grid.security.factors(number).lost)
                downward, branch, lost = np.indices((2, len(limited), losses)).reshape(3, -1)
                keys.append(grid.key(snapshot, limited[branch], downward, number, lost))
        return np.concatenate(keys)

    def broken_by_dispatch(
        self, y: np.ndarray, scenario: np.ndarray, tolerance: float
    ) -> np.ndarray:
        flows = self.grid.flows(self.x, y, scenario)
        return self._broken(np.arange(self.grid.snapshots), flows, flows, flows, None, tolerance)

    def broken_by_rule(
        self,
        base: np.ndarray,
        slopes_of: Callable[[sparse.csr_array], sparse.csr_array],
        uncertainty: BudgetSet,
        snapshots: Iterable[int],
        tolerance: float,
    ) -> np.ndarray:
        """`slopes_of` turns rows over y into the rows over the errors that a rule gives."""
        grid, sources = self.grid, self.grid.factors.shape[1]
        flows = grid.flows(self.x, base, np.zeros(uncertainty.size))
        found = [np.empty(0, dtype=np.int64)]
        for snapshot in snapshots:
            here, flow = slice(snapshot * sources, (snapshot + 1) * sources), flows[snapshot]
            injections = grid.on_xi[here] + slopes_of(grid.on_y[here])
            width = uncertainty.per_snapshot
            seen = np.unique(uncertainty.snapshot[injections.indices]).tolist()
            slopes = {t: injections[:, t * width : (t + 1) * width] for t in seen}
            swing = _Swing(uncertainty, grid.factors, slopes)
            most, least = self._extremes(snapshot, flow, swing)
            tables = flow[None], most[None], least[None]
            found.append(self._broken(np.array([snapshot]), *tables, swing, tolerance))
        return np.concatenate(found)

    def _extremes(self, snapshot: int, flow: np.ndarray, swing: _Swing) -> tuple[np.ndarray, ...]:
        """No flow goes beyond these. On a large grid, they are exact only near a limit."""
        grid, count = self.grid, len(flow)
        if count * swing.uncertainty.per_snapshot <= _FEW_SLOPES:
            most, least, near = flow.copy(), flow.copy(), np.arange(count)
        else:
            crude = swing.at_most()
            most, least = flow + crude, flow - crude
            is_near = (most > grid.upper[snapshot]) | (least < grid.lower[snapshot])
            if grid.security is not None:
                sizes = (np.abs(flow) + crude)[None, grid.branches]
                at_risk = grid.security.at_risk(
                    self._topology[snapshot], self._ratings[snapshot], sizes
                )
                is_near[grid.branches] |= at_risk[0]
            near = np.flatnonzero(is_near)
        rise, fall = swing.extremes(selection(near, count))
        most[near], least[near] = flow[near] + rise, flow[near] - fall
        return most, least

    def _broken(
        self,
        snapshots: np.ndarray,
        flows: np.ndarray,
        most: np.ndarray,
        least: np.ndarray,
        swing: _Swing | None,
        tolerance: float,
    ) -> np.ndarray:
        """The tables have a row for each of `snapshots`. A `swing` is that of the only snapshot."""
        grid, security, own = self.grid, self.grid.security, self.grid.branches
        excess = np.stack([most - grid.upper[snapshots], grid.lower[snapshots] - least])
        downward, row, line = np.nonzero(excess > tolerance)
        found = [(grid.key(snapshots[row], line, downward), excess[downward, row, line])]
        if security is not None:
            sizes = np.maximum(most, -least)[:, own]
            topology, ratings = self._topology[snapshots], self._ratings[snapshots] + tolerance
            for at, near, factors in security.near_their_rating(topology, ratings, sizes):
                levels, snapshot = (flows[at], most[at], least[at]), int(snapshots[at])
                found.append(
                    self._broken_after_a_loss(snapshot, near, factors, levels, swing, tolerance)
                )
        keys, excess = map(np.concatenate, zip(*found, strict=True))
        keys = keys[np.lexsort((-excess, grid.snapshot_of(keys)))]
        rank = np.arange(len(keys)) - np.searchsorted(
            grid.snapshot_of(keys), grid.snapshot_of(keys)
        )
        return keys[rank < _MOST_IN_A_SNAPSHOT]

    def _broken_after_a_loss(
        self,
        snapshot: int,
        branches: np.ndarray,
        factors: np.ndarray,
        levels: tuple[np.ndarray, np.ndarray, np.ndarray],
        swing: _Swing | None,
        tolerance: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The worst contingency of each of these branches that is overloaded, and the overload."""
        assert self.grid.security is not None and self.grid.branches is not None
        (flow, most, least), number = levels, self._topology[snapshot]
        own, rating = self.grid.branches[branches], self._ratings[snapshot, branches]
        lost = self.grid.branches[self.grid.security.factors(number).lost]
        # Taking both flows at their extremes overstates the sum, and clears nearly every pair.
        ends = factors * most[lost], factors * least[lost]
        upward = (most[own] - rating)[:, None] + np.maximum(*ends)
        excess = np.stack([upward, (-least[own] - rating)[:, None] - np.minimum(*ends)])
        downward, branch, loss = np.nonzero(excess > tolerance)
        excess = excess[downward, branch, loss]
        if swing is not None:
            sign, count = 1.0 - 2 * downward, len(excess)
            weights = np.c_[sign, sign * factors[branch, loss]].ravel()
            flows = np.c_[own[branch], lost[loss]].ravel()
            pairs = sparse.csr_array((weights, flows, 2 * np.arange(count + 1)), (count, len(flow)))
            excess = pairs @ flow + swing.extremes(pairs)[0] - rating[branch]
        order = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > tolerance)]
        worst = order[np.unique(branch[order], return_index=True)[1]]
        keys = self.grid.key(
            snapshot, branches[branch[worst]], downward[worst], number, loss[worst]
        )
        return keys, excess[worst]
