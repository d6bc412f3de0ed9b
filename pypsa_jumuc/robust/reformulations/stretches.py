"""Bounds a long master in stretches of hours, so that the work grows with its length."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.program import Program, Rows, reduce_rows, with_implied_bounds
from pypsa_jumuc.robust.reformulations.cuts import cut_off_fractions
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import LinearSolver


def split(
    program: Program, duals: np.ndarray, jobs: list[np.ndarray], width: int
) -> list[tuple[np.ndarray, Program]]:
    """Programs whose optima add up to a lower bound, each with its columns in `program`.

    Each row goes to the stretch of its last hour, with copies of the columns that it needs. The
    costs of a column's copies add up to its own, so any `duals` give a bound. Those of the
    relaxed master give one that is no lower than its value. `jobs` is as in `StartPricing`.
    """
    matrix, columns = program.matrix, with_implied_bounds(program).columns
    stretch = reduce_rows(np.maximum, matrix, columns.hour[matrix.indices], 0).clip(min=0) // width
    reduced, offset = columns.cost - duals @ matrix, program.offset
    for starts in jobs:
        least = reduced[starts][columns.upper[starts] > 0.5].min()
        reduced[starts] -= least
        offset += least
    unclaimed = np.ones(len(columns), dtype=bool)
    parts: list[tuple[np.ndarray, Program]] = []
    for k in np.unique(stretch):
        rows = program.without_rows(stretch != k)
        used = np.bincount(rows.matrix.indices, minlength=len(columns)) > 0
        used |= unclaimed & (k == stretch.max())
        cost = duals[stretch == k] @ rows.matrix + reduced * unclaimed
        unclaimed &= ~used
        part = replace(rows, columns=replace(columns, cost=cost), offset=offset * (not parts))
        for starts in jobs:
            entries = np.ones(used[starts].sum()), starts[used[starts]], [0, used[starts].sum()]
            once = sparse.csr_array(entries, shape=(1, len(columns)))
            part = part.with_rows(once, np.array([-np.inf]), np.ones(1))
        parts.append((np.flatnonzero(used), part.restricted(used, np.zeros(len(columns)))))
    return parts


def bound_with_cuts(
    parts: list[tuple[np.ndarray, Program]],
    whole: np.ndarray,
    least_gain: float,
    clock: Clock,
    cores: int = 2,
) -> tuple[float, Rows]:
    """The sum of the parts' bounds, and their cuts."""

    def bound(columns: np.ndarray, part: Program) -> tuple[float, Rows]:
        solver = LinearSolver(part, clock)
        relaxed, cuts = cut_off_fractions(part, whole[columns], solver, least_gain / len(parts))
        embed = sparse.eye_array(len(whole), format="csr")[columns]
        return relaxed.bound, Rows(cuts.matrix @ embed, cuts.rhs)

    with ThreadPoolExecutor(cores) as pool:
        results = list(pool.map(bound, *zip(*parts, strict=True)))
    return sum(value for value, _ in results), Rows.join(*(cuts for _, cuts in results))
