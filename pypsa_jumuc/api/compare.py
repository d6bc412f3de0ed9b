"""One plan against another: the jobs that differ, and the change in cost and risk."""

from __future__ import annotations

import math
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import pypsa

from pypsa_jumuc import files
from pypsa_jumuc.api.adequacy import risk_of_plan
from pypsa_jumuc.attributes.timeline import Timeline
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.results import record, shedding, views
from pypsa_jumuc.results.table import ResultTable
from pypsa_jumuc.validation import running_cost

COLUMNS = [
    "component", "name", "id", "change", "start", "end", "start_before", "end_before",
    "shift_hours", "added_hours", "job",
]  # fmt: skip
_HAIR = 1e-6

Outage = dict[str, Any]


class Comparison(ResultTable):
    """A row per outage that differs. Its `summary` has the change in cost and risk."""

    _metadata: ClassVar[list[str]] = ["summary"]
    summary: pd.Series


def compare(n: pypsa.Network, other: pypsa.Network | str | PathLike[str]) -> Comparison:
    if isinstance(other, str | PathLike):
        other = files.read_network(Path(other))
    if not isinstance(other, pypsa.Network) or record.find(other) is None:
        raise InputError("The other plan must be a network that holds a plan, or the path of one.")
    if n.has_scenarios or other.has_scenarios:
        raise InputError("compare() needs networks without scenarios: n.get_scenario(name).")
    own, theirs = (record.planned_snapshots(one, record.read(one)) for one in (n, other))
    if (common := own[own.isin(theirs)]).empty:
        raise InputError(
            f"The two plans have no snapshot in common: this one begins at {own[0]}, and the "
            f"other at {theirs[0]}."
        )
    pairs = _pairs(_outages(n, other), _outages(other, n))
    rows = [row for now, before in pairs if (row := _change(now, before))]
    rows.sort(key=lambda row: row["hour"])
    table = pd.DataFrame(rows, columns=COLUMNS)
    kinds: dict[str, Any] = {"id": "str", "shift_hours": float, "added_hours": float}
    if isinstance(own, pd.DatetimeIndex):
        kinds |= dict.fromkeys(COLUMNS[4:8], own.dtype)
    result = Comparison(table.astype(kinds))
    added = _figures(n, common) - _figures(other, common)
    result.summary = pd.Series(
        {**added.add_prefix("added_"), "first": common[0], "last": common[-1]},
        dtype=object,
        name="comparison",
    )
    return result


def _outages(n: pypsa.Network, other: pypsa.Network) -> list[Outage]:
    """With their hours, on a clock that both plans share."""
    events, time = views.events(n), Timeline(n, n.snapshots)
    seen = record.calendar_snapshots(other, record.read(other))
    origin = time.hour(n.snapshots[n.snapshots.isin(other.snapshots)][0])
    found = []
    for event in events.to_dict("records"):
        first, last = time.position(event["start"]), time.position(event["end"])
        is_seen = n.snapshots[first : last + 1].isin(seen).any()
        hours = {"begins": time.begins[first] - origin, "ends": time.ends[last] - origin}
        found.append(event | hours | {"is_seen": is_seen})
    return found


def _pairs(
    now: list[Outage], before: list[Outage]
) -> Iterator[tuple[Outage | None, Outage | None]]:
    """Outages of one asset are the same job by their ticket, their dates or their request."""
    now, before = list(now), list(before)
    for keys in (("id", "start"), ("id",), ("start",), ("reported_start",), ()):
        for one in list(now):
            alike = [
                old
                for old in before
                if all(old[key] == one[key] for key in ("component", "name", *keys))
                and ("id" in keys or pd.isna(old["id"]) or pd.isna(one["id"]))
            ]
            if alike:
                old = min(alike, key=lambda old: abs(old["begins"] - one["begins"]))
                now[:] = [outage for outage in now if outage is not one]
                before[:] = [outage for outage in before if outage is not old]
                yield one, old
    # What lies outside the other plan's horizon is no news.
    yield from ((one, None) for one in now if one["is_seen"])
    yield from ((None, old) for old in before if old["is_seen"])


def _change(now: Outage | None, before: Outage | None) -> dict[str, Any] | None:
    either = now or before
    assert either is not None
    row = {key: either[key] for key in ("component", "name", "id", "job")}
    row["hour"] = either["begins"]
    for outage, suffix in ((now, ""), (before, "_before")):
        row |= {side + suffix: outage[side] for side in ("start", "end") if outage}
    if now is None or before is None:
        hours = either["ends"] - either["begins"]
        return row | {"change": "new" if now else "gone", "added_hours": hours if now else -hours}
    shift, later = now["begins"] - before["begins"], now["ends"] - before["ends"]
    # An outage that a horizon cuts off shows only its other end.
    if (now["in_progress"] and shift > 0) or (before["in_progress"] and shift < 0):
        shift = 0.0
    if (now["runs_on"] and later < shift) or (before["runs_on"] and later > shift):
        later = shift
    added = later - shift
    words = ["moved"] * bool(abs(shift) > _HAIR)
    words += ["longer" if added > 0 else "shorter"] * bool(abs(added) > _HAIR)
    figures = {"change": " and ".join(words), "shift_hours": shift, "added_hours": added}
    return row | figures if words else None


def _figures(n: pypsa.Network, common: pd.Index) -> pd.Series:
    stored, risk = record.read(n), risk_of_plan(n, common).summary
    figures = dict.fromkeys(("cost", "upper_bound", "shed_mwh"), math.nan)
    if "summary" in stored:
        summary, shed = views.summary(n, False), views.worst_shedding(n)
        figures["shed_mwh"] = shedding.shed_energy(n, shed[shed.snapshot.isin(common)])
        if len(common) == len(record.planned_snapshots(n, stored)):
            figures |= {"cost": summary.worst_case_cost, "upper_bound": summary.upper_bound}
        else:
            events = views.events(n)
            jobs = events.cost[events.start.isin(common)].sum() + views.skipped(n).cost.sum()
            figures["cost"] = jobs + running_cost(n, n.snapshots.get_indexer(common))
    return pd.Series(figures | {"lole_hours": risk.lole_hours, "eens": risk.eens})
