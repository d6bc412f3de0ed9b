"""The budgeted uncertainty set (Bertsimas and Sim, 2004), with a budget by snapshot and group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.mip.program import reduce_rows, row_sizes

_BISECTIONS = 52


@dataclass(frozen=True)
class BudgetSet:
    """A scenario is a flat array over (snapshot, asset, side) of shares of the half-widths.

    Shares are not negative; an asset's two add up to 1 at most, and a group's to its budget.
    """

    net_load: np.ndarray
    """By (snapshot, asset, side): the MW of net load that a full share adds."""
    group: np.ndarray
    """By asset."""
    budgets: np.ndarray
    """By (snapshot, group)."""

    @property
    def snapshots(self) -> int:
        return self.net_load.shape[0]

    @property
    def per_snapshot(self) -> int:
        return 2 * len(self.group)

    @property
    def size(self) -> int:
        return self.net_load.size

    @cached_property
    def snapshot(self) -> np.ndarray:
        return np.repeat(np.arange(self.snapshots), self.per_snapshot)

    @cached_property
    def budget_of_entry(self) -> np.ndarray:
        """Where its budget stands in the flattened `budgets`."""
        return self.snapshot * self.budgets.shape[1] + np.tile(
            np.repeat(self.group, 2), self.snapshots
        )

    @cached_property
    def can_move(self) -> np.ndarray:
        """The entries that are not zero in every scenario."""
        return ((self.net_load != 0) & (self.budgets[:, self.group, None] > 0)).ravel()

    def maximiser(self, gradient: np.ndarray, snapshots: np.ndarray | None = None) -> np.ndarray:
        """The vertex that maximises `gradient @ scenario`.

        With `snapshots`, row i of `gradient` covers snapshot `snapshots[i]` alone, and so does the
        result's.
        """
        snapshots = np.arange(self.snapshots) if snapshots is None else snapshots
        up, down = self._gains(gradient, snapshots)
        best = np.maximum(up, down)
        share = np.zeros(best.shape)
        for members, by_rank in self._shares_by_rank(snapshots):
            order = np.argsort(-best[:, members], axis=1, kind="stable")[:, : by_rank.shape[1]]
            np.put_along_axis(share, members[order], by_rank, axis=1)
        share *= best > 0
        return np.stack([share * (up >= down), share * (up < down)], -1).reshape(gradient.shape)

    def peaks(self, gradient: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
        """The maximum of row i of `gradient`, which covers snapshot `snapshots[i]` alone."""
        best, total = np.maximum(*self._gains(gradient, snapshots)), np.zeros(len(snapshots))
        for members, by_rank in self._shares_by_rank(snapshots):
            largest = np.sort(best[:, members], axis=1)[:, ::-1][:, : by_rank.shape[1]]
            total += np.einsum("ij,ij->i", largest.clip(min=0), by_rank)
        return total

    def _gains(self, gradient: np.ndarray, snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By (row, asset), what a full share gains on either side."""
        can_move = self.can_move.reshape(self.snapshots, self.per_snapshot)[snapshots]
        gain = gradient.reshape(can_move.shape) * can_move
        return gain[:, 0::2], gain[:, 1::2]

    def _shares_by_rank(self, snapshots: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each group's assets, and the shares that its budget gives to the best, the next, ..."""
        for group in range(self.budgets.shape[1]):
            members, budget = (
                np.flatnonzero(self.group == group),
                self.budgets[snapshots, group, None],
            )
            ranks = np.arange(min(np.ceil(budget.max(initial=0)), len(members)))
            yield members, (budget - ranks).clip(0, 1)

    @cached_property
    def highest(self) -> np.ndarray:
        """The scenario with the most net load in every snapshot."""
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

    def mix(self, snapshots: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """`chosen` in the marked snapshots. The set is a product over snapshots, so this is in it
        too.
        """
        return np.where(snapshots[self.snapshot], chosen, otherwise)

    def by_snapshot(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.snapshots, self.per_snapshot).sum(axis=1)

    def split_by_snapshot(
        self, rows: sparse.csr_array
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, the snapshot and the dense gradient of each snapshot's part of each row."""
        snapshot = self.snapshot[rows.indices]
        first = reduce_rows(np.minimum, rows, snapshot, 0)
        count = reduce_rows(np.maximum, rows, snapshot, -1) + 1 - first
        row = np.repeat(np.arange(rows.shape[0]), count)
        origin = count.cumsum() - count - first
        place = np.repeat(origin, row_sizes(rows)) * self.per_snapshot + rows.indices
        gradient = np.bincount(place, rows.data, len(row) * self.per_snapshot).astype(
            float, copy=False
        )
        return row, np.arange(len(row)) - origin[row], gradient.reshape(len(row), self.per_snapshot)

    def join_snapshots(self, gradient: np.ndarray, snapshots: np.ndarray) -> sparse.csr_array:
        """Row i of `gradient`, which covers snapshot `snapshots[i]` alone, as a row over all
        snapshots.
        """
        row, entry = np.nonzero(gradient)
        place = (row, snapshots[row] * self.per_snapshot + entry)
        return sparse.csr_array((gradient[row, entry], place), (len(snapshots), self.size))

    def support(self, rows: sparse.csr_array) -> np.ndarray:
        """The maximum of each row over the set."""
        row, snapshot, gradient = self.split_by_snapshot(rows)
        return np.bincount(row, self.peaks(gradient, snapshot), minlength=rows.shape[0]).astype(
            float
        )

    def extreme_points(self, gradient: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
        """Where `peaks` are reached."""
        return self.maximiser(gradient, snapshots)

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
    """The scenarios whose net load error has a given sign in some snapshots.

    Only `support`, `peaks` and `extreme_points` know of the signs. The rest is of the whole set.
    """

    sign: np.ndarray
    """By snapshot: 1, -1, or 0 for either."""

    @cached_property
    def inward(self) -> np.ndarray:
        """By (snapshot, entry): a scenario is in the part if no snapshot's product with it is
        negative.
        """
        net_load = self.net_load.reshape(self.snapshots, self.per_snapshot)
        return self.sign[:, None] * net_load * self.can_move.reshape(net_load.shape)

    def peaks(self, gradient: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
        """Any price on the sign gives an upper bound, and bisection finds the least."""
        peaks = super().peaks(gradient, snapshots)
        rows, _, priced = self._bracket(gradient, snapshots)
        peaks[rows] = np.minimum(peaks[rows], super().peaks(priced, snapshots[rows]))
        return peaks

    def extreme_points(self, gradient: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
        """On the part's edge, between the vertices just below and just above the least price."""
        points = self.maximiser(gradient, snapshots)
        rows, *priced = self._bracket(gradient, snapshots)
        outside, inside = (self.maximiser(side, snapshots[rows]) for side in priced)
        below, above = ((p * self.inward[snapshots[rows]]).sum(axis=1) for p in (outside, inside))
        share = (above / (above - below))[:, None]
        points[rows] = share * outside + (1 - share) * inside
        return points

    def _bracket(
        self, gradient: np.ndarray, snapshots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows whose vertex has the wrong sign, priced just too little and just enough."""
        vertex = self.maximiser(gradient, snapshots)
        rows = np.flatnonzero((vertex * self.inward[snapshots]).sum(axis=1) < 0)
        gradient, snapshots = gradient[rows], snapshots[rows]
        inward = self.inward[snapshots]
        ratio = np.divide(gradient, inward, out=np.zeros(inward.shape), where=inward != 0)
        high = 2 * np.abs(ratio).max(axis=1, initial=0.0, keepdims=True)
        low = np.zeros_like(high)
        for _ in range(_BISECTIONS if rows.size else 0):
            price = (low + high) / 2
            vertex = self.maximiser(gradient + price * inward, snapshots)
            outside = (vertex * inward).sum(axis=1, keepdims=True) < 0
            low, high = np.where(outside, price, low), np.where(outside, high, price)
        return rows, gradient + low * inward, gradient + high * inward
