"""Lagrangian decomposition in time (Guignard and Kim, 1987).

A long program is cut into blocks of snapshots, each with its own copy of the columns that it
shares. The blocks are solved apart, so the work grows only with the length of the horizon.
"""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal, Solution, solve_with_highs
from pypsa_jumuc.mip.presets import FROM_A_START
from pypsa_jumuc.mip.program import Program, reduce_rows, with_implied_bounds

LagrangianBlock = tuple[np.ndarray, Program]
_BLOCK_SEARCH = {**FROM_A_START, "mip_max_nodes": 1500, "mip_pscost_minreliable": 0}


def quiet_edges(program: Program, relaxed: np.ndarray, width: int) -> np.ndarray:
    """About `width` apart, where the relaxation is most nearly whole: there, prices lose least."""
    columns, snapshots = program.columns, int(program.columns.snapshot.max()) + 1
    timed = columns.integer & (columns.snapshot >= 0)
    fractions = np.bincount(
        columns.snapshot[timed], np.abs(relaxed - relaxed.round())[timed], snapshots
    )
    noise = ndimage.uniform_filter1d(fractions, 3)
    shortest, longest, edges = max(2 * width // 3, 1), 4 * width // 3, [0]
    while snapshots - edges[-1] > longest:
        first, last = edges[-1] + shortest, min(edges[-1] + longest, snapshots - shortest)
        edges.append(first + int(noise[first : last + 1].argmin()))
    return np.array(edges[1:], dtype=int)


def split(
    program: Program, duals: np.ndarray, jobs: list[np.ndarray], edges: np.ndarray
) -> list[LagrangianBlock]:
    """Programs whose optima add up to a lower bound, each with its columns in `program`.

    A new Lagrangian block begins at each snapshot in `edges`. Each row goes to the Lagrangian block
    of its last snapshot, with copies of the columns that it needs. The costs of a column's copies
    add up to its own, so any `duals` give a bound. Those of the relaxed master give one that is no
    lower than its value. `jobs` is as in `StartPricing`.
    """
    matrix, columns = program.matrix, with_implied_bounds(program).columns
    last_snapshot = reduce_rows(np.maximum, matrix, columns.snapshot[matrix.indices], 0)
    block = np.searchsorted(edges, last_snapshot, side="right")
    reduced, offset = columns.cost - duals @ matrix, program.offset
    for starts in jobs:
        least = reduced[starts][columns.upper[starts] > 0.5].min()
        reduced[starts] -= least
        offset += least
    unclaimed = np.ones(len(columns), dtype=bool)
    parts: list[LagrangianBlock] = []
    for k in np.unique(block):
        rows = program.without_rows(block != k)
        used = np.bincount(rows.matrix.indices, minlength=len(columns)) > 0
        used |= unclaimed & (k == block.max())
        cost = duals[block == k] @ rows.matrix + reduced * unclaimed
        unclaimed &= ~used
        part = replace(rows, columns=replace(columns, cost=cost), offset=offset * (not parts))
        for starts in jobs:
            entries = np.ones(used[starts].sum()), starts[used[starts]], [0, used[starts].sum()]
            once = sparse.csr_array(entries, shape=(1, len(columns)))
            has_all = used[starts][columns.upper[starts] > 0.5].all()
            part = part.with_rows(once, np.array([1 if has_all else -np.inf]), np.ones(1))
        parts.append((np.flatnonzero(used), part.restricted(used, np.zeros(len(columns)))))
    return parts


@dataclass(frozen=True)
class Searched:
    bound: float
    """The sum of the blocks' integer bounds."""
    stitched: np.ndarray
    """Their solutions, written over the start. They need not agree at the edges."""
    discord: np.ndarray
    """By column: by how much its copies differ, times the price of that."""


def search_each(
    splits: list[list[LagrangianBlock]],
    start: np.ndarray,
    enough: list[list[float]],
    slack: float,
    clock: Clock,
    cores: int,
) -> list[Searched]:
    """Searches the blocks of several programs that have the same columns, side by side.

    Each block may stop at its bound in `enough`. Those of one program may leave a gap of `slack`.
    """

    def search(which: tuple[int, int]) -> Solution:
        (columns, part), bound = splits[which[0]][which[1]], enough[which[0]][which[1]]
        known = start[columns] if part.is_met_by(start[columns]) else None
        options = {**_BLOCK_SEARCH, "mip_abs_gap": slack / len(splits[which[0]])}
        return solve_with_highs(part, Goal(good_bound=bound, start=known), clock, options)

    # The largest first, so that no core is left to finish one alone.
    sizes = {(i, k): len(own) for i, parts in enumerate(splits) for k, (own, _) in enumerate(parts)}
    order = sorted(sizes, key=lambda which: -sizes[which])
    with ThreadPoolExecutor(cores) as pool:
        solved = dict(zip(order, pool.map(search, order), strict=True))
    return [
        _stitched(parts, [solved[i, k] for k in range(len(parts))], start)
        for i, parts in enumerate(splits)
    ]


def _stitched(
    parts: list[LagrangianBlock], solutions: list[Solution], start: np.ndarray
) -> Searched:
    """A column belongs to the first block that has a copy of it."""
    stitched, discord, is_set = start.copy(), np.zeros(len(start)), np.zeros(len(start), bool)
    for (columns, part), solution in zip(parts, solutions, strict=True):
        if (values := solution.values) is not None:
            is_copy = is_set[columns]
            discord[columns] += is_copy * np.abs(part.columns.cost * (values - stitched[columns]))
            stitched[columns[~is_copy]], is_set[columns] = values[~is_copy], True
    bounds = [solution.bound for solution in solutions]
    return Searched(math.inf if math.inf in bounds else sum(bounds), stitched, discord)
