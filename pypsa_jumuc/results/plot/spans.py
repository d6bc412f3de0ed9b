"""The snapshots that each outage covers, as requested and as planned."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.attributes.timeline import NEARLY
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.joblist.job_table import read_requests
from pypsa_jumuc.results import record, views


def outage_spans(n: pypsa.Network, plan: views.StoredPlan) -> pd.DataFrame:
    """The events and the skipped jobs, with those of one asset next to each other.

    `first` and `last`, `asked_first` and `asked_last` are positions among the calendar's
    snapshots, or -1.
    """
    snapshots, requests = record.calendar_snapshots(n, plan), read_requests(n, Faults())
    elapsed = np.r_[0, n.snapshot_weightings.generators.loc[snapshots].cumsum()]
    events = views.events(n, plan).assign(skipped=False)
    events["first"], events["last"] = map(snapshots.get_indexer, (events.start, events.end))
    undone = {"first": -1, "last": -1, "share": 1.0, "in_progress": False, "runs_on": False}
    skipped = views.skipped(n, plan).assign(skipped=True, **undone)
    # As objects, whole numbers for snapshots stay whole beside missing ones.
    table = pd.concat([events.astype({"start": object, "end": object}), skipped], ignore_index=True)

    table["hours"] = elapsed[table["last"] + 1] - elapsed[table["first"].clip(lower=0)]
    durations = {row: request.duration for row, request in requests.items()}
    asked_hours = table.job.map(durations).astype(float).fillna(table.hours).to_numpy()
    first = table["asked_first"] = snapshots.get_indexer(table.reported_start)
    stop = np.searchsorted(elapsed, elapsed[first] + asked_hours * NEARLY)
    table["asked_last"] = np.where(first < 0, -1, stop.clip(first + 1, len(snapshots)) - 1)

    asset = table.groupby(["component", "name"], sort=False).ngroup()
    order = np.lexsort((asset, table.component.map(MAINTAINED.index).to_numpy(int)))
    return table.iloc[order].reset_index(drop=True)
