"""The uncertainty set: in each hour, a budget for each group of assets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.program import reduce_rows, row_sizes

_BISECTIONS = 52


@dataclass(frozen=True)
class BudgetSet:
    """A scenario is a flat array over (hour, asset, side) of shares of the half-widths.

    Shares are not negative; an asset's two add up to 1 at most, and a group's to its budget.
    """

    net_load: np.ndarray
    """By (hour, asset, side): the MW of net load that a full share adds."""
    group: np.ndarray
    """By asset."""
    budgets: np.ndarray
    """By (hour, group)."""

    @property
    def hours(self) -> int:
        return self.net_load.shape[0]

    @property
    def per_hour(self) -> int:
        return 2 * len(self.group)

    @property
    def size(self) -> int:
        return self.net_load.size

    @cached_property
    def hour(self) -> np.ndarray:
        return np.repeat(np.arange(self.hours), self.per_hour)

    @cached_property
    def budget_of_entry(self) -> np.ndarray:
        """Where its budget stands in the flattened `budgets`."""
        return self.hour * self.budgets.shape[1] + np.tile(np.repeat(self.group, 2), self.hours)

    @cached_property
    def can_move(self) -> np.ndarray:
        """The entries that are not zero in every scenario."""
        return ((self.net_load != 0) & (self.budgets[:, self.group, None] > 0)).ravel()

    def maximiser(self, gradient: np.ndarray, hours: np.ndarray | None = None) -> np.ndarray:
        """The corner that maximises `gradient @ scenario`.

        With `hours`, row i of `gradient` covers hour `hours[i]` alone, and so does the result's.
        """
        hours = np.arange(self.hours) if hours is None else hours
        up, down = self._gains(gradient, hours)
        best = np.maximum(up, down)
        share = np.zeros(best.shape)
        for members, by_rank in self._shares_by_rank(hours):
            order = np.argsort(-best[:, members], axis=1, kind="stable")[:, : by_rank.shape[1]]
            np.put_along_axis(share, members[order], by_rank, axis=1)
        share *= best > 0
        return np.stack([share * (up >= down), share * (up < down)], -1).reshape(gradient.shape)

    def peaks(self, gradient: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """The maximum of row i of `gradient`, which covers hour `hours[i]` alone."""
        best, total = np.maximum(*self._gains(gradient, hours)), np.zeros(len(hours))
        for members, by_rank in self._shares_by_rank(hours):
            largest = np.sort(best[:, members], axis=1)[:, ::-1][:, : by_rank.shape[1]]
            total += np.einsum("ij,ij->i", largest.clip(min=0), by_rank)
        return total

    def _gains(self, gradient: np.ndarray, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By (row, asset), what a full share gains on either side."""
        can_move = self.can_move.reshape(self.hours, self.per_hour)[hours]
        gain = gradient.reshape(can_move.shape) * can_move
        return gain[:, 0::2], gain[:, 1::2]

    def _shares_by_rank(self, hours: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each group's assets, and the shares that its budget gives to the best, the next, ..."""
        for group in range(self.budgets.shape[1]):
            members, budget = np.flatnonzero(self.group == group), self.budgets[hours, group, None]
            ranks = np.arange(min(np.ceil(budget.max(initial=0)), len(members)))
            yield members, (budget - ranks).clip(0, 1)

    @cached_property
    def highest(self) -> np.ndarray:
        """The scenario with the most net load in every hour."""
        return self.maximiser(self.net_load.ravel())

    @cached_property
    def lowest(self) -> np.ndarray:
        return self.maximiser(-self.net_load.ravel())

    def clipped(self, shares: np.ndarray) -> np.ndarray:
        """A scenario of the set. It is `shares` itself, if that is one."""
        sides = np.nan_to_num(shares).clip(0, 1).reshape(-1, 2)
        scenario = (sides / np.maximum(sides.sum(axis=1, keepdims=True), 1)).ravel() * self.can_move
        used = np.bincount(self.budget_of_entry, scenario, self.budgets.size)
        room = np.minimum(self.budgets.ravel() / np.maximum(used, 1e-12), 1)
        return scenario * room[self.budget_of_entry]

    def mix(self, hours: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """`chosen` in the marked hours. The set is a product over hours, so this is in it too."""
        return np.where(hours[self.hour], chosen, otherwise)

    def by_hour(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.hours, self.per_hour).sum(axis=1)

    def split_by_hour(self, rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, the hour and the dense gradient of each hour's part of each row."""
        hour = self.hour[rows.indices]
        first = reduce_rows(np.minimum, rows, hour, 0)
        count = reduce_rows(np.maximum, rows, hour, -1) + 1 - first
        row = np.repeat(np.arange(rows.shape[0]), count)
        origin = count.cumsum() - count - first
        place = np.repeat(origin, row_sizes(rows)) * self.per_hour + rows.indices
        gradient = np.bincount(place, rows.data, len(row) * self.per_hour).astype(float, copy=False)
        return row, np.arange(len(row)) - origin[row], gradient.reshape(len(row), self.per_hour)

    def join_hours(self, gradient: np.ndarray, hours: np.ndarray) -> sparse.csr_array:
        """Row i of `gradient`, which covers hour `hours[i]` alone, as a row over all hours."""
        row, entry = np.nonzero(gradient)
        place = (row, hours[row] * self.per_hour + entry)
        return sparse.csr_array((gradient[row, entry], place), (len(hours), self.size))

    def support(self, rows: sparse.csr_array) -> np.ndarray:
        """The maximum of each row over the set."""
        row, hour, gradient = self.split_by_hour(rows)
        return np.bincount(row, self.peaks(gradient, hour), minlength=rows.shape[0]).astype(float)

    def extreme_points(self, gradient: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Where `peaks` are reached."""
        return self.maximiser(gradient, hours)

    def inequalities(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The set as `matrix @ scenario <= limit`, for scenarios that are not negative."""
        entry, assets, budget = np.arange(self.size), self.size // 2, self.budget_of_entry
        matrix = sparse.csr_array(
            (np.ones(2 * self.size), (np.r_[entry // 2, assets + budget], np.r_[entry, entry])),
            shape=(assets + self.budgets.size, self.size),
        )
        return matrix, np.r_[np.ones(assets), self.budgets.ravel()]


@dataclass(frozen=True)
class SignedPart(BudgetSet):
    """The scenarios whose net load error has a given sign in some hours.

    Only `support`, `peaks` and `extreme_points` know of the signs. The rest is of the whole set.
    """

    sign: np.ndarray
    """By hour: 1, -1, or 0 for either."""

    @cached_property
    def inward(self) -> np.ndarray:
        """By (hour, entry): a scenario is in the part if no hour's product with it is negative."""
        net_load = self.net_load.reshape(self.hours, self.per_hour)
        return self.sign[:, None] * net_load * self.can_move.reshape(net_load.shape)

    def peaks(self, gradient: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Any price on the sign gives an upper bound, and bisection finds the least."""
        peaks = super().peaks(gradient, hours)
        rows, _, priced = self._bracket(gradient, hours)
        peaks[rows] = np.minimum(peaks[rows], super().peaks(priced, hours[rows]))
        return peaks

    def extreme_points(self, gradient: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """On the part's edge, between the corners just below and just above the least price."""
        points = self.maximiser(gradient, hours)
        rows, *priced = self._bracket(gradient, hours)
        outside, inside = (self.maximiser(side, hours[rows]) for side in priced)
        below, above = ((p * self.inward[hours[rows]]).sum(axis=1) for p in (outside, inside))
        share = (above / (above - below))[:, None]
        points[rows] = share * outside + (1 - share) * inside
        return points

    def _bracket(
        self, gradient: np.ndarray, hours: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows whose corner has the wrong sign, priced just too little and just enough."""
        corner = self.maximiser(gradient, hours)
        rows = np.flatnonzero((corner * self.inward[hours]).sum(axis=1) < 0)
        gradient, hours = gradient[rows], hours[rows]
        inward = self.inward[hours]
        ratio = np.divide(gradient, inward, out=np.zeros(inward.shape), where=inward != 0)
        high = 2 * np.abs(ratio).max(axis=1, initial=0.0, keepdims=True)
        low = np.zeros_like(high)
        for _ in range(_BISECTIONS if rows.size else 0):
            price = (low + high) / 2
            corner = self.maximiser(gradient + price * inward, hours)
            outside = (corner * inward).sum(axis=1, keepdims=True) < 0
            low, high = np.where(outside, price, low), np.where(outside, high, price)
        return rows, gradient + low * inward, gradient + high * inward
