"""Neighbourhood search: holds most columns of a program, and solves for the rest.

A neighbourhood is the program's columns with narrower bounds.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal, solve_with_highs
from pypsa_jumuc.mip.program import Columns, Program


def search(
    program: Program,
    neighbourhoods: Sequence[Columns],
    goal: Goal,
    clock: Clock,
    options: Mapping[str, Any],
) -> np.ndarray | None:
    """Solves the neighbourhoods side by side, and returns `goal.start` with all their gains.

    The start lies in each neighbourhood. Without one, there is only one neighbourhood, whose held
    values must meet the rows that have no free column. The result is then None if it has no
    solution.
    """

    def solve(columns: Columns) -> tuple[np.ndarray, np.ndarray | None]:
        free = columns.lower < columns.upper
        part = replace(program, columns=columns).restricted(free, columns.lower)
        start = None if goal.start is None else goal.start[free]
        return free, solve_with_highs(part, replace(goal, start=start), clock, options).values

    best = goal.start
    with ThreadPoolExecutor(len(neighbourhoods)) as pool:
        solved = list((pool.map if neighbourhoods[1:] else map)(solve, neighbourhoods))
    for columns, (free, found) in zip(neighbourhoods, solved, strict=True):
        if found is not None:
            candidate = (columns.lower if best is None else best).copy()
            candidate[free] = found
            gains = best is None or program.value(candidate) < program.value(best) - 1e-6
            best = candidate if best is None or (gains and program.is_met_by(candidate)) else best
    return best


def holding(program: Program, values: np.ndarray, free: np.ndarray) -> Columns:
    """All but the `free` columns are held at `values`."""
    lower, upper = (
        np.where(free, b, values) for b in (program.columns.lower, program.columns.upper)
    )
    return replace(program.columns, lower=lower, upper=upper)


def between(program: Program, solutions: Sequence[np.ndarray], but: Any = False) -> Columns:
    """The integers lie between the roundings of these solutions, except those that `but` marks."""
    down, up = np.floor(np.min(solutions, axis=0) + 1e-6), np.ceil(np.max(solutions, axis=0) - 1e-6)
    return program.with_bounds(program.columns.integer & np.logical_not(but), down, up).columns


def window_of(program: Program, values: np.ndarray, window: range) -> Columns:
    """Only the columns of these snapshots are free, and those of no snapshot that they touch."""
    columns = program.columns
    margin = np.where(columns.integer, 0, tuning.WINDOW_MARGIN)
    free = (columns.snapshot >= window.start - margin) & (columns.snapshot < window.stop + margin)
    pattern = abs(program.matrix)
    touched = (pattern @ free.astype(float) > 0) @ pattern > 0
    return holding(program, values, free | ((columns.snapshot < 0) & touched))


def windows_over(snapshots: int, width: int) -> list[range]:
    """Windows that cover the horizon, and overlap by the margin."""
    last = max(snapshots - width, 0)
    starts = (
        np.arange(0, snapshots, max(width - tuning.WINDOW_MARGIN, 1)) - tuning.WINDOW_MARGIN // 2
    )
    return [range(start, start + width) for start in np.unique(starts.clip(0, last))]
