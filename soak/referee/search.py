"""Brute force on a program: a schedule against every corner, and the best of all schedules."""

from __future__ import annotations

import random
import time
from dataclasses import dataclass
from itertools import product
from math import inf, prod

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from soak.referee.corners import Scenario
from soak.referee.program import ADAPTS, AHEAD, UNCERTAIN, Key, Program

MOST_CORNERS = 600
_SAMPLED_CORNERS = 150
_STATUS = highspy.HighsModelStatus


class Undecided(Exception):
    """The referee's own solver gave no answer."""


class OutOfTime(Exception):
    """The referee has used up its time for this case."""


@dataclass(frozen=True)
class Priced:
    cost: float
    scenario: Scenario
    decisions: dict[Key, float]


def _solver(deadline: float) -> highspy.Highs:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise OutOfTime
    highs = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "time_limit": seconds,
        "mip_rel_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-8,
        "mip_heuristic_effort": 0.0,
        "mip_heuristic_run_feasibility_jump": False,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "mip_allow_restart": False,
    }.items():
        highs.setOptionValue(option, value)
    return highs


def _add_rows(highs: highspy.Highs, a: sparse.sparray, low: np.ndarray, high: np.ndarray) -> None:
    a = sparse.csr_array(a)
    status = highs.addRows(a.shape[0], low, high, a.nnz, a.indptr, a.indices, a.data)
    if status == highspy.HighsStatus.kError:
        raise Undecided("a row or column that it cannot take")


def _solve(highs: highspy.Highs) -> np.ndarray | None:
    """None if nothing is feasible. No case is drawn that could be unbounded."""
    for _ in range(2):
        highs.run()
        status = highs.getModelStatus()
        if status == _STATUS.kOptimal:
            return np.array(highs.getSolution().col_value)
        if status in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
            return None
        if status == _STATUS.kTimeLimit:
            raise OutOfTime
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
    raise Undecided(status.name)


class Search:
    """Snapshots that no row of the dispatch connects form blocks, each with its own worst case."""

    def __init__(
        self, program: Program, corners: dict[int, list[Scenario]], deadline: float = inf
    ) -> None:
        self.deadline = deadline
        self.keys = list(program.columns)
        position = {key: j for j, key in enumerate(self.keys)}
        self.lower, self.upper, self.cost, stage, self.integer = (
            np.array([getattr(column, name) for column in program.columns.values()], float)
            for name in ("lower", "upper", "cost", "stage", "integer")
        )
        self.x, self.xi, self.y = (np.flatnonzero(stage == s) for s in (AHEAD, UNCERTAIN, ADAPTS))
        rows = list(program.rows.values())
        self.low, self.high = np.array([(row.lower, row.upper) for row in rows], float).T
        entries = [(v, i, position[key]) for i, row in enumerate(rows) for v, key in row.terms]
        value, i, j = map(np.array, zip(*entries, strict=True))
        self.a = sparse.csc_array((value.astype(float), (i, j)), (len(rows), len(position)))

        snapshot = np.array([key[2] for key in self.keys]) - min(corners)
        later = stage[j] != AHEAD
        touches = sparse.csr_array(
            (np.ones(later.sum()), (i[later], snapshot[j[later]])), (len(rows), len(corners))
        )
        self.blocks, block = connected_components(touches.T @ touches)
        self.block_of_y, self.block_of_xi = block[snapshot[self.y]], block[snapshot[self.xi]]
        self.corners = [
            [corners[t] for t, its in zip(corners, block, strict=True) if its == b]
            for b in range(self.blocks)
        ]
        self.exhaustive = all(prod(map(len, block)) <= MOST_CORNERS for block in self.corners)

    def _values(self, scenario: Scenario) -> np.ndarray:
        return np.array([scenario[self.keys[j]] for j in self.xi], float)

    def _scenarios(self) -> np.ndarray:
        """A row for each solve. Together they hold every corner of every block, or a sample."""
        dice, by_block = random.Random(0), []
        for block in self.corners:
            if prod(map(len, block)) <= MOST_CORNERS:
                by_block.append(list(product(*block)))
            else:
                by_block.append([tuple(map(dice.choice, block)) for _ in range(_SAMPLED_CORNERS)])
        table = []
        for k in range(max(map(len, by_block))):
            parts = (part for block in by_block for part in block[k % len(block)])
            table.append(self._values({key: mw for part in parts for key, mw in part.items()}))
        return np.array(table)

    def _worst_case(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        highs, everything = _solver(self.deadline), np.arange(len(self.cost))
        highs.addVars(len(everything), self.lower, self.upper)
        highs.changeColsCost(len(everything), everything, self.cost)
        highs.changeColsBounds(len(x), self.x, x, x)
        _add_rows(highs, self.a, self.low, self.high)
        dearest, worst = np.full(self.blocks, -inf), np.zeros(len(self.xi))
        for values in self._scenarios():
            highs.changeColsBounds(len(values), self.xi, values, values)
            if (solution := _solve(highs)) is None:
                return inf, values
            cost = np.bincount(self.block_of_y, (self.cost * solution)[self.y], self.blocks)
            worst = np.where((cost > dearest)[self.block_of_xi], values, worst)
            dearest = np.maximum(cost, dearest)
        return self.cost[self.x] @ x + dearest.sum(), worst

    def _against(self, scenarios: list[Scenario], below: float) -> tuple[float, np.ndarray] | None:
        """The best schedule against these scenarios alone: a MILP with a dispatch for each."""
        highs = _solver(self.deadline)
        copies, decided = len(scenarios), len(self.x) + self.blocks
        free = np.full(self.blocks, inf)
        highs.addVars(len(self.x), self.lower[self.x], self.upper[self.x])
        highs.addVars(self.blocks, -free, free)
        highs.changeColsCost(
            decided, np.arange(decided), np.r_[self.cost[self.x], np.ones(self.blocks)]
        )
        integer = self.integer[self.x].astype(np.uint8)
        highs.changeColsIntegrality(len(self.x), np.arange(len(self.x)), integer)
        each_y = np.arange(len(self.y))
        costs = sparse.coo_array((self.cost[self.y], (self.block_of_y, each_y)))
        shared = sparse.block_diag([self.a[:, self.x], -sparse.eye_array(self.blocks)])
        own = sparse.vstack([self.a[:, self.y], costs])
        low, high = [], []
        for scenario in scenarios:
            highs.addVars(len(self.y), self.lower[self.y], self.upper[self.y])
            shift = self.a[:, self.xi] @ self._values(scenario)
            low += [self.low - shift, -free]
            high += [self.high - shift, np.zeros(self.blocks)]
        a = sparse.hstack([sparse.vstack([shared] * copies), sparse.block_diag([own] * copies)])
        _add_rows(highs, a, np.concatenate(low), np.concatenate(high))
        highs.setOptionValue("objective_bound", float(below))
        solution = _solve(highs)
        if solution is None or highs.getObjectiveValue() >= below:
            return None
        x = solution[: len(self.x)]
        return highs.getObjectiveValue(), np.where(integer, x.round(), x)

    def cost_in(self, scenario: Scenario) -> float:
        """The least cost of one scenario that is known ahead."""
        found = self._against([scenario], inf)
        return found[0] if found else inf

    def best(self, scenarios: list[Scenario], below: float = inf) -> Priced | None:
        """The schedule with the cheapest worst case, if that is `below`. Adds to `scenarios`.

        The MILP on a few scenarios underrates every schedule, so it can rule out all that remain.
        """
        best, seen = None, set()
        while (found := self._against(scenarios, below)) and tuple(found[1]) not in seen:
            underrated, x = found
            seen.add(tuple(x))
            cost, values = self._worst_case(x)
            worst = dict(zip((self.keys[j] for j in self.xi), values, strict=True))
            if worst not in scenarios:
                scenarios.append(worst)
            if cost < below:
                decisions = {self.keys[j]: x[k] for k, j in enumerate(self.x) if self.integer[j]}
                best, below = Priced(cost, worst, decisions), cost
            if cost <= underrated + 1e-9 * abs(underrated):
                break
        return best
