"""What the page says of the jobs: each outage, the decision, and the changes since a plan."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.joblist.job_table import asset_sizes, read_requests
from pypsa_jumuc.results import record
from pypsa_jumuc.results.plot.spans import outage_spans

_UNMOVED = ("as requested", "no request", "past", "")


def outages(n: pypsa.Network, explanation: pd.DataFrame) -> pd.DataFrame:
    """`outage_spans`, with each job's words. Its move and reason go with its first outage."""
    stored = record.read(n)
    table, requests = outage_spans(n, stored), read_requests(n, Faults())
    sizes = {component: asset_sizes(n, component).to_dict() for component in MAINTAINED}
    size = [sizes[row.component].get(row.name, np.nan) for row in table.itertuples()]
    now = record.calendar_snapshots(n, stored).get_loc(record.planned_snapshots(n, stored)[0])
    is_first = ~table.job.duplicated()
    told = explanation[["verdict", "reason", "saving"]].reindex(table.job).set_axis(table.index)
    verdict = told.verdict.where(is_first).fillna("")
    return table.assign(
        label=table.job.map(naming.job_names(table.job.unique())),
        id=table.id.fillna(""),
        lost=table.share * size,
        remarks=[requests[job].remarks if job in requests else () for job in table.job],
        is_over=table["last"].between(0, now - 1),
        verdict=verdict,
        reason=told.reason.where(is_first).fillna(""),
        saving=told.saving.where(is_first),
        moved=~verdict.isin(_UNMOVED) & ~table.skipped.astype(bool),
    )


def decision(table: pd.DataFrame, explanation: pd.DataFrame) -> dict[str, Any]:
    skipped = table.skipped.astype(bool)
    changes = table[table.moved | skipped]
    return {
        "jobs": table.job.nunique(),
        "moved": int(table.moved.sum()),
        "skipped": int(skipped.sum()),
        "skip_cost": table.cost[skipped].sum(),
        "undated": int((table.verdict == "no request").sum()),
        "past": int((table.verdict == "past").sum()),
        "has_tickets": bool((table.id != "").any()),
        "in_all": explanation.attrs.get("requested_calendar"),
        "changes": [*changes.sort_values("saving", ascending=False, kind="stable").itertuples()],
        "events": [*table[~skipped].sort_values("first", kind="stable").itertuples()],
    }


def since_earlier(comparison: pd.DataFrame) -> dict[str, Any]:
    """`comparison` is the table of `compare()`."""
    names = naming.job_names(comparison.job.unique())
    rows = [
        row | {"label": names[row["job"]], "words": _change_in_words(row)}
        for row in comparison.assign(id=comparison.id.fillna("")).to_dict("records")
    ]
    counts = comparison.change.value_counts()
    return {
        "rows": rows,
        "counts": [f"{count} {change}" for change, count in counts.items()],
        **comparison.summary.to_dict(),
    }


def _change_in_words(row: dict[str, Any]) -> str:
    shift, added, parts = row["shift_hours"], row["added_hours"], []
    if "moved" in row["change"]:
        parts.append(naming.shift(shift) if pd.notna(shift) else "moved")
    if row["change"].endswith(("longer", "shorter")):
        parts.append(f"{naming.duration(added)} {row['change'].split()[-1]}")
    return " and ".join(parts) or row["change"]
