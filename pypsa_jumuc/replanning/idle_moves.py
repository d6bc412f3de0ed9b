"""After the loop: a job goes back to its requested start unless a rule or a saving keeps it away.

A schedule is only replaced by one with an upper bound of its own, so both bounds stay true.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_jumuc import tuning
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.mip.linear_model import values_at
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.held import Held
from pypsa_jumuc.model.solve import settings_of
from pypsa_jumuc.replanning.resolver import Resolver, snapshots_around, tolerance
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.record import Assessed, Record
from pypsa_jumuc.robust.run import Outcome
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.robust.subproblem.assessor import Assessor
from pypsa_jumuc.robust.subproblem.certificate import Certificate
from pypsa_jumuc.rules import RuleBook
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

_SHARE_FOR_ONE_TRY = 0.5


def leaving_time_for_moves(study: Study, clock: Clock) -> Clock:
    share, most = tuning.MOVES_KEPT_BACK
    has_requests = any(job.reported is not None for job in study.jobs)
    return clock.keeping_back(min(share * clock.remaining, most) if has_requests else 0.0)


def return_idle_moves(
    built: BuiltModel, rules: RuleBook, outcome: Outcome, clock: Clock
) -> Outcome:
    """`built` has all the rows that `rules` know."""
    best, record = outcome.best, outcome.record
    doubted = record.state.paths["self-check alarm"] > 0
    if best is None or doubted or clock.interrupt.is_set() or not moved(built, best.x):
        return outcome
    with clock.phase("moves"):
        clock = clock.unmetered()
        returns = _Returns(Resolver(built, outcome.restricted), rules, record, clock)

        def work() -> Ending:
            with contextlib.suppress(OutOfTime, SolverFailure):
                returns.run()
            return outcome.ending

        ending = record.verdict(work)
    record.state.paths["moves returned"] += record.best is not best
    return replace(outcome, ending=ending)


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


class _Returns:
    def __init__(self, resolver: Resolver, rules: RuleBook, record: Record, clock: Clock) -> None:
        self._resolver, self._built, self._rules, self._record = (
            resolver,
            resolver.built,
            rules,
            record,
        )
        self._bundles, self._is_model_complete = rules.bundles, True
        self._to_search, to_prove = (
            max(share * clock.elapsed, least)
            for share, least in (tuning.MOVES_SEARCH_TIME, tuning.MOVES_PROOF_TIME)
        )
        self._clock = clock.within(self._to_search + to_prove)

    def run(self) -> None:
        """One proof for all returns is cheapest. If that keeps failing, each gets its own."""
        resolver, best, clock = self._resolver, self._best, self._clock
        resolver.learn(best.x, resolver.dispatch(best.x, best.worst.scenario, clock), clock)
        seconds = self._to_search
        for _ in range(tuning.MOVES_ROUNDS):
            searching = clock.within(seconds)
            x, count = self._search(self._is_allowed, searching)
            seconds = searching.remaining
            if not count:
                return
            candidate = self._assessed(x)
            if self._adopts(candidate):
                return
            if not resolver.learn(x, candidate.worst, clock):
                break
        if count > 1:
            self._search(lambda x: self._is_allowed(x) and self._adopts(self._assessed(x)), clock)

    @property
    def _best(self) -> Assessed:
        assert self._record.best is not None
        return self._record.best

    def _search(self, passes: Callable[[np.ndarray], bool], clock: Clock) -> tuple[np.ndarray, int]:
        """A schedule that is no dearer in the known scenarios, and how many returns it took."""
        resolver, best = self._resolver, self._best
        x, count, limit = best.x, 0, best.worst.cost + tolerance(best.worst.cost)
        # A tie needs no other unit to change, and is found at once. So all those come first.
        for recommit in (False, True):
            pending = self._groups(x)
            while pending and not clock.expired:
                held, near = self._as_requested(pending[0], x, recommit)
                one_try = clock.within(_SHARE_FOR_ONE_TRY * clock.remaining)
                found = resolver.nearby(x, held, near, limit, one_try)
                if found is not None:
                    then = resolver.dispatch(found, best.worst.scenario, self._clock)
                    if then.cost > limit and resolver.learn(found, then, self._clock):
                        continue
                    if then.cost <= limit and passes(found):
                        # Those that this job was in the way of get another turn.
                        x, count, pending = found, count + 1, self._groups(found)
                        limit = min(limit, then.cost + tolerance(then.cost))
                        continue
                pending.pop(0)
        return x, count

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
        self, jobs: list[Job], x: np.ndarray, recommit: bool
    ) -> tuple[Held, np.ndarray]:
        """Holds all but these jobs and the commitment near them. Also returns where near is."""
        built, study, starts = self._built, self._built.study, self._built.starts(x)
        held, near = Held(built), np.zeros(len(study.snapshots), dtype=bool)
        for job in study.jobs:
            if not any(job is other for other in jobs):
                held.starts(job, list(starts[job.key]))
            elif job.reported is not None:
                own = snapshots_around(
                    study, job, [*starts[job.key], job.reported], tuning.MOVES_NEAR_HOURS
                )
                held.starts(job, [], ~own).first_start(job, job.reported)
                near |= own
        for component in UNITS:
            names, variable = Assets(study, component).names, f"{component}-status"
            columns = built.layout.in_x(built.model.labels(variable, names))
            status = pd.DataFrame(values_at(x, columns), columns=names)
            is_free = recommit | names.isin(
                [job.name for job in jobs if job.component == component]
            )
            held.series(variable, status, ~np.outer(is_free, near))
        return held, near

    def _is_allowed(self, x: np.ndarray) -> bool:
        """Once the rules know of a topology that the model lacks, they cannot vouch for it."""
        out = self._built.out(x)
        self._is_model_complete &= not self._rules.learn_topologies(out)
        return self._is_model_complete and not self._rules.learn_breaches(out)

    @property
    def _as_before(self) -> float:
        return self._best.upper + tolerance(self._best.worst.cost)

    @property
    def _highest_allowed(self) -> float:
        """A bound must keep the gap closed; or, if that is open, no wider."""
        record = self._record
        return max(record.upper, record.upper_that_closes) if record.closed else self._as_before

    def _assessed(self, x: np.ndarray) -> Assessed:
        settings, clock = settings_of(self._built.study.options), self._clock
        record = Record(self._built.problem, settings, RunState(lower=self._record.reported_lower))
        candidate = Assessor(self._resolver.problem, settings, record).assess(x, clock)
        if isinstance(candidate, Certificate):
            candidate.suspect(self._best.worst.scenario)
            with contextlib.suppress(OutOfTime):
                candidate.tighten(0, clock, thorough=False, goal=self._as_before)
                if candidate.worst.cost <= self._as_before:
                    candidate.tighten(0, clock, goal=self._highest_allowed)
        record.check()
        return candidate

    def _adopts(self, candidate: Assessed) -> bool:
        old, worst = self._best, candidate.worst
        if not worst.feasible or candidate.upper > self._highest_allowed:
            return False
        if worst.cost > old.worst.cost + tolerance(worst.cost):
            # The new search may have found a scenario that hurts the old schedule just as much.
            there = self._resolver.dispatch(old.x, worst.scenario, self._clock)
            if worst.cost > there.cost + tolerance(worst.cost):
                return False
        self._record.start_over()
        self._record.add(candidate)
        return True
