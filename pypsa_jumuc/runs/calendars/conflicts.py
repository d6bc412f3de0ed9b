"""Says which jobs and rules leave no calendar."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.runs.calendars.rules import NoCalendar, Rules

_SECONDS = 20.0
_SECONDS_PER_TRY = 2.0
_LIMITS = {
    "max_lolp": "the loss-of-load probability may not exceed {}",
    "reserve_factor": "the units that can run must cover {} times the net load as reserve",
    "max_unavailable": "at most {} MW may be out",
    "crews": "the jobs' maintenance_crews may not exceed the {} at hand",
}


def refuse_hopeless(study: Study, clock: Clock) -> None:
    """Raises an InputError if a short search proves that there is no calendar."""
    if _is_hopeless(study, clock):
        raise conflict(study, clock)


def conflict(study: Study, clock: Clock) -> InputError:
    """For a study with no calendar. Whatever the conflict does not need is left out in turn."""
    clock = clock.within(_SECONDS)
    for option in _LIMITS:
        nothing: dict[str, Any] = {option: None}
        if getattr(study, option) is not None and _is_hopeless(replace(study, **nothing), clock):
            study = replace(study, **nothing)
    for key in [job.key for job in sorted(study.jobs, key=lambda job: job.size * job.duration)]:
        jobs = [job for job in study.jobs if job.key != key]
        jobs = [replace(job, after=tuple(k for k in job.after if k != key)) for job in jobs]
        if _is_hopeless(replace(study, jobs=jobs), clock):
            study = replace(study, jobs=jobs)

    rules = [
        f"{words.format(_span(limit))} ({option})"
        for option, words in _LIMITS.items()
        if (limit := getattr(study, option)) is not None
    ]
    rules += [words for job in study.jobs for words in _own_rules(job, study.jobs)]
    opening = "No schedule exists"
    if study.jobs:
        opening = f"The maintenance of {listing((job.label for job in study.jobs), 20)} cannot fit"
    if not rules:
        return InputError(f"{opening}, given the units' initial states.")
    lines = "".join(f"\n- {words}" for words in dict.fromkeys(rules))
    return InputError(f"{opening} under these rules:{lines}\nRelax one of them.")


def _is_hopeless(study: Study, clock: Clock) -> bool:
    if clock.expired:
        return False
    rules, clock = Rules(study), clock.within(_SECONDS_PER_TRY)
    try:
        rules.nearest_safe(rules.any_calendar(np.zeros(rules.starts.shape), clock), clock)
    except (NoCalendar, OutOfTime) as ending:
        return isinstance(ending, NoCalendar)
    return False


def _own_rules(job: Job, jobs: list[Job]) -> list[str]:
    rules = [r.words for r in job.restrictions if (job.possible_starts & ~r.allowed).any()]
    for other in jobs:
        if other.key in job.after:
            rules.append(f"{job.name} must wait for {other.name} (maintenance_after)")
        if other is not job and job.group is not None and other.group == job.group:
            rules.append(f"jobs of the group '{job.group}' may not overlap (maintenance_group)")
        if other is not job and other.request.asset == job.request.asset:
            rules.append(f"the jobs of {job.name} may not overlap, unless both are fixed")
    if job.events > 1 and job.spacing:
        rules.append(f"the events of {job.name} lie {job.spacing:g} h apart (maintenance_spacing)")
    return rules


def _span(limit: np.ndarray) -> str:
    return f"{limit.min():g}" + (f" to {limit.max():g}" if np.ptp(limit) else "")
