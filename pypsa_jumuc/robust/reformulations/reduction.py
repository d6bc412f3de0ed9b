"""The problem in the form that solves fastest, and the way back from its solutions.

It lacks the recourse columns that equations determine: uncertain outputs, flows and angles.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.factors import TransferFactors
from pypsa_jumuc.grid.flow_limits import FlowModel
from pypsa_jumuc.mip.program import activity_range, denoised, row_sizes, selection, tightened
from pypsa_jumuc.robust.problem import TwoStageProblem


@dataclass(frozen=True)
class Elimination:
    """The marked `columns` equal the flows of `after.grid`.

    Rows keep their places. Those that were used up become empty.
    """

    before: TwoStageProblem
    after: TwoStageProblem
    columns: np.ndarray
    order: np.ndarray
    """The eliminated columns, by (snapshot, flow)."""
    sources: np.ndarray
    """The used-up rows that became the grid's injections, by (snapshot, source)."""

    def restored(self, x: np.ndarray, y: np.ndarray, scenario: np.ndarray) -> np.ndarray:
        assert self.after.grid is not None
        values = np.zeros(len(self.columns))
        values[~self.columns], values[self.order] = y, self.after.grid.flows(x, y, scenario)
        return values

    def restored_prices(self, prices: np.ndarray, on_flows: np.ndarray) -> np.ndarray:
        """Prices the used-up rows so that no flow gains from moving.

        `on_flows` is what the grid's own limits charge for each flow.
        """
        assert self.after.grid is not None
        left = (self.before.y.cost - prices @ self.before.on_y)[self.order]
        prices = prices.copy()
        prices[self.sources] = self.after.grid.factors.weighted(left - on_flows.reshape(left.shape))
        return prices


def substitute(
    problem: TwoStageProblem, columns: np.ndarray, rows: np.ndarray
) -> tuple[TwoStageProblem, np.ndarray, tuple[sparse.csr_array, sparse.csr_array, np.ndarray]]:
    """Solves each of `rows` for its one entry among `columns`, whose bounds the row takes over.

    Also returns which columns went, and their values as terms in y and xi and a constant.
    """
    rows = np.flatnonzero(_equations(problem, rows) & (row_sizes(problem.on_y[:, columns]) == 1))
    entries = problem.on_y[rows][:, columns]
    column, first = np.unique(np.flatnonzero(columns)[entries.indices], return_index=True)
    rows, gone = rows[first], np.isin(np.arange(len(columns)), column)
    scale = sparse.diags_array(-1 / entries.data[first], format="csr")
    by_y, by_xi = scale @ problem.on_y[rows][:, ~gone], scale @ problem.on_xi[rows]
    constant = -scale @ problem.upper[rows]
    uses, own = problem.on_y[:, gone], problem.y.take(gone)
    after = _rewritten(problem, gone, rows, uses @ by_y, uses @ by_xi, uses @ constant)
    after = _with_cost(after, own.cost @ by_y, own.cost @ by_xi, own.cost @ constant)
    place = selection(rows, len(after.lower)).T
    after.lower[rows], after.upper[rows] = own.lower - constant, own.upper - constant
    after = replace(
        after, on_y=denoised(after.on_y + place @ by_y), on_xi=denoised(after.on_xi + place @ by_xi)
    )
    return after, gone, (by_y, by_xi, constant)


def eliminate_flows(
    problem: TwoStageProblem, columns: np.ndarray, rows: np.ndarray
) -> Elimination | None:
    """Solves the grid's equations once. The bounds of `columns` become the limits of a `FlowModel`.

    Premise: `rows` determine `columns` and none of them is redundant, alike in every snapshot. None
    if that is not so.
    """
    snapshots, rows = (
        problem.uncertainty.snapshots,
        _equations(problem, rows) & ~problem.couples_snapshots,
    )
    rows &= row_sizes(problem.on_y[:, columns]) > 0
    order = _by_snapshot(columns, problem.y.snapshot, snapshots)
    equations = _by_snapshot(rows, problem.span[0], snapshots)
    if order is None or equations is None or order.shape != equations.shape:
        return None
    matrix = problem.on_y[equations.ravel()][:, order.ravel()]
    block = matrix[: equations.shape[1], : order.shape[1]]
    differs = (matrix - sparse.kron(sparse.eye_array(snapshots), block, "csr")).count_nonzero()
    if differs:
        return None

    on_rest = problem.on_y[:, ~columns]
    feeds = (row_sizes(on_rest) + row_sizes(problem.on_xi) > 0) | (problem.upper != 0)
    fed = feeds[equations].any(axis=0)
    sources, factors = equations[:, fed].ravel(), TransferFactors(block, np.flatnonzero(fed))
    if not factors.is_regular:
        return None
    grid = FlowModel(
        factors, problem.on_x[sources], -on_rest[sources], -problem.on_xi[sources],
        problem.upper[sources], problem.y.lower[order], problem.y.upper[order],
    )  # fmt: skip
    if problem.grid is not None:
        branches = problem.grid.on_y.indices.reshape(snapshots, -1)
        position = np.searchsorted(order[0], branches[0]).clip(max=order.shape[1] - 1)
        if not np.array_equal(order[:, position], branches):
            return None
        grid = replace(grid, security=problem.grid.security, branches=position)

    limiting = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    limiting[equations] = False
    others = sparse.diags_array(limiting * 1.0, format="csr")
    uses = grid.on_injections(others @ problem.on_y[:, order.ravel()])
    cost = factors.weighted(problem.y.cost[order]).ravel()
    terms = (grid.on_y, grid.on_xi, grid.constant)
    after = _rewritten(replace(problem, grid=None), columns, equations, *(uses @ t for t in terms))
    after = replace(_with_cost(after, *(cost @ t for t in terms)), grid=grid)
    return Elimination(problem, after, columns, order, equations[:, fed])


def _equations(problem: TwoStageProblem, rows: np.ndarray) -> np.ndarray:
    return rows & (problem.lower == problem.upper) & (row_sizes(problem.on_x) == 0)


def _by_snapshot(marked: np.ndarray, snapshot: np.ndarray, snapshots: int) -> np.ndarray | None:
    """The marked positions as a table with a row per snapshot; None unless they fill one."""
    positions = np.flatnonzero(marked)
    if not positions.size or np.ptp(np.bincount(snapshot[positions], minlength=snapshots)):
        return None
    return positions[np.argsort(snapshot[positions], kind="stable")].reshape(snapshots, -1)


def _rewritten(
    problem: TwoStageProblem,
    gone: np.ndarray,
    used_up: np.ndarray,
    more_y: sparse.csr_array,
    more_xi: sparse.csr_array,
    constant: np.ndarray,
) -> TwoStageProblem:
    """Each row has these terms in place of the columns that are gone. Used-up rows are empty."""
    alive = ~np.isin(np.arange(len(constant)), used_up)
    keep, grid = sparse.diags_array(alive * 1.0, format="csr"), problem.grid
    return replace(
        problem,
        y=problem.y.take(~gone),
        is_shift=problem.is_shift[~gone],
        curves=problem.curves.among(~gone),
        on_y=denoised(keep @ (problem.on_y[:, ~gone] + more_y)),
        on_xi=denoised(keep @ (problem.on_xi + more_xi)),
        lower=np.where(alive, problem.lower - constant, -np.inf),
        upper=np.where(alive, problem.upper - constant, np.inf),
        grid=grid and replace(grid, on_y=grid.on_y[:, ~gone]),
    )


def _with_cost(
    problem: TwoStageProblem, on_y: np.ndarray, on_xi: np.ndarray, constant: float
) -> TwoStageProblem:
    y, offset = replace(problem.y, cost=problem.y.cost + on_y), problem.offset + float(constant)
    return replace(problem, y=y, xi_cost=problem.xi_cost + on_xi, offset=offset)


@dataclass(frozen=True)
class Determined:
    """Marks recourse columns, and the equations that determine them."""

    columns: np.ndarray
    rows: np.ndarray


class Reduction:
    """`problem` has the same schedules, scenarios and costs as `original`."""

    def __init__(self, original: TwoStageProblem, outputs: Determined, flows: Determined) -> None:
        self.original = original
        problem = replace(original, x=original.x.rounded_inwards(original.is_whole))
        problem, self._outputs, self._output_terms = substitute(
            _rows_to_bounds(problem), outputs.columns, outputs.rows
        )
        self.kept = ~self._outputs
        """Marks the original recourse columns that remain."""
        self._flows: Elimination | None = eliminate_flows(
            problem, flows.columns[self.kept], flows.rows
        )
        if self._flows is not None:
            problem = self._flows.after
            self.kept[self.kept.copy()] = ~self._flows.columns
        problem, self._minimum = _above_minimum(problem)
        problem = _rows_to_bounds(problem)
        least, most = activity_range(problem.on_x, problem.x)
        idle = problem.is_first_stage & (least >= problem.lower) & (most <= problem.upper)
        self._rows = np.flatnonzero(
            ~idle & (np.isfinite(problem.lower) | np.isfinite(problem.upper))
        )
        self.problem = problem.with_rows(self._rows)

    @property
    def eliminates_flows(self) -> bool:
        return self._flows is not None

    def kept_values(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The values of the `kept` columns, from a dispatch of `problem`."""
        return y + self._minimum @ x

    def original_values(self, x: np.ndarray, y: np.ndarray, scenario: np.ndarray) -> np.ndarray:
        y = self.kept_values(x, y)
        if self._flows is not None:
            y = self._flows.restored(x, y, scenario)
        on_y, on_xi, constant = self._output_terms
        values = np.zeros(len(self._outputs))
        values[~self._outputs], values[self._outputs] = (
            y,
            on_y @ y + on_xi @ scenario + constant,
        )
        return values

    def original_prices(
        self, rows: np.ndarray, row_prices: np.ndarray, limits: np.ndarray, limit_prices: np.ndarray
    ) -> np.ndarray:
        """By original row. Rows that became bounds, and those of the outputs, are not priced."""
        prices = np.zeros(len(self.original.lower))
        prices[self._rows[rows]] = row_prices
        if self._flows is None or self.problem.grid is None:
            return prices
        on_flows = limit_prices @ self.problem.grid.on_flows(limits)[1]
        return self._flows.restored_prices(prices, on_flows)


def _rows_to_bounds(problem: TwoStageProblem) -> TwoStageProblem:
    """Moves the model's rows on one recourse column into its bounds, and leaves them unlimited."""
    single = (row_sizes(problem.on_y) == 1) & ~problem.tightening
    single &= (row_sizes(problem.on_x) == 0) & (row_sizes(problem.on_xi) == 0)
    return replace(
        problem,
        y=tightened(problem.y, problem.on_y[single], problem.lower[single], problem.upper[single]),
        lower=np.where(single, -np.inf, problem.lower),
        upper=np.where(single, np.inf, problem.upper),
    )


def _above_minimum(problem: TwoStageProblem) -> tuple[TwoStageProblem, sparse.csr_array]:
    """Counts each output from its committed minimum, and gives it the bounds that x implies.

    That turns a row per unit and snapshot into a bound, and spares the simplex method a first
    phase. Also returns the minimum, as a map from x.
    """
    y, grid = problem.y, problem.grid
    single = (row_sizes(problem.on_y) == 1) & (row_sizes(problem.on_xi) == 0) & ~problem.tightening
    floors = np.flatnonzero(single & (problem.lower == 0) & np.isinf(problem.upper))
    entries = problem.on_y[floors]
    usable = (entries.data == 1) & (np.isinf(y.lower) & np.isinf(y.upper))[entries.indices]
    column, first = np.unique(entries.indices[usable], return_index=True)
    minimum = sparse.csr_array(-selection(column, len(y)).T @ problem.on_x[floors[usable][first]])
    on_x = denoised(problem.on_x + problem.on_y @ minimum)
    least, most = activity_range(on_x[single], problem.x)
    lower, upper = problem.lower[single] - most, problem.upper[single] - least
    shifted = replace(
        problem,
        x=replace(problem.x, cost=problem.x.cost + y.cost @ minimum),
        y=tightened(y, problem.on_y[single], lower, upper),
        on_x=on_x,
        grid=grid and replace(grid, on_x=denoised(grid.on_x + grid.on_y @ minimum)),
    )
    return shifted, minimum
