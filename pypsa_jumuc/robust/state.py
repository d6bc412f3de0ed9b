"""What steers the algorithm, and what it reports while it runs."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Settings:
    gap: float
    inexact: bool
    master_gap: float
    master_gap_factor: float
    inexact_gap: float
    master_time_limit: float | None
    oa_gap: float
    max_iterations: int
    certify: bool
    accelerate: bool
    solver_name: str
    solver_options: Mapping[str, Any]
    cores: int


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


@dataclass
class RunState:
    """The run as it stands. A progress display may read this from another thread."""

    iteration: int = 0
    activity: str = "building the model"
    lower: float = -math.inf
    upper: float = math.inf
    paths: Counter[str] = field(default_factory=Counter)
    """How often each step, refinement and reformulation was used."""
    statistics: Statistics = field(default_factory=Statistics)
