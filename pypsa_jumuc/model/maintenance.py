"""Maintenance rules and costs, on PyPSA's `maintenance` and `maintenance_start` variables."""

from __future__ import annotations

import numpy as np
from linopy import Model

from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.terms import add_columns, add_cost, add_rows, earlier, labels, named


def job_labels(m: Model, jobs: list[Job], attribute: str) -> np.ndarray:
    """One of PyPSA's variables, with a column for each job."""
    return np.hstack([labels(m, f"{job.component}-{attribute}", [job.name]) for job in jobs])


def define_maintenance_costs(m: Model, study: Study) -> None:
    """Price each event by its start, and the first one by its shift as well."""
    jobs = study.jobs
    coords = [study.snapshots, named([job.key for job in jobs])]
    start = job_labels(m, jobs, "maintenance_start")
    # `begun` steps from 0 to 1 at a job's first start, and is 1 by the end.
    last = (np.arange(len(study.snapshots)) == len(study.snapshots) - 1)[:, None]
    begun = add_columns(m, "Job-begun", coords, last.astype(float), 1.0)
    step = [(1, begun), (-1, earlier(begun))]
    add_rows(m, "Job-begun-at-start", coords, [*step, (-1, start)], "<=")
    several = np.array([job.events > 1 for job in jobs])
    add_rows(m, "Job-begun-stays", coords, step, ">=", where=several)
    add_rows(m, "Job-begun-by-start", coords, [(1, begun), (-1, start)], ">=", where=several)

    cost = np.column_stack([job.cost for job in jobs])
    shift = np.column_stack([job.shift_cost * np.abs(study.shift_hours(job)) for job in jobs])
    on_step = shift * several
    add_cost(m, [(cost + shift - on_step, start), (on_step, begun), (-on_step, earlier(begun))])


def define_maintenance_rules(m: Model, study: Study) -> None:
    jobs, snapshots = study.jobs, study.snapshots
    keys = named([job.key for job in jobs])
    coords = [snapshots, keys]
    start = job_labels(m, jobs, "maintenance_start")
    out = job_labels(m, jobs, "maintenance")
    begun = labels(m, "Job-begun", keys)

    barred = ~np.column_stack([job.allowed_starts for job in jobs])
    narrowed = np.array([job.earliest > 0 or job.latest < len(snapshots) - 1 for job in jobs])
    add_rows(m, "Job-window", coords, [(1, start)], "=", where=barred & narrowed)

    if study.options.maintenance == "reported":
        offset = np.arange(len(snapshots))[:, None] - np.array([job.reported for job in jobs])
        add_rows(m, "Job-reported", coords, [(1, start)], "=", offset == 0, where=offset <= 0)

    status = job_labels(m, jobs, "status")
    stops = np.array([job.derating == 1 for job in jobs]) & (status >= 0)
    add_rows(m, "Job-off", coords, [(1, status), (1, out)], "<=", 1, where=stops)

    if study.crews is not None:
        need = np.array([job.crews for job in jobs])
        add_rows(m, "Job-crews", [snapshots], [(need, out)], "<=", study.crews)

    groups = named(sorted({job.group for job in jobs if job.group is not None}))
    member = np.array([[job.group == group for job in jobs] for group in groups])
    per_group = np.repeat(out[:, None, :], len(groups), axis=1)
    add_rows(m, "Job-group", [snapshots, groups], [(member, per_group)], "<=", 1)

    first = keys.get_indexer([job.after or "" for job in jobs])
    add_rows(m, "Job-after", coords, [(1, out[:, first]), (1, begun)], "<=", 1, where=first >= 0)
