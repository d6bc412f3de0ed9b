"""Finds the grid's limits that a dispatch breaks, or that a policy breaks in some scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.grid.flows import Grid, Limits
from pypsa_jumuc.robust.uncertainty import BudgetSet

# One new row mends many overloads, so only the worst few of an hour are reported.
_MOST_IN_AN_HOUR = 12
_PAIRS_AT_A_TIME = 2_000


@dataclass(frozen=True)
class _Swing:
    """How one hour's flows move with the errors: dense slopes for each hour that they follow."""

    uncertainty: BudgetSet
    slopes: dict[int, np.ndarray]

    def without_budgets(self) -> np.ndarray | float:
        sizes = (np.abs(slopes) for slopes in self.slopes.values())
        return sum(np.maximum(size[:, 0::2], size[:, 1::2]).sum(axis=1) for size in sizes)

    def peak(self, combine: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | float:
        """The most that errors add to some linear combinations of the flows."""
        total: np.ndarray | float = 0.0
        for hour, slopes in self.slopes.items():
            gradient = combine(slopes)
            total = total + self.uncertainty.peaks(gradient, np.full(len(gradient), hour))
        return total


class Monitor:
    """The grid under one schedule, which settles each hour's topology and ratings."""

    def __init__(self, grid: Grid, x: np.ndarray) -> None:
        self.grid, self._x = grid, x
        if grid.security is not None:
            self._topology, self._ratings = grid.security.topologies(x), grid.security.ratings(x)

    def limits(self, keys: np.ndarray) -> Limits:
        """With the schedule's terms moved into `upper`."""
        limits = self.grid.limits(keys)
        return replace(limits, upper=limits.upper - limits.on_x @ self._x)

    def all_limits(self, hours: Iterable[int]) -> np.ndarray:
        keys = [np.empty(0, dtype=np.int64)]
        for hour in hours:
            sides = np.stack([self.grid.upper[hour], self.grid.lower[hour]])
            downward, flow = np.nonzero(np.isfinite(sides))
            keys.append(self.grid.key(hour, flow, downward))
            if self.grid.security is not None:
                number = self._topology[hour]
                factors = self.grid.security.topology(number).factors
                limited = np.isfinite(self._ratings[hour])[:, None]
                downward, branch, lost = np.nonzero(np.broadcast_to(limited, (2, *factors.shape)))
                keys.append(self.grid.key(hour, branch, downward, number, lost))
        return np.concatenate(keys)

    def broken_by_dispatch(
        self, y: np.ndarray, scenario: np.ndarray, tolerance: float
    ) -> np.ndarray:
        grid, flows = self.grid, self.grid.flows(self._x, y, scenario)
        hours = np.arange(grid.hours)
        if grid.security is None:
            excess = np.maximum(flows - grid.upper, grid.lower - flows)
            hours = hours[(excess > tolerance).any(axis=1)]
        found = [self._broken(hour, flows[hour], None, tolerance) for hour in hours.tolist()]
        return np.concatenate([np.empty(0, dtype=np.int64), *found])

    def broken_by_policy(
        self,
        base: np.ndarray,
        slopes_of: Callable[[sparse.csr_array], sparse.csr_array],
        uncertainty: BudgetSet,
        hours: Iterable[int],
        tolerance: float,
    ) -> np.ndarray:
        """`slopes_of` turns rows over y into the rows over the errors that the policy gives."""
        grid, sources = self.grid, self.grid.factors.shape[1]
        flows = grid.flows(self._x, base, np.zeros(uncertainty.size))
        found = [np.empty(0, dtype=np.int64)]
        for hour in hours:
            here = slice(hour * sources, (hour + 1) * sources)
            injections = grid.on_xi[here] + slopes_of(grid.on_y[here])
            source, seen, gradient = uncertainty.split_by_hour(injections)
            slopes = {
                t: grid.factors[:, source[seen == t]] @ gradient[seen == t] for t in np.unique(seen)
            }
            found.append(self._broken(hour, flows[hour], _Swing(uncertainty, slopes), tolerance))
        return np.concatenate(found)

    def _broken(
        self, hour: int, flow: np.ndarray, swing: _Swing | None, tolerance: float
    ) -> np.ndarray:
        grid = self.grid
        most, least = flow, flow
        if swing is not None:
            # All errors at once overstate the swing, and clear most flows without a sort.
            crude = swing.without_budgets()
            near = (flow + crude > grid.upper[hour]) | (flow - crude < grid.lower[hour])
            near |= grid.security is not None
            most, least = flow + crude, flow - crude
            most[near] = flow[near] + swing.peak(lambda slopes: slopes[near])
            least[near] = flow[near] - swing.peak(lambda slopes: -slopes[near])
        excess = np.stack([most - grid.upper[hour], grid.lower[hour] - least])
        downward, line = np.nonzero(excess > tolerance)
        keys, excess = grid.key(hour, line, downward), excess[downward, line]
        if grid.security is not None:
            more, by = self._broken_after_a_loss(hour, flow, most, least, swing, tolerance)
            keys, excess = np.r_[keys, more], np.r_[excess, by]
        return keys[np.argsort(-excess, kind="stable")[:_MOST_IN_AN_HOUR]]

    def _broken_after_a_loss(
        self,
        hour: int,
        flow: np.ndarray,
        most: np.ndarray,
        least: np.ndarray,
        swing: _Swing | None,
        tolerance: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The worst contingency of each overloaded branch, and the overload."""
        assert self.grid.security is not None and self.grid.branches is not None
        number, rating, own = self._topology[hour], self._ratings[hour], self.grid.branches
        topology = self.grid.security.topology(number)
        factors, lost = topology.factors, own[topology.contingencies]

        # Taking both flows at their extremes overstates the sum, and clears nearly every pair.
        ends = factors * most[lost], factors * least[lost]
        upward = (most[own] - rating)[:, None] + np.maximum(*ends)
        excess = np.stack([upward, (-least[own] - rating)[:, None] - np.minimum(*ends)])
        downward, branch, loss = np.nonzero(excess > tolerance)
        excess = excess[downward, branch, loss]
        for first in range(0, len(excess) * (swing is not None), _PAIRS_AT_A_TIME):
            assert swing is not None
            part = slice(first, first + _PAIRS_AT_A_TIME)
            sign, count = 1.0 - 2 * downward[part], len(excess[part])
            weights = np.c_[sign, sign * factors[branch[part], loss[part]]].ravel()
            flows = np.c_[own[branch[part]], lost[loss[part]]].ravel()
            pairs = sparse.csr_array((weights, flows, 2 * np.arange(count + 1)), (count, len(flow)))
            excess[part] = pairs @ flow + swing.peak(pairs.dot) - rating[branch[part]]

        order = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > tolerance)]
        worst = order[np.unique(branch[order], return_index=True)[1]]
        keys = self.grid.key(hour, branch[worst], downward[worst], number, loss[worst])
        return keys, excess[worst]
