"""The uncertainty set: in each hour, a budget for each group of assets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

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
    def can_move(self) -> np.ndarray:
        """The entries that are not zero in every scenario."""
        return ((self.net_load != 0) & (self.budgets[:, self.group, None] > 0)).ravel()

    def maximiser(self, gradient: np.ndarray, hours: np.ndarray | None = None) -> np.ndarray:
        """The corner that maximises `gradient @ scenario`.

        With `hours`, row i of `gradient` covers hour `hours[i]` alone, and so does the result's.
        """
        hours = np.arange(self.hours) if hours is None else hours
        shape = (len(hours), len(self.group), 2)
        can_move = self.can_move.reshape(self.net_load.shape)[hours]
        gain = np.where(can_move, gradient.reshape(shape), 0.0)
        best = gain.max(axis=2, initial=0.0)
        share = np.zeros(best.shape)
        for group in np.unique(self.group):
            members = self.group == group
            order = np.argsort(-best[:, members], axis=1, kind="stable")
            rank = np.argsort(order, axis=1)
            share[:, members] = np.clip(self.budgets[hours, group, None] - rank, 0, 1)
        share[best <= 0] = 0
        upward = gain[..., 0] >= gain[..., 1]
        return np.stack([share * upward, share * ~upward], axis=-1).reshape(gradient.shape)

    @cached_property
    def highest(self) -> np.ndarray:
        """The scenario with the most net load in every hour."""
        return self.maximiser(self.net_load.ravel())

    @cached_property
    def lowest(self) -> np.ndarray:
        return self.maximiser(-self.net_load.ravel())

    def mix(self, hours: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """`chosen` in the marked hours. The set is a product over hours, so this is in it too."""
        return np.where(hours[self.hour], chosen, otherwise)

    def clipped(self, scenario: np.ndarray) -> np.ndarray:
        """A solver's answer, moved inside the set where its tolerances left it just outside."""
        scenario = np.clip(scenario, 0, 1) * self.can_move
        table, limit = self.inequalities()
        used = table @ scenario
        return scenario * np.min(limit[used > 0] / used[used > 0], initial=1.0)

    def by_hour(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.hours, self.per_hour).sum(axis=1)

    def split_by_hour(self, rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, the hour and the dense gradient of each hour's part of each row."""
        entries = rows.tocoo()
        entries.sum_duplicates()
        key = entries.row.astype(np.int64) * self.hours + self.hour[entries.col]
        keys, part = np.unique(key, return_inverse=True)
        gradient = np.zeros((len(keys), self.per_hour))
        gradient[part, entries.col % max(self.per_hour, 1)] = entries.data
        return keys // self.hours, keys % self.hours, gradient

    def support(self, rows: sparse.csr_array) -> np.ndarray:
        """The maximum of each row over the set."""
        row, hour, gradient = self.split_by_hour(rows)
        return np.bincount(row, self.peaks(gradient, hour), minlength=rows.shape[0]).astype(float)

    def peaks(self, gradient: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """The maximum of row i of `gradient`, which covers hour `hours[i]` alone."""
        return (gradient * self.maximiser(gradient, hours)).sum(axis=1)

    def inequalities(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The set as `matrix @ scenario <= limit`, for scenarios that are not negative."""
        entry = np.arange(self.size)
        assets, groups = self.size // 2, self.budgets.shape[1]
        budget = self.hour * groups + np.tile(np.repeat(self.group, 2), self.hours)
        matrix = sparse.csr_array(
            (np.ones(2 * self.size), (np.r_[entry // 2, assets + budget], np.r_[entry, entry])),
            shape=(assets + self.budgets.size, self.size),
        )
        return matrix, np.r_[np.ones(assets), self.budgets.ravel()]


@dataclass(frozen=True)
class SignedPart(BudgetSet):
    """The scenarios whose net load error has a given sign in some hours.

    Only `support` and `peaks` know of the signs. The other methods describe the whole set.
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
        peaks, signed = super().peaks(gradient, hours), self.sign[hours] != 0
        gradient, hours = gradient[signed], hours[signed]
        inward = self.inward[hours]
        ratio = np.divide(gradient, inward, out=np.zeros(inward.shape), where=inward != 0)
        high = np.abs(ratio).max(axis=1, initial=0.0)
        low = np.zeros_like(high)
        for _ in range(_BISECTIONS):
            price = (low + high) / 2
            corner = self.maximiser(gradient + price[:, None] * inward, hours)
            outside = (corner * inward).sum(axis=1) < 0
            low, high = np.where(outside, price, low), np.where(outside, high, price)
        priced = super().peaks(gradient + high[:, None] * inward, hours)
        peaks[signed] = np.minimum(peaks[signed], priced)
        return peaks
