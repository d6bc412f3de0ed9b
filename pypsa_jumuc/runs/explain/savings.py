"""What a move saves: the plan against a robust plan with that one job at its requested start."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pypsa

from pypsa_jumuc.inputs import past, pieces
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.model.build import BuiltModel, build_model, build_without_calendar
from pypsa_jumuc.model.dispatch import SLACKS
from pypsa_jumuc.model.job_columns import OUT, START
from pypsa_jumuc.model.linear import ABSENT
from pypsa_jumuc.results import record, shedding, views
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.run import Run
from pypsa_jumuc.robust.settings import State
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.runs import vicinity
from pypsa_jumuc.runs.explain.clashes import Calendar, Starts, covered
from pypsa_jumuc.runs.settings import settings_of

LONGEST_WHOLE = 400
"""Snapshots. A longer horizon is built in windows around a job's dates."""
_LONGEST_TIED = 750
_NEAR_HOURS = 24


@dataclass(frozen=True)
class Bracket:
    """A cost, or a difference of costs, lies from `least` to `most`."""

    least: float
    most: float
    shed: float = 0.0
    """MWh, in the worst scenario found."""

    def __add__(self, other: Bracket) -> Bracket:
        return Bracket(self.least + other.least, self.most + other.most, self.shed + other.shed)

    def __sub__(self, other: Bracket) -> Bracket:
        return Bracket(self.least - other.most, self.most - other.least, self.shed - other.shed)

    @property
    def impossible(self) -> bool:
        return self.least == math.inf


class Savings:
    def __init__(self, n: pypsa.Network, calendar: Calendar) -> None:
        self._n, self._calendar, self._study = n, calendar, calendar.study
        self._results = {
            (component, attribute): record.output(n, component, attribute, self._study.snapshots)
            for component, attribute in (
                *((c, attribute) for c in UNITS for attribute in ("status", "p")),
                *((c, level) for c, (level, _, _) in past.LEVELS.items()),
            )
        }
        count, tied = len(self._study.snapshots), self._spans_it_all
        self.out_of_reach = tied and count > _LONGEST_TIED
        self._in_windows = count > LONGEST_WHOLE and not tied

    @property
    def _spans_it_all(self) -> bool:
        """Whether a rule may tie distant snapshots, so that a window cannot stand alone."""
        n = self._study.network
        limited = np.isfinite(n.c["Generator"].static[["e_sum_min", "e_sum_max"]]).any(axis=None)
        own = self._study.options.extra_functionality is not None
        return bool(limited or own or len(n.c["GlobalConstraint"].static))

    def of(self, job: Job, clock: Clock) -> Bracket:
        """Net of the costs of the job itself."""
        planned, wanted = self._calendar.starts[job.key], self._calendar.as_requested(job)
        near = vicinity.around(self._study, job, [*planned[:1], wanted[0]], _NEAR_HOURS)
        starts = {**self._calendar.starts, job.key: wanted}
        if not self._in_windows:
            return self._in_the_whole(starts, near, clock)
        own = _own_cost(job, wanted) - _own_cost(job, planned)
        saving = Bracket(own, own)
        edges = np.flatnonzero(np.diff(np.r_[False, near, False])).reshape(-1, 2)
        for done, (first, stop) in enumerate(edges):
            share = (stop - first) / np.diff(edges[done:]).sum()
            saving += self._in_a_window(starts, first, stop, clock.within(share * clock.remaining))
        return saving

    @cached_property
    def _whole(self) -> BuiltModel:
        return build_model(self._study)

    def _in_the_whole(self, starts: Starts, near: np.ndarray, clock: Clock) -> Bracket:
        built, n = self._whole, self._n
        given = np.full(len(built.problem.x), np.nan)
        for job in self._study.jobs:
            _fill(given, built.columns_of(START, job), np.isin(range(len(near)), starts[job.key]))
        cost = _solve(built, self._with_commitment(built, given, ~near, slice(None)), clock)
        if cost.impossible and not near.all():  # Only a free commitment can show that.
            cost = _solve(built, given, clock)
        plan = views.summary(n, False)
        shed = shedding.shed_energy(n, views.worst_shedding(n))
        return cost - Bracket(plan.worst_case_cost, plan.upper_bound, shed)

    def _in_a_window(self, starts: Starts, first: int, stop: int, clock: Clock) -> Bracket:
        """It starts from the plan's state, and its last snapshot keeps the plan's commitment."""
        study, part = self._study, slice(first, min(stop + 1, len(self._study.snapshots)))
        state = past.state_after(
            study.network, {k: t.iloc[:first] for k, t in self._results.items()}
        )
        planned = {key: out[part] for key, out in self._calendar.out.items()}
        wanted = {job.key: covered(job, starts[job.key])[part] for job in study.jobs}
        jobs = [
            replace(job, loss=job.loss[part], stops=job.stops[part])
            for job in study.jobs
            if planned[job.key].any() or wanted[job.key].any()
        ]
        built = build_without_calendar(pieces.cut(study, part, state, jobs))
        held = np.arange(part.start, part.stop) >= stop

        def cost(out: dict[str, np.ndarray], clock: Clock) -> Bracket:
            given = np.full(len(built.problem.x), np.nan)
            for job in jobs:
                _fill(given, built.columns_of(OUT, job), out[job.key])
            return _solve(built, self._with_commitment(built, given, held, part), clock)

        # Both are committed anew: a long plan's own gap could outweigh the saving.
        before, after = cost(planned, clock.within(clock.remaining / 2)), cost(wanted, clock)
        # A window cannot show that no commitment of the whole horizon would do.
        return (
            Bracket(-math.inf, math.inf)
            if before.impossible or after.impossible
            else after - before
        )

    def _with_commitment(
        self, built: BuiltModel, given: np.ndarray, held: np.ndarray, part: slice
    ) -> np.ndarray:
        """With the plan's statuses in the snapshots that `held` marks."""
        given = given.copy()
        for component in UNITS:
            status = self._results[component, "status"].iloc[part].round()
            columns = built.layout.in_x(built.model.labels(f"{component}-status", status.columns))
            _fill(given, columns[held], status.to_numpy()[held])
        return given


def _fill(given: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    given[columns[columns != ABSENT]] = values[columns != ABSENT]


def _own_cost(job: Job, starts: list[int]) -> float:
    if not starts:
        return job.skip_cost or 0.0
    return float(job.cost[starts].sum() + job.shift_cost * abs(job.shift[starts[0]]))


def _solve(built: BuiltModel, given: np.ndarray, clock: Clock) -> Bracket:
    """The least worst-case cost with the columns of x held at `given`, where that is a number."""

    def held(problem: TwoStageProblem) -> TwoStageProblem:
        x = problem.x
        x = replace(x, lower=np.fmax(x.lower, given), upper=np.fmin(x.upper, given))
        return replace(problem, x=x, outage_starts=())

    problem, options = held(built.reduced), built.study.options
    if (problem.x.lower > problem.x.upper).any():
        return Bracket(math.inf, math.inf)
    outcome = Run(problem, settings_of(options), clock, State(), held(built.problem)).run()
    if outcome.condition == "infeasible":
        return Bracket(math.inf, math.inf)
    if (best := outcome.best) is None:
        return Bracket(outcome.lower, math.inf)
    shed = np.isin(built.reduced_y, built.model.all_labels(SLACKS["shedding"]))
    energy = best.worst.y[shed] @ built.study.hours[problem.y.hour[shed]]
    return Bracket(outcome.lower, best.upper, float(energy))
