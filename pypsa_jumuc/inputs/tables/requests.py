"""A planner's table of outage requests, turned into maintenance attributes."""

from __future__ import annotations

import logging
import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, InputError, closest, listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.tables import cells
from pypsa_jumuc.inputs.tables import files as tables

logger = logging.getLogger(__name__)

_ATTRIBUTES = {
    "start": "maintenance_reported_start",
    **{
        column: f"maintenance_{column}"
        for column in (
            "duration",
            "cost",
            "shift_cost",
            "earliest",
            "latest",
            "crews",
            "group",
            "after",
        )
    },
}
COLUMNS = ("name", "component", "end", *_ATTRIBUTES)
_TIMES = ("start", "end", "earliest", "latest")
_NUMBERS = ("duration", "cost", "shift_cost", "crews")
_EMPTY = ("", "-", "–", "n/a", "na", "nan", "null", "none")
# An exported schedule has these too.
_PASSED_OVER = ("reported_start", "shift_hours")


def add_requests(
    n: pypsa.Network,
    source: str | PathLike[str] | pd.DataFrame,
    dayfirst: bool | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
) -> pd.DataFrame:
    if decimal not in (None, ".", ",") or dayfirst not in (None, True, False):
        raise InputError("decimal must be '.' or ',', and dayfirst must be True or False.")
    if isinstance(n.snapshots, pd.MultiIndex) or n.has_scenarios:
        raise InputError("Requests need a network without investment periods and scenarios.")
    units = [(component, name) for component in UNITS for name in n.c[component].static.index]
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if _column(source.index.name) == "name" else source
        grid, first_row = [list(frame.columns), *frame.astype(object).to_numpy().tolist()], 0
    elif isinstance(source, str | PathLike):
        names = [name for _, name in units]
        grid, first_row = (
            tables.read_cells(Path(source).expanduser(), _is_header, names, encoding, sheet),
            1,
        )
    else:
        raise InputError(f"Give requests as a path or a DataFrame, not {type(source).__name__}.")

    faults = Faults()
    rows = _rows(grid, first_row, faults)
    decimal = decimal or cells.decimal_mark(row.get(c) for row in rows.values() for c in _NUMBERS)
    if dayfirst is None:
        dayfirst = cells.day_comes_first(row.get(c) for row in rows.values() for c in _TIMES)
    requests: dict[int, dict[str, Any]] = {}
    for number, row in rows.items():
        own = Faults()
        requests[number] = _read_request(n, row, units, dayfirst, decimal, own)
        faults += [f"Row {number}: {fault}" for fault in own]
    _check_together(n, requests, faults)
    faults.raise_if_any()

    table = pd.DataFrame(requests.values(), columns=["component", "name", *_ATTRIBUTES])
    _apply(n, table)
    return table


def _column(title: Any) -> str:
    """A header cell as a column name: 'Shift cost (€/h)' is shift_cost."""
    text = re.sub(r"[(\[].*?[)\]]", "", tables.clean(str(title)).casefold())
    return re.sub(r"[\W_]+", "_", text).strip("_").removeprefix("maintenance_")


def _is_header(row: list[Any]) -> bool:
    return len({_column(cell) for cell in row} & set(COLUMNS)) >= 2


def _rows(grid: tables.Cells, first_row: int, faults: Faults) -> dict[int, dict[str, Any]]:
    """The filled cells of each row below the header, by the row's number."""
    top = next((i for i, row in enumerate(grid) if _is_header(row)), None)
    if top is None:
        raise InputError(
            "No header was found. The columns name, start, and duration or end are needed."
        )
    header = [_column(cell) if not values.is_unset(cell) else "" for cell in grid[top]]
    for title, column in zip(grid[top], header, strict=True):
        unit = re.search(r"[(\[](.*?)[)\]]", str(title))
        if (
            column == "duration"
            and unit
            and unit[1].strip().casefold() not in ("h", "hr", "hrs", "hour", "hours")
        ):
            faults.append(f"The column '{title}' must be in hours.")
        elif column in COLUMNS and header.count(column) > 1:
            faults.append(f"The column {column} appears twice. Keep one.")
        elif column and column not in (*COLUMNS, *_PASSED_OVER):
            if meant := closest(column, set(COLUMNS) - set(header), 0.7):
                faults.append(
                    f"The column '{title}' is unknown. Did you mean '{meant}'? Rename it."
                )
            else:
                logger.warning("The column '%s' is not a request column, and is not used.", title)
    missing = [c for c in ("name", "start") if c not in header]
    missing += ["duration or end"] * ("duration" not in header and "end" not in header)
    if missing:
        faults.append(f"The table lacks the column {listing(missing)}.")
    faults.raise_if_any()

    rows = {}
    for number, row in enumerate(grid[top + 1 :], top + 1 + first_row):
        tidy = [tables.clean(cell) if isinstance(cell, str) else cell for cell in row]
        filled = {i: cell for i, cell in enumerate(tidy) if not values.is_unset(cell)}
        if any(i >= len(header) for i in filled):
            faults.append(
                f"Row {number} has more cells than the header. Quote cells that hold the separator."
            )
        elif [_column(cell) for cell in tidy] != header:  # a header repeated on a new page
            given = {
                header[i]: cell
                for i, cell in filled.items()
                if header[i] == "name"
                or (header[i] in COLUMNS and str(cell).casefold() not in _EMPTY)
            }
            if given:
                rows[number] = given
    return rows


def _unit(cell: Any, units: list[tuple[str, str]]) -> tuple[str, str]:
    """An exact name wins; then one that differs in case, spacing or a spreadsheet's habits."""
    text = values.as_text(cell)
    if not any(text in (name, f"{component}:{name}") for component, name in units):

        def loose(name: str) -> str:
            name = tables.clean(name).casefold().removeprefix("'").replace("’", "'")
            return name.lstrip("0") if name.isdigit() else name

        alike = {name for _, name in units if loose(name) == loose(text)}
        if len(alike) > 1:
            raise ValueError(f"'{text}' could be {listing(sorted(alike))}. Write it exactly.")
        text = alike.pop() if alike else text
    return values.find_unit(text, units, "a generator, link or process of the network")


def _read_request(
    n: pypsa.Network,
    row: dict[str, Any],
    units: list[tuple[str, str]],
    dayfirst: bool | None,
    decimal: str | None,
    faults: Faults,
) -> dict[str, Any]:
    request: dict[str, Any] = {}
    for column, cell in row.items():
        try:
            if column == "name":
                kind = str(row.get("component", "")).casefold()
                request["component"], request["name"] = _unit(
                    cell, [u for u in units if kind in ("", u[0].casefold())]
                )
            elif column == "after":
                component, name = _unit(cell, units)
                shared = sum(name == other for _, other in units) > 1
                request[column] = f"{component}:{name}" if shared else name
            elif column == "group":
                request[column] = values.as_text(cell)
            elif column in _TIMES:
                request[column] = cells.read_time(cell, n.snapshots, dayfirst, decimal)
            elif column in _NUMBERS:
                request[column] = (cells.read_hours if column == "duration" else cells.read_number)(
                    cell, decimal
                )
                if column == "duration" and request[column] <= 0:
                    raise ValueError("must be more than 0 hours")
                if column != "cost" and request[column] < 0:
                    raise ValueError("must not be negative")
        except ValueError as error:
            named = column in ("name", "after")
            faults.append(f"{column} {error}" if named else f"{column} '{cell}' {error}.")
    faults += [f"{column} is empty." for column in ("name", "start") if column not in row]
    if "duration" not in row and "end" not in row:
        faults.append("give a duration in hours, or an end.")
    if not faults:
        _settle_duration(n, request, faults)
    return request


def _settle_duration(n: pypsa.Network, request: dict[str, Any], faults: Faults) -> None:
    """`end` is the last snapshot that the outage covers, as in `n.jumuc.schedule`."""
    snapshots, end = n.snapshots, request.pop("end", None)
    for column, moment in (("start", request["start"]), ("end", end)):
        if moment is not None and moment not in snapshots:
            faults.append(
                f"{column} {moment} is not a snapshot. "
                f"They run from {snapshots[0]} to {snapshots[-1]}."
            )
    if faults or end is None:
        return
    first, last = snapshots.get_indexer([request["start"], end])
    hours = float(n.snapshot_weightings.generators.iloc[first : last + 1].sum())
    if last < first:
        faults.append(f"end {end} lies before start {request['start']}.")
    elif not np.isclose(request.setdefault("duration", hours), hours):
        faults.append(
            f"duration is {request['duration']:g} h, but start and end cover {hours:g} h, "
            "as end is the last snapshot of the outage. Give only one of the two."
        )


def _check_together(n: pypsa.Network, requests: dict[int, dict[str, Any]], faults: Faults) -> None:
    rows: dict[tuple[str, str], int] = {}
    groups: dict[str, str] = {}
    for number, request in requests.items():
        if "name" not in request:
            continue
        unit = request["component"], request["name"]
        if rows.setdefault(unit, number) != number:
            faults.append(
                f"Row {number}: '{unit[1]}' has a request in row {rows[unit]} already. "
                "A unit takes one; for repeated outages, set its maintenance_events."
            )
        elif not n.c[unit[0]].static.active[unit[1]]:
            faults.append(f"Row {number}: '{unit[1]}' is not active, so it cannot be maintained.")
        if "group" in request:
            request["group"] = groups.setdefault(request["group"].casefold(), request["group"])
    jobs = [*rows, *((c, name) for c in UNITS for name in values.flagged(n, c, "maintainable"))]
    known = {text for component, name in jobs for text in (name, f"{component}:{name}")}
    for number, request in requests.items():
        if "after" in request and request["after"] not in known:
            faults.append(f"Row {number}: after names '{request['after']}', which has no request.")


def _apply(n: pypsa.Network, table: pd.DataFrame) -> None:
    """A request replaces all that its unit had before, empty cells included."""
    updates = []
    for component, requests in table.groupby("component"):
        c, requests = n.c[component], requests.set_index("name")
        for column, attribute in _ATTRIBUTES.items():
            merged = c.static.get(attribute, pd.Series(None, c.static.index, dtype=object)).astype(
                object
            )
            merged = merged.mask(merged.map(values.is_unset), None)
            merged[requests.index] = requests[column].astype(object)
            if attribute in c.static or merged.notna().any():
                updates.append((c, attribute, _typed(merged, column, n.snapshots), requests.index))
        updates.append(
            (c, "maintainable", c.static.maintainable | c.static.index.isin(requests.index), [])
        )
    for c, attribute, column_values, names in updates:
        c.static[attribute] = column_values
        if attribute in c.dynamic:
            c.dynamic[attribute] = c.dynamic[attribute].drop(columns=names, errors="ignore")


def _typed(column_values: pd.Series, column: str, snapshots: pd.Index) -> pd.Series:
    """One type for the whole column, or netCDF could not store it."""
    if column in _TIMES and isinstance(snapshots, pd.DatetimeIndex):
        return pd.to_datetime(column_values, format="ISO8601")
    if column in _NUMBERS or (column in _TIMES and pd.api.types.is_numeric_dtype(snapshots)):
        return pd.to_numeric(column_values).astype(float)
    return column_values.map(lambda v: "" if values.is_unset(v) else values.as_text(v)).astype(
        object
    )
