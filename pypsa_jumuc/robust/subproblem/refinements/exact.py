"""The exact subproblem: is there a vertex of the set that costs more than a given limit?

A MILP finds the vertex that lies farthest, in the 1-norm, from the scenarios that can be
dispatched within the limit. The slopes of a 1-norm distance lie between -1 and 1, so the big-M
of the products with the vertex's binaries is exactly 1. No bound on prices is needed.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal, SolverFailure, solve_with_highs
from pypsa_jumuc.mip.program import Columns, Program
from pypsa_jumuc.robust.subproblem.proof import Proof
from pypsa_jumuc.robust.subproblem.stage import Stage

_ZERO_DISTANCE = 1e-7


class Exact:
    """For each run of connected snapshots that has few errors."""

    name = "exact"

    def refine(self, proof: Proof) -> Iterator[None]:
        for island in np.unique(proof.island[proof.loose()]):
            snapshots = proof.island == island
            if proof.set.can_move[snapshots[proof.set.snapshot]].sum() > tuning.EXACT_ERRORS:
                continue
            if (part := _snapshots_alone(proof.stage, snapshots)) is not None:
                self._solve(proof, part, island)
                yield

    def _solve(self, proof: Proof, part: Stage, island: int) -> None:
        snapshots = proof.island == island
        for _ in range(tuning.EXACT_ROUNDS):
            before = proof.worst
            if not before.feasible:
                return
            limit = (
                before.cost_by_snapshot[snapshots].sum() + 0.4 * proof.tolerance * snapshots.mean()
            )
            with proof.clock.phase("certify"), contextlib.suppress(SolverFailure):
                proven, vertex = dearer_vertex(part, limit, proof.clock)
                if proven:
                    proof.bound_island(island, limit)
                if vertex is not None:
                    proof.search.start_from(proof.set.mix(snapshots, vertex, before.scenario))
            if proof.worst is before:
                return


def _snapshots_alone(stage: Stage, snapshots: np.ndarray) -> Stage | None:
    """The marked snapshots, with all flow limits written out; None if those are too many."""
    part, columns = stage.with_rows(snapshots[stage.span[0]]), snapshots[stage.y.snapshot]
    if stage.grid is not None:
        if stage.grid.count_limits(np.flatnonzero(snapshots)) > tuning.EXACT_LIMITS:
            return None
        limits = stage.grid.limits(stage.grid.all_limits(np.flatnonzero(snapshots)))
        part = replace(
            part,
            on_y=sparse.vstack([part.on_y, limits.on_y], format="csr"),
            on_xi=sparse.vstack([part.on_xi, limits.on_xi], format="csr"),
            lower=np.r_[part.lower, limits.upper - np.inf],
            upper=np.r_[part.upper, limits.upper],
            grid=None,
        )
    uncertainty = replace(stage.uncertainty, budgets=stage.uncertainty.budgets * snapshots[:, None])
    return replace(
        part, y=stage.y.take(columns), on_y=part.on_y[:, columns], uncertainty=uncertainty
    )


def dearer_vertex(stage: Stage, limit: float, clock: Clock) -> tuple[bool, np.ndarray | None]:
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

    # At a vertex, whole shares use up the whole part of a budget and one entry takes the rest.
    table, _ = uncertainty.inequalities()
    assets, budgets = (
        table[: uncertainty.size // 2, entries],
        table[uncertainty.size // 2 :, entries],
    )
    full, rest = np.divmod(uncertainty.budgets.ravel(), 1)
    share = np.r_[np.ones(len(entries)), rest @ budgets]
    twice = sparse.vstack([slope, slope])
    one = sparse.eye_array(len(share))
    grid = [
        ([dual.y_part.T, None, None], 0.0, 0.0),
        ([slope, None, None], -1.0, 1.0),
        ([None, -one, one], -np.inf, 0.0),  # product <= binary
        ([-twice, one, one], -np.inf, 1.0),  # product <= slope + 1 - binary
        ([None, sparse.hstack([assets, assets]), None], -np.inf, 1.0),
        ([None, sparse.block_diag([budgets, budgets]), None], -np.inf, np.r_[full, rest > 0]),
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
    vertex = np.zeros(uncertainty.size)
    vertex[entries] = chosen.reshape(2, -1).sum(axis=0)
    return False, vertex


@dataclass(frozen=True)
class Dual:
    """Maximise `(value - xi_part @ xi) @ prices` with `y_part.T @ prices` equal to y's cost.

    There is a price for each finite side of a row or bound; it is free for an equality.
    """

    value: np.ndarray
    lower: np.ndarray
    y_part: sparse.csr_array
    xi_part: sparse.csr_array


def dual_of(stage: Stage) -> Dual:
    count = len(stage.y)
    on_y = sparse.vstack([stage.on_y, sparse.eye_array(count)], format="csr")
    on_xi = sparse.vstack([stage.on_xi, sparse.csr_array((count, stage.uncertainty.size))], "csr")
    lower, upper = np.r_[stage.lower, stage.y.lower], np.r_[stage.upper, stage.y.upper]
    equal = lower == upper
    below, above = np.isfinite(lower), np.isfinite(upper) & ~equal
    return Dual(
        value=np.r_[lower[below], -upper[above]],
        lower=np.r_[np.where(equal[below], -np.inf, 0.0), np.zeros(above.sum())],
        y_part=sparse.vstack([on_y[below], -on_y[above]], format="csr"),
        xi_part=sparse.vstack([on_xi[below], -on_xi[above]], format="csr"),
    )
