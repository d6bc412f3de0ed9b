"""The tasks that plan one piece or one boundary. They may run in another process."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition import pieces
from pypsa_jumuc.decomposition.boundaries import Boundary, read_boundary
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.outputs import Tables
from pypsa_jumuc.model.solution import SolutionWriter
from pypsa_jumuc.model.solve import settings_of, solve
from pypsa_jumuc.results.store import read_plan
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.run import Outcome
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.study.study import Study, segments_for


@dataclass(frozen=True)
class PiecePlan:
    """Both bounds are for these outages and these boundaries alone."""

    lower: float
    upper: float
    scenario: np.ndarray
    forecast: Tables
    worst: Tables
    costs: dict[str, float]
    shedding: list[dict[str, Any]]
    contingencies: list[dict[str, Any]]
    """In both lists, a snapshot is a position in the piece."""
    seconds: float
    """That its solve took; 0 for a piece that is kept from the stored plan."""

    @property
    def sheds(self) -> bool:
        return self.costs["shedding"] > 0


def suggest_boundary(
    window: Study, out: np.ndarray, is_first: bool, at: int, longest: int, clock: Clock
) -> Boundary | Ending:
    built = pieces.around_a_boundary(window, out, is_first)
    # Only a proof finds the local worst cases, for which a unit may have to run at the boundary.
    certify = bool(window.contingencies and window.options.certify)
    outcome = _solve(
        built, tuning.BOUNDARY_GAP[certify], tuning.QUICK_PIECE_SECONDS, clock, certify
    )
    if outcome.best is None:
        return outcome.ending
    writer, uncertainty = SolutionWriter(built, outcome.best), built.problem.uncertainty
    try:
        low, high = (writer.write(s).tables for s in (uncertainty.lowest, uncertainty.highest))
    except SolverFailure as failure:
        return Ending("internal_solver_error", str(failure))
    return read_boundary(window, out, (low, high), at, longest)


def plan_piece(
    piece: Study,
    out: np.ndarray,
    boundaries: tuple[Boundary | None, Boundary | None],
    gap: float,
    seconds: float,
    clock: Clock,
) -> PiecePlan | Ending:
    piece = replace(piece, cost_segments=segments_for(gap))
    begun, built = clock.elapsed, pieces.between_boundaries(piece, out, *boundaries)
    outcome = _solve(built, gap, seconds, clock, piece.options.certify)
    if (best := outcome.best) is None:
        return outcome.ending
    plan = read_plan(built, best)
    shedding = plan.shedding.assign(snapshot=piece.snapshots.get_indexer(plan.shedding.snapshot))
    return PiecePlan(
        lower=outcome.record.reported_lower,
        upper=best.upper,
        scenario=best.worst.scenario,
        forecast=plan.forecast,
        worst=plan.worst,
        costs=plan.costs,
        shedding=shedding.to_dict("records"),
        contingencies=plan.contingencies,
        seconds=clock.elapsed - begun,
    )


def bound_piece(
    piece: Study,
    out: np.ndarray,
    edges: tuple[bool, pieces.FreeEdges, pieces.FreeEdges],
    gap: float,
    seconds: float,
    clock: Clock,
) -> float:
    """The least that the piece costs with these outages and whole units, between any boundaries."""
    outcome = _solve(pieces.with_free_edges(piece, out, *edges), gap, seconds, clock, True)
    return math.inf if outcome.ending.condition == "infeasible" else outcome.record.reported_lower


def _solve(built: BuiltModel, gap: float, seconds: float, clock: Clock, certify: bool) -> Outcome:
    """If `seconds` do not bring a plan with a bound, the first such one after them will do."""
    options = replace(
        built.study.options, gap=gap, certify=certify, master_gap=None, inexact_gap=None
    )

    settings, state = replace(settings_of(options), cores=1), RunState()

    def has_a_plan() -> bool:
        return relative_gap(state.lower, state.upper) <= max(gap, tuning.ROUGHEST_PIECE_GAP)

    return solve(built, settings, clock.unmetered().patient(seconds, has_a_plan), state)
