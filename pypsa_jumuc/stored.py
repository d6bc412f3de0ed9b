"""Where our data lies in `n.meta`, and how older formats are brought up to date."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.errors import InputError

FORMAT_VERSION = 3
PLAN_KEY = "jumuc"
JOBS_KEY = "jumuc_jobs"
DETAILS_KEY = "jumuc_job_details"
BUDGETS_KEY = "jumuc_budgets"
WORST_CASE = "worst_case_"
"""Prefix of the series that hold the worst scenario and its dispatch."""
WITHDRAWN = " (withdrawn)"
"""It ends the row of a past outage whose job is no longer in the table."""
_IDLE_IN_A_PLAN = ("remarks", "widened", "as_asked", "written")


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


def outages(record: dict[str, Any], snapshots: int) -> list[dict[str, Any]]:
    """Those of the schedule and before a re-plan, as positions among so many `snapshots`."""
    planned, past = record["options"]["snapshots"] or range(snapshots), record.get("past_outages")
    if planned[-1] >= snapshots or any(e["end"] >= len(planned) for e in record["schedule"]):
        raise InputError("The snapshots have changed since the plan was made. Solve again.")
    listed = {event["job"] for event in past or () if event["end"] >= planned[0]}
    return (past or []) + [
        event | {side: planned[event[side]] for side in ("start", "end")}
        for event in record["schedule"]
        if not (event["in_progress"] and event["job"] in listed)
    ]


def jobs(n: pypsa.Network) -> list[dict[str, Any]]:
    """The jobs that attributes cannot hold."""
    return _content(n, JOBS_KEY, "jobs", "add the requests again") or []


def job_details(n: pypsa.Network) -> dict[tuple[str, str], dict[str, Any]]:
    """By unit: what its attributes cannot hold of the job that lies in them, such as a ticket."""
    details = _content(n, DETAILS_KEY, "details", "add the requests again") or []
    return {(job["component"], job["name"]): job for job in details}


def fitted_budgets(n: pypsa.Network) -> dict[str, float]:
    """Those that belong with the half-widths which `fit_errors()` has set, by option."""
    return _content(n, BUDGETS_KEY, "budgets", "fit the errors again") or {}


def put(n: pypsa.Network, key: str, what: str, content: Any) -> None:
    """Nothing is stored where `content` is empty."""
    n.meta = {name: value for name, value in n.meta.items() if name != key}
    if content:
        n.meta[key] = {"format_version": FORMAT_VERSION, what: content}


def _content(n: pypsa.Network, key: str, what: str, way_out: str) -> Any:
    if (record := n.meta.get(key)) is None:
        return None
    _require_known(record, what, f"delete n.meta['{key}'] and {way_out}")
    return record[what]


def inputs(n: pypsa.Network) -> dict[str, Any]:
    """All in `n.meta` that a plan depends on, by name."""

    def bare(job: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in job.items() if key not in _IDLE_IN_A_PLAN}

    tickets = [bare(job) for _, job in sorted(job_details(n).items()) if "id" in job]
    listed = sorted(map(bare, jobs(n)), key=lambda job: (job["component"], job["name"]))
    found = {"jobs": listed + tickets, "budgets": fitted_budgets(n)}
    return {name: content for name, content in found.items() if content}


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
    added |= dict.fromkeys(["transmission_losses", "linearized_unit_commitment"])
    return {
        "migrated_from": 2,
        **old,
        "format_version": 3,
        "options": added | old["options"],
        "windows": [window | {"options": added | window["options"]} for window in old["windows"]],
    }
