"""The schedule as a file: a table that reads back as requests, or a calendar."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_jumuc import files
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.joblist import job_table
from pypsa_jumuc.joblist.axis import TimeAxis
from pypsa_jumuc.joblist.request import LABELS, UNSET
from pypsa_jumuc.results import views
from pypsa_jumuc.results.export.ics import write_calendar
from pypsa_jumuc.results.export.spreadsheets import write_table
from pypsa_jumuc.stored import WITHDRAWN

SUFFIXES = (".csv", ".xlsx", ".ics")
_DETAILS = [
    "duration", "unavailable", "shift_cost", "earliest", "latest", "crews", *LABELS, "fixed",
    "start_every", "skip_cost", "follows",
]  # fmt: skip


def export_schedule(n: pypsa.Network, plan: views.StoredPlan, path: str | PathLike[str]) -> Path:
    target = files.writable(path, *SUFFIXES)
    table, remarks = _as_requests(n, plan)
    if target.suffix.lower() == ".ics":
        return write_calendar(table, remarks, target)
    return write_table(table.join(remarks), target)


def _as_requests(n: pypsa.Network, plan: views.StoredPlan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each event, with what it needs to read back as its job; and the rows' remarks."""
    table, skipped, jobs = views.events(n, plan), views.skipped(n, plan), job_table.jobs_table(n)
    table = (
        table[~table.job.str.endswith(WITHDRAWN)].reset_index(drop=True) if len(table) else table
    )
    first_columns, axis = list(views.schedule(n, plan).columns), TimeAxis(n)
    if len(skipped):
        table = pd.concat([table, skipped.assign(status="skipped")], ignore_index=True)
    own = jobs.reindex(table.job).reset_index(drop=True)
    # After a change to the list, a row of the job table may be another job than the plan's.
    if own["name"].isna().any() or not _are_the_same(table, own):
        own = own.iloc[:, :0]
    else:
        _add_rules(n, table, own)
        _extend_past_the_edges(n, plan, table, own.start)
    if axis.is_clock:
        back = [None if pd.isna(end) else axis.end_of(end) for end in table.end]
        table.insert(len(first_columns), "return_to_service", pd.to_datetime(back))
    more = table.drop(columns=[*first_columns, "job", "share", "in_progress", "runs_on"])
    defaults = vars(UNSET) | {"cost_of_shift": 0}
    is_set = [c for c in more if (more[c].notna() & (more[c] != defaults.get(c))).any()]
    # Alone, a column of trades such as 1 and 2 would read back as counts.
    is_set += ["crews"] * ("crew" in is_set and "crews" not in is_set)
    remarks = own.drop(columns=list(job_table.COLUMNS), errors="ignore").dropna(axis=1, how="all")
    return table[[*first_columns, *is_set]], remarks


def _are_the_same(events: pd.DataFrame, jobs: pd.DataFrame) -> bool:
    same_start = events.reported_start.isna() | (events.reported_start == jobs.start)
    return bool(events.id.equals(jobs.id) and (same_start | events.id.notna()).all())


def _add_rules(n: pypsa.Network, table: pd.DataFrame, own: pd.DataFrame) -> None:
    is_skipped, later = table.start.isna(), table.duplicated("job")
    table[_DETAILS] = own[_DETAILS]
    table["cost_of_shift"] = (own.shift_cost * table.shift_hours.abs()).fillna(0.0)
    table.loc[later, ["shift_cost", "skip_cost"]] = 0.0, None
    nth = table.groupby("job").cumcount() + 1
    table["together"] = own.together.mask(
        later & own.together.notna(), own.together.astype(str) + " " + nth.astype(str)
    )
    table["after"] = _predecessors(n, table)
    table["gap_after"] = own.gap_after.where(table.after.notna(), 0).mask(later, own.spacing)
    # A skipped job keeps its own cost and events; its price is in skip_cost.
    table["cost"], table["events"] = (
        table.cost.mask(is_skipped, own.cost),
        own.events.where(is_skipped),
    )
    table["spacing"] = own.spacing.where(table.events > 1, 0)


def _extend_past_the_edges(
    n: pypsa.Network, plan: views.StoredPlan, table: pd.DataFrame, requested: pd.Series
) -> None:
    """The schedule stops at the horizon; a request holds the whole outage."""
    axis, begun = TimeAxis(n), plan["ledger"]["outages"]
    for row in table[table.in_progress.eq(True) | table.runs_on.eq(True)].itertuples():
        start = row.start
        if row.in_progress:
            here = n.snapshots.get_loc(row.start)
            outage = next(
                o for o in begun if o["job"] == row.job and o["start"] <= here <= o["end"]
            )
            start = requested[row.Index] if outage["hours_before"] else n.snapshots[outage["start"]]
        end = axis.last_snapshot(start, row.duration) if n.snapshots.dtype.kind == "M" else None
        table.loc[row.Index, ["start", "end"]] = start, end


def _predecessors(n: pypsa.Network, table: pd.DataFrame) -> list[str | None]:
    """A job's first event waits as the job did, and each further event for the one before."""
    requests = job_table.read_requests(n, Faults())
    before = job_table.predecessors(requests, Faults())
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
