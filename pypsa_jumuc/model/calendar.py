"""When the jobs take place: their starts, rules and costs. Nothing here needs a dispatch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model import job_columns
from pypsa_jumuc.model.job_columns import OUT, SKIP, START, by_job, keys
from pypsa_jumuc.model.linear import ABSENT, LinearModel, earlier, named, pick

# Sums over starts suit a solver best. Beyond this mean length, differences keep the size linear.
_LONGEST_SUM = 64


def calendar_model(study: Study) -> LinearModel:
    """The jobs alone, with all their rules and costs."""
    m = LinearModel(study.snapshots)
    declare_calendar(m, study.jobs)
    define_calendar(m, study)
    define_job_rules(m, study)
    return m


def declare_calendar(m: LinearModel, jobs: Sequence[Job]) -> None:
    """The variables by asset."""
    job_columns.declare_by_asset(m, jobs, "maintenance", by_job(m, jobs, can_be_out))
    new = by_job(m, jobs, lambda job: job.allowed_starts & (not job.in_progress))
    job_columns.declare_by_asset(m, jobs, "maintenance_start", new, integer=True)


def can_be_out(job: Job) -> np.ndarray:
    reach = np.maximum.accumulate(np.where(job.allowed_starts, job.end, -1))
    return reach >= np.arange(len(reach))


def define_calendar(m: LinearModel, study: Study) -> None:
    """Each job has its events, each event its length and its price."""
    if not study.jobs:
        return
    jobs, names = study.jobs, keys(study.jobs)
    allowed = by_job(m, jobs, lambda job: job.allowed_starts)
    start = job_columns.add_job_columns(m, jobs, START, "maintenance_start", allowed, integer=True)
    out = job_columns.add_job_columns(m, jobs, OUT, "maintenance", by_job(m, jobs, can_be_out))
    job_columns.define_any_of(m, jobs, "maintenance", out)
    new = np.where([job.in_progress for job in jobs], ABSENT, start)
    job_columns.define_any_of(m, jobs, "maintenance_start", new)
    _define_cover(m, jobs, "Job-duration", out, start, by_job(m, jobs, lambda job: job.end))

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


def define_job_rules(m: LinearModel, study: Study) -> None:
    """What ties starts to one another. A job's own limits are in its allowed starts."""
    if not study.jobs:
        return
    jobs, snapshots, names = study.jobs, study.snapshots, keys(study.jobs)
    start, out = m.labels(START, names), m.labels(OUT, names)
    skip = m.labels(SKIP, names)

    pinned = np.array([job.events > 1 and job.first_start is not None for job in jobs], dtype=bool)
    first = start[[job.first_start or 0 for job in jobs], np.arange(len(jobs))]
    m.add_rows("Job-first-start", [names], [(1, first), (1, skip)], "=", 1, pinned)

    spaced = np.array([job.events > 1 and job.spacing > 0 for job in jobs], dtype=bool)
    barred = m.add_columns("Job-barred", [snapshots, names], 0, 1, spaced)
    free = by_job(m, jobs, lambda job: study.first_start_after(job.end, job.spacing))
    _define_cover(m, jobs, "Job-spacing", barred, start, free - 1)

    if study.crews is not None:
        m.add_rows("Job-crews", [snapshots], [([j.crews for j in jobs], out)], "<=", study.crews)
    if study.max_unavailable is not None:
        lost = by_job(m, jobs, lambda job: job.size * job.loss)
        m.add_rows("Job-unavailable", [snapshots], [(lost, out)], "<=", study.max_unavailable)

    groups = named(sorted({job.group for job in jobs if job.group is not None}))
    rows = m.add_rows("Job-group", [snapshots, groups], [], "<=", 1)
    m.add_terms(pick(rows, groups.get_indexer(named([job.group for job in jobs]))), [(1, out)])
    _define_order(m, study, out)


def order_name(job: Job, first: str) -> str:
    return f"{job.key} after {first}"


def _define_order(m: LinearModel, study: Study, out: np.ndarray) -> None:
    """While one job is out, and for the gap after that, its successor has not begun."""
    pairs = [(job, first) for job in study.jobs for first in job.after]
    if not pairs:
        return
    later, positions = [job for job, _ in pairs], np.arange(len(study.snapshots))
    too_soon = by_job(m, later, lambda job: study.first_start_after(positions, job.gap_after)) - 1
    begun = np.take_along_axis(m.labels("Job-begun", keys(later)), too_soon, axis=0)
    before = pick(out, keys(study.jobs).get_indexer([first for _, first in pairs]))
    coords = [study.snapshots, named([order_name(*pair) for pair in pairs])]
    m.add_rows("Job-after", coords, [(1, before), (1, begun)], "<=", 1, before != ABSENT)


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


def _define_cover(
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
