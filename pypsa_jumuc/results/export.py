"""The schedule as a spreadsheet in which names stay text."""

from __future__ import annotations

import csv
from os import PathLike
from pathlib import Path

import openpyxl
import pandas as pd
import pypsa
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter

from pypsa_jumuc import files
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.inputs.job_table import jobs_table, predecessors, read_requests
from pypsa_jumuc.inputs.request import Request
from pypsa_jumuc.inputs.tables.spans import TimeAxis
from pypsa_jumuc.results import record, views

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_DETAILS = [
    "shift_cost", "earliest", "latest", "crews", "group", "fixed", "start_every", "skip_cost",
]  # fmt: skip


def as_requests(n: pypsa.Network) -> pd.DataFrame:
    """The schedule, with what else a row needs to read back as its job. Each event is a row."""
    events, skipped, jobs = views.events(n), views.skipped(n), jobs_table(n)
    if views.why_stale(n) and not {*events.job, *skipped.job} <= set(jobs.index):
        return views.schedule(n)
    # A skipped job keeps its own cost and events; its price is in skip_cost.
    own = jobs.loc[skipped.job].reset_index()
    skipped = skipped.assign(status="skipped", cost=own.cost, events=own.events)
    table = pd.concat([events, skipped], ignore_index=True) if len(skipped) else events
    of_row = jobs.loc[table.job].reset_index(drop=True)
    table = table.join(of_row[["duration", "unavailable", *_DETAILS]])
    _extend_past_the_edges(n, table, of_row.start)
    later = table.duplicated("job")
    table.loc[later, ["shift_cost", "skip_cost"]] = 0.0, None
    table["after"] = _predecessors(n, table)
    table["gap_after"] = of_row.gap_after.where(table.after.notna(), 0).mask(later, of_row.spacing)
    if len(skipped):
        table["spacing"] = of_row.spacing.where(table.events > 1, 0)
    defaults = vars(Request("", ""))
    released = list(views.schedule(n).columns)
    more = table.columns.drop([*released, "job", "share", "in_progress", "runs_on"])
    set_by_some = [c for c in more if (table[c].notna() & (table[c] != defaults.get(c))).any()]
    return table[[*released, *set_by_some]]


def _extend_past_the_edges(n: pypsa.Network, table: pd.DataFrame, requested: pd.Series) -> None:
    """The schedule stops at the horizon; a request holds the whole outage."""
    axis, begun = TimeAxis(n), record.read(n)["ledger"]["outages"]
    for row in table[table.in_progress.eq(True) | table.runs_on.eq(True)].itertuples():
        start = row.start
        if row.in_progress:
            here = n.snapshots.get_loc(row.start)
            outage = next(
                o for o in begun if o["job"] == row.job and o["start"] <= here <= o["end"]
            )
            start = requested[row.Index] if outage["hours_before"] else n.snapshots[outage["start"]]
        end = axis.last_snapshot(start, row.duration) if axis.is_clock else None
        table.loc[row.Index, ["start", "end"]] = start, end


def _predecessors(n: pypsa.Network, table: pd.DataFrame) -> list[str | None]:
    """A job's first event waits as the job did, and each further event for the one before."""
    requests = read_requests(n, Faults())
    before = predecessors(requests, Faults())
    asset = table.component + ":" + table.name
    numbered = asset + "#" + (table.groupby(asset).cumcount() + 1).astype(str)
    last_event = dict(zip(table.job, numbered, strict=True))
    after: list[str | None] = []
    previous: dict[str, str] = {}
    for job, own in zip(table.job, numbered, strict=True):
        awaited = [row for row in before[job] if row in last_event]
        if job in previous or not awaited:
            after.append(previous.get(job))
        else:
            after.append(last_event[awaited[0]] if len(awaited) == 1 else requests[job].after)
        previous[job] = own
    return after


def write_table(table: pd.DataFrame, path: str | PathLike[str]) -> Path:
    target = files.writable(path, ".csv", ".xlsx")
    with files.replacing(target) as scratch:
        (_write_csv if target.suffix.lower() == ".csv" else _write_xlsx)(table, scratch)
    return target


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    def as_text(value: object) -> object:
        # A spreadsheet would run such a name as a formula; the apostrophe is its mark for text.
        return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_MARKS) else value

    table.map(as_text).to_csv(
        path,
        index=False,
        encoding="utf-8-sig",
        quoting=csv.QUOTE_NONNUMERIC,
        date_format="%Y-%m-%d %H:%M:%S%z",
    )


def _write_xlsx(table: pd.DataFrame, path: Path) -> None:
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "schedule", "A2"
    for row, entries in enumerate([table.columns, *table.itertuples(index=False)], 1):
        for column, value in enumerate(entries, 1):
            cell = sheet.cell(row, column)
            if isinstance(value, pd.Timestamp) and value.tz is None:
                cell.value, cell.number_format = value.to_pydatetime(), "yyyy-mm-dd hh:mm"
            elif isinstance(value, str | pd.Timestamp):
                cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", str(value))
                cell.data_type, cell.number_format = "s", "@"
            elif not pd.isna(value):
                cell.value = value
            sheet.column_dimensions[get_column_letter(column)].width = 18
    book.save(path)
