"""The rules on jobs: each by itself, then all together."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from pypsa_jumuc.results.validation.outages import Calendar, Event
from pypsa_jumuc.results.validation.reader import Reader
from pypsa_jumuc.results.validation.requests import SLACK_HOURS, Job, named_by


def check_each(calendar: Calendar) -> None:
    clock = calendar.clock
    for job, events in calendar.events.items():
        _check_count(calendar, job)
        for event in events:
            if event.last >= clock.first:
                _check_duration(calendar, event)
            if _starts_here(calendar, event):
                _check_place(calendar, event)
        for earlier, event in pairwise(events):
            early = clock.ends[earlier.last] + job.figure("spacing") - event.began
            if _starts_here(calendar, event) and early > SLACK_HOURS:
                _note(calendar, "maintenance_spacing", event, early)
        if events and _starts_here(calendar, events[0]):
            _check_first_start(calendar, events[0])


def check_together(reader: Reader, calendar: Calendar) -> None:
    """In the snapshots of one window, under its options."""
    rows = calendar.clock.labels.get_indexer(reader.snapshots)

    def by_snapshot(counts: dict[str, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame({key: count[rows] for key, count in counts.items()}, reader.snapshots)

    for (component, name), jobs in calendar.by_asset.items():
        if len(events := calendar.of(jobs)) > 1:
            movable = calendar.count([e for e in events if not _is_fixed(calendar, e)])
            extra = (calendar.count(events) - 1) * (movable > 0)
            reader.flag("maintenance_overlap", component, by_snapshot({name: extra}))
    groups: dict[object, list[Event]] = defaultdict(list)
    spelling: dict[object, str] = {}
    for job in calendar.jobs:
        if (group := job.label("group")) is not None:
            spelling[group] = job.given["group"]
            groups[group] += calendar.events[job]
    counts = {spelling[group]: calendar.count(events) - 1 for group, events in groups.items()}
    reader.flag("maintenance_group", "", by_snapshot(counts))
    if (crews := reader.option("crews")) is not None:
        events = calendar.of(calendar.jobs)
        busy = calendar.count(events, [event.job.figure("crews", 1) for event in events])
        reader.flag("crews", "", (busy[rows] - crews).to_frame(""))
    if (most := reader.option("max_unavailable")) is not None:
        out = pd.Series(0.0, reader.snapshots)
        for component, lost in reader.lost.items():
            assets = reader.assets(component)
            out += (lost * assets.get("p_nom", assets.get("s_nom", 0.0))).sum(axis=1)
        reader.flag("max_unavailable", "", (out - most).to_frame(""))
    for component, names in _assets_with_events(calendar).items():
        barred = reader.given(component, "maintenance_allowed", 1.0) == 0
        for name in names.intersection(barred.columns[barred.any()]):
            events = calendar.of(calendar.by_asset[component, name])
            out = calendar.count([event for event in events if _starts_here(calendar, event)])
            reader.flag("maintenance_allowed", component, (barred[name] * out[rows]).to_frame())


def _assets_with_events(calendar: Calendar) -> dict[str, set[str]]:
    names = defaultdict(set)
    for event in calendar.of(calendar.jobs):
        names[event.job.component].add(event.job.name)
    return names


def _note(
    calendar: Calendar, rule: str, event: Event, excess: float, at: int | None = None
) -> None:
    snapshot = calendar.clock.labels[event.first if at is None else at]
    calendar.reader.note(rule, event.job.component, event.job.name, snapshot, excess)


def _starts_here(calendar: Calendar, event: Event) -> bool:
    """An event that began earlier is a fact, and no rule on its place applies."""
    clock = calendar.clock
    return event.first >= clock.first and event.began >= clock.begins[event.first] - SLACK_HOURS


def _is_as_requested(calendar: Calendar, event: Event) -> bool:
    start = event.job.start
    return start is not None and calendar.clock.place(start) == event.first


def _is_fixed(calendar: Calendar, event: Event) -> bool:
    clock = calendar.clock
    came_in = event.began < clock.begins[event.first] - SLACK_HOURS
    goes_out = event.began + event.job.need > clock.ends[-1]
    return came_in or goes_out or (event.job.fixed and event is calendar.events[event.job][0])


def _lies_before(calendar: Calendar, job: Job) -> bool:
    clock = calendar.clock
    if job.start is not None:
        is_over = clock.hour(job.start) + job.need <= clock.begins[clock.first]
        return is_over and clock.place(job.start) < clock.first
    return "latest" in job.given and clock.place(job.given["latest"]) < clock.first


def _lies_after(calendar: Calendar, job: Job) -> bool:
    moment = job.given.get("earliest") if job.start is None else job.start
    return moment is not None and calendar.clock.place(moment) > calendar.clock.last


def _check_count(calendar: Calendar, job: Job) -> None:
    clock, events = calendar.clock, calendar.events[job]
    missing = job.figure("events", 1) - len(events)
    if missing < 0:
        excused = events[-1].last < clock.first
    elif job.row in calendar.put_off and clock.last < len(clock.labels) - 1:
        excused = True
    elif events:
        excused = events[-1].began + job.need > clock.ends[-1]
    else:
        excused = (
            "skip_cost" in job.given or _lies_before(calendar, job) or _lies_after(calendar, job)
        )
    if missing and not excused:
        calendar.reader.note("maintenance_events", job.component, job.name, None, abs(missing))


def _check_duration(calendar: Calendar, event: Event) -> None:
    clock, job = calendar.clock, event.job
    lasted = clock.ends[event.last] - event.began
    keeps_its_dates = _is_as_requested(calendar, event) or not _starts_here(calendar, event)
    too_short = lasted < job.need and not (event.last == clock.last and keeps_its_dates)
    if too_short or lasted - clock.hours[event.last] >= job.need:
        off_by = abs(job.figure("duration") - lasted)
        _note(calendar, "maintenance_duration", event, off_by, event.last)


def _check_place(calendar: Calendar, event: Event) -> None:
    clock, job = calendar.clock, event.job
    covered = clock.checked[(clock.checked >= event.first) & (clock.checked <= event.last)]
    for field, side in (("earliest", -1), ("latest", 1)):
        if field in job.given:
            for position in covered[side * (covered - clock.place(job.given[field])) > 0]:
                _note(calendar, f"maintenance_{field}", event, 1, position)
    every = job.figure("start_every")
    if every and (off_by := abs(math.remainder(event.began, every))) > SLACK_HOURS:
        _note(calendar, "maintenance_start_every", event, off_by)


def _check_first_start(calendar: Calendar, event: Event) -> None:
    clock, job = calendar.clock, event.job
    if job.start is not None and not _is_as_requested(calendar, event):
        window = next(r for r in calendar.readers if clock.labels[event.first] in r.snapshots)
        if job.fixed:
            _note(calendar, "maintenance_fixed", event, 1)
        elif window.options.get("maintenance") == "reported":
            _note(calendar, "maintenance_reported_start", event, 1)
    for other in named_by(job, calendar.jobs) if "after" in job.given else []:
        early = _done_at(calendar, other) + job.figure("gap_after") - event.began
        if early > SLACK_HOURS:
            _note(calendar, "maintenance_after", event, early)


def _done_at(calendar: Calendar, job: Job) -> float:
    """The hour from which others need not wait for `job`."""
    clock, events = calendar.clock, calendar.events[job]
    if len(events) >= job.figure("events", 1):
        return max(clock.ends[events[-1].last], events[-1].began + job.need)
    if not events and _lies_before(calendar, job):
        return -math.inf if job.start is None else clock.hour(job.start) + job.need
    return -math.inf if not events and "skip_cost" in job.given else math.inf
