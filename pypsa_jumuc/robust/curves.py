"""Costs that are quadratic in a recourse column, and that the problem knows by tangents alone.

So the problem never overrates a dispatch, and its lower bounds are true. An upper bound has to add
what the tangents miss.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Curves:
    """The column `height` stands for `factor` times the square of the column `argument`.

    It lies above the tangents at every `step` from `first` to `last`.
    """

    argument: np.ndarray
    height: np.ndarray
    factor: np.ndarray
    first: np.ndarray
    last: np.ndarray
    step: np.ndarray

    @staticmethod
    def none() -> Curves:
        columns, numbers = np.empty(0, dtype=int), np.empty(0)
        return Curves(columns, columns, numbers, numbers, numbers, numbers)

    def __len__(self) -> int:
        return len(self.argument)

    def among(self, kept: np.ndarray) -> Curves:
        """Once only the marked columns are left. They have to include those of the curves."""
        place = kept.cumsum() - 1
        return replace(self, argument=place[self.argument], height=place[self.height])

    def missed(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The most by which each curve exceeds its tangents, for an argument in this range."""
        step = np.maximum(self.step, 1e-12)
        ends = np.stack([low, high])
        steps = (ends.clip(self.first, self.last) - self.first) / step
        distance = np.abs(ends - self.first - steps.round() * step).max(axis=0)
        passes_a_middle = steps[0].round() != steps[1].round()
        return self.factor * np.maximum(distance, passes_a_middle * step / 2) ** 2

    def tangents_at(self, y: np.ndarray, which: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """As `matrix @ y >= level`."""
        at, factor, row = y[self.argument[which]], self.factor[which], np.arange(len(which))
        place = np.r_[row, row], np.r_[self.height[which], self.argument[which]]
        entries = np.r_[np.ones(len(row)), -2 * factor * at]
        return sparse.csr_array((entries, place), (len(row), len(y))), -factor * at**2
