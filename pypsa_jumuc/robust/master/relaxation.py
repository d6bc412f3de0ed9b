"""The master problem: the schedule with a copy of the dispatch for each scenario found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc.robust.problem import Columns, Program, TwoStageProblem, hour_blocks
from pypsa_jumuc.robust.reformulations.cuts import Rows
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import LinearSolver
from pypsa_jumuc.robust.subproblem.recourse import TOLERANCE, Dispatch


class Relaxation:
    """Holds only the rows and the scenarios that have mattered so far.

    Hours that no held row connects form separate blocks. The uncertainty set is a product over
    hours, so each block can meet its own worst scenario, and needs copies for itself alone.
    Leaving rows out only lowers the cost, so the optimum is always a valid lower bound.
    With `complete`, all rows are held and the horizon is one block, as in textbook C&CG.
    """

    def __init__(self, problem: TwoStageProblem, scenario: np.ndarray, complete: bool) -> None:
        self.problem = problem
        self._complete = False
        ramp_like = problem.couples_hours & (problem.span[1] - problem.span[0] == 1)
        self.held = ~(problem.lazy | (ramp_like & (problem.lower < problem.upper)))
        self._scenarios: list[tuple[np.ndarray, np.ndarray]] = [
            (scenario, np.ones(problem.uncertainty.hours, dtype=bool))
        ]
        self._cuts: Rows | None = None
        self._cut_columns = pd.Index([])
        self._copies: dict[tuple[object, ...], int] = {}
        self.grown = np.zeros(problem.uncertainty.hours, dtype=bool)
        """The hours that `learn` has made dearer. Whoever uses this resets it."""
        if complete:
            self.hold_everything()

    def hold_everything(self) -> bool:
        """Returns whether that changed anything."""
        changed, self._complete = not self._complete, True
        self.held[:] = True
        return changed

    def hold_rows_broken_by(self, values: np.ndarray) -> None:
        """`values` solve the present program. Its first layer's dispatch is checked."""
        problem, scenario = self.problem, self._layers()[0][0]
        x, y = values[: len(problem.x)], values[len(problem.x) :][: len(problem.y)]
        activity = problem.on_x @ x + problem.on_y @ y + problem.on_xi @ scenario
        self.held |= np.maximum(problem.lower - activity, activity - problem.upper) > TOLERANCE

    def blocks(self) -> np.ndarray:
        """The block of each hour."""
        if self._complete:
            return np.zeros(self.problem.uncertainty.hours, dtype=int)
        return hour_blocks(self.problem, self.held)

    def _layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Layer k joins the k-th distinct scenario of each block that has one."""
        uncertainty, block = self.problem.uncertainty, self.blocks()
        edges = np.r_[0, np.bincount(block).cumsum()]
        layers: list[tuple[np.ndarray, np.ndarray]] = []
        for hours in map(slice, edges[:-1], edges[1:]):
            entries = slice(hours.start * uncertainty.per_hour, hours.stop * uncertainty.per_hour)
            pieces = [scenario[entries] for scenario, used in self._scenarios if used[hours].any()]
            for k, piece in enumerate({piece.tobytes(): piece for piece in pieces}.values()):
                if k == len(layers):
                    layers.append((np.zeros(uncertainty.size), np.zeros(len(block), dtype=bool)))
                layers[k][0][entries], layers[k][1][hours] = piece, True
        return layers

    def program(self, with_cuts: bool = True) -> Program:
        """Columns: x, each layer's dispatch, and the excess of a block's worst over its first."""
        problem, block, layers = self.problem, self.blocks(), self._layers()
        first_stage = problem.first_stage()
        contested = np.unique(block[layers[1][1]]) if len(layers) > 1 else np.empty(0, dtype=int)
        block_cost, block_constant = self._block_costs(block, layers)
        grid = [[first_stage.matrix, *[None] * (len(layers) + 1)]]
        columns, lower, upper = [problem.x], [first_stage.lower], [first_stage.upper]
        for k, (scenario, hours) in enumerate(layers):
            rows = self.held & ~problem.is_first_stage & np.r_[hours, False][problem.span[0]]
            here = hours[problem.y.hour]
            y = problem.y.take(here)
            columns.append(replace(y, cost=y.cost * (k == 0)))
            shift = (problem.on_xi @ scenario)[rows]
            grid.append([problem.on_x[rows], *[None] * (len(layers) + 1)])
            grid[-1][k + 1] = problem.on_y[rows][:, here]
            lower.append(problem.lower[rows] - shift)
            upper.append(problem.upper[rows] - shift)
            if k > 0:
                own = np.unique(block[hours])
                grid.append([None] * (len(layers) + 2))
                grid[-1][1], grid[-1][k + 1] = block_cost[own], -block_cost[own][:, here]
                grid[-1][-1] = sparse.csr_array(own[:, None] == contested, dtype=float)
                lower.append((block_constant[k] - block_constant[0])[own])
                upper.append(np.full(len(own), np.inf))
        columns.append(Columns.continuous(np.ones(len(contested)), lower=0.0))
        grid[0][-1] = sparse.csr_array((len(first_stage.lower), len(contested)))
        program = Program(
            Columns.join(*columns),
            sparse.block_array(grid, format="csr"),
            np.concatenate(lower),
            np.concatenate(upper),
            problem.offset + float(block_constant[0].sum()),
        )
        if self._cuts is None or not with_cuts:
            return program
        return self._current_cuts().added_to(program)

    def keep_cuts(self, cuts: Rows) -> None:
        """Adds rows to the present program, and to later ones that still have their columns."""
        self._cuts = cuts if self._cuts is None else Rows.join(self._current_cuts(), cuts)
        self._cut_columns = self._column_keys()

    def _current_cuts(self) -> Rows:
        assert self._cuts is not None
        keys = self._column_keys()
        place = keys.get_indexer(self._cut_columns)
        old = np.flatnonzero(place >= 0)
        move = sparse.csr_array((np.ones(len(old)), (old, place[old])), (len(place), len(keys)))
        whole = self._cuts.take(abs(self._cuts.matrix) @ (place < 0).astype(float) == 0)
        return Rows(whole.matrix @ move, whole.rhs)

    def _column_keys(self) -> pd.Index:
        """Numbers that name the same column in every later program. Each copy has its own range."""
        problem, block, layers = self.problem, self.blocks(), self._layers()
        uncertainty, width = problem.uncertainty, len(problem.x) + len(problem.y)

        def copy_number(*identity: object) -> int:
            return self._copies.setdefault(identity, len(self._copies) + 1)

        keys = [np.arange(width)]
        for scenario, hours in layers[1:]:
            number = np.zeros(len(block), dtype=np.int64)
            for b in np.unique(block[hours]):
                inside = block == b
                number[inside] = copy_number(
                    inside.argmax(), scenario[inside[uncertainty.hour]].tobytes()
                )
            here = np.flatnonzero(hours[problem.y.hour])
            keys.append(number[problem.y.hour[here]] * width + here)
        if len(layers) > 1:
            # An excess changes its meaning whenever scenarios or blocks do.
            fresh = copy_number(len(self._scenarios), block.tobytes())
            keys.append(fresh * width + np.unique(block[layers[1][1]]))
        return pd.Index(np.concatenate(keys))

    def _block_costs(
        self, block: np.ndarray, layers: list[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[sparse.csr_array, list[np.ndarray]]:
        """Each block's cost: a row over y, plus a constant in each layer."""
        y, uncertainty = self.problem.y, self.problem.uncertainty
        rows = sparse.csr_array(
            (y.cost, (block[y.hour], np.arange(len(y)))), (block[-1] + 1, len(y))
        )
        rows.eliminate_zeros()
        hourly = [uncertainty.by_hour(self.problem.xi_cost * scenario) for scenario, _ in layers]
        return rows, [np.bincount(block, cost) for cost in hourly]

    def completed(self, program: Program, x: np.ndarray, clock: Clock) -> np.ndarray | None:
        """The best solution of `program` that has the schedule `x`, if there is one."""
        values = np.r_[x, np.zeros(len(program.columns) - len(x))]
        rest = LinearSolver(program.restricted(np.arange(len(values)) >= len(x), values), clock)
        found = rest.solve().values
        return None if found is None else np.r_[x, found]

    def learn(self, x: np.ndarray, worst: Dispatch, tolerance: float, clock: Clock) -> bool:
        """Grows until it prices `x` within `tolerance` of `worst`. Returns whether it grew."""
        everywhere = np.ones(self.problem.uncertainty.hours, dtype=bool)
        if self._complete or not worst.feasible:
            grew = self.hold_everything()
            if any(np.array_equal(worst.scenario, scenario) for scenario, _ in self._layers()):
                return grew
            self._scenarios.append((worst.scenario, everywhere))
            return True

        # With the priced rows held, the blocks' costs in `worst` are those of the relaxation.
        # Rows that tie the same hours come along, or the next schedule would cheat on those.
        first, couples = self.problem.span[0], self.problem.couples_hours
        priced = worst.rows[~self.held[worst.rows]]
        alongside = couples & ~self.problem.lazy & np.isin(first, first[priced[couples[priced]]])
        new_rows = np.union1d(priced, np.flatnonzero(alongside & ~self.held))
        self.held[new_rows] = True
        self.grown[self.problem.span[0][new_rows]] = True
        program, block = self.program(), self.blocks()
        values = self.completed(program, x, clock)
        if values is None:
            return bool(new_rows.size)
        shortfall = np.bincount(block, worst.hourly_cost) - self._block_values(values, block)
        order = np.argsort(shortfall)
        needed = order[np.cumsum(shortfall[order].clip(min=0)) > tolerance]
        before = sum(hours.sum() for _, hours in self._layers())
        self._scenarios.append((worst.scenario, np.isin(block, needed)))
        self.grown |= np.isin(block, needed)
        return bool(new_rows.size) or sum(hours.sum() for _, hours in self._layers()) > before

    def _block_values(self, values: np.ndarray, block: np.ndarray) -> np.ndarray:
        layers = self._layers()
        block_cost, block_constant = self._block_costs(block, layers)
        first_layer = values[len(self.problem.x) :][: len(self.problem.y)]
        result = block_cost @ first_layer + block_constant[0]
        if len(layers) > 1:
            contested = np.unique(block[layers[1][1]])
            result[contested] += values[-len(contested) :]
        return result
