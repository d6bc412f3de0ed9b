"""A quick calendar from the coarse model. It proves nothing, and changes nothing."""

from __future__ import annotations

import logging
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import listing
from pypsa_jumuc.inputs import traps, values
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.study import Study, read_study
from pypsa_jumuc.model.coarse import MeritOrder
from pypsa_jumuc.results import record
from pypsa_jumuc.results.adequacy import Adequacy, adequacy_of
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.runs.calendars.conflicts import conflict
from pypsa_jumuc.runs.calendars.rules import NoCalendar, Rules
from pypsa_jumuc.runs.calendars.search import Search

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
    rules = Rules(study)
    cost = MeritOrder(study, rules.starts.period)
    seconds = study.options.time_limit or _LONGEST_SECONDS
    deadline = clock.within(seconds - clock.elapsed)
    improving = deadline.within(0.8 * deadline.remaining if study.options.time_limit else _SECONDS)
    try:
        calendar = Search(rules, cost, improving, deadline, seed=0).run()
    except NoCalendar:
        raise conflict(study, clock) from None
    except OutOfTime:
        raise SolverFailure(
            f"No calendar was found in {seconds:g} s. Raise time_limit, or relax the rules."
        ) from None

    stored = record.new(n, study, rules.starts.by_job(calendar.starts))
    result = Draft(_schedule(study, stored["schedule"]))
    result.skipped = [entry["job"] for entry in stored["skipped"]]
    lost = _lost_shares(study, calendar.out[:, rules.starts.period])
    result.adequacy = adequacy_of(study.network, study.snapshots, lost)
    figures = {
        "proven": False,
        "coarse_cost": calendar.cost + cost.value(calendar.out),
        "maintenance_cost": calendar.cost,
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


def _lost_shares(study: Study, out: np.ndarray) -> dict[str, pd.DataFrame]:
    lost: dict[str, dict[str, np.ndarray]] = {component: {} for component in UNITS}
    for job, is_out in zip(study.jobs, out, strict=True):
        if job.component in lost:
            shares = lost[job.component]
            shares[job.name] = shares.get(job.name, 0.0) + job.loss * is_out
    return {component: pd.DataFrame(shares, study.snapshots) for component, shares in lost.items()}
