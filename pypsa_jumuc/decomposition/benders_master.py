"""The Benders master: the cheapest calendar, with each piece's cost bounded by its cuts."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.benders_cuts import Cut
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal, LinearSolver, SolverFailure, solve_with_highs
from pypsa_jumuc.mip.program import Columns, Program
from pypsa_jumuc.rules.resource import Resource
from pypsa_jumuc.scheduling.program import CalendarProgram, Choice, PricedCalendar, holding

# The cuts are divided so that a piece costs about this much, which suits a solver's tolerances.
_TYPICAL_VALUE = 1e3


class BendersMaster:
    """Never above the true cost of running the system. Calendars are by (job, period)."""

    def __init__(self, rules: CalendarProgram, periods: list[slice]) -> None:
        self._rules, self._periods = rules, periods
        jobs = rules.starts.shape[0]
        self.constants = [np.empty(0) for _ in periods]
        self.slopes = [np.empty((0, jobs, own.stop - own.start)) for own in periods]
        self.sees_every_start = len(rules.starts) <= tuning.MOST_STARTS
        self.is_small = self.sees_every_start and len(rules.starts) <= tuning.FEW_STARTS

    @property
    def has_every_piece(self) -> bool:
        return all(map(len, self.constants))

    def add(self, piece: int, cut: Cut) -> None:
        self.constants[piece] = np.r_[self.constants[piece], cut.constant]
        self.slopes[piece] = np.concatenate([self.slopes[piece], cut.slope[None]])

    def at(self, piece: int, out: np.ndarray) -> np.ndarray:
        """The value of each of the piece's cuts."""
        own = out[:, self._periods[piece]]
        return self.constants[piece] + np.tensordot(self.slopes[piece], own, 2)

    def value(self, out: np.ndarray) -> float:
        return float(sum(self.at(piece, out).max() for piece in range(len(self._periods))))

    def added(self, out: np.ndarray, jobs: list[int]) -> np.ndarray:
        """Exact for a job that is out for all of a piece; shared evenly among the periods."""
        costs, length = np.zeros((len(jobs), out.shape[1])), np.diff(self._rules.starts.edges)
        for piece, own in enumerate(self._periods):
            values = self.at(piece, out)
            rise = (values[:, None] + self.slopes[piece][:, jobs].sum(axis=2)).max(0) - values.max()
            costs[:, own] = np.outer(rise, length[own] / length[own].sum())
        return costs

    def relaxed(self, known: PricedCalendar, clock: Clock) -> tuple[float, np.ndarray]:
        """A lower bound from the linear program, and its fractional calendar."""
        choice, program = self._program(known)
        solution = LinearSolver(program, clock).solve()
        if solution.values is None:
            raise SolverFailure(f"The calendar's relaxation is {solution.status}.")
        out = choice.to_out @ solution.values[: choice.to_out.shape[1]]
        bound = solution.value if self.sees_every_start else self._priced(choice, solution.duals)
        return bound, out.reshape(known.out.shape).clip(0, 1)

    def searched(
        self, known: PricedCalendar, goal: Goal, clock: Clock
    ) -> tuple[float, PricedCalendar | None]:
        """A lower bound from the integer program, and its best calendar. Needs every start."""
        choice, program = self._program(known)
        held = holding(program, choice.start_columns[np.isin(choice.starts, known.starts)])
        start = solve_with_highs(held, Goal(), clock).values
        solution = solve_with_highs(program, replace(goal, start=start), clock)
        if solution.status == "infeasible":
            raise SolverFailure("The calendar's program is infeasible, though a plan exists.")
        found = None if solution.values is None else self._rules.read(choice, solution.values)
        return solution.bound, found

    def _program(self, known: PricedCalendar) -> tuple[Choice, Program]:
        """The calendar's rules, a column for each piece's cost, and last a row for each cut."""
        starts = self._rules.starts
        some = np.arange(len(starts))
        if not self.sees_every_start:
            some = self._rules.with_tied_starts(
                np.union1d(starts.thinned(tuning.STARTS_PER_JOB), known.starts)
            )
        choice, scale = self._rules.choice(some), self._scale()
        flat = np.arange(np.prod(starts.shape)).reshape(starts.shape)
        on_out = sparse.vstack(
            [
                sparse.csr_array(slopes.reshape(len(slopes), -1))
                @ choice.to_out[flat[:, own].ravel()]
                for slopes, own in zip(self.slopes, self._periods, strict=True)
            ]
        )
        on_cost = sparse.block_diag([np.ones((len(own), 1)) for own in self.constants])
        rules, constants = choice.program, np.concatenate(self.constants)
        return choice, Program(
            Columns.join(rules.columns, Columns.continuous(np.full(len(self._periods), scale))),
            sparse.block_array([[rules.matrix, None], [-on_out / scale, on_cost]], format="csr"),
            np.r_[rules.lower, constants / scale],
            np.r_[rules.upper, constants + math.inf],
        )

    def _scale(self) -> float:
        return max(float(np.median(np.abs(np.concatenate(self.constants)))) / _TYPICAL_VALUE, 1.0)

    def _priced(self, choice: Choice, duals: np.ndarray) -> float:
        """A bound for all starts, from the prices of a program that had only some.

        With the cuts mixed, resources priced, and no other rule, each job takes its best start.
        """
        starts, study = self._rules.starts, self._rules.study
        counts = [len(own) for own in self.constants]
        weights = np.split(
            duals[len(duals) - sum(counts) :].clip(min=1e-15), np.cumsum(counts)[:-1]
        )
        bound, price = 0.0, np.zeros(starts.shape)
        for piece, weight in enumerate(weights):
            bound += weight @ self.constants[piece] / weight.sum()
            price[:, self._periods[piece]] = np.tensordot(
                weight / weight.sum(), self.slopes[piece], 1
            )
        for rule in self._rules.rules:
            if isinstance(rule, Resource):
                wages, constant = rule.priced(choice.model, duals, choice.step)
                price, bound = price + wages, bound + constant
        total = starts.total(price)
        for number, job in enumerate(study.jobs):
            own = starts.job == number
            cost = job.cost + (job.events == 1) * job.shift_cost * np.abs(job.shift)
            least = job.events * (total[own] + cost[starts.snapshot[own]]).min(initial=math.inf)
            bound += least if job.skip_cost is None else min(least, job.skip_cost)
        return float(bound)
