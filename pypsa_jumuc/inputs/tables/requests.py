"""A planner's table of outage requests, turned into jobs."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.job_writing import with_own_attributes, write_jobs
from pypsa_jumuc.inputs.request import ATTRIBUTE_OF
from pypsa_jumuc.inputs.tables import cells, files, notes, times, titles, zones
from pypsa_jumuc.inputs.tables.assets import Assets
from pypsa_jumuc.inputs.tables.header import Header, HeaderReader
from pypsa_jumuc.inputs.tables.relations import read_together
from pypsa_jumuc.inputs.tables.rows import Habits, Row, RowReader
from pypsa_jumuc.inputs.tables.sheet import Sheet, clean, plain
from pypsa_jumuc.inputs.tables.spans import TimeAxis
from pypsa_jumuc.inputs.tables.vocabulary import MEASURES, TIMES

logger = logging.getLogger(__name__)

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
END_MEANINGS = ("last_snapshot", "return")

_EMPTY = ("-", "–", "n/a", "na", "nan", "null", "none")


def add_requests(
    n: pypsa.Network,
    source: Source,
    *,
    columns: Mapping[Any, str | None] | None,
    end_is: str | None,
    timezone: Any,
    dayfirst: bool | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
) -> pd.DataFrame:
    if decimal not in (None, ".", ",") or dayfirst not in (None, True, False):
        raise InputError("decimal must be '.' or ',', and dayfirst must be True or False.")
    if end_is not in (None, *END_MEANINGS):
        raise InputError(f"end_is is '{end_is}'. Give 'last_snapshot' or 'return'.")
    if isinstance(n.snapshots, pd.MultiIndex) or n.has_scenarios:
        raise InputError("Requests need a network without investment periods and scenarios.")
    assets, axis, headers = Assets(n), TimeAxis(n), HeaderReader(columns)
    table = _open(source, headers, assets, encoding, sheet)
    header = headers.read(table.rows)
    rows = _rows(table, header)
    if dayfirst is None:
        dayfirst = times.day_comes_first(row.cells.get(c) for row in rows for c in TIMES)
    decimal = decimal or cells.decimal_mark(row.cells.get(c) for row in rows for c in MEASURES)
    habits = Habits(dayfirst, decimal, end_is, zones.read_timezone(timezone))

    reader = RowReader(header.columns, habits, assets, axis)
    requests = read_together(n, rows, reader, assets, axis)
    unstated = {"events"} - set(header.columns)
    if not {"unavailable", "available", "pu"} & set(header.columns):
        unstated.add("share")
    requests, kept = with_own_attributes(n, requests, unstated)
    write_jobs(n, requests, kept)
    for (_, name), field in kept:
        reader.notes.add(notes.KEPT_ATTRIBUTE, f"{ATTRIBUTE_OF[field]} of {name}")

    for row in rows:
        for kind, numbers in ((notes.HIDDEN, table.hidden), (notes.STRUCK, table.struck)):
            if row.number in numbers and row.number in requests.index:
                reader.notes.add(kind, str(row))
    _tell(header, reader, timezone)
    return _as_understood(requests, axis)


def _open(
    source: Source, headers: HeaderReader, assets: Assets, encoding: str | None, sheet: str | None
) -> Sheet:
    if isinstance(source, pd.DataFrame):
        named = any(name is not None and name not in source for name in source.index.names)
        frame = source.reset_index() if named else source
        return Sheet([list(frame.columns), *frame.astype(object).to_numpy().tolist()], first_row=0)
    if not isinstance(source, str | PathLike):
        raise InputError(f"Give requests as a path or a DataFrame, not {type(source).__name__}.")
    names = [name for _, name in assets.all]
    return files.read_sheet(Path(source).expanduser(), headers.is_header, names, encoding, sheet)


def _rows(table: Sheet, header: Header) -> list[Row]:
    """The rows below the header that hold anything of a request."""

    def filled(row: list[Any], position: int | None, is_name: bool = False) -> Any:
        cell = row[position] if position is not None and position < len(row) else None
        cell = clean(cell) if isinstance(cell, str) else cell
        is_dash = isinstance(cell, str) and not is_name and cell.casefold() in _EMPTY
        return None if is_dash or values.is_unset(cell) else cell

    rows, faults, columns = [], Faults(), header.columns.values()
    for number, row in enumerate(table.rows[header.below :], header.below + table.first_row):
        given = {c.meaning: filled(row, c.position, c.meaning == "name") for c in columns}
        clocks = {c.meaning: filled(row, c.clock_position) for c in columns}
        given, clocks = ({k: v for k, v in d.items() if v is not None} for d in (given, clocks))
        if table.is_split_text and any(cell.strip() for cell in row[header.width :]):
            faults.append(
                f"Row {number} has more cells than the header. Quote cells that hold the separator."
            )
        elif given and not _repeats_the_header(given, header):
            rows.append(Row(number, given, clocks))
    faults.raise_if_any()
    return rows


def _repeats_the_header(given: dict[str, Any], header: Header) -> bool:
    """As on each new page of a printed list."""
    return len(given) > 1 and all(
        plain(cell) == plain(header.columns[meaning].title) for meaning, cell in given.items()
    )


def _tell(header: Header, reader: RowReader, timezone: Any) -> None:
    renamed = [
        f"'{column.title}' as {meaning}"
        for meaning, column in header.columns.items()
        if titles.bare(column.title) != meaning
    ]
    if renamed:
        logger.info("Read the column %s.", listing(renamed, len(renamed)))
    if unused := header.passed_over:
        logger.warning(
            "Not used, as no request column has such a title: %s. "
            "To use one, pass columns={'their title': 'our column'} (--column).",
            listing(unused, len(unused)),
        )
    if timezone is not None and not reader.met_a_zone:
        logger.warning(
            "timezone gives the zone of the snapshots. No time in the table names a zone, so all "
            "are read on the snapshots' clock. If the table has another, put it in the titles: "
            "'start (Europe/Berlin)'."
        )
    for sentence in reader.notes.sentences():
        logger.warning("%s", sentence)


def _as_understood(requests: pd.DataFrame, axis: TimeAxis) -> pd.DataFrame:
    """The requests with their row in the source, and the last snapshot that each covers."""
    ends = [
        None if pd.isna(start) else axis.last_snapshot(start, hours)
        for start, hours in zip(requests.start, requests.duration, strict=True)
    ]
    understood = requests.assign(end=pd.Series(ends, requests.index), row=requests.index)
    return understood.reset_index(drop=True)
