"""Solves the grid equations once, so that line limits become lazy rows on the injections."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy import sparse

from pypsa_jumuc.robust.problem import TwoStageProblem, activity_range, row_sizes, tightened

# Beyond these, dense distribution factors cost more than the sparse grid equations.
_MAX_COLUMNS_PER_HOUR = 2_000
_MAX_ENTRIES = 40_000_000
# Rounding away the noise of the solve keeps equal factors equal, which folding needs.
_DECIMALS = 11


def rows_to_bounds(problem: TwoStageProblem) -> tuple[TwoStageProblem, np.ndarray]:
    """Moves rows on one recourse column into its bounds. Also returns the rows that remain."""
    single = (
        (row_sizes(problem.on_y) == 1)
        & (row_sizes(problem.on_x) == 0)
        & (row_sizes(problem.on_xi) == 0)
    )
    y = tightened(problem.y, problem.on_y[single], problem.lower[single], problem.upper[single])
    keep = ~single & (np.isfinite(problem.lower) | np.isfinite(problem.upper))
    return replace(problem.with_rows(keep), y=y), keep


def eliminate(problem: TwoStageProblem, columns: np.ndarray, rows: np.ndarray) -> TwoStageProblem:
    """The same problem without the recourse `columns` that the equality `rows` determine.

    If they do not determine them, or the result would be too dense, the columns stay.
    """
    problem, kept = rows_to_bounds(problem)
    rows = rows[kept] & (problem.lower == problem.upper) & ~problem.couples_hours
    rows &= row_sizes(problem.on_x) == 0
    factors = _inverse(problem, np.flatnonzero(columns), np.flatnonzero(rows))
    if factors is None:
        return problem
    inverse, pivots = factors

    # The columns equal `constant - by_y @ y - by_xi @ xi`; their bounds become rows.
    constant = inverse @ problem.upper[pivots]
    by_y = _denoised(inverse @ problem.on_y[pivots][:, ~columns])
    by_xi = _denoised(inverse @ problem.on_xi[pivots])
    others = np.ones(len(problem.lower), dtype=bool)
    others[pivots] = False
    rest, gone = problem.with_rows(others), problem.y.take(columns)
    bounded = np.isfinite(gone.lower) | np.isfinite(gone.upper)
    uses = sparse.vstack(
        [rest.on_y[:, columns], sparse.eye_array(len(gone), format="csr")[bounded]]
    )
    uses = sparse.csr_array(uses)

    def padded(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.vstack([matrix, sparse.csr_array((bounded.sum(), matrix.shape[1]))], "csr")

    on_y = _denoised(padded(rest.on_y[:, ~columns]) - uses @ by_y)
    shift = uses @ constant
    lower = np.r_[rest.lower, gone.lower[bounded]] - shift
    upper = np.r_[rest.upper, gone.upper[bounded]] - shift
    y = problem.y.take(~columns)
    return replace(
        problem,
        y=replace(y, cost=y.cost - gone.cost @ by_y),
        on_x=padded(rest.on_x),
        on_y=on_y,
        on_xi=_denoised(padded(rest.on_xi) - uses @ by_xi),
        lower=lower,
        upper=upper,
        xi_cost=problem.xi_cost - gone.cost @ by_xi,
        offset=problem.offset + float(gone.cost @ constant),
        lazy=(np.arange(len(lower)) >= len(rest.lower)) & (row_sizes(on_y) > 2),
    )


def above_minimum(problem: TwoStageProblem) -> TwoStageProblem:
    """Counts each output from its committed minimum, and gives it the bounds that x implies.

    That turns a row per unit and hour into a bound, and spares the simplex method a first phase.
    """
    single = (row_sizes(problem.on_y) == 1) & (row_sizes(problem.on_xi) == 0)
    floors = np.flatnonzero(single & (problem.lower == 0) & np.isinf(problem.upper))
    entries = problem.on_y[floors]
    usable = (entries.data == 1) & np.isinf(problem.y.lower)[entries.indices]
    usable &= np.isinf(problem.y.upper)[entries.indices]
    column, first = np.unique(entries.indices[usable], return_index=True)
    floors = floors[usable][first]
    spread = sparse.eye_array(len(problem.y), format="csr")[:, column]
    minimum = -spread @ problem.on_x[floors]
    shifted = replace(
        problem,
        x=replace(problem.x, cost=problem.x.cost + problem.y.cost @ minimum),
        on_x=_denoised(problem.on_x + problem.on_y @ minimum),
    )
    least, most = activity_range(shifted.on_x[single], problem.x)
    lower, upper = problem.lower[single] - most, problem.upper[single] - least
    y = tightened(problem.y, problem.on_y[single], lower, upper)
    reduced = rows_to_bounds(replace(shifted, y=y))[0]
    least, most = activity_range(reduced.on_x, reduced.x)
    idle = reduced.is_first_stage & (least >= reduced.lower) & (most <= reduced.upper)
    return reduced.with_rows(~idle)


def _inverse(
    problem: TwoStageProblem, columns: np.ndarray, rows: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray] | None:
    """A square, regular choice among `rows` and its inverse, found hour by hour."""
    if not columns.size:
        return None
    column_hour, row_hour = problem.y.hour[columns], problem.span[0][rows]
    by_hour = np.argsort(column_hour, kind="stable")
    equations = problem.on_y[rows]
    widths = np.bincount(column_hour)
    entries_per_hour = (equations.nnz + problem.on_xi[rows].nnz) / len(widths)
    if widths.max() > _MAX_COLUMNS_PER_HOUR or len(columns) * entries_per_hour > _MAX_ENTRIES:
        return None
    equations = equations[:, columns[by_hour]]
    edges = np.r_[0, widths.cumsum()]
    known: dict[bytes, tuple[sparse.csr_array, np.ndarray]] = {}
    blocks, pivots = [], []
    for hour in np.flatnonzero(widths):
        here = np.flatnonzero(row_hour == hour)
        block = equations[here][:, edges[hour] : edges[hour + 1]].toarray()
        if (key := block.tobytes()) not in known:
            scale = np.abs(block).max(axis=1, initial=1e-300)
            triangle, order = scipy.linalg.qr(block.T / scale, mode="r", pivoting=True)
            if len(here) < widths[hour] or np.abs(np.diag(triangle)).min() < 1e-8:
                return None
            chosen = np.sort(order[: widths[hour]])
            solved = np.linalg.inv(block[chosen] / scale[chosen, None])
            solved[np.abs(solved) < 1e-13] = 0
            known[key] = sparse.csr_array(solved / scale[chosen]), chosen
        blocks.append(known[key][0])
        pivots.append(rows[here[known[key][1]]])
    return sparse.block_diag(blocks, "csr")[np.argsort(by_hour)], np.concatenate(pivots)


def _denoised(matrix: sparse.sparray) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    matrix.data = np.where(np.abs(matrix.data) < 1e-9, 0.0, matrix.data.round(_DECIMALS))
    matrix.eliminate_zeros()
    return matrix
