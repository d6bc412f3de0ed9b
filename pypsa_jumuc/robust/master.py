"""Solves the master problem: plainly, or by the cheapest step that makes progress."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust import neighbourhoods
from pypsa_jumuc.robust.clock import Clock
from pypsa_jumuc.robust.folding import Folded, fold
from pypsa_jumuc.robust.highs import Goal, LinearSolver, Solution, solve_with_highs
from pypsa_jumuc.robust.problem import Program, TwoStageProblem
from pypsa_jumuc.robust.recourse import Dispatch, Recourse
from pypsa_jumuc.robust.relaxation import Relaxation
from pypsa_jumuc.robust.settings import Settings
from pypsa_jumuc.robust.solvers import solve_program

# With fewer integer columns than this, branch and bound is as quick as any shortcut.
_SMALL = 200
_RELAXED_ROUNDS = 3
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

        report = goal.report and (lambda bound: goal.report(valid(bound)))
        solution = self._branch(program, Goal(goal.gap, report=report), clock)
        return Proposal(solution.status, self._schedule(solution.values), solution.value, valid(solution.bound))

    def learn(self, x: np.ndarray, worst: Dispatch, clock: Clock, exactly: bool = False) -> bool:
        """Adds what is needed to price `x` at its worst scenario. Returns whether it added any."""
        share = 1e-9 if exactly else _UNDERRATING * self.settings.gap
        return self.relaxation.learn(x, worst, share * abs(worst.cost), clock)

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


class FastMaster(PlainMaster):
    """Lazy rows, scenarios by block, identical units merged, and warm starts.

    While the scenarios are still being found, a schedule is only repaired where they hurt it.
    Branch and bound over the whole horizon comes once the master prices its schedule rightly.
    """

    def __init__(self, problem: TwoStageProblem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.relaxation = Relaxation(problem, problem.uncertainty.highest, complete=False)
        self._shortcuts = settings.solver_name == "highs" and problem.x.integer.sum() > _SMALL
        self._merge = True
        self._last: np.ndarray | None = None
        self._repairs_left = 8

    def solve(self, goal: Goal, floor: float, proven: float, clock: Clock) -> Proposal:
        proposal = None
        if self._shortcuts and self._last is None:
            proposal = self._round_relaxation(goal, clock)
        elif self._shortcuts and self.relaxation.grown.any() and self._repairs_left:
            proposal = self._repair(clock)
        if proposal is None:
            proposal = self._search(goal, floor, clock)
        self.relaxation.grown[:] = False
        self._last = self._last if proposal.x is None else proposal.x
        return proposal

    def _programs(self) -> tuple[Program, Folded]:
        program = self.relaxation.program()
        return program, fold(program) if self._merge else Folded.unchanged(program)

    def _round_relaxation(self, goal: Goal, clock: Clock) -> Proposal | None:
        for rounds_left in reversed(range(_RELAXED_ROUNDS)):
            program, folded = self._programs()
            relaxed = LinearSolver(folded.program, clock).solve()
            if relaxed.values is None:
                return None
            if goal.report:
                goal.report(relaxed.value)
            x = folded.spread(relaxed.values)[: len(self.problem.x)]
            worst = Recourse(self.problem, x, clock).dispatch(self.problem.uncertainty.highest)
            if not (rounds_left and worst.feasible and self.learn(x, worst, clock)):
                break
        values = neighbourhoods.near_relaxation(folded.program, relaxed.values, 0.005, clock)
        return self._split(program, folded, Solution("stopped", values, bound=relaxed.value), clock)

    def _repair(self, clock: Clock) -> Proposal | None:
        self._repairs_left -= 1
        program, folded = self._programs()
        start = self._start(program, folded, self._last, clock)
        if start is None:
            return None
        windows = neighbourhoods.windows_over(self.relaxation.grown, lead=6)
        slack = 0.1 * self.settings.gap * abs(folded.program.value(start)) / len(windows)
        values = neighbourhoods.improved(folded.program, start, windows, slack, clock, cores=2)
        return self._split(program, folded, Solution("stopped", values), clock)

    def _search(self, goal: Goal, floor: float, clock: Clock) -> Proposal:
        program, folded = self._programs()
        starts = [self._start(program, folded, x, clock) for x in (goal.start, self._last)]
        start = min((s for s in starts if s is not None), key=folded.program.value, default=None)
        # As a stopping rule, the floor saves the same work as a row and spoils no bound.
        goal = replace(goal, start=start, good_value=floor)
        solution = self._branch(folded.program, goal, clock)
        if solution.values is None:
            return Proposal(solution.status, None, math.inf, solution.bound)
        proposal = self._split(program, folded, solution, clock)
        if proposal is None:
            return Proposal("stopped", None, math.inf, solution.bound, searched=False)
        return replace(proposal, searched=True)

    def _start(
        self, program: Program, folded: Folded, x: np.ndarray | None, clock: Clock
    ) -> np.ndarray | None:
        values = None if x is None else self.relaxation.completed(program, x, clock)
        return None if values is None else folded.sums @ values

    def _split(
        self, program: Program, folded: Folded, solution: Solution, clock: Clock
    ) -> Proposal | None:
        """Shares the counts out among the merged units. Merging ends if that proves costly."""
        values = solution.values
        if values is None:
            return None
        merged_value = folded.program.value(values)
        if folded.program is not program:
            goal = Goal(gap=self.settings.gap / 50)
            clock = clock.grace(5.0) if clock.expired else clock
            split = solve_with_highs(folded.splitting(program, values), goal, clock, neighbourhoods.QUICK)
            values = split.values
            self._merge = split.value - merged_value <= 0.25 * self.settings.gap * abs(merged_value)
        if values is None:
            return None
        x = self._schedule(values)
        return Proposal(solution.status, x, program.value(values), solution.bound, searched=False)
