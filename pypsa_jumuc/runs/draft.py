"""A quick calendar from the coarse model. It proves nothing, and changes nothing."""

from __future__ import annotations

import logging
from typing import Any, ClassVar

import pandas as pd
import pypsa

from pypsa_jumuc.errors import listing
from pypsa_jumuc.inputs import traps, values
from pypsa_jumuc.inputs.study import Study, read_study
from pypsa_jumuc.model.coarse import MeritOrder
from pypsa_jumuc.model.risk.fleet import losses_of
from pypsa_jumuc.results import record
from pypsa_jumuc.results.adequacy import Adequacy, adequacy_of
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.rules import Calendar
from pypsa_jumuc.rules.single_circuits import warn_of_joint_exposure
from pypsa_jumuc.runs.calendars.program import CalendarProgram, NoCalendar
from pypsa_jumuc.runs.calendars.search import Search
from pypsa_jumuc.runs.conflicts import no_calendar, with_room_for_jobs

logger = logging.getLogger(__name__)

# Without a time limit: for improving a calendar, and for finding one at all.
_SECONDS, _LONGEST_SECONDS = 40.0, 600.0
_COLUMNS = ["component", "name", "start", "end", "reported_start", "shift_hours", "cost"]
_NEED_A_DISPATCH = ("max_bus_angle", "max_unserved_energy", "contingencies", "extra_functionality")


class Draft(pd.DataFrame):
    """A row per outage, as in `schedule`."""

    _metadata: ClassVar[list[str]] = ["summary", "adequacy", "skipped"]
    summary: pd.Series
    adequacy: Adequacy
    skipped: list[str]
    """The jobs that are left undone, at their `skip_cost`."""


def draft(n: pypsa.Network, **options: Any) -> Draft:
    clock = Clock()
    study = read_study(n, options)
    traps.warn(study)
    seconds = study.options.time_limit or _LONGEST_SECONDS
    deadline = clock.within(seconds - clock.elapsed)
    study = with_room_for_jobs(study, deadline)
    rules = CalendarProgram(study)
    cost = MeritOrder(study, rules.starts.period)
    improving = deadline.within(0.8 * deadline.remaining if study.options.time_limit else _SECONDS)
    try:
        calendar = Search(rules, cost, improving, deadline, seed=0).run()
    except NoCalendar:
        raise no_calendar(study, deadline) from None
    except OutOfTime:
        raise SolverFailure(
            f"No calendar was found in {seconds:g} s. Raise time_limit, or relax the rules."
        ) from None

    chosen = Calendar(study, rules.starts.by_job(calendar.starts))
    warn_of_joint_exposure(chosen)
    stored = record.new(n, study, chosen.starts)
    result = Draft(_schedule(study, stored["schedule"]))
    result.skipped = [entry["job"] for entry in stored["skipped"]]
    losses = losses_of(study.jobs, chosen.out)
    result.adequacy = adequacy_of(study.network, study.snapshots, study.accreditation, losses)
    figures = {
        "proven": False,
        "coarse_cost": (calendar.cost + cost.value(calendar.out)) * study.money,
        "maintenance_cost": calendar.cost * study.money,
        "skipped": len(result.skipped),
    }
    result.summary = pd.Series(figures | dict(result.adequacy.summary), dtype=object, name="draft")
    unused = [name for name in _NEED_A_DISPATCH if getattr(study.options, name) is not None]
    logger.warning(
        "This draft is unproven. It meets the job rules, and comes from a model without %s.",
        listing(["commitment", "ramps", "storage", "grid", *unused], 10),
    )
    return result


def _schedule(study: Study, events: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(events, columns=_COLUMNS).astype({"shift_hours": float, "cost": float})
    return table.assign(
        start=study.snapshots[table.start.to_numpy(int)],
        end=study.snapshots[table.end.to_numpy(int)],
        reported_start=values.as_labels(table.reported_start, study.snapshots),
    )
