"""Solves a plan again with a part of it held, without learning its scenarios twice."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pypsa

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.mip import neighbourhoods
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal
from pypsa_jumuc.mip.program import Columns, Program
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.held import Held
from pypsa_jumuc.model.solve import settings_of, solve
from pypsa_jumuc.results import record
from pypsa_jumuc.robust.master.restricted import RestrictedMaster
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.run import Outcome
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, DispatchModel, Recourse
from pypsa_jumuc.study.study import Study


class Resolver:
    """Keeps one restricted master, whose scenarios and lazy constraints hold whatever is held."""

    def __init__(self, built: BuiltModel, master: RestrictedMaster) -> None:
        self.built, self._master = built, master
        self._completed: tuple[bytes, Program, np.ndarray | None] | None = None

    @staticmethod
    def of_stored_plan(n: pypsa.Network, built: BuiltModel) -> Resolver:
        """It starts from the plan's worst case. `built` may cover a part of the plan's horizon."""
        worst = built.reduced.uncertainty.clipped(record.worst_scenario(n, built.study))
        return Resolver(built, RestrictedMaster(built.reduced, worst))

    @property
    def problem(self) -> TwoStageProblem:
        return self._master.problem

    def solve(self, held: Held, clock: Clock) -> Outcome:
        """The best robust plan that keeps `held`, with proven bounds."""
        settings = settings_of(self.built.study.options)
        outcome = solve(self.built, settings, clock, RunState(), held, self._master)
        # After an alarm, what the master has learnt is in doubt.
        if not outcome.record.state.paths["self-check alarm"]:
            self._master, self._completed = outcome.restricted.for_bounds_of(self.problem), None
        return outcome

    def nearby(
        self, x: np.ndarray, held: Held, near: np.ndarray, limit: float, clock: Clock
    ) -> np.ndarray | None:
        """A schedule that keeps `held`, and costs at most `limit` in the scenarios known so far.

        Outside the snapshots that `near` marks, the dispatch stays that of `x`. It proves nothing.
        """
        try:
            program, values = self._master_at(x, clock)
        except OutOfTime:
            return None
        if values is None or held.is_out_of_bounds:
            return None
        free = np.r_[near, True][program.columns.snapshot]
        rest = neighbourhoods.holding(program, values, free).take(np.arange(len(x), len(free)))
        goal = Goal(good_value=limit, good_bound=limit + tolerance(limit))
        part = Columns.join(held.applied_to(self.problem.x), rest)
        # The linear program alone rules out most, at far less than the cost of a search.
        for columns in (replace(part, integer=part.integer & False), part):
            found = neighbourhoods.search(program, [columns], goal, clock, {})
            if found is None or program.value(found) > limit:
                return None
        assert found is not None
        schedule = self.problem.rounded(found)
        return schedule if self.problem.first_stage().is_met_by(schedule) else None

    def dispatch(self, x: np.ndarray, scenario: np.ndarray, clock: Clock) -> Dispatch:
        return Recourse(self.problem, x, clock, self._dispatches).dispatch(scenario)

    def learn(self, x: np.ndarray, worst: Dispatch, clock: Clock) -> bool:
        """Returns whether `worst` was news."""
        self._completed = None
        return self._master.learn(x, worst, tolerance(worst.cost), clock)[0]

    @cached_property
    def _dispatches(self) -> DispatchModel:
        return DispatchModel(self.problem)

    def _master_at(self, x: np.ndarray, clock: Clock) -> tuple[Program, np.ndarray | None]:
        if self._completed is None or self._completed[0] != x.tobytes():
            program = self._master.program()
            self._completed = x.tobytes(), program, self._master.completed(program, x, clock)
        return self._completed[1:]


def tolerance(cost: float) -> float:
    """Costs that differ by less are a tie."""
    return 1e-8 * abs(cost) + 1e-6


def snapshots_around(study: Study, job: Job, starts: Iterable[int], hours: float) -> np.ndarray:
    """Marks the snapshots within `hours` of these outages, or as many as the unit needs to turn."""
    steps = 1
    if job.component in UNITS:
        unit = study.network.c[job.component].static.loc[job.name]
        steps += int(max(unit.min_up_time, unit.min_down_time) * unit.committable)
    positions, ends = np.arange(len(study.hours)), study.hours.cumsum()
    near = np.zeros(len(positions), dtype=bool)
    for first in starts:
        last = job.end[first]
        near |= (positions >= first - steps) & (positions <= last + steps)
        near |= (ends > ends[first] - study.hours[first] - hours) & (ends <= ends[last] + hours)
    return near
