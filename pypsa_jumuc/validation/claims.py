"""What the plan's record says must be so: its schedule, shedding, costs and bounds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pypsa_jumuc import internals
from pypsa_jumuc.validation import jobs
from pypsa_jumuc.validation.costs import Bill
from pypsa_jumuc.validation.fleet import AssetRoles
from pypsa_jumuc.validation.outages import Event, ObservedOutages
from pypsa_jumuc.validation.reader import Reader
from pypsa_jumuc.validation.requests import StatedJob

# Of the sums of money that are compared.
_ROUNDING = 1e-6
# The table of shedding leaves out anything less.
_LEAST_LISTED_MW = 1e-4

StoredPlan = dict[str, Any]


def check_schedule(reader: Reader, calendar: ObservedOutages, plan: StoredPlan) -> float:
    """Holds the listed outages and skipped jobs to the series. Returns what the jobs cost."""
    clock = calendar.clock
    outages = [
        _outage(reader, calendar, event)
        for event in calendar.of(calendar.jobs)
        if event.last >= reader.rows[0]
    ]
    _compare(calendar, plan["schedule"], outages)
    stated = {entry["job"] for entry in plan["skipped"]}
    earlier = {entry["job"] for entry in plan["ledger"]["skipped"] if entry["at"] < reader.rows[0]}
    skipped = [
        _named(job) | {"reported_start": job.start, "cost": job.figure("skip_cost")}
        for job, events in calendar.events.items()
        if not events and "skip_cost" in job.given
        if job.row in stated or (job.row not in earlier and jobs.is_due(calendar, job))
    ]
    _compare(calendar, plan["skipped"], skipped)
    # The next window continues from the ledger.
    begun = [
        _named(e.job) | {"start": e.first, "end": e.last}
        for e in calendar.of(calendar.jobs)
        if e.first >= clock.first
    ]
    _compare(calendar, [o for o in plan["ledger"]["outages"] if o["start"] in clock.checked], begun)
    return sum(entry["cost"] for entry in (*outages, *skipped))


def _named(job: StatedJob) -> dict[str, Any]:
    return {"job": job.row, "component": job.component, "name": job.name}


def _outage(reader: Reader, calendar: ObservedOutages, event: Event) -> dict[str, Any]:
    """An event as the schedule should list it. Its times are positions in the window."""
    clock, job = calendar.clock, event.job
    start = int(np.searchsorted(reader.rows, event.first))
    in_progress = event.first < reader.rows[0] or not calendar.starts_here(event)
    asked = job.start if event is calendar.events[job][0] else None
    shift = None if asked is None or in_progress else event.began - clock.hour(asked)
    cost = job.figure("cost")
    series = reader.tables.series(job.component, "maintenance_cost")
    if series is not None and job.name in series:
        cost = series[job.name].get(clock.labels[event.first], math.nan)
    return _named(job) | {
        "start": start,
        "end": int(np.searchsorted(reader.rows, event.last)),
        "reported_start": asked,
        "shift_hours": shift,
        "cost": 0.0 if in_progress else cost + job.figure("shift_cost") * abs(shift or 0),
        "share": job.figure("share", 1),
        "in_progress": in_progress,
        "runs_on": event.began + job.need > clock.ends[clock.last],
    }


def _compare(
    calendar: ObservedOutages, stated: list[dict[str, Any]], due: list[dict[str, Any]]
) -> None:
    """Notes each asset for which the two lists differ in what `due` has."""

    def in_hours(entry: dict[str, Any]) -> dict[str, Any]:
        asked = entry.get("reported_start")
        return entry if asked is None else entry | {"reported_start": calendar.clock.hour(asked)}

    left, missing = list(map(in_hours, stated)), []
    for entry in map(in_hours, due):
        found = (other for other in left if all(_is_same(other[key], entry[key]) for key in entry))
        if (same := next(found, None)) is None:
            missing.append(entry)
        else:
            left.remove(same)
    for component, name in dict.fromkeys((e["component"], e["name"]) for e in (*left, *missing)):
        calendar.reader.note("schedule", component, name, None, 1)


def _is_same(stated: Any, due: Any) -> bool:
    if due is None or isinstance(due, str):
        return stated == due or (due is None and stated == "nan")
    return stated is not None and math.isclose(float(stated), due, rel_tol=_ROUNDING, abs_tol=1e-12)


def check_shedding(reader: Reader, fleet: AssetRoles, plan: StoredPlan) -> None:
    unserved = fleet.unserved(reader, with_generators="migrated_from" not in plan)
    stated, buses = np.zeros(unserved.shape), reader.names("Bus")
    for row in plan["shedding"]:
        if row["bus"] in buses and 0 <= row["snapshot"] < len(stated):
            stated[row["snapshot"], buses.get_loc(row["bus"])] += float(row["shed_mw"])
    loads = np.bincount(reader.tables.buses("Load"), minlength=len(buses))
    tolerance = max(reader.tolerance, _LEAST_LISTED_MW) * (loads + 1)
    reader.equal("shedding", "Bus", np.nan_to_num(stated, nan=np.inf), unserved, tolerance)


def check_money(
    reader: Reader, plan: StoredPlan, jobs_cost: float, forecast: Bill, worst: Bill
) -> None:
    costs = {line: float(amount) for line, amount in plan["costs"].items()}
    total, summary = costs.pop("total"), plan["summary"]
    lower, upper, found, gap = (
        float(summary[key]) for key in ("lower_bound", "upper_bound", "worst_case_cost", "gap")
    )
    tolerance = _ROUNDING * np.nansum(np.abs([*costs.values(), worst.turnover])) + 1e-12

    def at_most(rule: str, name: str, value: float, most: float) -> None:
        if not value <= most + tolerance:
            reader.note(rule, "", name, None, value - most)

    def equal(rule: str, name: str, value: float, due: float) -> None:
        if value != due:
            at_most(rule, name, abs(value - due), 0)

    # The user's own function may have changed any cost.
    if not plan["options"]["extra_functionality"]:
        due = {"maintenance": jobs_cost, **worst.lines}
        for line in due | costs:
            equal("costs", line, costs.get(line, 0.0), due.get(line, 0.0))
        if summary["certified"]:
            at_most("bounds", "upper_bound", jobs_cost + sum(forecast.lines.values()), upper)
    equal("costs", "total", total, sum(costs.values()))
    equal("bounds", "worst_case_cost", found, total)
    at_most("bounds", "upper_bound", found, upper)
    at_most("bounds", "lower_bound", lower, upper)
    if "calendar_lower_bound" in summary:
        at_most("bounds", "calendar_lower_bound", float(summary["calendar_lower_bound"]), upper)
    objective = internals.objective(reader.tables.n)
    equal("bounds", "objective", math.nan if objective is None else objective, upper)

    # Only for a cost below that of a dear MWh or so is the gap absolute.
    width, least = upper - lower, 2 * worst.top_price or 1.0
    if not math.isfinite(width):
        equal("bounds", "gap", gap, math.inf)
    else:
        at_most("bounds", "gap", gap * abs(upper), width)
        at_most("bounds", "gap", width, gap * max(abs(upper), least, 1))
    if plan["condition"] == "optimal":
        allowed = plan["options"]["gap"] * max(abs(upper), least) if math.isfinite(upper) else 0
        at_most("bounds", "condition", width, allowed)
    is_provable = plan["options"]["certify"] and math.isfinite(upper)
    is_certified, is_optimal = summary["certified"], plan["condition"] == "optimal"
    if (is_certified and not is_provable) or (is_optimal and not is_certified):
        reader.note("bounds", "", "certified", None, 1)
