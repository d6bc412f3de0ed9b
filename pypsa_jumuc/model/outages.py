"""What an outage does to its asset: it takes a share of every limit, or all of it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, coefficients, values_at
from pypsa_jumuc.rules import job_columns
from pypsa_jumuc.rules.job_columns import OUT, RUNNING, by_job, keys, of_assets
from pypsa_jumuc.study.study import Study

_SIDES = ("lower", "upper")


def declare_status_in_outages(m: LinearModel, study: Study, off_when_stopped: bool) -> np.ndarray:
    """Returns, by snapshot and job, where a committable unit may be on during its outage."""
    jobs = study.jobs
    units = {(c, name) for c in UNITS for name in values.flagged(study.network, c, "committable")}
    committable = np.array([(job.component, job.name) in units for job in jobs], dtype=bool)
    can_run = committable & ~by_job(m, jobs, lambda job: job.stops & off_when_stopped)
    theirs = list(compress(jobs, committable))
    job_columns.declare_by_asset(m, theirs, "maintenance_status", can_run[:, committable])
    return can_run


def define_status_in_outages(m: LinearModel, jobs: Sequence[Job], can_run: np.ndarray) -> None:
    """`Job-running` is status times outage. Where a unit cannot run, it is off instead."""
    coords, out = [m.snapshots, keys(jobs)], m.labels(OUT, keys(jobs))
    on = of_assets(jobs, m.labels, "status")
    both = (on != ABSENT) & (out != ABSENT)
    m.add_rows("Job-off", coords, [(1, on), (1, out)], "<=", 1, both & ~can_run)
    running = job_columns.add_job_columns(m, jobs, RUNNING, "maintenance_status", can_run)

    job, other = job_columns.same_asset(jobs)
    speaks = ~job_columns.is_alone(jobs) & ~np.isin(np.arange(len(jobs)), job[other < job])
    asset, asset_out = (of_assets(jobs, m.labels, f"maintenance{v}") for v in ("_status", ""))
    for name, product, factor, where in (
        (RUNNING, running, out, running != ABSENT),
        ("Job-any-running", asset, asset_out, speaks & (asset != ABSENT)),
    ):
        m.add_rows(f"{name}-on", coords, [(1, product), (-1, on)], "<=", 0, where)
        m.add_rows(f"{name}-out", coords, [(1, product), (-1, factor)], "<=", 0, where)
        m.add_rows(f"{name}-both", coords, [(1, product), (-1, on), (-1, factor)], ">=", -1, where)


def derate(m: LinearModel, jobs: Sequence[Job]) -> None:
    """Scales each limit as it stands in the model, which the user may have changed."""
    if not jobs:
        return
    matrix, loss = m.matrix(), by_job(m, jobs, lambda job: job.loss)
    out, running = m.labels(OUT, keys(jobs)), m.labels(RUNNING, keys(jobs))
    on = of_assets(jobs, m.labels, "status")
    # A user who has written the outage into a row has said what it does there.
    own, own_running = (of_assets(jobs, m.labels, f"maintenance{v}") for v in ("", "_status"))
    for side, bound in zip(_SIDES, (m.row_lower, m.row_upper), strict=True):
        for variable in ("p", "p_dispatch", "p_store", "s"):
            rows = of_assets(jobs, m.rows, f"fix-{variable}-{side}")
            rows[coefficients(matrix, rows, own) != 0] = ABSENT
            limit = np.nan_to_num(values_at(bound, rows), posinf=0, neginf=0)
            m.add_terms(rows, [(loss * limit, out)])
        rows = of_assets(jobs, m.rows, f"com-p-{side}")
        rows[coefficients(matrix, rows, own_running) != 0] = ABSENT
        m.add_terms(rows, [(-loss * coefficients(matrix, rows, on), running)])


def refuse_unlimited(m: LinearModel, jobs: Sequence[Job]) -> None:
    """An outage acts through the asset's limits, so they have to be there."""
    limits = {
        "StorageUnit": ("p_nom", "fix-p_dispatch-upper", "fix-p_store-upper"),
        "Line": ("s_nom", "fix-s-lower", "fix-s-upper"),
        "Transformer": ("s_nom", "fix-s-lower", "fix-s-upper"),
    }
    for job in jobs:
        size, *constraints = limits.get(job.component, ("p_nom",))
        rows = [m.rows(f"{job.component}-{constraint}", [job.name]) for constraint in constraints]
        if np.isinf(job.size) or np.any(np.equal(rows, ABSENT)):
            raise InputError(
                f"{job.label}: a job needs a finite {size}, and the rows that PyPSA makes of it."
            )


def define_idle_stores(m: LinearModel, all_jobs: Sequence[Job]) -> None:
    """PyPSA does not limit a store's power, so the big-M is the most that its level allows."""
    jobs = [job for job in all_jobs if job.component == "Store"]
    if not jobs:
        return
    power, out = of_assets(jobs, m.labels, "p"), m.labels(OUT, keys(jobs))
    out[~by_job(m, jobs, lambda job: job.stops)] = ABSENT
    least, most = _power_range(m, power, of_assets(jobs, m.rows, "energy_balance"))
    for job in np.flatnonzero(((out != ABSENT) & ~np.isfinite(most - least)).any(axis=0)):
        raise InputError(
            f"{jobs[job].label}: a job needs a finite e_nom, "
            "and snapshot_weightings.stores above 0."
        )
    coords = [m.snapshots, keys(jobs)]
    for side, sign, limit in (
        ("lower", ">=", least.clip(max=0)),
        ("upper", "<=", most.clip(min=0)),
    ):
        terms = [(1, power), (limit, out)]
        m.add_rows(f"Store-idle-{side}", coords, terms, sign, limit, out != ABSENT)


def _power_range(
    m: LinearModel, power: np.ndarray, balance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    matrix, (lower, upper) = m.matrix(), m.implied_bounds()
    least, most = values_at(lower, power), values_at(upper, power)
    factor = coefficients(matrix, balance, power)
    known = factor != 0
    rows = balance[known]
    others = sparse.coo_array(matrix[rows])
    keep = others.col != power[known][others.row]
    ends = [others.data[keep] * bound[others.col[keep]] for bound in (lower, upper)]
    low, high = (
        np.bincount(others.row[keep], f(*ends), len(rows)) for f in (np.minimum, np.maximum)
    )
    ends = [(m.row_lower[rows] - high) / factor[known], (m.row_upper[rows] - low) / factor[known]]
    least[known] = np.maximum(least[known], np.minimum(*ends))
    most[known] = np.minimum(most[known], np.maximum(*ends))
    return least, most
