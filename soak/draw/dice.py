"""Random numbers in the shapes that a case needs."""

from __future__ import annotations

import random
from collections.abc import Callable
from typing import Any

import numpy as np

from soak.case import Case


class Dice(random.Random):
    length = 1
    """Of a series."""

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def pick(self, *options: Any) -> Any:
        return self.choice(options)

    def share(self, low: float, high: float) -> float:
        return round(self.uniform(low, high), 2)

    def series(self, low: float, high: float) -> np.ndarray:
        return np.array([self.share(low, high) for _ in range(self.length)])

    def series_of(self, *options: float) -> np.ndarray:
        return np.array(self.choices(options, k=self.length), float)

    def number_or_series(self, low: float, high: float) -> float | np.ndarray:
        return self.series(low, high) if self.chance(0.25) else self.share(low, high)

    def some(self, probability: float, **attributes: Any) -> dict[str, Any]:
        return {name: value for name, value in attributes.items() if self.chance(probability)}


# Each feature changes the case, and has its chance to be tried.
Features = dict[Callable[[Case, Dice], None], float]


class DoesNotFit(Exception):
    """The feature needs something that this case lacks."""


def pass_if(condition: object) -> None:
    if condition:
        raise DoesNotFit
