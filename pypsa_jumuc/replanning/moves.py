"""Which approved jobs a re-plan may move, and at what price."""

from __future__ import annotations

import contextlib
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pypsa_jumuc.intake.resuming import is_fact
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.rules import Calendar
from pypsa_jumuc.rules.moves import MOST_MOVES, can_move, moves_of
from pypsa_jumuc.scheduling.program import CalendarProgram, NoCalendar
from pypsa_jumuc.study.study import Study


def holding(study: Study, but: Collection[str] = (), most: int | None = None) -> Study:
    """Only the approved jobs with these keys may move, and at `most` so many outages do."""
    jobs = [
        _held(job) if can_move(job) and job.key not in but else _homed(job) for job in study.jobs
    ]
    return replace(
        study, jobs=jobs, limits=study.limits | ({} if most is None else {MOST_MOVES: most})
    )


def at_calendar(calendar: Calendar) -> Study:
    """Every job has just the starts that it has here, whatever its own rules."""
    jobs = [
        replace(job, approved=tuple(own), possible_starts=job.end >= 0, restrictions=())
        for job, own in zip(calendar.study.jobs, calendar.starts.values(), strict=True)
    ]
    return replace(calendar.study, jobs=list(map(_held, jobs)))


def with_further_events(calendar: Calendar, clock: Clock) -> Calendar:
    """Places those of the jobs that have only their first. Raises NoCalendar if they cannot fit."""
    jobs = [
        replace(job, first_start=own[0], skip_cost=None) if 0 < len(own) < job.events else held
        for job, held in zip(calendar.study.jobs, at_calendar(calendar).jobs, strict=True)
        for own in [calendar.starts[job.key]]
    ]
    found = _cheapest(replace(calendar.study, jobs=jobs), clock, at_least=np.inf)
    return Calendar(calendar.study, found.starts)


def with_move_cost(study: Study, cost: float) -> Study:
    return replace(study, jobs=[_homed(_charged(job, cost)) for job in study.jobs])


def fewest_moves(study: Study, clock: Clock) -> int:
    """How many approved outages the rules force to move. Raises NoCalendar if none will do."""
    study = replace(study, jobs=list(map(_free_of_cost, study.jobs)))
    with contextlib.suppress(NoCalendar):
        _cheapest(holding(study), clock, at_least=0)
        return 0
    return sum(moves_of(_cheapest(with_move_cost(study, 1.0), clock, at_least=1)).values())


def without_a_place(study: Study, clock: Clock) -> list[str]:
    """The rows of the fewest approved jobs that the facts leave no room for."""

    def optional(job: Job) -> Job:
        is_due = job.approved and job.skip_cost is None and job.events == 1
        if is_fact(job) or (job.approved and not is_due):
            return _free_of_cost(job)
        return replace(_free_of_cost(job), skip_cost=1.0 if is_due else 0.0)

    calendar = _cheapest(replace(study, jobs=list(map(optional, study.jobs))), clock, at_least=0)
    return [
        job.row for job in calendar.study.jobs if job.skip_cost and not calendar.starts[job.key]
    ]


def _cheapest(study: Study, clock: Clock, at_least: float) -> Calendar:
    if not all(map(_has_starts, study.jobs)):
        raise NoCalendar
    program = CalendarProgram(study)
    if not len(program.starts):
        return Calendar(study, {})
    return Calendar(study, program.starts.by_job(program.cheapest(clock, at_least).starts))


def _has_starts(job: Job) -> bool:
    return job.skip_cost is not None or bool(job.allowed_starts.any())


def _is_approved(job: Job) -> np.ndarray:
    return np.isin(np.arange(len(job.end)), job.approved or ())


def _held(job: Job) -> Job:
    return replace(
        _homed(job),
        possible_starts=job.possible_starts & _is_approved(job),
        skip_cost=None if job.approved else job.skip_cost,
    )


def _homed(job: Job) -> Job:
    """A move that gains nothing is undone: back to the approved start, and not to the request."""
    return replace(job, reported=next(iter(job.approved or ()), None)) if can_move(job) else job


def _charged(job: Job, cost: float) -> Job:
    if not can_move(job):
        return job
    if not job.approved:
        return replace(job, cost=job.cost + cost / job.events)
    skip_cost = None if job.skip_cost is None else job.skip_cost + cost * job.events
    return replace(job, cost=job.cost + cost * ~_is_approved(job), skip_cost=skip_cost)


def _free_of_cost(job: Job) -> Job:
    return job.in_units_of(np.inf)
