"""The master problem, solved as the paper prints it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.master.relaxation import Relaxation
from pypsa_jumuc.robust.problem import Program, TwoStageProblem
from pypsa_jumuc.robust.settings import Settings
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, Solution
from pypsa_jumuc.robust.solving.solvers import solve_program
from pypsa_jumuc.robust.subproblem.recourse import Dispatch

# Share of the gap by which the master may underrate a known scenario.
_UNDERRATING = 0.05


@dataclass(frozen=True)
class Proposal:
    """A schedule, if one was found; its value in the master; and the master's bound."""

    status: str
    x: np.ndarray | None
    value: float
    bound: float
    searched: bool = True
    """Whether the whole master was solved to the gap asked for."""


class PlainMaster:
    """A full copy of the dispatch for each scenario, and the floor as a row."""

    def __init__(self, problem: TwoStageProblem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        forecast = np.zeros(problem.uncertainty.size)
        self.relaxation = Relaxation(problem, forecast, complete=True)

    def solve(self, goal: Goal, floor: float, proven: float, clock: Clock) -> Proposal:
        """`proven` is a valid lower bound already. The result's bound is valid too."""
        program = self.relaxation.program()
        if math.isfinite(floor):
            program = _with_floor(program, floor)
        above_floor = max(floor + 1e-6 * abs(floor), proven) if floor > proven else -math.inf

        def valid(bound: float) -> float:
            # A bound that only repeats an unproven floor says nothing.
            return bound if bound > above_floor else -math.inf

        def report(bound: float) -> None:
            if goal.report is not None:
                goal.report(valid(bound))

        solution = self._branch(program, Goal(goal.gap, report=report), clock)
        return Proposal(
            solution.status, self._schedule(solution.values), solution.value, valid(solution.bound)
        )

    def learn(self, x: np.ndarray, worst: Dispatch, clock: Clock, exactly: bool = False) -> bool:
        """Adds what is needed to price `x` at its worst scenario. Returns whether it added any."""
        share = 1e-9 if exactly else _UNDERRATING * self.settings.gap
        return self.relaxation.learn(x, worst, share * abs(worst.cost), clock)

    def close(self) -> None:
        """Ends any work in the background."""

    def _branch(self, program: Program, goal: Goal, clock: Clock, **tuning: object) -> Solution:
        name, options = self.settings.solver_name, self.settings.solver_options
        return solve_program(program, goal, clock, name, {**tuning, **options})

    def _schedule(self, values: np.ndarray | None) -> np.ndarray | None:
        if values is None:
            return None
        x = values[: len(self.problem.x)]
        return np.where(self.problem.x.integer | (np.abs(x - x.round()) < 1e-5), x.round(), x) + 0.0


def _with_floor(program: Program, floor: float) -> Program:
    """Minimises the larger of the objective and `floor`."""
    columns = program.columns
    level = columns.continuous(np.ones(1), lower=floor)
    grid = [[program.matrix, None], [sparse.csr_array(-columns.cost[None]), sparse.eye_array(1)]]
    return Program(
        columns.join(replace(columns, cost=0 * columns.cost), level),
        sparse.block_array(grid, format="csr"),
        np.r_[program.lower, program.offset],
        np.r_[program.upper, np.inf],
    )
