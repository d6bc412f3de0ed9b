"""The entries of a stored result that follow from the study and the starts that were chosen."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes.timeline import Timeline
from pypsa_jumuc.jobs import Job, Starts, standing
from pypsa_jumuc.jobs.approved import Approval
from pypsa_jumuc.jobs.standing import Outage, identity
from pypsa_jumuc.options import RULE_OPTIONS
from pypsa_jumuc.results import fingerprint
from pypsa_jumuc.study import past
from pypsa_jumuc.study.study import Study, limits_in


def new(n: pypsa.Network, study: Study, starts: Starts) -> dict[str, Any]:
    """Call this before the results go onto `n`, as it looks at the plan that they replace."""
    time = Timeline(n, study.snapshots)
    events = [
        (job, count, start)
        for job in study.jobs
        for count, start in enumerate([0] if job.in_progress else sorted(starts.get(job.key, ())))
    ]
    done = {job.key for job, _, _ in events}
    skipped = [job for job in study.jobs if job.key not in done]
    ledger = _ledger(n, study, time, events, skipped)
    return {
        "format_version": stored.FORMAT_VERSION,
        "options": options(n, study),
        "schedule": [_event(study, time, *event) for event in events],
        "skipped": [
            {"job": j.row, "component": j.component, "name": j.name, "cost": j.request.skip_cost}
            | {"reported_start": stored.label_text(j.request.start), "id": j.request.id}
            for j in skipped
        ],
        "contingencies": [],
        "ledger": ledger,
        "past_outages": _past_outages(n, study, time, ledger),
        "windows": _earlier_windows(n, study, time),
        "inputs": fingerprint.input_digests(n),
    }


def options(n: pypsa.Network, study: Study) -> dict[str, Any]:
    planned = n.snapshots.get_indexer(study.snapshots)

    def compact(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: compact(part) for name, part in value.items()}
        return value[0] if isinstance(value, np.ndarray) and not np.ptp(value) else value

    plain = (
        "maintenance", "max_bus_angle", "max_unserved_energy", "method", "gap", "certify",
        "solver_name", "transmission_losses", "linearized_unit_commitment",
    )  # fmt: skip
    return {
        "snapshots": None if len(planned) == len(n.snapshots) else planned,
        "load_budget": compact(study.loads.budget),
        "renewable_budget": compact(study.sources.budget),
        "spill_cost": study.spill_cost * study.money,
        "contingencies": study.contingencies,
        "single_circuit_cost": study.options.single_circuit_cost,
        "joint_exposure_hours": study.joint_exposure_hours,
        "extra_functionality": study.options.extra_functionality is not None,
        **{name: compact(study.limits.get(name, o.default)) for name, o in RULE_OPTIONS.items()},
        **{name: getattr(study.options, name) for name in plain},
    }


def _runs_on(time: Timeline, job: Job, start: int) -> bool:
    began = time.begins[time.planned[start]] - (job.hours_done or 0)
    return bool(time.last_covered(began, job.duration) > time.last)


def _event(study: Study, time: Timeline, job: Job, count: int, start: int) -> dict[str, Any]:
    """`start` and `end` are positions among the planned snapshots."""
    is_first = count == 0 and not job.events_done
    asked = stored.label_text(job.request.start) if is_first else None
    shift = None if asked is None or job.in_progress else job.shift[start]
    return {
        "job": job.row,
        "component": job.component,
        "name": job.name,
        "start": start,
        "end": job.end[start],
        "reported_start": asked,
        "shift_hours": shift,
        "cost": (job.cost[start] + job.shift_cost * abs(shift or 0)) * study.money,
        "id": job.request.id,
        "share": job.derating,
        "in_progress": job.in_progress,
        "runs_on": _runs_on(time, job, start),
    }


def _ledger(
    n: pypsa.Network,
    study: Study,
    time: Timeline,
    events: list[tuple[Job, int, int]],
    skipped: list[Job],
) -> dict[str, Any]:
    """What the next window has to know. Positions are the network's."""
    earlier, planned = study.past.outages, {job.row for job in study.jobs}
    outages = [replace(o, end=min(o.end, time.first - 1), runs_on=False) for o in earlier.begun]
    latest = {outage.job: index for index, outage in enumerate(outages)}
    for job, _, start in events:
        now = Outage(
            **identity(job.row, job.request),
            start=time.planned[start],
            end=time.planned[job.end[start]],
            share=job.derating,
            hours_before=job.hours_done or 0.0,
            runs_on=_runs_on(time, job, start),
        )
        if job.in_progress and job.row in latest:
            index = latest[job.row]
            outages[index] = replace(outages[index], end=now.end, runs_on=now.runs_on)
        else:
            outages.append(now)
    outages += [o for o in earlier.ahead if o.start > time.last and o.job not in planned]

    def named(row: str) -> dict[str, Any]:
        return identity(row, study.requests[row])

    given_up = earlier.skipped | {job.row: time.first for job in skipped}
    return {
        "anchor": [time.last, stored.label_text(time.labels[time.last])],
        "start": {
            "past": study.past.length,
            "dispatch": study.past.has_dispatch,
            "own_levels": study.past.own_levels,
            "resumption": study.past.resumption and asdict(study.past.resumption),
        },
        "outages": [asdict(outage) for outage in outages],
        "due": [named(row) for row, why in study.left_out.items() if why == standing.PUT_OFF],
        "skipped": [named(row) | {"at": at} for row, at in given_up.items()],
        "levels": past.initial_levels(n),
    }


def _past_outages(
    n: pypsa.Network, study: Study, time: Timeline, ledger: dict[str, Any]
) -> list[dict[str, Any]]:
    """Of a re-plan: those that had begun, as in `schedule` but in the network's positions."""
    if study.past.resumption is None or (plan := stored.plan(n)) is None:
        return []
    rows = Approval(plan, study.requests, n.snapshots).rows
    lasts = {(o["job"], o["start"]): o for o in ledger["outages"]}
    found = []
    for event in stored.outages(plan, len(time)):
        if event["start"] >= time.first:
            continue
        row = rows.get(event["job"])
        now = lasts.get((row, event["start"]), {"end": min(event["end"], time.first - 1)})
        row = row or event["job"].removesuffix(stored.WITHDRAWN) + stored.WITHDRAWN
        found.append(event | {"job": row, "end": now["end"], "runs_on": now.get("runs_on", False)})
    return found


def _earlier_windows(n: pypsa.Network, study: Study, time: Timeline) -> list[dict[str, Any]]:
    """The options of the plans that lead up to this one on the same inputs, cut to what stands."""
    plan = stored.plan(n) if study.past.length else None
    if plan is None or fingerprint.changed_inputs(n, plan) or fingerprint.outputs_changed(n, plan):
        return []
    windows: list[dict[str, Any]] = []
    last: dict[str, Any] = {
        "options": plan["options"],
        "start": plan["ledger"]["start"],
        "whole": True,
    }
    for window in (*plan["windows"], last):
        own = window["options"]
        planned = own["snapshots"] or range(len(time))
        if kept := [position for position in planned if position < time.first]:
            cut = limits_in(own, slice(len(kept))) | {"contingencies": own["contingencies"]}
            whole = window["whole"] and len(kept) == len(planned)
            windows.append(window | {"options": cut | {"snapshots": kept}, "whole": whole})
    return windows if windows and windows[-1]["options"]["snapshots"][-1] == time.first - 1 else []
