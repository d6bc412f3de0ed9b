"""Looks for schedules with jobs back at their requested start, in the scenarios known so far."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.job_columns import START
from pypsa_jumuc.model.linear import ABSENT
from pypsa_jumuc.robust.master.relaxation import Relaxation
from pypsa_jumuc.robust.program import Program
from pypsa_jumuc.robust.record import Assessed
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, solve_with_highs
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, DispatchModel, Recourse
from pypsa_jumuc.runs import vicinity

_NEAR_HOURS = 6
_SHARE_FOR_ONE_TRY = 0.5


def moved(built: BuiltModel, x: np.ndarray) -> list[Job]:
    """The jobs that are moved or skipped, and whose own rules allow their requested start."""
    starts = built.starts(x)
    return [
        job
        for job in built.study.jobs
        if job.reported is not None
        and job.allowed_starts[job.reported]
        and list(starts[job.key][:1]) != [job.reported]
    ]


def tolerance(cost: float) -> float:
    return 1e-8 * abs(cost) + 1e-6


class Search:
    def __init__(
        self, built: BuiltModel, relaxation: Relaxation, bundles: dict[str, list[Job]], clock: Clock
    ) -> None:
        self._bundles = bundles
        self._built, self._relaxation, self._clock = built, relaxation, clock

    @cached_property
    def _dispatches(self) -> DispatchModel:
        return DispatchModel(self._relaxation.problem)

    def dispatch(self, x: np.ndarray, scenario: np.ndarray) -> Dispatch:
        problem = self._relaxation.problem
        return Recourse(problem, x, self._clock, self._dispatches).dispatch(scenario)

    def learn(self, x: np.ndarray, worst: Dispatch) -> bool:
        """Returns whether `worst` was news."""
        return self._relaxation.learn(x, worst, tolerance(worst.cost), self._clock)[0]

    def returns(
        self, best: Assessed, passes: Callable[[np.ndarray], bool], clock: Clock
    ) -> tuple[np.ndarray, int]:
        """A schedule that is no dearer than `best` so far, and how many returns it took."""
        x, count, scenario = best.x, 0, best.worst.scenario
        limit = best.worst.cost + tolerance(best.worst.cost)
        # A tie needs no other unit to change, and is found at once. So all those come first.
        for recommit in (False, True):
            pending, master = self._groups(x), None
            while pending and not clock.expired:
                if (master := master or self._master_at(x)) is None:
                    return x, count
                found = self._as_requested(pending[0], *master, limit, recommit, clock)
                then = None if found is None else self.dispatch(found, scenario)
                if found is None or then is None:
                    pending.pop(0)
                elif then.cost > limit and self.learn(found, then):
                    master = None
                elif then.cost <= limit and passes(found):
                    # Those that this job was in the way of get another turn.
                    x, count, pending, master = found, count + 1, self._groups(found), None
                    limit = min(limit, then.cost + tolerance(then.cost))
                else:
                    pending.pop(0)
        return x, count

    def _master_at(self, x: np.ndarray) -> tuple[Program, np.ndarray] | None:
        program = self._relaxation.program()
        values = self._relaxation.completed(program, x, self._clock)
        return None if values is None else (program, values)

    def _groups(self, x: np.ndarray) -> list[list[Job]]:
        """Each moved job with those tied to it; then also with those that took its place."""
        jobs, starts = moved(self._built, x), self._built.starts(x)

        def hinders(other: Job, job: Job) -> bool:
            first = job.reported or 0
            meets = any(s <= job.end[first] and first <= other.end[s] for s in starts[other.key])
            is_tied = self._bundles[job.key] is self._bundles[other.key]
            return meets or is_tied or other.key in job.after or job.key in other.after

        in_the_way = {job.key: [other for other in jobs if hinders(other, job)] for job in jobs}
        alone = (
            [j for j in jobs if self._bundles[j.key] is self._bundles[job.key]] for job in jobs
        )
        groups = {frozenset(job.key for job in group): group for group in alone}
        for job in jobs:
            group, keys = [job], {job.key}
            for member in group:
                group += [other for other in in_the_way[member.key] if other.key not in keys]
                keys |= {other.key for other in in_the_way[member.key]}
            groups.setdefault(frozenset(keys), group)
        return list(groups.values())

    def _as_requested(
        self,
        jobs: list[Job],
        program: Program,
        values: np.ndarray,
        limit: float,
        recommit: bool,
        clock: Clock,
    ) -> np.ndarray | None:
        """A schedule with these jobs back, that costs at most `limit` and changes only nearby."""
        built, m, size = self._built, self._built.model, len(self._built.problem.x)
        starts, near = built.starts(values), np.zeros(len(built.study.hours), dtype=bool)
        lower, upper = program.columns.lower.copy(), program.columns.upper.copy()
        held, own_units = vicinity.marked(built, m.all_labels(START)), np.zeros(size, dtype=bool)
        for job in jobs:
            assert job.reported is not None
            own = vicinity.around(built.study, job, [*starts[job.key], job.reported], _NEAR_HOURS)
            start = built.columns_of(START, job)
            barred = ~own | (np.arange(len(own)) < job.reported)
            held[start[start != ABSENT]], near = False, near | own
            upper[start[barred & (start != ABSENT)]], lower[start[job.reported]] = 0, 1
            own_units |= vicinity.marked(built, m.labels(f"{job.component}-status", [job.name]))
        if (lower > upper).any():
            return None
        free = np.r_[near, True][program.columns.hour]
        free[:size] = ~held & (~vicinity.statuses(built) | (free[:size] & (own_units | recommit)))
        part = program.with_bounds(free, lower, upper).restricted(free, values)
        if recommit and solve_with_highs(part.relaxed(), Goal(), clock).value > limit:
            return None
        goal = Goal(good_value=limit, good_bound=limit + tolerance(limit))
        solution = solve_with_highs(part, goal, clock.within(_SHARE_FOR_ONE_TRY * clock.remaining))
        if solution.values is None or solution.value > limit:
            return None
        values = values.copy()
        values[free] = solution.values
        found = values[:size].round() + 0.0
        return found if self._relaxation.problem.first_stage().is_met_by(found) else None
