"""The restricted master: the schedule, with a copy of the dispatch for each scenario found."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.grid.flow_limits import FlowLimits, FlowModel
from pypsa_jumuc.grid.monitor import Monitor
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import LinearSolver
from pypsa_jumuc.mip.program import Columns, Program, Rows
from pypsa_jumuc.robust.problem import TwoStageProblem, snapshot_blocks
from pypsa_jumuc.robust.subproblem.recourse import TOLERANCE, Dispatch

_NOTICEABLE_MW = 1e-3

KeyedSolution = tuple[np.ndarray, pd.Index]
"""A solution, and the `column_keys` of its program."""


class RestrictedMaster:
    """Holds only the rows and the scenarios that have mattered so far.

    Snapshots that no held row connects form separate blocks. The uncertainty set is a product over
    snapshots, so each block can meet its own worst scenario, and needs copies for itself alone.
    Leaving rows out only lowers the cost, so the optimum is always a valid lower bound."""

    def __init__(self, problem: TwoStageProblem, scenario: np.ndarray) -> None:
        self.problem = problem
        self._complete = False
        self.held = ~(problem.implied | problem.is_ramp)
        self.limits = problem.grid.limits(np.empty(0, dtype=np.int64)) if problem.grid else None
        self._scenarios: list[tuple[np.ndarray, np.ndarray]] = [
            (scenario, np.ones(problem.uncertainty.snapshots, dtype=bool))
        ]
        self._copy_numbers: dict[tuple[object, ...], int] = {}
        self.grown = False
        """Whether `learn` has made some snapshot dearer. Whoever uses this resets it."""

    def for_bounds_of(self, problem: TwoStageProblem) -> RestrictedMaster:
        """A copy with all that this one has learnt. `problem` differs only in the bounds of x."""
        other = copy.copy(self)
        other.problem, other.held = problem, self.held.copy()
        other._scenarios, other._copy_numbers = list(self._scenarios), dict(self._copy_numbers)
        return other

    def hold_everything(self) -> bool:
        """Holds all rows but the flow limits, in one block. Returns whether that is a change."""
        changed, self._complete = not self._complete, True
        self.held |= ~self.problem.implied
        return changed

    def hold_limits(self, keys: np.ndarray) -> np.ndarray:
        """Returns the snapshots of those that are new."""
        if self.problem.grid is None or self.limits is None:
            return np.empty(0, dtype=int)
        # Else the master would only move an outage to the next snapshot that lacks the limit.
        keys = self.problem.grid.with_nearby_snapshots(keys, tuning.NEARBY_SNAPSHOTS)
        new = self.problem.grid.limits(np.setdiff1d(keys, self.limits.keys))
        self.limits = self.limits.joined(new)
        return new.snapshot

    def hold_the_whole_grid(self) -> bool:
        """For a master that is unbounded without it. Returns whether that changed anything."""
        problem, changed = self.problem, self.hold_everything()
        if problem.grid is None:
            return changed
        keys = Monitor(problem.grid, 0 * problem.x.cost).all_limits(range(problem.grid.snapshots))
        return bool(self.hold_limits(keys).size) or changed

    def hold_rows_broken_by(self, values: np.ndarray) -> None:
        """`values` solve the present program. Its first scenario copy's dispatch is checked."""
        problem, scenario = self.problem, self._copies()[0][0]
        x, y = values[: len(problem.x)], values[len(problem.x) :][: len(problem.y)]
        activity = problem.on_x @ x + problem.on_y @ y + problem.on_xi @ scenario
        self.held |= np.maximum(problem.lower - activity, activity - problem.upper) > TOLERANCE
        self.hold_limits_broken_by(values)

    def hold_limits_broken_by(self, values: np.ndarray) -> Rows:
        """Returns the new limits of the first scenario copy, as rows of the program that `values`
        solve.
        """
        problem = self.problem
        if problem.grid is None or self.limits is None:
            return Rows(sparse.csr_array((0, len(values))), np.empty(0))
        new, rows = limits_broken_by(problem.grid, values, self.first_scenario, self.limits.keys)
        self.limits = self.limits.joined(new)
        return rows

    @property
    def first_scenario(self) -> np.ndarray:
        return self._scenarios[0][0]

    @property
    def copies_are_dear(self) -> bool:
        """Storage makes one block of many snapshots, whose second copy is ten times the work."""
        return bool(np.bincount(self.blocks()).max() > tuning.LONGEST_COPY)

    def blocks(self) -> np.ndarray:
        """The block of each snapshot."""
        if self._complete:
            return np.zeros(self.problem.uncertainty.snapshots, dtype=int)
        return snapshot_blocks(self.problem.span, self.held, self.problem.uncertainty.snapshots)

    def _copies(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Scenario copy k joins the k-th distinct scenario of each block that has one."""
        uncertainty, block = self.problem.uncertainty, self.blocks()
        edges = np.r_[0, np.bincount(block).cumsum()]
        copies: list[tuple[np.ndarray, np.ndarray]] = []
        for snapshots in map(slice, edges[:-1], edges[1:]):
            entries = slice(
                snapshots.start * uncertainty.per_snapshot,
                snapshots.stop * uncertainty.per_snapshot,
            )
            pieces = [
                scenario[entries] for scenario, used in self._scenarios if used[snapshots].any()
            ]
            for k, piece in enumerate({piece.tobytes(): piece for piece in pieces}.values()):
                if k == len(copies):
                    copies.append((np.zeros(uncertainty.size), np.zeros(len(block), dtype=bool)))
                copies[k][0][entries], copies[k][1][snapshots] = piece, True
        return copies

    def program(self) -> Program:
        """Columns: x, each scenario copy's dispatch, and the excess of a block's worst over its
        first.
        """
        problem, block, copies = self.problem, self.blocks(), self._copies()
        first_stage = problem.first_stage()
        contested = np.unique(block[copies[1][1]]) if len(copies) > 1 else np.empty(0, dtype=int)
        block_cost, block_constant = self._block_costs(block, copies)
        grid = [[first_stage.matrix, *[None] * (len(copies) + 1)]]
        columns, lower, upper = [problem.x], [first_stage.lower], [first_stage.upper]
        for k, (scenario, snapshots) in enumerate(copies):
            here = snapshots[problem.y.snapshot]
            y = problem.y.take(here)
            columns.append(replace(y, cost=y.cost * (k == 0)))
            for on_x, on_y, on_xi, low, high in self._held_rows(snapshots):
                grid.append([on_x, *[None] * (len(copies) + 1)])
                grid[-1][k + 1] = on_y[:, here]
                lower.append(low - on_xi @ scenario)
                upper.append(high - on_xi @ scenario)
            if k > 0:
                own = np.unique(block[snapshots])
                grid.append([None] * (len(copies) + 2))
                grid[-1][1], grid[-1][k + 1] = block_cost[own], -block_cost[own][:, here]
                grid[-1][-1] = sparse.csr_array(own[:, None] == contested, dtype=float)
                lower.append((block_constant[k] - block_constant[0])[own])
                upper.append(np.full(len(own), np.inf))
        columns.append(Columns.continuous(np.ones(len(contested)), lower=0.0))
        grid[0][-1] = sparse.csr_array((len(first_stage.lower), len(contested)))
        return Program(
            Columns.join(*columns),
            sparse.block_array(grid, format="csr"),
            np.concatenate(lower),
            np.concatenate(upper),
            problem.offset + float(block_constant[0].sum()),
        )

    def _held_rows(self, snapshots: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """The problem's rows and the grid's limits in these snapshots, each as terms and sides."""
        p = self.problem
        rows = self.held & ~p.is_first_stage & np.r_[snapshots, False][p.span[0]]
        yield p.on_x[rows], p.on_y[rows], p.on_xi[rows], p.lower[rows], p.upper[rows]
        if self.limits is not None:
            limits = self.limits.take(snapshots[self.limits.snapshot])
            yield limits.on_x, limits.on_y, limits.on_xi, limits.upper - np.inf, limits.upper

    def columns_within(self, y: Columns) -> Columns:
        """The columns of `program` up to the last dispatch, if each copy had the bounds of `y`."""
        return Columns.join(
            self.problem.x, *(y.take(snapshots[y.snapshot]) for _, snapshots in self._copies())
        )

    def column_keys(self) -> pd.Index:
        """Numbers that name the same column in every later program. Each copy has its own range."""
        problem, block, copies = self.problem, self.blocks(), self._copies()
        uncertainty, width = problem.uncertainty, len(problem.x) + len(problem.y)

        def copy_number(*identity: object) -> int:
            return self._copy_numbers.setdefault(identity, len(self._copy_numbers) + 1)

        keys = [np.arange(width)]
        for scenario, snapshots in copies[1:]:
            number = np.zeros(len(block), dtype=np.int64)
            for b in np.unique(block[snapshots]):
                inside = block == b
                number[inside] = copy_number(
                    inside.argmax(), scenario[inside[uncertainty.snapshot]].tobytes()
                )
            here = np.flatnonzero(snapshots[problem.y.snapshot])
            keys.append(number[problem.y.snapshot[here]] * width + here)
        if len(copies) > 1:
            # An excess changes its meaning whenever scenarios or blocks do.
            fresh = copy_number(len(self._scenarios), block.tobytes())
            keys.append(fresh * width + np.unique(block[copies[1][1]]))
        return pd.Index(np.concatenate(keys))

    def _block_costs(
        self, block: np.ndarray, copies: list[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[sparse.csr_array, list[np.ndarray]]:
        """Each block's cost: a row over y, plus a constant in each scenario copy."""
        y, uncertainty = self.problem.y, self.problem.uncertainty
        rows = sparse.csr_array(
            (y.cost, (block[y.snapshot], np.arange(len(y)))), (block[-1] + 1, len(y))
        )
        rows.eliminate_zeros()
        by_snapshot = [
            uncertainty.by_snapshot(self.problem.xi_cost * scenario) for scenario, _ in copies
        ]
        return rows, [np.bincount(block, cost) for cost in by_snapshot]

    def completed(self, program: Program, x: np.ndarray, clock: Clock) -> np.ndarray | None:
        """The best solution of `program` that has the schedule `x`, if there is one."""
        values = np.r_[x, np.zeros(len(program.columns) - len(x))]
        rest = LinearSolver(program.restricted(np.arange(len(values)) >= len(x), values), clock)
        found = rest.solve().values
        return None if found is None else np.r_[x, found]

    def learn(
        self, x: np.ndarray, worst: Dispatch, tolerance: float, clock: Clock
    ) -> tuple[bool, KeyedSolution | None]:
        """Grows until it prices `x` within `tolerance` of `worst`. Returns whether it grew.

        Also returns the solution with the schedule `x` that it met on the way, if any.
        """
        problem, new_snapshots = self.problem, self.hold_limits(worst.limits)
        if self._complete or not worst.feasible:
            grew = self.hold_everything() or bool(new_snapshots.size)
            if any(np.array_equal(worst.scenario, scenario) for scenario, _ in self._copies()):
                return grew, None
            self._scenarios.append(
                (worst.scenario, np.ones(problem.uncertainty.snapshots, dtype=bool))
            )
            return True, None

        # With the priced rows held, the blocks' costs in `worst` are those of the relaxation.
        # Ramps between the same snapshots come along, or the next schedule would cheat on those.
        priced = worst.rows[~self.held[worst.rows]]
        tied = np.isin(problem.span[0], problem.span[0][priced[problem.is_ramp[priced]]])
        alongside = tied & problem.is_ramp & ~(self.held | problem.implied)
        new_rows = np.union1d(priced, np.flatnonzero(alongside))
        self.held[new_rows] = True
        new_snapshots = np.r_[new_snapshots, problem.span[0][new_rows]]
        self.grown |= bool(new_snapshots.size)
        values, block = self.completed(self.program(), x, clock), self.blocks()
        if values is None:
            return bool(new_snapshots.size), None
        solved = values, self.column_keys()
        shortfall = np.bincount(block, worst.cost_by_snapshot) - self._block_values(values, block)
        order = np.argsort(shortfall)
        needed = np.isin(block, order[np.cumsum(shortfall[order].clip(min=0)) > tolerance])
        before = sum(snapshots.sum() for _, snapshots in self._copies())
        if needed.any():
            self._scenarios.append((worst.scenario, needed))
        self.grown |= bool(needed.any())
        grew = sum(snapshots.sum() for _, snapshots in self._copies()) > before
        return grew or bool(new_snapshots.size), solved

    def _block_values(self, values: np.ndarray, block: np.ndarray) -> np.ndarray:
        copies = self._copies()
        block_cost, block_constant = self._block_costs(block, copies)
        first_copy = values[len(self.problem.x) :][: len(self.problem.y)]
        result = block_cost @ first_copy + block_constant[0]
        if len(copies) > 1:
            contested = np.unique(block[copies[1][1]])
            result[contested] += values[-len(contested) :]
        return result


def limits_broken_by(
    grid: FlowModel, values: np.ndarray, scenario: np.ndarray, known: np.ndarray
) -> tuple[FlowLimits, Rows]:
    """`values` begin with a schedule and its dispatch of `scenario`. The rows are over them."""
    x, y = np.split(values, np.cumsum([grid.on_x.shape[1], grid.on_y.shape[1]]))[:2]
    keys = Monitor(grid, x).broken_by_dispatch(y, scenario, _NOTICEABLE_MW)
    new = grid.limits(np.setdiff1d(keys, known))
    matrix = -sparse.hstack([new.on_x, new.on_y], format="csr")
    matrix.resize(len(new.keys), len(values))
    return new, Rows(matrix, new.on_xi @ scenario - new.upper)
