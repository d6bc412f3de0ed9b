"""Parts of a large master that can be solved alone, with the rest of a solution held."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust.program import Program
from pypsa_jumuc.robust.solving.highs import Solution

_MARGIN_HOURS = 3


def windows_over(hours: int, width: int) -> list[range]:
    """Windows that cover the horizon, and overlap by the margin."""
    last = max(hours - width, 0)
    starts = np.arange(0, hours, max(width - _MARGIN_HOURS, 1)) - _MARGIN_HOURS // 2
    return [range(start, start + width) for start in np.unique(starts.clip(0, last))]


def better(program: Program, values: np.ndarray, free: np.ndarray, part: Solution) -> np.ndarray:
    if part.values is None:
        return values
    candidate = values.copy()
    candidate[free] = part.values
    gains = program.value(candidate) < program.value(values)
    return candidate if gains and program.is_met_by(candidate) else values


def free_columns(program: Program, window: range) -> np.ndarray:
    columns = program.columns
    margin = np.where(columns.integer, 0, _MARGIN_HOURS)
    free = (columns.hour >= window.start - margin) & (columns.hour < window.stop + margin)
    # Columns without an hour are free where they share a row with the window.
    pattern = abs(program.matrix)
    return free | ((columns.hour < 0) & ((pattern @ free.astype(float) > 0) @ pattern > 0))
