"""Why each job lies where it does."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.options import OPTION_FIELDS
from pypsa_jumuc.inputs.study import Study, read_study
from pypsa_jumuc.results import naming, record, views
from pypsa_jumuc.runs.explain import verdicts
from pypsa_jumuc.runs.explain.clashes import Calendar
from pypsa_jumuc.runs.explain.verdicts import Verdict

COLUMNS = [
    "component", "name", "shift_hours", "saving", "margin", "shedding_avoided", "verdict", "reason",
]  # fmt: skip


def for_report(n: pypsa.Network) -> pd.DataFrame:
    """As much as can be said at once, and without anything that the network does not store."""
    if views.why_stale(n):
        return _table(n, {}, verdicts.not_priced("the plan is stale"))
    calendar = _calendar(n, _study(n, {}))
    found = {job.row: _without_solving(calendar, job) for job in _changed(calendar)}
    return _table(n, found, verdicts.OTHER_WINDOW)


def _study(n: pypsa.Network, given: dict[str, Any]) -> Study:
    stored = record.read(n)
    snapshots = record.planned_snapshots(n, stored)
    options = {name: value for name, value in stored["options"].items() if name in OPTION_FIELDS}
    options |= {"snapshots": snapshots, "extra_functionality": None, "solver_name": None}
    options["contingencies"] = [":".join(branch) for branch in options["contingencies"]] or None
    return read_study(n, options | given)


def _calendar(n: pypsa.Network, study: Study) -> Calendar:
    starts: dict[str, list[int]] = {job.key: [] for job in study.jobs}
    keys = {(job.row, job.in_progress): job.key for job in study.jobs}
    for event in record.read(n)["schedule"]:
        starts[keys[event["job"], event["in_progress"]]].append(event["start"])
    return Calendar(study, starts)


def _changed(calendar: Calendar) -> list[Job]:
    """The jobs that are asked for in the horizon, and are moved or skipped."""
    return [
        job
        for job in calendar.study.jobs
        if job.reported is not None and calendar.starts[job.key][:1] != [job.reported]
    ]


def _without_solving(calendar: Calendar, job: Job) -> Verdict:
    if clauses := calendar.clashes(job):
        return verdicts.by_rule(clauses)
    return verdicts.not_priced("that takes a run of its own", _context(calendar, job))


def _context(calendar: Calendar, job: Job) -> str:
    if not (starts := calendar.starts[job.key]) or job.reported is None:
        return ""
    now, then = (calendar.demand[job.covered(start)].mean() for start in (starts[0], job.reported))
    if abs(now - then) <= 0.01 * abs(then):
        return ""
    return (
        f"Load averages {naming.amount(now)} MW during the outage, "
        f"against {naming.amount(then)} MW at the requested time."
    )


def _table(n: pypsa.Network, found: dict[str, Verdict], otherwise: Verdict) -> pd.DataFrame:
    """`otherwise` is for a job that is moved or skipped, and is not in `found`."""
    rows = {}
    skipped = views.skipped(n).assign(shift_hours=math.nan, in_progress=False)
    for job in (*views.events(n).drop_duplicates("job").itertuples(), *skipped.itertuples()):
        if job.in_progress:
            verdict = verdicts.UNDER_WAY
        elif job.shift_hours == 0:
            verdict = verdicts.AS_REQUESTED
        elif pd.isna(job.reported_start):
            verdict = verdicts.NO_REQUEST
        else:
            verdict = found.get(job.job, otherwise)
        known = {"component": job.component, "name": job.name, "shift_hours": job.shift_hours}
        rows[job.job] = known | asdict(verdict)
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="job", dtype=str), COLUMNS)
    return table.astype(dict.fromkeys(COLUMNS[2:6], float))
