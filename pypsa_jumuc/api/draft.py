"""A quick calendar from the coarse model. It proves nothing, and changes nothing."""

from __future__ import annotations

import logging
from typing import Any, ClassVar

import pandas as pd
import pypsa

from pypsa_jumuc import tuning
from pypsa_jumuc.adequacy.fleet import losses_of
from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.intake import traps
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.results import fingerprint, record, views
from pypsa_jumuc.results.adequacy import Adequacy, adequacy_of
from pypsa_jumuc.results.table import ResultTable
from pypsa_jumuc.rules import Calendar
from pypsa_jumuc.rules.single_circuits import warn_of_joint_exposure
from pypsa_jumuc.scheduling.conflicts import no_calendar, with_room_for_jobs
from pypsa_jumuc.scheduling.drafting import Drafter
from pypsa_jumuc.scheduling.grid_costs import GridCosts
from pypsa_jumuc.scheduling.program import CalendarProgram, NoCalendar

logger = logging.getLogger(__name__)

# Without a time limit, for finding any calendar at all.
_LONGEST_SECONDS = 600.0
_NEED_A_PLAN = ["max_unserved_energy", "extra_functionality"]
_NEED_THE_GRID = ["max_bus_angle", "contingencies"]


class Draft(ResultTable):
    """A row per outage, as in `schedule`."""

    _metadata: ClassVar[list[str]] = ["summary", "adequacy", "skipped", "_plan"]
    _plan: views.StoredPlan
    summary: pd.Series
    adequacy: Adequacy
    skipped: list[str]
    """The jobs that are left undone, at their `skip_cost`."""


@one_blas_thread()
def draft(n: pypsa.Network, **options: Any) -> Draft:
    clock = Clock()
    study = read_study(n, options)
    traps.warn_of_extendables(n)
    traps.warn(study)
    seconds = study.options.time_limit or _LONGEST_SECONDS
    deadline = clock.within(seconds - clock.elapsed)
    study = with_room_for_jobs(study, deadline)
    rules = CalendarProgram(study)
    first_seconds = study.options.time_limit or tuning.DRAFT_SECONDS
    drafter = Drafter(rules, deadline, 0.4 if GridCosts.matter(study) else 0.8, first_seconds)
    try:
        calendar, running_cost = drafter.draft()
    except NoCalendar:
        raise no_calendar(study, deadline) from None
    except OutOfTime:
        raise SolverFailure(
            f"No calendar was found in {seconds:g} s. Raise time_limit, or relax the rules."
        ) from None

    chosen = Calendar(study, rules.starts.by_job(calendar.starts))
    warn_of_joint_exposure(chosen)
    stored = record.to_json(record.new(n, study, chosen.starts))
    result = Draft(views.schedule(n, stored))
    result._plan = stored
    result.skipped = [entry["job"] for entry in stored["skipped"]]
    losses = losses_of(study.jobs, chosen.out)
    result.adequacy = adequacy_of(study.network, study.snapshots, study.accreditation, losses)
    figures = {
        "proven": False,
        "coarse_cost": (calendar.cost + running_cost) * study.money,
        "maintenance_cost": calendar.cost * study.money,
        "skipped": len(result.skipped),
    }
    result.summary = pd.Series(figures | dict(result.adequacy.summary), dtype=object, name="draft")
    if drafter.is_coarse:
        lacking, needs = ["commitment", "ramps"], ["extra_functionality"]
    elif drafter.estimate.knows_the_grid:
        lacking, needs = ["commitment", "ramps", "storage"], _NEED_A_PLAN
    else:
        lacking, needs = ["commitment", "ramps", "storage", "grid"], _NEED_THE_GRID + _NEED_A_PLAN
    unused = [name for name in needs if getattr(study.options, name) is not None]
    logger.warning(
        "This draft is unproven. It meets the job rules, and comes from a model without %s.",
        listing([*lacking, *unused], 10),
    )
    return result


def plan_of(n: pypsa.Network, draft: Draft | None) -> views.StoredPlan:
    """The draft in the form of a stored result; without one, the result on the network."""
    if draft is None:
        return record.read(n)
    if not (isinstance(draft, Draft) and hasattr(draft, "_plan")):
        raise InputError("draft must be the table that n.jumuc.draft() gave.")
    if changed := fingerprint.changed_inputs(n, draft._plan):
        raise InputError(f"The draft is stale, as {listing(changed)} changed. Draft again.")
    if not draft.equals(views.schedule(n, draft._plan)):
        raise InputError("The draft was edited. Pass it as n.jumuc.draft() gave it.")
    return draft._plan
