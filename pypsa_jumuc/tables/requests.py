"""A planner's table of outage requests, turned into jobs."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.errors import Faults, InputError, Notes, listing
from pypsa_jumuc.joblist import job_table
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.joblist.updates import Entry, JobList, Withdrawal
from pypsa_jumuc.tables import cells, files, times, titles
from pypsa_jumuc.tables.assets import AssetFinder
from pypsa_jumuc.tables.header import Header, HeaderReader
from pypsa_jumuc.tables.relations import Relations
from pypsa_jumuc.tables.rows import Row, RowReader
from pypsa_jumuc.tables.sheet import Keywords, Sheet, SizeLimits, Source, clean, plain, tidy
from pypsa_jumuc.tables.titles import LOSSES, MEASURES, TIMES

logger = logging.getLogger(__name__)

_LIMITS = SizeLimits(rows=100_000, columns=200, megabytes=50)
_HIDDEN = "Hidden in the workbook, and read all the same: {}. Delete a row that is not wanted."
_STRUCK = "Struck through, and read all the same: {}. Delete a row that is not wanted."


@dataclass(frozen=True)
class RequestTable:
    """A table as it was understood, before it is on any network."""

    entries: list[Entry]
    withdrawn: list[Withdrawal]
    header: Header
    reader: RowReader

    def added_to(self, n: pypsa.Network, notes: Notes) -> dict[Entry, Request]:
        """Returns the job that each entry has become."""
        jobs, stated = JobList(n, notes), set(self.header.columns)
        jobs.update(self.entries, self.withdrawn)
        jobs.keep_own_attributes(
            ["events"] * ("events" not in stated) + ["share"] * (not LOSSES & stated)
        )
        return jobs.save()

    def tell(self) -> None:
        """Says what was understood, and what is in doubt."""
        _tell(self.header, self.reader)


def add_requests(n: pypsa.Network, source: Source, keywords: Keywords) -> pd.DataFrame:
    table = read_table(n, source, keywords)
    saved = table.added_to(n, table.reader.notes)
    table.tell()
    new = {entry.row: saved[entry] for entry in table.entries if entry in saved}
    last = table.reader.axis.last_snapshot
    ends = [None if job.start is None else last(job.start, job.duration) for job in new.values()]
    return job_table.as_table(n, list(new.values())).assign(end=pd.Series(ends), row=list(new))


def read_table(n: pypsa.Network, source: Source, keywords: Keywords) -> RequestTable:
    if isinstance(n.snapshots, pd.MultiIndex) or n.has_scenarios:
        raise InputError("Requests need a network without investment periods and scenarios.")
    assets = AssetFinder(
        [(component, name) for component in MAINTAINED for name in n.c[component].static.index],
        "a generator, storage, link or branch of the network",
    )
    headers, notes = HeaderReader(keywords.columns), Notes()
    table = _open(source, headers, assets, keywords)
    header = headers.read(table.rows)
    rows = _rows(table, header)
    dayfirst = times.day_comes_first(row.cells.get(c) for row in rows for c in TIMES)
    keywords = replace(
        keywords,
        dayfirst=dayfirst if keywords.dayfirst is None else keywords.dayfirst,
        decimal=keywords.decimal
        or cells.decimal_mark(r.cells.get(c) for r in rows for c in MEASURES),
    )
    reader = RowReader(n, header, keywords, assets, notes)
    entries, withdrawn = Relations(rows, reader).entries(n.snapshots)
    for entry in entries:
        for note, numbers in ((_HIDDEN, table.hidden), (_STRUCK, table.struck)):
            if entry.row in numbers:
                notes.add(note, entry.label)
    if keywords.timezone is not None and not reader.met_a_zone:
        logger.warning(
            "timezone gives the zone of the snapshots. No time in the table names a zone, so all "
            "are read on the snapshots' clock. If the table has another, put it in the titles: "
            "'start (Europe/Berlin)'."
        )
    return RequestTable(entries, withdrawn, header, reader)


def _open(source: Source, headers: HeaderReader, assets: AssetFinder, keywords: Keywords) -> Sheet:
    if isinstance(source, pd.DataFrame):
        named = any(name is not None and name not in source for name in source.index.names)
        frame = source.reset_index() if named else source
        return Sheet([list(frame.columns), *frame.astype(object).to_numpy().tolist()], first_row=0)
    table = files.read_sheet(source, headers.is_header, assets.names, keywords, _LIMITS)
    if table.rivals:
        raise InputError(
            f"{source} has tables on the sheets {listing(table.rivals)}. Choose one with sheet."
        )
    return table


def _rows(table: Sheet, header: Header) -> list[Row]:
    """The rows below the header that hold anything of a request."""
    rows, faults, columns = [], Faults(), header.columns.items()
    name = header.columns["name"].position if "name" in header.columns else None  # It may be NA.
    for number, row in enumerate(table.rows[header.below :], header.below + table.first_row):
        at: dict[Any, Any] = {p: tidy(cell) for p, cell in enumerate(row) if clean(cell)}
        filled = {p: cell for p, cell in at.items() if p == name or not cells.is_blank(cell)}
        given = {m: filled[c.position] for m, c in columns if c.position in filled}
        clocks = {m: filled[c.clock_position] for m, c in columns if c.clock_position in filled}
        # A printed list repeats its header on each page.
        are_titles = (plain(given[m]) == plain(c.title) for m, c in columns if m in given)
        if table.is_split_text and max(at, default=0) >= header.width:
            faults.append(f"Row {number} {files.TOO_MANY_CELLS}")
        elif given and not (len(given) > 1 and all(are_titles)):
            remarks = {
                title: cells.read_text(row[p]) for p, title in header.remarks.items() if p in at
            }
            rows.append(Row(number, given, clocks, remarks))
    faults.raise_if_any()
    return rows


def _tell(header: Header, reader: RowReader) -> None:
    renamed = [
        f"'{c.title}' as {m}" for m, c in header.columns.items() if titles.bare(c.title) != m
    ]
    if renamed:
        logger.info("Read the column %s.", listing(renamed, len(renamed)))
    if unused := header.remarks.values():
        logger.warning(
            "Not used for planning, and kept as text with each job: %s. "
            "To use one, pass columns={'their title': 'our column'}.",
            listing((f"'{title}'" for title in unused), len(unused)),
        )
    for sentence in reader.notes.sentences():
        logger.warning("%s", sentence)
