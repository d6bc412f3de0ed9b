"""The exact subproblem: is there a corner of the set that costs more than a given limit?

A MILP finds the corner that lies farthest, in the 1-norm, from the scenarios that can be
dispatched within the limit. The slopes of a 1-norm distance lie between -1 and 1, so the big-M
of the products with the corner's binaries is exactly 1. No bound on prices is needed.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.program import Columns, Program
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, SolverFailure, solve_with_highs
from pypsa_jumuc.robust.subproblem.proof import Proof
from pypsa_jumuc.robust.subproblem.rungs.duality import dual_of
from pypsa_jumuc.robust.subproblem.stage import Stage

_ZERO_DISTANCE = 1e-7


class Exact:
    """For each run of connected hours that has few errors."""

    name = "exact"

    def climb(self, proof: Proof) -> Iterator[None]:
        for island in np.unique(proof.island[proof.loose()]):
            hours = proof.island == island
            if proof.set.can_move[hours[proof.set.hour]].sum() > tuning.EXACT_ERRORS:
                continue
            if (part := _hours_alone(proof.stage, hours)) is not None:
                self._solve(proof, part, island)
                yield

    def _solve(self, proof: Proof, part: Stage, island: int) -> None:
        hours = proof.island == island
        for _ in range(tuning.EXACT_ROUNDS):
            before = proof.worst
            if not before.feasible:
                return
            limit = before.hourly_cost[hours].sum() + 0.4 * proof.tolerance * hours.mean()
            with proof.clock.phase("certify"), contextlib.suppress(SolverFailure):
                proven, corner = dearer_corner(part, limit, proof.clock)
                if proven:
                    proof.bound_island(island, limit)
                if corner is not None:
                    proof.search.start_from(proof.set.mix(hours, corner, before.scenario))
            if proof.worst is before:
                return


def _hours_alone(stage: Stage, hours: np.ndarray) -> Stage | None:
    """The marked hours, with all of the grid's limits written out; None if those are too many."""
    part, columns = stage.with_rows(hours[stage.span[0]]), hours[stage.y.hour]
    if stage.grid is not None:
        if stage.grid.count_limits(np.flatnonzero(hours)) > tuning.EXACT_LIMITS:
            return None
        limits = stage.grid.limits(stage.grid.all_limits(np.flatnonzero(hours)))
        part = replace(
            part,
            on_y=sparse.vstack([part.on_y, limits.on_y], format="csr"),
            on_xi=sparse.vstack([part.on_xi, limits.on_xi], format="csr"),
            lower=np.r_[part.lower, limits.upper - np.inf],
            upper=np.r_[part.upper, limits.upper],
            grid=None,
        )
    uncertainty = replace(stage.uncertainty, budgets=stage.uncertainty.budgets * hours[:, None])
    return replace(
        part, y=stage.y.take(columns), on_y=part.on_y[:, columns], uncertainty=uncertainty
    )


def dearer_corner(stage: Stage, limit: float, clock: Clock) -> tuple[bool, np.ndarray | None]:
    """Whether the second stage is proven to stay within `limit`; if not, the best suspect."""
    uncertainty = stage.uncertainty
    entries = np.flatnonzero(uncertainty.can_move)
    scale = max(np.abs(stage.y.cost).max(initial=0.0), 1.0)
    dual = dual_of(
        replace(
            stage,
            on_y=sparse.vstack([stage.on_y, stage.y.cost[None] / scale], format="csr"),
            on_xi=sparse.vstack([stage.on_xi, stage.xi_cost[None] / scale], format="csr"),
            lower=np.r_[stage.lower, -np.inf],
            upper=np.r_[stage.upper, limit / scale],
        )
    )
    slope = sparse.csr_array(-dual.xi_part[:, entries].T)

    # At a corner, whole shares use up the whole part of a budget and one entry takes the rest.
    table, _ = uncertainty.inequalities()
    assets, budgets = (
        table[: uncertainty.size // 2, entries],
        table[uncertainty.size // 2 :, entries],
    )
    whole, rest = np.divmod(uncertainty.budgets.ravel(), 1)
    share = np.r_[np.ones(len(entries)), rest @ budgets]
    twice = sparse.vstack([slope, slope])
    one = sparse.eye_array(len(share))
    grid = [
        ([dual.y_part.T, None, None], 0.0, 0.0),
        ([slope, None, None], -1.0, 1.0),
        ([None, -one, one], -np.inf, 0.0),  # product <= binary
        ([-twice, one, one], -np.inf, 1.0),  # product <= slope + 1 - binary
        ([None, sparse.hstack([assets, assets]), None], -np.inf, 1.0),
        ([None, sparse.block_diag([budgets, budgets]), None], -np.inf, np.r_[whole, rest > 0]),
    ]
    heights = [next(part.shape[0] for part in row if part is not None) for row, _, _ in grid]
    lower, upper = (
        np.concatenate([np.broadcast_to(g[side], h) for g, h in zip(grid, heights, strict=True)])
        for side in (1, 2)
    )
    binaries = Columns.continuous(np.zeros(len(share)), 0.0, share > 0)
    columns = Columns.join(
        Columns.continuous(-dual.value, lower=dual.lower),
        replace(binaries, integer=~binaries.integer),
        Columns.continuous(-share, -1.0, 1.0),
    )
    matrix = sparse.block_array([row for row, _, _ in grid], format="csr")
    options = {
        "mip_max_nodes": tuning.EXACT_NODES,
        "mip_abs_gap": _ZERO_DISTANCE / 10,
        "mip_feasibility_tolerance": 1e-9,
    }
    goal = Goal(good_value=-1e-3)
    solution = solve_with_highs(Program(columns, matrix, lower, upper), goal, clock, options)
    clock.check()
    if solution.values is None or solution.bound >= -_ZERO_DISTANCE:
        return solution.values is not None, None
    chosen = solution.values[len(dual.value) :][: len(share)].round() * share
    corner = np.zeros(uncertainty.size)
    corner[entries] = chosen.reshape(2, -1).sum(axis=0)
    return False, corner
