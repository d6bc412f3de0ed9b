"""What steers the algorithm, and what it reports."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pypsa_jumuc.robust.statistics import Statistics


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
    cores: int = 2


@dataclass
class State:
    """The run as it stands. A progress display may read this from another thread."""

    iteration: int = 0
    activity: str = "building the model"
    lower: float = -math.inf
    upper: float = math.inf
    paths: Counter[str] = field(default_factory=Counter)
    """How often each step, rung and reformulation was used."""
    statistics: Statistics = field(default_factory=Statistics)
