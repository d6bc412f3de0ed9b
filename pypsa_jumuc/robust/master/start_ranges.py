"""Ranges of an outage's starts, and what is proven of each start."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.program import Program


class StartBounds:
    """For each column of a schedule, a bound on the cost of all schedules in which it is 1.

    The master only grows, so each holds for the rest of the run.
    """

    def __init__(self, columns: int) -> None:
        self._bounds = np.full(columns, -np.inf)

    def of(self, columns: np.ndarray) -> np.ndarray:
        return self._bounds[columns]

    def raise_to(self, columns: np.ndarray, bounds: np.ndarray | float) -> None:
        self._bounds[columns] = np.maximum(self._bounds[columns], bounds)


def ranges_of(starts: np.ndarray) -> list[np.ndarray]:
    count = max(-(-len(starts) // tuning.STARTS_PER_RANGE), tuning.LEAST_RANGES)
    return np.array_split(starts, min(count, len(starts)))


def only_starting_in(program: Program, starts: np.ndarray, allowed: np.ndarray) -> Program:
    barred = np.isin(np.arange(len(program.columns)), np.setdiff1d(starts, allowed))
    return program.with_bounds(barred, np.zeros(1), np.zeros(1))
