"""The columns of jobs, and those by asset that carry PyPSA's names.

An asset with one job has no columns apart from that job's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes.schema import BRANCHES, MAINTAINED
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, named, pick

OUT, START, SKIP, RUNNING = "Job-out", "Job-start", "Job-skip", "Job-running"
OPEN = "Branch-open"


def keys(jobs: Sequence[Job]) -> pd.Index:
    return named([job.key for job in jobs])


def by_job(m: LinearModel, jobs: Sequence[Job], series: Callable[[Job], Any]) -> np.ndarray:
    """A table by snapshot and job."""
    if not jobs:
        return np.zeros((len(m.snapshots), 0), dtype=bool)
    return np.column_stack([np.broadcast_to(series(job), len(m.snapshots)) for job in jobs])


def of_assets(
    jobs: Sequence[Job], find: Callable[[str, list[str]], np.ndarray], attribute: str
) -> np.ndarray:
    """For each job, the labels of its asset in `m.labels` or `m.rows`."""
    table = find("", [job.name for job in jobs])
    for component in {job.component for job in jobs}:
        here = [j for j, job in enumerate(jobs) if job.component == component]
        table[:, here] = find(f"{component}-{attribute}", [jobs[j].name for j in here])
    return table


def is_alone(jobs: Sequence[Job]) -> np.ndarray:
    count = Counter((job.component, job.name) for job in jobs)
    return np.array([count[job.component, job.name] == 1 for job in jobs], dtype=bool)


def same_asset(jobs: Sequence[Job]) -> tuple[np.ndarray, np.ndarray]:
    """Positions of all pairs of jobs that share an asset, each job with itself included."""
    asset = pd.factorize(named([f"{job.component}:{job.name}" for job in jobs]))[0]
    first, second = np.nonzero(asset[:, None] == asset)
    return first, second


def declare_by_asset(
    m: LinearModel, jobs: Sequence[Job], attribute: str, where: np.ndarray, integer: bool = False
) -> None:
    """A variable from 0 to 1 for each asset, where `where` holds for one of its jobs."""
    for component in MAINTAINED:
        here = [j for j, job in enumerate(jobs) if job.component == component]
        if not here:
            continue
        asset, names = pd.factorize(named([jobs[j].name for j in here]))
        wanted = np.zeros((len(m.snapshots), len(names)), dtype=bool)
        np.logical_or.at(wanted.T, asset, where[:, here].T)
        m.add_columns(f"{component}-{attribute}", [m.snapshots, names], 0, 1, wanted, integer)


def add_job_columns(
    m: LinearModel,
    jobs: Sequence[Job],
    name: str,
    attribute: str,
    where: np.ndarray,
    integer: bool = False,
) -> np.ndarray:
    """A variable from 0 to 1 for each job. A job that is alone takes its asset's `attribute`."""
    shared = np.where(is_alone(jobs), of_assets(jobs, m.labels, attribute), ABSENT)
    if attribute == "maintenance_start":
        shared[:, [job.in_progress for job in jobs]] = ABSENT
    return m.add_columns(name, [m.snapshots, keys(jobs)], 0, 1, where, integer, shared)


def define_any_of(m: LinearModel, jobs: Sequence[Job], attribute: str, own: np.ndarray) -> None:
    """An asset's `attribute` is 1 if one of its jobs has 1 in `own`. Only fixed ones overlap."""
    shared = ~is_alone(jobs)
    jobs, own = list(compress(jobs, shared)), own[:, shared]
    if not jobs:
        return
    asset, coords = of_assets(jobs, m.labels, attribute), [m.snapshots, keys(jobs)]
    job, other = same_asset(jobs)
    fixed = np.array([j.fixed for j in jobs])
    first = np.minimum.reduceat(other, np.searchsorted(job, np.arange(len(jobs))))
    speaks = first == np.arange(len(jobs))
    there = asset != ABSENT
    word = "out" if attribute == "maintenance" else "start"
    at_most = m.add_rows(f"Job-{word}-any", coords, [(-1, asset)], ">=", 0, speaks & there)
    m.add_terms(at_most[:, job], [(1, own[:, other])])
    apart = m.add_rows(
        f"Job-{word}-apart", coords, [(-1, asset)], "<=", 0, (speaks | fixed) & there
    )
    m.add_terms(apart[:, job], [(~fixed[other] | (job == other), own[:, other])])


def define_open(m: LinearModel, all_jobs: Sequence[Job]) -> None:
    """For lines, transformers and links: a column that is 1 while nothing is left of one."""
    jobs = [job for job in all_jobs if job.component in (*BRANCHES, "Link")]
    out = np.where(by_job(m, jobs, lambda job: job.stops), m.labels(OUT, keys(jobs)), ABSENT)
    branch, names = pd.factorize(named([":".join(job.request.asset) for job in jobs]))
    count, only = (np.full((len(m.snapshots), len(names)), start) for start in (0, ABSENT))
    np.add.at(count.T, branch, (out != ABSENT).T)
    np.maximum.at(only.T, branch, out.T)
    coords = [m.snapshots, names]
    is_open = m.add_columns(OPEN, coords, 0, 1, count > 0, reuse=np.where(count == 1, only, ABSENT))
    rows = m.add_rows(f"{OPEN}-any", coords, [(1, is_open)], "<=", 0, count > 1)
    m.add_terms(pick(rows, branch), [(-1, out)])
    each = (count > 1)[:, branch] & (out != ABSENT)
    terms = [(1, is_open[:, branch]), (-1, out)]
    m.add_rows(f"{OPEN}-each", [m.snapshots, keys(jobs)], terms, ">=", 0, each)
