"""Stores the jobs of some assets: a unit's only job in its attributes, and others in `n.meta`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.attributes.timeline import Timeline
from pypsa_jumuc.joblist.request import (
    ATTRIBUTE_OF,
    LABELS,
    TIMES,
    UNSET,
    Asset,
    Request,
    as_json,
    is_default,
)

# PyPSA's own columns hold a number for every unit.
_NATIVE = {"duration": 0.0, "events": 1, "share": 1.0}


def own_attribute(n: pypsa.Network, asset: Asset, field: str) -> float | None:
    """A unit's `events` or `share`, if the user has set it, and not an earlier request."""
    if asset[0] not in UNITS or field in stored.job_details(n).get(asset, {}).get("written", ()):
        return None
    value = n.c[asset[0]].static.at[asset[1], ATTRIBUTE_OF[field]]
    return None if is_default(field, value) else value


def store(
    n: pypsa.Network, assets: set[Asset], jobs: list[Request], own: Collection[tuple[Asset, str]]
) -> None:
    """`jobs` become all that `assets` have. `own` lists fields that came from `own_attribute`."""
    count, time = Counter(job.asset for job in jobs), Timeline(n, n.snapshots)
    plain = {
        job.asset: job for job in jobs if count[job.asset] == 1 and _fits_attributes(job, time)
    }
    columns = {component: _attributes(n, component, assets, plain) for component in UNITS}
    listed = [job for job in stored.jobs(n) if (job["component"], job["name"]) not in assets]
    listed += [as_json(job) for job in jobs if job.asset not in plain]
    details = [entry for asset, entry in stored.job_details(n).items() if asset not in assets]
    for asset, job in plain.items():
        given = as_json(job)
        entry = {field: value for field, value in given.items() if field not in ATTRIBUTE_OF}
        if written := [f for f in ("events", "share") if f in given and (asset, f) not in own]:
            entry["written"] = written
        details += [entry] * (entry.keys() > {"component", "name"})

    # Nothing below can fail.
    for component, changed in columns.items():
        for attribute, column in changed.items():
            n.c[component].static[attribute] = column
    stored.put(n, stored.JOBS_KEY, "jobs", listed)
    stored.put(n, stored.DETAILS_KEY, "details", details)


def _fits_attributes(request: Request, time: Timeline) -> bool:
    """Plain PyPSA plans what the attributes hold, so they get no job from beyond the edges."""
    labels = (getattr(request, column) for column in LABELS)
    if request.component not in UNITS or not all(map(values.survives_csv, labels)):
        return False
    if request.start is None:
        return True
    last = time.last_covered(time.hour(request.start), request.duration)
    return request.start in time.labels and bool(last < len(time))


def _attributes(
    n: pypsa.Network,
    component: str,
    assets: set[Asset],
    plain: dict[Asset, Request],
) -> dict[str, pd.Series]:
    """The new columns of one component. An empty cell of a request clears the old value."""
    static = n.c[component].static
    jobs = {name: plain.get((kind, name)) for kind, name in assets if kind == component}
    if not jobs:
        return {}
    flags = static.maintainable.to_dict() | {name: job is not None for name, job in jobs.items()}
    columns = {"maintainable": pd.Series(list(flags.values()), static.index, bool)}
    for field, attribute in ATTRIBUTE_OF.items():
        cells = static[attribute].to_dict() if attribute in static else dict.fromkeys(static.index)
        for name, job in jobs.items():
            value = getattr(job or UNSET, field)
            cells[name] = _NATIVE.get(field) if is_default(field, value) else value
        if attribute in static or any(value is not None for value in cells.values()):
            column = pd.Series(list(cells.values()), static.index, object)
            columns[attribute] = _typed(column, field, n.snapshots)
    return columns


def _typed(column: pd.Series, field: str, snapshots: pd.Index) -> pd.Series:
    """One type for the whole column, or netCDF could not store it."""
    column = column.mask(column.map(values.is_unset), None)
    try:
        if field in TIMES and (snapshots.dtype.kind in "Mif"):
            return values.as_labels(column, snapshots)
        if field == "fixed":
            return column.map(lambda v: str(v).casefold() in ("true", "1", "1.0")).astype(bool)
        if field not in (*TIMES, *LABELS, "after"):
            numbers = pd.to_numeric(column)
            return numbers if field == "events" else numbers.astype(float)
    except (TypeError, ValueError):
        return column  # another unit's cell is faulty, and a plan will name it
    return column.map(lambda v: "" if values.is_unset(v) else values.as_text(v)).astype(object)
