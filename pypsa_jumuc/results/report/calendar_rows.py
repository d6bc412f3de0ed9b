"""The calendar's rows: one for each asset, with a bar for each of its outages."""

from __future__ import annotations

import itertools
import re
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.attributes.schema import BRANCHES, MAINTAINED, UNITS
from pypsa_jumuc.results.plot.grid_state import buses_of
from pypsa_jumuc.results.report import formats
from pypsa_jumuc.results.report.time_axis import CalendarAxis

_KINDS = {"StorageUnit": "Storage units", "Process": "Processes"}


def groups(
    n: pypsa.Network, outages: pd.DataFrame, axis: CalendarAxis, changes: list[dict[str, Any]]
) -> list[tuple[str, list[dict[str, Any]]]]:
    """The rows by kind of asset. `changes` are those since an earlier plan."""
    changed = {(row["job"], row["start"]): row for row in changes if row["change"] != "gone"}
    buses = {component: buses_of(n, component) for component in outages.component.unique()}
    bars: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for outage in outages.sort_values("first", kind="stable").itertuples():
        bar = _bar(outage, axis, changed.get((outage.job, outage.start)))
        bars.setdefault((outage.component, outage.name), []).append(bar)
    rows: list[dict[str, Any]] = [
        _asset(n, component, name, buses[component].get(name))
        | {"bars": own, "lanes": _share_lanes(own)}
        for (component, name), own in bars.items()
    ]
    rows.sort(key=lambda r: (MAINTAINED.index(r["component"]), r["kind"], _by_number(r["label"])))
    return [(kind, list(own)) for kind, own in itertools.groupby(rows, lambda row: row["kind"])]


def looks(rows: list[tuple[str, list[dict[str, Any]]]]) -> set[str]:
    """Those that the legend has to explain."""
    bars = [bar for _, assets in rows for asset in assets for bar in asset["bars"]]
    marks = {mark for mark in ("asked", "before") if any(bar[mark] for bar in bars)}
    return marks.union(*({"bar", *bar["classes"]} for bar in bars))


def _asset(n: pypsa.Network, component: str, name: str, bus: str | None) -> dict[str, Any]:
    kind, place, note = _KINDS.get(component, component + "s"), "Elsewhere", ""
    if bus is not None:
        asset, site = n.c[component].static.loc[name], n.c["Bus"].static.reindex([bus]).iloc[0]
        if component in UNITS and asset.carrier:
            kind += f": {asset.carrier}"
        location, note = site.get("location"), naming.asset("Bus", bus)
        place = location if isinstance(location, str) and location else note
        if component in BRANCHES:
            note += f" – {asset.bus1}"
    label = naming.asset(component, name)
    return {"component": component, "label": label, "kind": kind, "place": place, "note": note}


def _bar(outage: Any, axis: CalendarAxis, change: dict[str, Any] | None) -> dict[str, Any]:
    flags = {
        "moved": outage.moved,
        "skipped": outage.skipped,
        "past": outage.is_over,
        "part": outage.share < 1,
        "changed": change is not None,
        "from-before": outage.in_progress,
        "runs-on": outage.runs_on,
    }
    asked = None if outage.asked_first < 0 else axis.place(outage.asked_first, outage.asked_last)
    bar: dict[str, Any] = {"asked": None, "arrow": None, "before": None, "lane": 0}
    if outage.skipped:
        bar |= asked or axis.place(0, len(axis.snapshots) - 1)
    else:
        bar |= axis.place(outage.first, outage.last)
    if asked and not outage.skipped and outage.asked_first != outage.first:
        first, last = sorted([outage.asked_first, outage.first])
        way = "later" if outage.first > outage.asked_first else "earlier"
        bar |= {"asked": asked, "arrow": axis.place(first, last - 1) | {"way": way}}
    if change is not None:
        ends = axis.snapshots.get_indexer([change["start_before"], change["end_before"]])
        bar["before"] = axis.place(*ends) if ends.min() >= 0 else None
    return bar | {
        "classes": [flag for flag, is_set in flags.items() if is_set],
        "text": "skipped" if outage.skipped else outage.id,
        "words": " ".join([outage.id, *(text for _, text in outage.remarks)]),
        "tip": "\n".join(" ".join(line.split()) for line in _told(outage, change)),
    }


def _told(outage: Any, change: dict[str, Any] | None) -> list[str]:
    lines = [outage.label + f", ticket {outage.id}" * bool(outage.id)]
    if outage.skipped:
        lines.append(f"Skipped, at a price of {formats.money(outage.cost)}")
    else:
        lines.append(f"Start: {formats.start_of(outage)}")
        lines.append(f"Last snapshot: {formats.end_of(outage)}")
        lines.append(f"Out: {formats.lost(outage)} for {naming.duration(outage.hours)}")
    if pd.notna(outage.reported_start):
        shift = f", now {naming.shift(outage.shift_hours)}" if abs(outage.shift_hours) > 0 else ""
        lines.append(f"Requested: {naming.time(outage.reported_start)}{shift}")
    if outage.moved or outage.skipped:
        lines.append(f"Saving: {formats.saving(outage)}")
    if outage.reason:
        lines.append(f"Reason: {outage.reason}")
    if change is not None:
        lines.append(f"Since the earlier plan: {change['words']}")
    return lines + [f"{title}: {text}" for title, text in outage.remarks]


def _share_lanes(bars: list[dict[str, Any]]) -> int:
    """Gives bars that overlap a lane each, and returns the number of lanes."""
    ends: list[float] = []
    for bar in sorted(bars, key=lambda bar: bar["left"]):
        free = (lane for lane, end in enumerate(ends) if end <= bar["left"] + 1e-3)
        lane = bar["lane"] = next(free, len(ends))
        ends[lane : lane + 1] = [bar["left"] + bar["width"]]
    return len(ends)


def _by_number(name: str) -> list[Any]:
    """G2 before G10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [part.zfill(20) if index % 2 else part for index, part in enumerate(parts)]
