"""The distribution of the capacity that has not failed, for independent two-state units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

TOLERANCE_MW = 1e-6
"""Capacities this close are one state, and a load this little above a capacity is served."""


@dataclass(frozen=True)
class CapacityTable:
    megawatts: np.ndarray
    """The states, in rising order."""
    probability: np.ndarray
    rounding: float
    """The widest range of MW that was joined into one state; 0 if the table is exact."""

    @cached_property
    def _below(self) -> tuple[np.ndarray, np.ndarray]:
        # Summed from the rare states upwards, so that tiny probabilities keep their digits.
        weighted = self.probability * self.megawatts
        return np.r_[0, self.probability.cumsum()], np.r_[0, weighted.cumsum()]

    def shortfall(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chance that the capacity is strictly below the load, and the expected MW short."""
        load = np.maximum(load, 0)
        states = np.searchsorted(self.megawatts, load - TOLERANCE_MW)
        chance, megawatts = (total[states] for total in self._below)
        return chance, chance * load - megawatts


def convolve(sizes: np.ndarray, rates: np.ndarray, most_states: int) -> CapacityTable:
    """Exact, unless the sizes make more than `most_states` sums; then neighbours are joined."""
    table = CapacityTable(np.zeros(1), np.ones(1), 0.0)
    for size, rate in zip(sizes, rates, strict=True):
        if size:
            unit = CapacityTable(np.array([0, size]), np.array([rate, 1 - rate]), 0.0)
            table = added(table, unit, most_states)
    return table


def added(one: CapacityTable, other: CapacityTable, most_states: int) -> CapacityTable:
    """The distribution of the sum of two independent capacities."""
    megawatts = np.add.outer(other.megawatts, one.megawatts).ravel()
    probability = np.outer(other.probability, one.probability).ravel()
    order = np.argsort(megawatts, kind="stable")
    megawatts, probability = megawatts[order], probability[order]
    first = np.flatnonzero(np.diff(megawatts, prepend=-1) > TOLERANCE_MW / 100)
    megawatts, probability = megawatts[first], np.add.reduceat(probability, first)
    rounding = max(one.rounding, other.rounding)
    if len(megawatts) > most_states:
        rounding = max(rounding, megawatts[-1] / most_states)
        megawatts, probability = _joined(megawatts, probability, megawatts[-1] / most_states)
    return CapacityTable(megawatts, probability, rounding)


def _joined(
    megawatts: np.ndarray, probability: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The states of each range of `width` MW become one, at their mean."""
    group = (megawatts / width).astype(int)
    total = np.bincount(group, probability)
    return np.bincount(group, probability * megawatts)[total > 0] / total[total > 0], total[
        total > 0
    ]
