"""The cheapest calendar of the coarse program: a draft that knows storage, links and CO2."""

from __future__ import annotations

import contextlib

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.mip.aggregation import aggregate
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, SolverFailure, solve_with_highs
from pypsa_jumuc.scheduling.coarse import CoarseProgram
from pypsa_jumuc.scheduling.program import CalendarProgram, PricedCalendar
from pypsa_jumuc.scheduling.search import returned_to_requests
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.study.ties import needs_sharing


def suits_the_coarse_program(study: Study) -> bool:
    """It has no contingencies, and sees little of a branch that is out for a part of a block."""
    on = {job.component for job in study.jobs}
    if not on or study.contingencies or on.intersection(BRANCHES):
        return False
    return needs_sharing(study) or (len(Assets(study, "Link")) > 0 and "Link" not in on)


def coarse_calendar(rules: CalendarProgram, clock: Clock) -> tuple[PricedCalendar, float] | None:
    """With the cost of running the system under it. None if none is found in time."""
    study, starts = rules.study, rules.starts
    some = np.arange(len(starts))
    if len(starts) > tuning.MOST_STARTS:
        some = rules.with_tied_starts(starts.thinned(tuning.STARTS_PER_JOB))
    with contextlib.suppress(OutOfTime, SolverFailure):
        coarse = CoarseProgram(study, [0, len(study.snapshots)], tuning.COARSE_SIZES[0])

        def rank(calendar: PricedCalendar) -> tuple[float, float]:
            running = coarse.value(
                calendar.out[:, starts.period], clock.grace(tuning.ASSESSING_SECONDS)
            )
            return float(rules.excess_risk(calendar.out).sum()), calendar.cost + running

        while found := _cheapest(rules, coarse, some, clock.within(0.6 * clock.remaining)):
            if rules.admits(found):
                found = returned_to_requests(rules, found, rank, clock)
                return found, rank(found)[1] - found.cost
    return None


def _cheapest(
    rules: CalendarProgram, coarse: CoarseProgram, starts: np.ndarray, clock: Clock
) -> PricedCalendar | None:
    """Identical units count as one fleet, or the search would try them in every order."""
    choice, goal = rules.choice(starts), Goal(tuning.COARSE_DRAFT_GAP)
    program = coarse.with_calendar(choice, rules.starts.period)
    fleets = aggregate(program)
    values = solve_with_highs(fleets.program, goal, clock).values
    if values is not None and fleets.program is not program:
        splitting = fleets.splitting(program, values)
        values = solve_with_highs(splitting, goal, clock.grace(tuning.ASSESSING_SECONDS)).values
    return None if values is None else rules.read(choice, values)
