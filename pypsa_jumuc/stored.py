"""Where our data lies in `n.meta`, and how older formats are brought up to date."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.errors import InputError

FORMAT_VERSION = 3
PLAN_KEY = "jumuc"
JOBS_KEY = "jumuc_jobs"
WRITTEN_KEY = "jumuc_written_attributes"
BUDGETS_KEY = "jumuc_budgets"
WORST_CASE = "worst_case_"
"""Prefix of the series that hold the worst scenario and its dispatch."""


def plan(n: pypsa.Network) -> dict[str, Any] | None:
    """The stored result in today's format. The network keeps it as it was written."""
    record = n.meta.get(PLAN_KEY)
    if record is None:
        return None
    _require_known(record, "results", f"delete n.meta['{PLAN_KEY}'] and solve again")
    if _version(record) == 1:
        record = _from_format_1(n, record)
    if _version(record) == 2:
        record = _from_format_2(record)
    return record


def jobs(n: pypsa.Network) -> list[dict[str, Any]]:
    """The jobs that attributes cannot hold."""
    record = n.meta.get(JOBS_KEY)
    if record is None:
        return []
    _require_known(record, "jobs", f"delete n.meta['{JOBS_KEY}'] and add the requests again")
    return record["jobs"]


def written_attributes(n: pypsa.Network) -> list[list[str]]:
    """The component, name and field of each of PyPSA's attributes that a request has set."""
    return n.meta.get(WRITTEN_KEY, [])


def fitted_budgets(n: pypsa.Network) -> dict[str, float]:
    """Those that belong with the half-widths which `fit_errors()` has set, by option."""
    record = n.meta.get(BUDGETS_KEY)
    if record is None:
        return {}
    _require_known(record, "budgets", f"delete n.meta['{BUDGETS_KEY}'] and fit the errors again")
    return record["budgets"]


def inputs(n: pypsa.Network) -> dict[str, Any]:
    """All that we keep in `n.meta` but the plan, by key and without the format's version."""
    ours = {k: v for k, v in n.meta.items() if str(k).startswith(PLAN_KEY) and k != PLAN_KEY}
    for key, record in ours.items():
        if isinstance(record, dict):
            ours[key] = {k: v for k, v in record.items() if k != "format_version" and v}
    return {key: record for key, record in ours.items() if record}


def label_text(label: Any) -> str | None:
    """A snapshot, or a time between or beyond them, as JSON holds it."""
    if label is None or pd.isna(label) or label == "":
        return None
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _version(record: Any) -> Any:
    return record.get("format_version") if isinstance(record, dict) else None


def _require_known(record: Any, what: str, way_out: str) -> None:
    if _version(record) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"The stored {what} have format version {_version(record)}, and this release reads "
            f"versions up to {FORMAT_VERSION}. Upgrade pypsa-jumuc, or {way_out}."
        )


def _from_format_1(n: pypsa.Network, old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew one job for each unit, wholly inside one window."""
    positions = old["options"]["snapshots"] or range(len(n.snapshots))
    place, labels = dict(enumerate(positions)), dict(enumerate(n.snapshots))
    schedule, outages = [], []
    requests: dict[str, str | None] = {}
    for event in old["schedule"]:
        component, name = event["component"], event["name"]
        job = f"{component}:{name}"
        asked = label_text(labels.get(place.get(event["reported_start"], -1)))
        share = float(n.c[component].static.maintenance_pu.get(name, 1.0))
        known = {"job": job, "share": share, "runs_on": False}
        schedule.append(event | known | {"reported_start": asked, "in_progress": False})
        outages.append(
            known
            | {"component": component, "name": name, "request": requests.setdefault(job, asked)}
            | {side: place.get(event[side], event[side]) for side in ("start", "end")}
            | {"hours_before": 0.0}
        )
    options = dict.fromkeys(("max_unavailable", "max_unserved_energy", "max_lolp"))
    return {
        "contingencies": [],
        "skipped": [],
        "windows": [],
        "migrated_from": 1,
        **old,
        "format_version": 2,
        "options": options | {"contingencies": [], "cover_largest_unit": False} | old["options"],
        "schedule": schedule,
        "ledger": {
            "anchor": [positions[-1], label_text(labels.get(positions[-1]))],
            "start": {
                "past": positions[0] * old["had_history"],
                "dispatch": old["had_history"],
                # Format 1 started all storage from its initial level.
                "own_levels": [
                    [c, name] for c in ("StorageUnit", "Store") for name in n.c[c].static.index
                ],
            },
            "outages": outages,
            "due": [],
            "skipped": [],
            "levels": {},
        },
    }


def _from_format_2(old: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had no rules on single circuits, which a price of None stands for."""
    added = {"single_circuit_cost": None, "joint_exposure_hours": None}
    return {
        "migrated_from": 2,
        **old,
        "format_version": 3,
        "options": added | old["options"],
        "windows": [window | {"options": added | window["options"]} for window in old["windows"]],
    }
