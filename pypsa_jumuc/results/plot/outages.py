"""The Gantt chart of the outages: as requested, and as planned."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pypsa_jumuc import naming
from pypsa_jumuc.attributes.schema import BRANCHES, MAINTAINED, UNITS
from pypsa_jumuc.attributes.timeline import NEARLY
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.joblist.job_table import read_requests
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.plot import style
from pypsa_jumuc.results.plot.style import label_rows

_LOOKS: dict[str, dict[str, Any]] = {
    "requested": {"facecolor": style.SILVER, "edgecolor": style.SILVER},
    "unit": {"facecolor": style.ORANGE, "edgecolor": style.ORANGE},
    "branch": {"facecolor": style.BLUE, "edgecolor": style.BLUE},
    "storage": {"facecolor": style.GREEN, "edgecolor": style.GREEN},
    "in part": {"facecolor": "white", "edgecolor": style.GREY},
    "skipped": {"facecolor": "white", "edgecolor": style.GREY, "hatch": "xxxxx"},
}
_ARROW = {"color": "black", "markersize": 5, "linestyle": "", "clip_on": False}
_BELOW, _THICKNESS = 0.18, 0.32


def gantt(n: pypsa.Network, ax: Axes | None, plan: views.StoredPlan | None = None) -> Axes:
    snapshots = record.planned_snapshots(n, plan or record.read(n))
    events, skipped = views.events(n, plan), views.skipped(n, plan)
    requests = read_requests(n, Faults())
    jobs = sorted(
        dict.fromkeys([*events.job, *skipped.job]),
        key=lambda job: MAINTAINED.index(job.partition(":")[0]),
    )
    rows, time = {job: row for row, job in enumerate(jobs)}, style.TimeScale(snapshots)
    elapsed = np.r_[0, n.snapshot_weightings.generators.loc[snapshots].cumsum()]
    ax, shown = style.axes(ax, "Outages", style.height_for(len(jobs), 0.4)), set()

    def bar(height: float, first: int, last: int, kind: str, **changes: Any) -> None:
        left, right = time.edges[[first, last + 1]]
        # The edge line keeps an outage of hours visible in a year.
        ax.barh(height, right - left, _THICKNESS, left, linewidth=0.8, **_LOOKS[kind] | changes)
        shown.add(kind)

    def as_requested(job: str, start: Any, hours: float, kind: str) -> None:
        if not pd.isna(start) and start in snapshots:
            first = snapshots.get_loc(start)
            stop = min(np.searchsorted(elapsed, elapsed[first] + hours * NEARLY), len(snapshots))
            bar(rows[job] - _BELOW, first, int(stop) - 1, kind)

    for event in events.itertuples():
        first, last = snapshots.get_indexer([event.start, event.end])
        height, kind = rows[event.job] + _BELOW, _kind(event.component)
        bar(height, first, last, kind, **({"facecolor": "white"} if event.share < 1 else {}))
        shown |= {"in part"} if event.share < 1 else set()
        covered = elapsed[last + 1] - elapsed[first]
        hours = requests[event.job].duration if event.job in requests else covered
        as_requested(event.job, event.reported_start, hours, "requested")
        for crosses, edge, marker in ((event.in_progress, 0, "<"), (event.runs_on, -1, ">")):
            if crosses:
                ax.plot(time.edges[edge], height, marker=marker, **_ARROW)
    for job in skipped.itertuples():
        if job.job in requests:
            as_requested(job.job, job.reported_start, requests[job.job].duration, "skipped")

    if not jobs:
        ax.text(0.5, 0.5, "No maintenance jobs", ha="center", transform=ax.transAxes)
    names, undone = naming.job_names(jobs), set(skipped.job)
    label_rows(ax, [names[job] + " (skipped)" * (job in undone) for job in jobs])
    ax.hlines(np.arange(1, len(jobs)) - 0.5, *time.edges[[0, -1]], color=style.PALE, linewidth=0.6)
    words = {} if shown & {"branch", "storage"} else {"unit": "planned"}
    handles = [Patch(label=words.get(k, k), **look) for k, look in _LOOKS.items() if k in shown]
    if (events.in_progress | events.runs_on).any():
        handles.append(Line2D([], [], marker=">", label="past the edge", **_ARROW))
    style.legend(ax, handles)
    return time.label(ax)


def _kind(component: str) -> str:
    return "unit" if component in UNITS else "branch" if component in BRANCHES else "storage"
