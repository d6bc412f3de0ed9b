"""The rules on jobs: each by itself, then all together."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from pypsa_jumuc.validation.outages import Event, ObservedOutages
from pypsa_jumuc.validation.reader import PLAIN_TOLERANCE, Reader
from pypsa_jumuc.validation.requests import SLACK_HOURS, StatedJob, loosely, named_by
from pypsa_jumuc.validation.tables import MAINTAINED, SIZES, times


def check_each(calendar: ObservedOutages) -> None:
    clock = calendar.clock
    for job, events in calendar.events.items():
        _check_count(calendar, job)
        for event in events:
            if event.last >= clock.first:
                _check_duration(calendar, event)
            if calendar.starts_here(event):
                _check_place(calendar, event)
        for earlier, event in pairwise(events):
            early = clock.ends[earlier.last] + job.figure("spacing") - event.began
            if calendar.starts_here(event) and early > SLACK_HOURS:
                _note(calendar, "maintenance_spacing", event, early)
        if events and calendar.starts_here(events[0]):
            _check_first_start(calendar, events[0])
        if (place := calendar.steps[job].index(job)) > 0:
            _check_step(calendar, calendar.steps[job][place - 1], job)
    _check_common_starts(calendar)


def check_together(reader: Reader, calendar: ObservedOutages) -> None:
    """In the snapshots of one window, under its options."""
    events = calendar.of(calendar.jobs)
    new = [event for event in events if calendar.starts_here(event)]
    under_way, placed = (calendar.by_component(reader, some) for some in (events, new))
    movable = calendar.by_component(reader, [e for e in events if not _is_fixed(calendar, e)])
    starting = calendar.by_component(reader, [replace(event, last=event.first) for event in new])
    for c in (c for c in MAINTAINED if len(reader.names(c))):
        for attribute, count in (("maintenance", under_way[c]), ("maintenance_start", starting[c])):
            if reader.has(c, attribute):
                reader.equal(attribute, c, reader.decided(c, attribute), count > 0, PLAIN_TOLERANCE)
        reader.flag("maintenance_overlap", c, (under_way[c] - 1) * (movable[c] > 0), 0)
        barred = reader.given(c, "maintenance_allowed") == 0
        reader.flag("maintenance_allowed", c, placed[c] * barred, 0)

    groups: dict[object, list[Event]] = defaultdict(list)
    for event in events:
        groups[event.job.label("group")].append(event)
    for group in (group for label, group in groups.items() if label is not None):
        extra = reader.cut(calendar.count(group)) - 1
        reader.flag("maintenance_group", "", extra, 0, [group[0].job.given["group"]])
    crews = reader.options.get("crews")
    for trade, at_hand in crews.items() if isinstance(crews, dict) else [("", crews)]:
        own = [e for e in events if not trade or _is_of_trade(e.job, trade)]
        if at_hand is not None:
            busy = reader.cut(calendar.count(own, [e.job.figure("crews", 1) for e in own]))
            reader.flag("crews", "", busy - reader.by_snapshot(at_hand), PLAIN_TOLERANCE, [trade])
    if (most := reader.option("max_unavailable")) is not None:
        rated = (c for c in MAINTAINED if c != "Store")
        out = sum(times(reader.lost[c], reader.static(c, SIZES[c])).sum(axis=1) for c in rated)
        reader.flag("max_unavailable", "", out - most)


def is_due(calendar: ObservedOutages, job: StatedJob) -> bool:
    """Whether the checked snapshots have to do a job, or to skip it."""
    return not (
        _is_put_off(calendar, job) or _lies_before(calendar, job) or _lies_after(calendar, job)
    )


def _note(
    calendar: ObservedOutages, rule: str, event: Event, excess: float, at: int | None = None
) -> None:
    snapshot = calendar.clock.labels[event.first if at is None else at]
    calendar.reader.note(rule, event.job.component, event.job.name, snapshot, excess)


def _is_as_requested(calendar: ObservedOutages, event: Event) -> bool:
    start = event.job.start
    return start is not None and calendar.clock.place(start) == event.first


def _is_fixed(calendar: ObservedOutages, event: Event) -> bool:
    clock = calendar.clock
    came_in = event.began < clock.begins[event.first] - SLACK_HOURS
    goes_out = event.began + event.job.need > clock.ends[-1]
    if len(calendar.steps[event.job]) > 1 and _is_as_requested(calendar, event):
        begin, end = calendar.requested_span(event.job)
        came_in, goes_out = begin < clock.begins[clock.first], end > clock.ends[-1]
    return came_in or goes_out or (event.job.fixed and event is calendar.events[event.job][0])


def _is_put_off(calendar: ObservedOutages, job: StatedJob) -> bool:
    return job.row in calendar.put_off and calendar.clock.last < len(calendar.clock.labels) - 1


def _lies_before(calendar: ObservedOutages, job: StatedJob) -> bool:
    clock = calendar.clock
    if job.start is not None:
        is_over = clock.hour(job.start) + job.need <= clock.begins[clock.first]
        return is_over and clock.place(job.start) < clock.first
    return "latest" in job.given and clock.place(job.given["latest"]) < clock.first


def _lies_after(calendar: ObservedOutages, job: StatedJob) -> bool:
    moment = job.given.get("earliest") if job.start is None else job.start
    return moment is not None and calendar.clock.place(moment) > calendar.clock.last


def _check_count(calendar: ObservedOutages, job: StatedJob) -> None:
    clock, events = calendar.clock, calendar.events[job]
    missing = job.figure("events", 1) - len(events)
    if missing < 0:
        excused = events[-1].last < clock.first
    elif _is_put_off(calendar, job):
        excused = True
    elif events:
        excused = events[-1].began + job.need > clock.ends[-1]
    else:
        excused = "skip_cost" in job.given or not is_due(calendar, job)
    if missing and not excused:
        calendar.reader.note("maintenance_events", job.component, job.name, None, abs(missing))


def _check_duration(calendar: ObservedOutages, event: Event) -> None:
    clock, job = calendar.clock, event.job
    lasted = clock.ends[event.last] - event.began
    keeps_its_dates = _keeps_its_start(calendar, event)
    too_short = lasted < job.need and not (event.last == clock.last and keeps_its_dates)
    if too_short or lasted - clock.hours[event.last] >= job.need:
        off_by = abs(job.figure("duration") - lasted)
        _note(calendar, "maintenance_duration", event, off_by, event.last)


def _check_place(calendar: ObservedOutages, event: Event) -> None:
    clock, job = calendar.clock, event.job
    covered = clock.checked[(clock.checked >= event.first) & (clock.checked <= event.last)]
    for field, side in (("earliest", -1), ("latest", 1)):
        if field in job.given:
            for position in covered[side * (covered - clock.place(job.given[field])) > 0]:
                _note(calendar, f"maintenance_{field}", event, 1, position)
    every = job.figure("start_every")
    if every and (off_by := abs(math.remainder(event.began, every))) > SLACK_HOURS:
        _note(calendar, "maintenance_start_every", event, off_by)


def _check_first_start(calendar: ObservedOutages, event: Event) -> None:
    job = event.job
    if job.start is not None and not _is_as_requested(calendar, event):
        window = next(r for r in calendar.readers if event.first <= r.rows[-1])
        if job.fixed:
            _note(calendar, "maintenance_fixed", event, 1)
        elif window.options.get("maintenance") == "reported":
            _note(calendar, "maintenance_reported_start", event, 1)
    for other in named_by(job, calendar.jobs) if "after" in job.given else []:
        early = _done_at(calendar, other) + job.figure("gap_after") - event.began
        if early > SLACK_HOURS:
            _note(calendar, "maintenance_after", event, early)


def _check_step(calendar: ObservedOutages, previous: StatedJob, job: StatedJob) -> None:
    before, own, clock = calendar.events[previous], calendar.events[job], calendar.clock
    if before and own:
        due = clock.checked[clock.checked > before[-1].last][:1]
        if (
            calendar.starts_here(own[0])
            and own[0].first not in due
            and before[-1].last >= clock.first - 1
        ):
            _note(calendar, "follows", own[0], abs(own[0].began - clock.ends[before[-1].last]))
    elif own and not (_lies_before(calendar, previous) and _keeps_its_start(calendar, own[0])):
        _note(calendar, "follows", own[0], 1)
    elif before and clock.first <= before[-1].last < clock.last:
        _note(calendar, "follows", before[-1], 1, before[-1].last)


def _check_common_starts(calendar: ObservedOutages) -> None:
    """Each start of a job with a `together` must be one of every other job with that word."""
    bundles: dict[object, list[StatedJob]] = defaultdict(list)
    for job in calendar.jobs:
        if "together" in job.given and calendar.steps[job][0] is job:
            bundles[job.label("together")].append(job)
    for jobs in bundles.values():
        new = [event for event in calendar.of(jobs) if calendar.starts_here(event)]
        for event in new:
            if missing := len(jobs) - sum(other.first == event.first for other in new):
                _note(calendar, "maintenance_together", event, missing)


def _is_of_trade(job: StatedJob, trade: str) -> bool:
    return (
        str(job.label("crew")).casefold() == str(loosely(trade)).casefold() and "crew" in job.given
    )


def _keeps_its_start(calendar: ObservedOutages, event: Event) -> bool:
    return _is_as_requested(calendar, event) or not calendar.starts_here(event)


def _done_at(calendar: ObservedOutages, job: StatedJob) -> float:
    """The hour from which others need not wait for `job`."""
    clock, events = calendar.clock, calendar.events[job]
    if len(events) >= job.figure("events", 1):
        return max(clock.ends[events[-1].last], events[-1].began + job.need)
    if not events and _lies_before(calendar, job):
        return -math.inf if job.start is None else clock.hour(job.start) + job.need
    return -math.inf if not events and "skip_cost" in job.given else math.inf
