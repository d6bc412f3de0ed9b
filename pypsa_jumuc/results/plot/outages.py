"""The Gantt chart of the outages: as requested, and as planned."""

from __future__ import annotations

from typing import Any

import numpy as np
import pypsa
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pypsa_jumuc import naming
from pypsa_jumuc.attributes.schema import BRANCHES, UNITS
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.plot import style
from pypsa_jumuc.results.plot.spans import outage_spans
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
    plan = plan or record.read(n)
    snapshots, spans = record.calendar_snapshots(n, plan), outage_spans(n, plan)
    jobs = list(spans.job.unique())
    rows, time = {job: row for row, job in enumerate(jobs)}, style.TimeScale(snapshots)
    ax, shown = style.axes(ax, "Outages", style.height_for(len(jobs), 0.4)), set()

    def bar(height: float, first: int, last: int, kind: str, **changes: Any) -> None:
        left, right = time.edges[[first, last + 1]]
        # The edge line keeps an outage of hours visible in a year.
        ax.barh(height, right - left, _THICKNESS, left, linewidth=0.8, **_LOOKS[kind] | changes)
        shown.add(kind)

    for span in spans.itertuples():
        height = rows[span.job] + _BELOW
        if not span.skipped:
            hollow = {"facecolor": "white"} if span.share < 1 else {}
            bar(height, span.first, span.last, _kind(span.component), **hollow)
            shown |= {"in part"} if hollow else set()
        if span.asked_first >= 0:
            kind = "skipped" if span.skipped else "requested"
            bar(rows[span.job] - _BELOW, span.asked_first, span.asked_last, kind)
        for crosses, edge, marker in ((span.in_progress, 0, "<"), (span.runs_on, -1, ">")):
            if crosses:
                ax.plot(time.edges[edge], height, marker=marker, **_ARROW)

    if not jobs:
        ax.text(0.5, 0.5, "No maintenance jobs", ha="center", transform=ax.transAxes)
    names, undone = naming.job_names(jobs), set(spans.job[spans.skipped])
    label_rows(ax, [names[job] + " (skipped)" * (job in undone) for job in jobs])
    ax.hlines(np.arange(1, len(jobs)) - 0.5, *time.edges[[0, -1]], color=style.PALE, linewidth=0.6)
    words = {} if shown & {"branch", "storage"} else {"unit": "planned"}
    handles = [Patch(label=words.get(k, k), **look) for k, look in _LOOKS.items() if k in shown]
    if (spans.in_progress | spans.runs_on).any():
        handles.append(Line2D([], [], marker=">", label="past the edge", **_ARROW))
    if now := snapshots.get_loc(record.planned_snapshots(n, plan)[0]):
        handles.append(ax.axvline(time.edges[now], color="black", linestyle="--", label="now"))
    style.legend(ax, handles)
    return time.label(ax)


def _kind(component: str) -> str:
    return "unit" if component in UNITS else "branch" if component in BRANCHES else "storage"
