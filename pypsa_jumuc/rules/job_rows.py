"""When the jobs take place: their starts, lengths and costs. Nothing here needs a dispatch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, earlier
from pypsa_jumuc.rules import job_columns
from pypsa_jumuc.rules.job_columns import OUT, SKIP, START, by_job, keys

# Sums over starts suit a solver best. Beyond this mean length, differences keep the size linear.
_LONGEST_SUM = 64


def declare_calendar(m: LinearModel, jobs: Sequence[Job]) -> None:
    """The variables by asset."""
    job_columns.declare_by_asset(m, jobs, "maintenance", by_job(m, jobs, can_be_out))
    new = by_job(m, jobs, lambda job: job.allowed_starts & (not job.in_progress))
    job_columns.declare_by_asset(m, jobs, "maintenance_start", new, integer=True)


def can_be_out(job: Job) -> np.ndarray:
    reach = np.maximum.accumulate(np.where(job.allowed_starts, job.end, -1))
    return reach >= np.arange(len(reach))


def define_calendar(m: LinearModel, jobs: Sequence[Job]) -> None:
    """Each job has its events, each event its length and its price."""
    if not jobs:
        return
    names = keys(jobs)
    allowed = by_job(m, jobs, lambda job: job.allowed_starts)
    start = job_columns.add_job_columns(m, jobs, START, "maintenance_start", allowed, integer=True)
    out = job_columns.add_job_columns(m, jobs, OUT, "maintenance", by_job(m, jobs, can_be_out))
    job_columns.define_any_of(m, jobs, "maintenance", out)
    job_columns.define_open(m, jobs)
    new = np.where([job.in_progress for job in jobs], ABSENT, start)
    job_columns.define_any_of(m, jobs, "maintenance_start", new)
    define_cover(m, jobs, "Job-duration", out, start, by_job(m, jobs, lambda job: job.end))

    optional = np.array([job.skip_cost is not None for job in jobs], dtype=bool)
    skip = m.add_columns(SKIP, [names], 0, 1, optional, integer=True)
    events = np.array([job.events for job in jobs])
    m.add_rows("Job-events", [names], [(1, start.T), (events, skip)], "=", events)

    begun = _define_begun(m, jobs, start, skip)
    shift = by_job(m, jobs, lambda job: job.shift_cost * np.abs(job.shift))
    on_first = shift * (events > 1)
    m.add_cost([(by_job(m, jobs, lambda job: job.cost) + shift - on_first, start)])
    m.add_cost([(on_first, begun), (-on_first, earlier(begun))])
    m.add_cost([([job.skip_cost or 0.0 for job in jobs], skip)])


def _define_begun(
    m: LinearModel, jobs: Sequence[Job], start: np.ndarray, skip: np.ndarray
) -> np.ndarray:
    """Steps from 0 to 1 at a job's first start, for the jobs that need to know."""
    several = np.array([job.events > 1 for job in jobs], dtype=bool)
    needed = np.array([bool(j.after or (j.events > 1 and j.shift_cost)) for j in jobs], dtype=bool)
    coords = [m.snapshots, keys(jobs)]
    begun = m.add_columns("Job-begun", coords, 0, 1, needed)
    step = [(1, begun), (-1, earlier(begun))]
    m.add_rows("Job-begun-at-start", coords, [*step, (-1, start)], "<=", 0, needed)
    m.add_rows("Job-begun-by-end", coords[1:], [(1, begun[-1]), (1, skip)], "=", 1, needed)
    m.add_rows("Job-begun-stays", coords, step, ">=", 0, needed & several)
    m.add_rows("Job-begun-by-start", coords, [(1, begun), (-1, start)], ">=", 0, needed & several)
    return begun


def define_cover(
    m: LinearModel,
    jobs: Sequence[Job],
    name: str,
    cover: np.ndarray,
    start: np.ndarray,
    last: np.ndarray,
) -> None:
    """`cover` counts the starts that reach a snapshot. Each reaches up to its `last` one."""
    rows = m.add_rows(name, [m.snapshots, keys(jobs)], [(1, cover)], "=", 0, cover != ABSENT)
    for job in np.flatnonzero((cover != ABSENT).any(axis=0)):
        first = np.flatnonzero(start[:, job] != ABSENT)
        row, columns, length = rows[:, job], start[first, job], last[first, job] - first + 1
        if length.sum() <= _LONGEST_SUM * len(row):
            step = np.arange(length.sum()) - np.repeat(length.cumsum() - length, length)
            m.add_terms(row[np.repeat(first, length) + step], [(-1, np.repeat(columns, length))])
        else:
            m.add_terms(row, [(-1, earlier(cover[:, job])), (-1, start[:, job])])
            m.add_terms(np.append(row, ABSENT)[first + length], [(1, columns)])
