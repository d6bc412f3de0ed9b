"""How much time each step of a run took, and how far it moved the bounds."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Effort:
    """The gains are in the objective's unit. A bound that was infinite before gains nothing."""

    calls: int = 0
    seconds: float = 0.0
    lower_gain: float = 0.0
    upper_gain: float = 0.0

    def credit(self, before: tuple[float, float], after: tuple[float, float]) -> None:
        """Each pair is a lower and an upper bound."""
        rise, fall = after[0] - before[0], before[1] - after[1]
        self.lower_gain += rise if math.isfinite(rise) else 0.0
        self.upper_gain += fall if math.isfinite(fall) else 0.0


class Statistics(dict[str, Effort]):
    def __missing__(self, name: str) -> Effort:
        return self.setdefault(name, Effort())

    @contextmanager
    def measuring(self, name: str, bounds: Callable[[], tuple[float, float]]) -> Iterator[Effort]:
        effort, before, begun = self[name], bounds(), time.monotonic()
        try:
            yield effort
        finally:
            effort.seconds += time.monotonic() - begun
            effort.credit(before, bounds())
