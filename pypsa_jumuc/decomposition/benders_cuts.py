"""A piece's linear program, and the Benders cuts that it gives on the piece's outages.

The program is the piece's master with free edges, some scenarios, and no integers. For any outages
it costs no more than the piece's part of any plan, and it is convex in them. So each of its
tangents bounds that part from below, for every calendar.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from pypsa_jumuc.decomposition.pieces import FreeEdges, with_free_edges
from pypsa_jumuc.grid.flow_limits import FlowModel
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.cuts import cut_off_fractions
from pypsa_jumuc.mip.highs import LinearSolver, Solution, SolverFailure
from pypsa_jumuc.mip.program import Columns, Program, Rows, selection
from pypsa_jumuc.robust.master.restricted import RestrictedMaster, limits_broken_by
from pypsa_jumuc.robust.subproblem.recourse import Recourse
from pypsa_jumuc.rules.job_columns import OUT, keys
from pypsa_jumuc.study.study import Study

_NEGLIGIBLE = 2e-4
_STATUSES = np.array(sorted(highspy.HighsBasisStatus.__members__.values(), key=int), dtype=object)


@dataclass(frozen=True)
class Cut:
    """The piece costs at least `constant + sum(slope * out)`, with both by (job, period)."""

    constant: float
    slope: np.ndarray


@dataclass(frozen=True)
class Outline:
    """What it takes to build the program."""

    piece: Study
    period: np.ndarray
    """Of each snapshot, from 0."""
    is_first: bool
    left: FreeEdges
    right: FreeEdges
    scenario: np.ndarray
    """The worst one of a plan."""
    rounded: bool
    """Whether to add rounding cuts. They triple the work, and help most near the first point."""


@dataclass(frozen=True)
class RelaxedPiece:
    program: Program
    """Its last columns hold the outages that are asked for, by job and period."""
    spread: sparse.csr_array
    """Gives the columns of the piece's master from those of `program`."""
    grid: FlowModel | None
    scenario: np.ndarray
    limits: np.ndarray
    """Those of `grid` that `program` has for its first dispatch, which is that of `scenario`."""
    basis: tuple[np.ndarray, np.ndarray] | None = None


def cuts_at(
    source: Outline | RelaxedPiece, points: list[np.ndarray], clock: Clock
) -> tuple[RelaxedPiece, list[Cut]]:
    """A cut at each point, and the program to go on from. Points are by (job, period)."""
    relaxed = _relax(source, points[0], clock) if isinstance(source, Outline) else source
    solver, cuts = _Solver(relaxed, clock), []
    for point in points:
        solution = solver.solve_at(point)
        slope = solution.reduced_costs[len(solution.reduced_costs) - point.size :]
        cuts.append(Cut(solution.value - slope @ point.ravel(), slope.reshape(point.shape)))
    return solver.state(), cuts


class _Solver(LinearSolver):
    """Solves a relaxed piece, and adds the grid's limits that its solutions break."""

    def __init__(self, relaxed: RelaxedPiece, clock: Clock) -> None:
        super().__init__(relaxed.program, clock)
        self.relaxed = relaxed
        if relaxed.basis is not None:
            self.basis = _as_basis(*relaxed.basis)

    def solve_at(self, point: np.ndarray) -> Solution:
        count = len(self.relaxed.program.columns)
        self.set_column_bounds(np.arange(count - point.size, count), point.ravel(), point.ravel())
        value = -np.inf
        while True:
            solution, before = self.solve(), value
            if solution.values is None:
                raise SolverFailure(f"The relaxation of a piece is {solution.status}.")
            value = solution.value
            if value - before <= _NEGLIGIBLE * abs(value) or not self._add_limits(solution.values):
                return solution

    def state(self) -> RelaxedPiece:
        return replace(self.relaxed, basis=_as_arrays(self.basis))

    def _add_limits(self, values: np.ndarray) -> bool:
        old = self.relaxed
        if old.grid is None:
            return False
        new, rows = limits_broken_by(old.grid, old.spread @ values, old.scenario, old.limits)
        rows = Rows(sparse.csr_array(rows.matrix @ old.spread), rows.rhs)
        self.add_rows(rows.matrix, rows.rhs, rows.rhs + np.inf)
        program, limits = rows.added_to(old.program), np.r_[old.limits, new.keys]
        self.relaxed = replace(old, program=program, limits=limits)
        return bool(new.keys.size)


def _relax(outline: Outline, point: np.ndarray, clock: Clock) -> RelaxedPiece:
    """Learns at `point` which scenarios and ramps matter."""
    built = with_free_edges(outline.piece, None, outline.is_first, outline.left, outline.right)
    problem = built.reduced if outline.piece.options.accelerate else built.problem
    out = built.layout.in_x(built.model.labels(OUT, keys(outline.piece.jobs)))
    asking = (out, outline.period, _price_of_a_breach(outline))
    restricted = RestrictedMaster(problem, problem.uncertainty.highest)
    if restricted.copies_are_dear:
        restricted = RestrictedMaster(problem, outline.scenario)

    def solver_of_the_master() -> _Solver:
        program, spread = _with_outages_asked(restricted.program(), *asking)
        limits = (
            np.empty(0, dtype=np.int64) if restricted.limits is None else restricted.limits.keys
        )
        relaxed = RelaxedPiece(program, spread, problem.grid, restricted.first_scenario, limits)
        return _Solver(relaxed, clock)

    solver = solver_of_the_master()
    solution = solver.solve_at(point)
    assert solution.values is not None
    x = (solver.relaxed.spread @ solution.values)[: len(problem.x)]
    negligible, recourse = _NEGLIGIBLE * abs(solution.value), Recourse(problem, x, clock)
    dispatches = [recourse.dispatch(s) for s in (restricted.first_scenario, outline.scenario)]
    if max(dispatch.cost for dispatch in dispatches) > solution.value + negligible:
        restricted.hold_limits(solver.relaxed.limits)
        for dispatch in dispatches:
            restricted.learn(x, dispatch, negligible, clock)
        solver = solver_of_the_master()
        solver.solve_at(point)
    if not outline.rounded:
        return solver.state()
    program, spread = solver.relaxed.program, solver.relaxed.spread
    whole = np.pad(problem.is_whole, (0, spread.shape[0] - len(problem.x))) @ spread > 0
    cuts = cut_off_fractions(program, whole, solver, negligible)[1]
    return replace(solver.relaxed, program=cuts.added_to(program))


def _with_outages_asked(
    program: Program, out: np.ndarray, period: np.ndarray, price: np.ndarray
) -> tuple[Program, sparse.csr_array]:
    """One outage column per job and period, tied to a new one that is to be fixed.

    The tie may be broken at a price, so that every point has a cut. Also returns the matrix that
    gives the old columns from the new.
    """
    first = out[np.searchsorted(period, period)]
    stands_for = np.arange(len(program.columns))
    stands_for[out] = first
    kept, position = np.unique(stands_for, return_inverse=True)
    own = position[out[np.flatnonzero(np.diff(period, prepend=-1))].T.ravel()]
    each = sparse.eye_array(len(own))
    columns = Columns.join(
        replace(program.columns.take(kept), cost=np.bincount(position, program.columns.cost)),
        Columns.continuous(np.tile(price.ravel(), 2), 0.0, 1.0),
        Columns.continuous(np.zeros(len(own)), 0.0, 1.0),
    )
    spread = selection(position, len(columns))
    ties = sparse.hstack([selection(own, len(kept)), each, -each, -each], format="csr")
    merged = replace(program, columns=columns, matrix=sparse.csr_array(program.matrix @ spread))
    return merged.with_rows(ties, np.zeros(len(own)), np.zeros(len(own))), spread


def _price_of_a_breach(outline: Outline) -> np.ndarray:
    """By (job, period): as if twice the asset's MW were shed. Any price gives true cuts."""
    piece = outline.piece
    peak = piece.loads.value.abs().sum(axis=1).max()
    sizes = np.array([job.size if 0 < job.size < np.inf else peak for job in piece.jobs])
    top = max(piece.spill_cost, piece.loads.penalty.to_numpy().max(initial=0))
    return 2 * top * np.outer(sizes + 1, np.bincount(outline.period, piece.weights))


def _as_arrays(basis: highspy.HighsBasis) -> tuple[np.ndarray, np.ndarray]:
    columns, rows = ([s.value for s in part] for part in (basis.col_status, basis.row_status))
    return np.array(columns, dtype=np.int8), np.array(rows, dtype=np.int8)


def _as_basis(columns: np.ndarray, rows: np.ndarray) -> highspy.HighsBasis:
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
    basis.valid, basis.alien = True, False
    return basis
