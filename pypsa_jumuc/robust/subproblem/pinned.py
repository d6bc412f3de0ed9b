"""What outages pin, put in the form that a decision rule needs.

Two limits that meet become an equation. Those of open branches are then solved for their shifts:
each has its own mix of the errors, and would be one more signal for every unit to follow.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from pypsa_jumuc.grid.monitor import Monitor
from pypsa_jumuc.mip.program import denoised, row_sizes, selection
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.subproblem.stage import Stage

# Below this share of the largest, a pivot stands for branches that cut off an island.
_LEAST_PIVOT = 1e-5


def for_decision_rules(stage: Stage, problem: TwoStageProblem) -> Stage:
    """The same second stage of `problem`, with the same columns."""
    moves = (row_sizes(problem.on_x) > 0)[stage.rows] & ~stage.couples_snapshots
    return _with_shifts_solved(_paired(stage, np.flatnonzero(moves)), problem.is_shift)


def _paired(stage: Stage, rows: np.ndarray) -> Stage:
    lower, upper = stage.lower.copy(), stage.upper.copy()
    terms = sparse.hstack([stage.on_y[rows], stage.on_xi[rows]], format="csr")
    terms.sort_indices()
    mark = terms @ np.cos(np.arange(terms.shape[1]))
    order = np.argsort(np.abs(mark), kind="stable")
    one, other = order[:-1], order[1:]
    sign = np.where(mark[one] == mark[other], 1.0, -1.0)
    same = abs(terms[one] - sparse.diags_array(sign) @ terms[other]).sum(axis=1) == 0
    one, other, sign = rows[one[same]], rows[other[same]], sign[same]
    low, high = np.sort([sign * lower[other], sign * upper[other]], axis=0)
    low, high = np.maximum(low, lower[one]), np.minimum(high, upper[one])
    pinned = np.abs(high - low) < 1e-9
    lower[one[pinned]] = upper[one[pinned]] = high[pinned]
    lower[other[pinned]] = upper[other[pinned]] = (sign * high)[pinned]
    return replace(stage, lower=lower, upper=upper)


def _with_shifts_solved(stage: Stage, is_shift: np.ndarray) -> Stage:
    """Those shifts are then 0 and in no row, and their bounds are rows."""
    rows, columns, inverse = _pivots(stage, is_shift & (stage.y.lower < stage.y.upper))
    if not rows.size:
        return stage
    gone = np.isin(np.arange(len(is_shift)), columns)
    others = sparse.diags_array(~gone * 1.0, format="csr")
    by_y, by_xi = -inverse @ stage.on_y[rows] @ others, -inverse @ stage.on_xi[rows]
    constant, own = inverse @ stage.upper[rows], stage.y.take(columns)

    place = selection(rows, len(stage.rows)).T
    kept = sparse.diags_array(1.0 - place.sum(axis=1), format="csr")
    uses = kept @ stage.on_y[:, columns] + place
    lower, upper = stage.lower.copy(), stage.upper.copy()
    lower[rows], upper[rows] = own.lower, own.upper
    y = replace(
        stage.y,
        cost=stage.y.cost * ~gone + own.cost @ by_y,
        lower=np.where(gone, 0.0, stage.y.lower),
        upper=np.where(gone, 0.0, stage.y.upper),
    )
    solved = replace(
        stage,
        y=y,
        on_y=denoised(kept @ stage.on_y @ others + uses @ by_y),
        on_xi=denoised(kept @ stage.on_xi + uses @ by_xi),
        lower=lower - uses @ constant,
        upper=upper - uses @ constant,
        xi_cost=stage.xi_cost + own.cost @ by_xi,
        offset=stage.offset + float(own.cost @ constant),
    )
    if (monitor := stage.grid) is not None:
        grid, drives = monitor.grid, monitor.grid.on_y[:, columns]
        grid = replace(
            grid,
            on_y=sparse.csr_array(grid.on_y @ others + drives @ by_y),
            on_xi=sparse.csr_array(grid.on_xi + drives @ by_xi),
            constant=grid.constant + drives @ constant,
        )
        solved = replace(solved, grid=Monitor(grid, monitor.x))
    is_empty = row_sizes(solved.on_y) + row_sizes(solved.on_xi) == 0
    holds = (solved.lower <= 1e-7) & (solved.upper >= -1e-7)
    return solved.with_rows(np.flatnonzero(~(is_empty & holds)))


def _pivots(stage: Stage, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """Equations, as many of the `free` columns, and the inverse of the matrix that they share."""
    shifts = np.flatnonzero(free)
    equations = (stage.lower == stage.upper) & ~stage.couples_snapshots
    equations = np.flatnonzero(equations & (row_sizes(stage.on_y[:, shifts]) > 0))
    matrix = stage.on_y[equations][:, shifts]
    rows, columns, inverses = [equations[:0]], [shifts[:0]], [np.empty((0, 0))]
    for snapshot in np.unique(stage.span[0][equations]):
        here, there = stage.span[0][equations] == snapshot, stage.y.snapshot[shifts] == snapshot
        block = matrix[here].toarray()[:, there]
        triangle, across = linalg.qr(block, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        across = across[: np.count_nonzero(sizes > _LEAST_PIVOT * max(sizes[0], 1))]
        if across.size:
            down = linalg.qr(block[:, across].T, mode="r", pivoting=True)[1][: len(across)]
            rows.append(equations[here][down])
            columns.append(shifts[there][across])
            inverses.append(np.linalg.inv(block[np.ix_(down, across)]))
    return (
        np.concatenate(rows),
        np.concatenate(columns),
        sparse.csr_array(sparse.block_diag(inverses)),
    )
