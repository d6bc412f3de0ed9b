"""Why each job lies where it does."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.inputs.job_table import References
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.options import OPTION_FIELDS
from pypsa_jumuc.inputs.study import Study, read_study
from pypsa_jumuc.results import naming, record, views
from pypsa_jumuc.robust.settings import State
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.runs import progress
from pypsa_jumuc.runs.explain import verdicts
from pypsa_jumuc.runs.explain.clashes import Calendar
from pypsa_jumuc.runs.explain.savings import LONGEST_WHOLE, Savings
from pypsa_jumuc.runs.explain.verdicts import Verdict

COLUMNS = [
    "component", "name", "shift_hours", "saving", "margin", "shedding_avoided", "verdict", "reason",
]  # fmt: skip

EXPLAIN_OPTIONS = ("extra_functionality", "gap", "time_limit", "progress")
# The default time limit, as a share of the plan's own time and at least.
_SHARE_OF_THE_PLAN, _LEAST_SECONDS = 0.8, 10.0
# With less for each job, no job would get a figure.
_LEAST_SHARE_FOR_A_JOB = 0.05
_SECONDS_FOR_A_REPORT = 120.0
# A margin should be a small part of the plan's own gap.
_SHARE_OF_THE_GAP = 0.25


def explain(
    n: pypsa.Network,
    jobs: Iterable[str] | str | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    clock, stored, faults = Clock(), record.read(n), Faults()
    if reason := views.why_stale(n):
        faults.append(f"The plan is stale, so it cannot be explained: {reason}. Solve again.")
    faults += [
        f"The option '{name}' is unknown here. The options are {listing(EXPLAIN_OPTIONS)}."
        for name in options
        if name not in EXPLAIN_OPTIONS
    ]
    if stored["options"]["extra_functionality"] and "extra_functionality" not in options:
        faults.append(
            "The plan was made with extra_functionality, which cannot be stored. Pass it again."
        )
    faults.raise_if_any()
    gap = options.get("gap") or max(_SHARE_OF_THE_GAP * stored["options"]["gap"], 1e-7)
    study = _study(n, {**options, "time_limit": time_limit, "gap": gap})
    calendar, wanted = _calendar(n, study), _rows(study, jobs)
    clock = clock.within((time_limit or _default_seconds(n)) - clock.elapsed)
    found = _verdicts(n, calendar, [job for job in _changed(calendar) if job.row in wanted], clock)
    table = _table(n, found, verdicts.OTHER_WINDOW)
    return table[table.index.isin(wanted)]


def for_report(n: pypsa.Network, given: pd.DataFrame | None) -> pd.DataFrame:
    """The user's own explanation; and for other jobs, what can be said soon."""
    if given is None:
        return _unasked(n, may_solve=True)
    table = _unasked(n, may_solve=False)
    is_ours = isinstance(given, pd.DataFrame) and set(COLUMNS) <= set(given)
    if not is_ours or not table.shift_hours.reindex(given.index).equals(given.shift_hours):
        raise InputError("explanation must be the table that n.jumuc.explain() gave for this plan.")
    table.loc[given.index] = given[COLUMNS]
    return table


def _unasked(n: pypsa.Network, may_solve: bool) -> pd.DataFrame:
    if views.why_stale(n):
        return _table(n, {}, verdicts.not_priced("the plan is stale"))
    stored = record.read(n)
    is_short = len(record.planned_snapshots(n, stored)) <= LONGEST_WHOLE
    if may_solve and is_short and not stored["options"]["extra_functionality"]:
        return explain(n, time_limit=min(_default_seconds(n), _SECONDS_FOR_A_REPORT))
    calendar, why = _calendar(n, _study(n, {})), "that takes a run of its own"
    found = {
        job.row: _by_rule(calendar, job) or verdicts.not_priced(why, _context(calendar, job))
        for job in _changed(calendar)
    }
    return _table(n, found, verdicts.OTHER_WINDOW)


def _default_seconds(n: pypsa.Network) -> float:
    return max(_SHARE_OF_THE_PLAN * views.summary(n, False).runtime, _LEAST_SECONDS)


def _rows(study: Study, names: Iterable[str] | str | None) -> set[str]:
    if names is None:
        return set(study.requests)
    references = References(study.requests)
    try:
        names = [names] if isinstance(names, str) else names
        return {row for name in names for row in references.rows(str(name), "")}
    except ValueError as error:
        raise InputError(f"jobs: {error}") from None


def _verdicts(
    n: pypsa.Network, calendar: Calendar, jobs: list[Job], clock: Clock
) -> dict[str, Verdict]:
    found = {job.row: verdict for job in jobs if (verdict := _by_rule(calendar, job))}
    # The largest first, in case the time runs out.
    jobs = sorted(
        (job for job in jobs if job.row not in found),
        key=lambda job: -job.size * job.derating * job.duration,
    )
    if not jobs:
        return found
    savings, state, least = Savings(n, calendar), State(), _LEAST_SHARE_FOR_A_JOB * clock.remaining
    show = calendar.study.options.progress
    with progress.display(state, clock, show), progress.stopping_on_ctrl_c(clock):
        for done, job in enumerate(jobs):
            state.activity = f"explaining move {done + 1} of {len(jobs)}"
            seconds = max(clock.remaining / (len(jobs) - done), least)
            found[job.row] = _by_saving(calendar, savings, job, clock.within(seconds))
    return found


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


def _by_rule(calendar: Calendar, job: Job) -> Verdict | None:
    clauses = calendar.clashes(job)
    return verdicts.by_rule(clauses) if clauses else None


def _by_saving(calendar: Calendar, savings: Savings, job: Job, clock: Clock) -> Verdict:
    context, skipped = _context(calendar, job), not calendar.starts[job.key]
    if skipped and job.events > 1:
        return verdicts.not_priced("only the first of its outages has a requested start")
    if savings.out_of_reach:
        return verdicts.not_priced("a constraint spans the whole of a long horizon", context)
    if clock.expired:
        return verdicts.not_priced("the time ran out", context)
    saving = savings.of(job, clock)
    if saving.impossible:
        return verdicts.NO_COMMITMENT
    if math.isfinite(saving.most - saving.least):
        return verdicts.priced(saving.least, saving.most, saving.shed, skipped, context)
    at_least = f"It is at least {naming.amount(saving.least)}. " * (saving.least > 0)
    return verdicts.not_priced("no bound on it was proven in time", at_least + context)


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
