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
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.cuts import cut_off_fractions
from pypsa_jumuc.mip.highs import LinearSolver, Solution, SolverFailure
from pypsa_jumuc.mip.program import Columns, Program, selection
from pypsa_jumuc.robust.master.restricted import RestrictedMaster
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
    basis: tuple[np.ndarray, np.ndarray]


def cuts_at(
    source: Outline | RelaxedPiece, points: list[np.ndarray], clock: Clock
) -> tuple[RelaxedPiece, list[Cut]]:
    """A cut at each point, and the program to go on from. Points are by (job, period)."""
    if isinstance(source, Outline):
        program, solver = _relax(source, points[0], clock)
    else:
        program, solver = source.program, LinearSolver(source.program, clock)
        solver.basis = _as_basis(*source.basis)
    cuts = []
    for point in points:
        solution = _solve_at(solver, program, point)
        slope = solution.reduced_costs[len(solution.reduced_costs) - point.size :]
        cuts.append(Cut(solution.value - slope @ point.ravel(), slope.reshape(point.shape)))
    return RelaxedPiece(program, _as_arrays(solver.basis)), cuts


def _relax(outline: Outline, point: np.ndarray, clock: Clock) -> tuple[Program, LinearSolver]:
    """Learns at `point` which scenarios, ramps and line limits matter."""
    built = with_free_edges(outline.piece, None, outline.is_first, outline.left, outline.right)
    problem = built.reduced if outline.piece.options.accelerate else built.problem
    out = built.layout.in_x(built.model.labels(OUT, keys(outline.piece.jobs)))
    asking = (out, outline.period, _price_of_a_breach(outline))
    restricted = RestrictedMaster(problem, problem.uncertainty.highest)
    program, spread = _with_outages_asked(restricted.program(), *asking)
    solution = _solve_at(LinearSolver(program, clock), program, point)

    x, negligible = (spread @ solution.values)[: len(problem.x)], _NEGLIGIBLE * abs(solution.value)
    recourse = Recourse(problem, x, clock)
    for scenario in (problem.uncertainty.highest, outline.scenario):
        restricted.learn(x, recourse.dispatch(scenario), negligible, clock)
    program, spread = _with_outages_asked(restricted.program(), *asking)
    if outline.rounded:
        solver = LinearSolver(program, clock)
        _solve_at(solver, program, point)
        whole = (np.arange(spread.shape[0]) < len(problem.x)) @ spread > 0
        program = cut_off_fractions(program, whole, solver, negligible)[1].added_to(program)
    return program, LinearSolver(program, clock)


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


def _solve_at(solver: LinearSolver, program: Program, point: np.ndarray) -> Solution:
    asked = np.arange(len(program.columns) - point.size, len(program.columns))
    solver.set_column_bounds(asked, point.ravel(), point.ravel())
    solution = solver.solve()
    if solution.values is None:
        raise SolverFailure(f"The relaxation of a piece is {solution.status}.")
    return solution


def _as_arrays(basis: highspy.HighsBasis) -> tuple[np.ndarray, np.ndarray]:
    columns, rows = ([s.value for s in part] for part in (basis.col_status, basis.row_status))
    return np.array(columns, dtype=np.int8), np.array(rows, dtype=np.int8)


def _as_basis(columns: np.ndarray, rows: np.ndarray) -> highspy.HighsBasis:
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
    basis.valid, basis.alien = True, False
    return basis
