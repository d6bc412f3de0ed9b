"""Writes requests into the job table: all of them, or none."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.errors import Faults, InputError, listing, suggestion
from pypsa_jumuc.inputs import job_table, values
from pypsa_jumuc.inputs.request import ATTRIBUTE_OF, TIMES, Request, read_request
from pypsa_jumuc.inputs.schema import MAINTAINED, UNITS
from pypsa_jumuc.inputs.timeline import Timeline

_UNSET = Request("", "")
# PyPSA's own columns hold a number for every unit.
_NATIVE = {"duration": 0.0, "events": 1, "share": 1.0}


Kept = Collection[tuple[tuple[str, str], str]]
"""Assets, each with a field that comes from the user's own attribute."""


def with_own_attributes(
    n: pypsa.Network, table: pd.DataFrame, fields: Collection[str]
) -> tuple[pd.DataFrame, Kept]:
    """A unit's only request takes these of `events` and `share` from the unit's attributes.

    Values that an earlier request has put there are not the user's, and do not carry over.
    """
    table, kept = table.copy(), []
    written = stored.written_attributes(n)
    alone = table[
        table.component.isin(UNITS) & ~table.duplicated(["component", "name"], keep=False)
    ]
    for row, component, name in zip(alone.index, alone.component, alone["name"], strict=True):
        unit = n.c[component].static.loc[name]
        for field in sorted(fields):
            value = unit[ATTRIBUTE_OF[field]]
            if not _is_default(field, value) and [component, name, field] not in written:
                cell = (
                    ("events", value) if field == "events" else ("unavailable", value * unit.p_nom)
                )
                table.loc[row, cell[0]] = cell[1]
                kept.append(((component, name), field))
    return table, kept


def write_jobs(n: pypsa.Network, table: pd.DataFrame, kept_fields: Kept = ()) -> None:
    """The rows replace all jobs that their assets had. Messages name a row by its index."""
    if unknown := table.columns.difference(job_table.COLUMNS).tolist():
        raise InputError(f"Jobs have no column {listing(unknown)}.")
    faults = Faults()
    new = _read_rows(n, table, faults)
    assets = {request.asset for _, request in new}
    # A fault in another asset's job is for the plan to report.
    kept = job_table.stored_requests(n, Faults(), without=assets)
    references = job_table.References(job_table.by_row([*kept, *(r for _, r in new)]))
    requests = []
    for where, request in new:
        if request.after is not None:
            try:
                after = references.spelling(request.after)
                # With its component, a name such as 007 stays text in every file.
                after = after if values.stays_text(after) else references.full(after)
                request = replace(request, after=after)
            except ValueError as error:
                faults.append(f"{where}: after {error}")
        requests.append(request)
    faults.raise_if_any()

    count, time = Counter(request.asset for request in requests), Timeline(n, n.snapshots)
    plain = {r.asset: r for r in requests if count[r.asset] == 1 and _fits_attributes(r, time)}
    columns = {c: _attributes(n, c, assets, plain) for c in UNITS}
    others = [job for job in stored.jobs(n) if (job["component"], job["name"]) not in assets]
    others += [_as_json(request) for request in requests if request.asset not in plain]

    written = [entry for entry in stored.written_attributes(n) if tuple(entry[:2]) not in assets]
    written += [
        [*asset, field]
        for asset, request in plain.items()
        for field in ("events", "share")
        if not _is_default(field, getattr(request, field)) and (asset, field) not in kept_fields
    ]

    # Nothing below can fail.
    for component, changed in columns.items():
        c = n.c[component]
        for attribute, column in changed.items():
            c.static[attribute] = column
        if "maintenance_cost" in c.dynamic:
            names = [name for kind, name in assets if kind == component]
            c.dynamic["maintenance_cost"] = c.dynamic["maintenance_cost"].drop(
                columns=names, errors="ignore"
            )
    n.meta = {
        key: value
        for key, value in n.meta.items()
        if key not in (stored.JOBS_KEY, stored.WRITTEN_KEY)
    }
    if others:
        n.meta[stored.JOBS_KEY] = {"format_version": stored.FORMAT_VERSION, "jobs": others}
    if written:
        n.meta[stored.WRITTEN_KEY] = written


def _read_rows(n: pypsa.Network, table: pd.DataFrame, faults: Faults) -> list[tuple[str, Request]]:
    sizes = {component: job_table.asset_sizes(n, component).to_dict() for component in MAINTAINED}
    active = {component: set(values.active(n, component).index) for component in MAINTAINED}
    rows, snapshots = [], n.snapshots
    for index, given in zip(table.index, table.to_dict("records"), strict=True):
        where, component, name = f"Row {index}", given.get("component"), given.get("name")
        if component not in MAINTAINED:
            faults.append(
                f"{where}: component is '{component}'. Jobs are for {listing(MAINTAINED, 7)}."
            )
        elif name not in sizes[component]:
            faults.append(
                f"{where}: '{name}' is not a {component}.{suggestion(name, sizes[component])}"
            )
        elif name not in active[component]:
            faults.append(f"{where}: '{name}' is not active, so it cannot be maintained.")
        else:
            lost = given.get("unavailable")
            try:
                given["share"] = _share(lost, sizes[component][name], name)
            except ValueError as error:
                faults.append(f"{where}: unavailable is {values.describe(lost)}. {error}.")
            rows.append((where, read_request(given, snapshots, where, faults)))
    return rows


def _share(lost: Any, size: float, name: str) -> float:
    if values.is_unset(lost):
        return 1.0
    if not np.isfinite(size):
        raise ValueError(
            f"'{name}' has no size in MW, so it can only be out in full. Leave it unset"
        )
    if not values.is_number(lost) or not 0 <= lost <= size * (1 + 1e-9):
        raise ValueError(f"Give the MW that are lost, from 0 to the {size:g} MW of '{name}'")
    return 1.0 if lost >= size * (1 - 1e-9) else lost / size


def _fits_attributes(request: Request, time: Timeline) -> bool:
    """Plain PyPSA plans what the attributes hold, so they get no job from beyond the edges."""
    if request.component not in UNITS or not values.survives_csv(request.group):
        return False
    if request.start is None:
        return True
    last = time.last_covered(time.hour(request.start), request.duration)
    return request.start in time.labels and bool(last < len(time))


def _attributes(
    n: pypsa.Network,
    component: str,
    assets: set[tuple[str, str]],
    plain: dict[tuple[str, str], Request],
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
            value = getattr(job or _UNSET, field)
            cells[name] = _NATIVE.get(field) if _is_default(field, value) else value
        if attribute in static or any(value is not None for value in cells.values()):
            column = pd.Series(list(cells.values()), static.index, object)
            columns[attribute] = _typed(column, field, n.snapshots)
    return columns


def _is_default(field: str, value: Any) -> bool:
    return values.is_unset(value) or value == getattr(_UNSET, field)


def _typed(column: pd.Series, field: str, snapshots: pd.Index) -> pd.Series:
    """One type for the whole column, or netCDF could not store it."""
    column = column.mask(column.map(values.is_unset), None)
    try:
        if field in TIMES and (snapshots.dtype.kind in "Mif"):
            return values.as_labels(column, snapshots)
        if field == "fixed":
            return column.map(lambda v: str(v).casefold() in ("true", "1", "1.0")).astype(bool)
        if field not in (*TIMES, "group", "after"):
            numbers = pd.to_numeric(column)
            return numbers if field == "events" else numbers.astype(float)
    except (TypeError, ValueError):
        return column  # another unit's cell is faulty, and a plan will name it
    return column.map(lambda v: "" if values.is_unset(v) else values.as_text(v)).astype(object)


def _as_json(request: Request) -> dict[str, Any]:
    return {
        field: stored.label_text(value) if field in TIMES else value
        for field, value in vars(request).items()
        if not _is_default(field, value)
    }
