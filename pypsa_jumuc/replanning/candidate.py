"""One request beside the plan's outages: the rules that it breaks, and its other starts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.adequacy.fleet import Fleet, losses_of
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.replanning import moves
from pypsa_jumuc.rules import Calendar, limits_of
from pypsa_jumuc.scheduling.daily_dispatch import Sample, days_of
from pypsa_jumuc.scheduling.program import NoCalendar
from pypsa_jumuc.study.memory import size_per_snapshot
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study

_WEEK_HOURS = 168


class Candidate:
    """`jobs` are the request's, in a `study` that has them. They move as one with the first."""

    def __init__(self, plan: Calendar, study: Study, jobs: list[Job]) -> None:
        self.plan, self.study, self.jobs = plan, study, jobs
        self._rules = limits_of(study)
        self.own = np.array([any(job is own for own in jobs) for job in study.jobs])
        self.others = Calendar(
            study,
            {job.key: job.approved or () for job in itertools.compress(study.jobs, ~self.own)},
        )
        asked = [_asked(job) for job in jobs]
        self.start = asked[0]
        """Where the first job is asked for; None if it has no date."""
        self._offsets = [0 if own is None else own - (asked[0] or 0) for own in asked]

    def at(self, start: int, clock: Clock) -> Calendar | None:
        """The plan's calendar with the request there. None if its outages do not all fit in."""
        firsts = {
            job.key: start + offset for job, offset in zip(self.jobs, self._offsets, strict=True)
        }
        if not all(0 <= first < len(self.study.snapshots) for first in firsts.values()):
            return None
        calendar = Calendar(self.study, self.others.starts | {k: [s] for k, s in firsts.items()})
        if all(job.events == 1 for job in self.jobs) or self.breaches(calendar):
            return calendar
        try:
            return moves.with_further_events(calendar, clock)
        except NoCalendar:
            return None

    def first_snapshot(self, calendar: Calendar) -> Any:
        return self.study.snapshots[calendar.starts[self.jobs[0].key][0]]

    def breaches(self, calendar: Calendar) -> list[str]:
        """Clauses on the rules that the request takes part in breaking."""
        views = (Calendar(self.study, calendar.starts, job) for job in self.jobs)
        return list(dict.fromkeys(c for one in views for r in self._rules for c in r.breaches(one)))

    def added_lole(self, calendar: Calendar) -> float:
        """Expected hours of lost load, beyond the plan's."""
        study = self.study
        after, before = (losses_of(one.study.jobs, one.out) for one in (calendar, self.plan))
        differs = np.zeros(len(study.hours), dtype=bool)
        for asset in {*after, *before}:
            differs |= after.get(asset, 0.0) != before.get(asset, 0.0)
        fleet, rows = (
            Fleet(study.network, study.snapshots, study.accreditation),
            np.flatnonzero(differs),
        )
        return float((fleet.risk(after, rows)[0] - fleet.risk(before, rows)[0]) @ study.hours[rows])

    @cached_property
    def before(self) -> Calendar:
        """The plan, in a study that has both the request and whatever it replaces.

        Each of those may be left out at no cost, so that `after` gives the other side.
        """
        replaced = [job for job in self.plan.study.jobs if not self._is_kept(job)]
        ghosts = [
            replace(job, key=f"{job.key} as planned", skip_cost=0.0, after=(), follows=None)
            for job in moves.at_calendar(
                Calendar(replace(self.study, jobs=replaced), self.plan.starts)
            ).jobs
        ]
        jobs = [
            replace(job, skip_cost=0.0) if is_own else held
            for job, held, is_own in zip(
                self.study.jobs, moves.at_calendar(self.others).jobs, self.own, strict=True
            )
        ]
        study = replace(self.study, jobs=jobs + ghosts, joint_exposure_hours=math.inf)
        return Calendar(study, self.others.starts | {job.key: job.approved for job in ghosts})

    @property
    def replaced(self) -> list[Job]:
        """The plan's jobs that the request takes the place of, as `before` has them."""
        return self.before.study.jobs[len(self.study.jobs) :]

    def after(self, calendar: Calendar) -> Calendar:
        return Calendar(self.before.study, calendar.starts)

    def cheapest_starts(self, clock: Clock) -> Iterator[tuple[Calendar, float]]:
        """Those that keep the rules, with about what each adds, from the cheapest on.

        In more than a week, a day has only its best start.
        """
        study, asked = self.study, self.start or 0
        starts = self._open_starts()
        if not len(starts):
            return
        costs = self._estimates(starts, clock)
        days = days_of(study) if study.hours.sum() > _WEEK_HOURS else np.arange(len(study.hours))
        noise = 1e-7 * max(np.abs(np.nan_to_num(costs, posinf=0)).max(), 1)
        taken = set() if self.start is None else {days[asked]}
        for i in np.lexsort(
            (np.abs(starts - asked), np.nan_to_num((costs / noise).round()))
        ).tolist():
            if days[starts[i]] not in taken:
                clock.check()
                if (calendar := self.at(int(starts[i]), clock)) and not self.breaches(calendar):
                    taken.add(days[starts[i]])
                    yield calendar, float(costs[i])

    def _is_kept(self, old: Job) -> bool:
        return any(
            not is_own
            and (job.request.asset, job.duration, job.derating)
            == (old.request.asset, old.duration, old.derating)
            and self.others.starts[job.key] == self.plan.starts[old.key]
            for job, is_own in zip(self.study.jobs, self.own, strict=True)
        )

    def _open_starts(self) -> np.ndarray:
        """Of the first job. Those that a limit by snapshot rules out are left out at once."""
        hours, count = self.study.hours.cumsum(), len(self.study.hours)
        is_open = np.abs(hours - hours[self.start or 0]) <= 24 * tuning.ALTERNATIVE_DAYS
        is_open |= self.start is None
        for job, offset, out in zip(self.jobs, self._offsets, self._always_out, strict=True):
            is_full = np.zeros(count, dtype=bool)
            for rule in self._rules:
                without = rule.room(self.others.out)
                for limit, room in rule.room(out).items():
                    is_full |= room < np.minimum(without[limit], 0)
            fits = job.allowed_starts & (_sums(is_full, job) == 0)
            own = np.arange(count) + offset
            is_open &= (own >= 0) & (own < count) & fits[own.clip(0, count - 1)]
        return np.flatnonzero(is_open)

    @cached_property
    def _always_out(self) -> list[np.ndarray]:
        """For each job of the request: the other outages, and that job wherever its asset is in."""
        tables, jobs = [], self.study.jobs
        for position in np.flatnonzero(self.own).tolist():
            out = self.others.out.copy()
            out[position] = ~out[
                [j.request.asset == jobs[position].request.asset for j in jobs]
            ].any(axis=0)
            tables.append(out)
        return tables

    def _estimates(self, starts: np.ndarray, clock: Clock) -> np.ndarray:
        """From a few dispatches of each day. They know no storage, whose outage gets NaN."""
        study, before = self.before.study, self.before
        if any(job.component in LEVELS for job in self.jobs):
            return np.full(len(starts), np.nan)
        ghosts = ((0, len(self.replaced)), (0, 0))
        outs = np.array(
            [before.out, *(np.pad(o, ghosts) for o in (self.others.out, *self._always_out))]
        )
        count = len(study.hours)
        changes = np.r_[0, (outs[..., 1:] != outs[..., :-1]).any(axis=(0, 1)).cumsum()]
        is_short = count * size_per_snapshot(study) <= tuning.SAMPLE_SIZE
        sample = Sample(study, clock, [np.arange(count) if is_short else changes])
        needed = (outs[0] != outs[1]).any(axis=0)
        for job, offset in zip(self.jobs, self._offsets, strict=True):
            needed[starts[0] + offset : job.end[starts[-1] + offset] + 1] = True
        among = np.unique(sample.stands_for[needed])
        rates = sample.rates(sample.study.jobs, outs[..., sample.chosen], clock, among)
        with np.errstate(invalid="ignore"):
            planned, *added = (rates[[0, *range(2, len(outs))]] - rates[1])[
                :, sample.stands_for
            ] * study.weights
            costs = np.full(len(starts), -planned.sum())
            costs -= sum(job.cost_of(before.starts[job.key]) for job in self.replaced)
            for job, offset, own in zip(self.jobs, self._offsets, added, strict=True):
                own_cost = job.cost + job.shift_cost * np.abs(job.shift)
                is_known = np.isfinite(own)
                running = np.where(
                    _sums(~is_known, job) > 0, np.inf, _sums(np.where(is_known, own, 0), job)
                )
                costs += (running + own_cost)[starts + offset]
        return costs


def _asked(job: Job) -> int | None:
    """A job that the plan has already stays at its approved start, unless it is fixed."""
    known = [*(() if job.fixed else job.approved or ()), job.first_start, job.reported]
    return next((start for start in known if start is not None), None)


def _sums(series: np.ndarray, job: Job) -> np.ndarray:
    """By start, over the snapshots that the job then covers."""
    before = np.r_[0, series.cumsum()]
    return before[job.end + 1] - before[:-1]
