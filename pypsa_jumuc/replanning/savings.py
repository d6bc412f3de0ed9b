"""What a move saves: the plan against a robust plan with that one job at its requested start."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pypsa

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import listing
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model.build import BuiltModel, build_model, build_without_calendar
from pypsa_jumuc.model.dispatch import unserved
from pypsa_jumuc.model.held import Held
from pypsa_jumuc.model.solution import SolutionWriter
from pypsa_jumuc.replanning.resolver import Resolver, snapshots_around
from pypsa_jumuc.results import record, shedding, views
from pypsa_jumuc.rules import Calendar, RuleBook
from pypsa_jumuc.study import past
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.memory import size_to_plan
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.study.ties import distant_ties, longest_up_or_down_time

LONGEST_WHOLE = 400
"""Snapshots. A longer horizon is built in windows around a job's dates."""
_LONGEST_TIED, _LARGEST_WHOLE = 750, 100_000
_NEAR_HOURS = 24


@dataclass(frozen=True)
class Bracket:
    """A cost, or a difference of costs, lies from `least` to `most`."""

    least: float
    most: float
    shed: float = 0.0
    """MWh, in the worst scenario found."""
    proven: float = 0.0
    """The upper bound of the plan that was found, or the difference of two such."""
    shedding: tuple[dict[str, Any], ...] = ()
    """Where that scenario sheds load."""

    def __add__(self, other: Bracket) -> Bracket:
        return Bracket(**{name: own + getattr(other, name) for name, own in vars(self).items()})

    def __sub__(self, other: Bracket) -> Bracket:
        return self + Bracket(-other.most, -other.least, -other.shed, -other.proven)

    @property
    def impossible(self) -> bool:
        return self.least == math.inf


class Savings:
    def __init__(self, n: pypsa.Network, plan: Calendar, rules: RuleBook) -> None:
        self._n, self._plan, self._study, self._rules = n, plan, plan.study, rules
        self._results = {
            (component, attribute): record.output(n, component, attribute, self._study.snapshots)
            for component in UNITS
            for attribute in ("status", "p")
        }
        count = len(self._study.snapshots)
        is_small = count * size_to_plan(self._study) <= _LARGEST_WHOLE
        self.fits_one_model = count <= _LONGEST_TIED or is_small
        ties = distant_ties(self._study)
        self.obstacle = "" if self.fits_one_model else listing(ties)
        """Why no move can be priced, if none can."""
        needs_one_model = bool(ties) or (_has_ramps(self._study) and self.fits_one_model)
        self._in_windows = count > LONGEST_WHOLE and not needs_one_model
        self._whole: Resolver | None = None

    @property
    def premise(self) -> str:
        """A sentence on what the figures take for granted."""
        is_held = self._in_windows and _has_ramps(self._study)
        return "That leaves out what ramps carry beyond a day from either date." * is_held

    def of(self, jobs: list[Job], moved: Calendar, clock: Clock) -> Bracket:
        """Against `moved`, in which only these jobs differ. Net of their own costs."""
        near, own = np.zeros(len(self._study.snapshots), dtype=bool), 0.0
        for job in jobs:
            planned, wanted = self._plan.starts[job.key], moved.starts[job.key]
            near |= snapshots_around(self._study, job, set(planned) ^ set(wanted), _NEAR_HOURS)
            own += job.cost_of(wanted) - job.cost_of(planned)
        if not self._in_windows:
            return self._in_the_whole(moved, near, clock)
        # A window goes on, with the plan's commitment, for as long as an up or down time may.
        tail = np.ones(max(longest_up_or_down_time(self._study), 1) + 1)
        inside = np.convolve(near, tail)[: len(near)] > 0
        saving = Bracket(own, own, proven=own)
        edges = np.flatnonzero(np.diff(np.r_[False, inside, False])).reshape(-1, 2)
        for done, (first, stop) in enumerate(edges):
            seconds = clock.remaining * (stop - first) / np.diff(edges[done:]).sum()
            saving += self._in_a_window(moved, slice(first, stop), near, clock.within(seconds))
        return saving

    def of_all(self, requested: Calendar, clock: Clock) -> Bracket:
        """Against the best plan in which every job with a requested start keeps it."""
        resolver = self._resolver(requested)
        held = Held(resolver.built)
        for job in self._study.jobs:
            for start in requested.starts[job.key]:
                held.first_start(job, start)
        cost, out = _cost(resolver, held, clock)
        if out is not None and self._rules.learn_breaches(out) + self._rules.learn_topologies(out):
            # Jobs without a date took a place that the model could not judge.
            cost, self._whole = replace(cost, most=math.inf), None
        return cost - self._cost_of_the_plan

    @cached_property
    def _cost_of_the_plan(self) -> Bracket:
        plan, money = views.summary(self._n, False), self._study.money
        shed = shedding.shed_energy(self._n, views.worst_shedding(self._n))
        upper = plan.upper_bound / money
        return Bracket(plan.worst_case_cost / money, upper, shed, upper)

    def _resolver(self, calendar: Calendar) -> Resolver:
        """Of the whole horizon, with the rows that this calendar needs."""
        if self._whole is None:
            self._rules.anticipating()
        if self._rules.learn_topologies(calendar.out) or self._whole is None:
            self._whole = Resolver.of_stored_plan(self._n, build_model(self._rules))
        return self._whole

    def _in_the_whole(self, moved: Calendar, near: np.ndarray, clock: Clock) -> Bracket:
        resolver = self._resolver(moved)

        def cost_with_commitment_in(kept: np.ndarray) -> Bracket:
            held = self._commitment(resolver.built, kept, slice(None))
            for job in self._study.jobs:
                held.starts(job, moved.starts[job.key])
            return _cost(resolver, held, clock)[0]

        cost = cost_with_commitment_in(~near)
        if cost.impossible and not near.all():  # Only a free commitment can show that.
            cost = cost_with_commitment_in(near & False)
        return cost - self._cost_of_the_plan

    def _in_a_window(self, moved: Calendar, part: slice, near: np.ndarray, clock: Clock) -> Bracket:
        """It starts from the plan's state, and keeps the plan's commitment outside `near`."""
        study = self._study
        state = past.state_after(
            study.network, {key: table.iloc[: part.start] for key, table in self._results.items()}
        )
        here = (self._plan.out | moved.out)[:, part].any(axis=1)
        planned, wanted = self._plan.out[here, part], moved.out[here, part]
        jobs = [job.within(part) for job in itertools.compress(study.jobs, here)]
        built = build_without_calendar(study.cut(part, state, jobs), planned, wanted)
        resolver = Resolver.of_stored_plan(self._n, built)

        def cost(out: np.ndarray, clock: Clock) -> Bracket:
            held = self._commitment(built, ~near[part], part)
            for job, is_out in zip(jobs, out, strict=True):
                held.outage(job, is_out)
            return _cost(resolver, held, clock)[0]

        # Both are committed anew: a long plan's own gap could outweigh the saving.
        before, after = cost(planned, clock.within(clock.remaining / 2)), cost(wanted, clock)
        # A window cannot show that no commitment of the whole horizon would do.
        if before.impossible or after.impossible:
            return Bracket(-math.inf, math.inf)
        return after - before

    def _commitment(self, built: BuiltModel, kept: np.ndarray, part: slice) -> Held:
        """Holds the plan's statuses in the snapshots of `part` that `kept` marks."""
        held = Held(built)
        for component in UNITS:
            status = self._results[component, "status"].iloc[part]
            held.series(f"{component}-status", status, kept)
        return held


def _has_ramps(study: Study) -> bool:
    limits = (Assets(study, c).series(f"ramp_limit_{w}") for c in UNITS for w in ("up", "down"))
    return any((limit < 1).any() for limit in limits)


def _cost(resolver: Resolver, held: Held, clock: Clock) -> tuple[Bracket, np.ndarray | None]:
    """The least worst-case cost of a plan that keeps `held`, and that plan's outages."""
    outcome = None if held.is_out_of_bounds else resolver.solve(held, clock)
    if outcome is None or outcome.ending.condition == "infeasible":
        return Bracket(math.inf, math.inf), None
    built, lower = resolver.built, outcome.record.reported_lower
    if (best := outcome.best) is None:
        return Bracket(lower, math.inf), None
    shed = float(
        built.megawatts(unserved(built.model, built.study)) @ best.worst.y @ built.study.hours
    )
    rows = []
    if shed > shedding.NOTICEABLE_MWH:
        solved = SolutionWriter(built, best).write(best.worst.scenario)
        rows = shedding.find_shedding(built.study, solved).to_dict("records")
    return Bracket(lower, best.upper, shed, best.upper, tuple(rows)), built.out(best.x)
