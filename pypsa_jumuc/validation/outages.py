"""Tells which job each outage in the `maintenance` series belongs to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_jumuc.validation.reader import Reader
from pypsa_jumuc.validation.requests import SLACK_HOURS, HourCounter, StatedJob, in_steps, read_jobs
from pypsa_jumuc.validation.tables import MAINTAINED

_ALL = 1 - 1e-9


@dataclass(frozen=True)
class Event:
    job: StatedJob
    first: int
    last: int
    began: float
    """The hour. It lies before `first` if the event was in progress when planning began."""


class ObservedOutages:
    """The events in and before the checked snapshots. Positions are the network's.

    The series decide. The plan's own list of outages is used only where it agrees with them.
    """

    def __init__(self, readers: list[Reader]) -> None:
        self.readers, self.reader, tables = readers, readers[-1], readers[-1].tables
        self.clock = HourCounter(tables.n, np.concatenate([reader.rows for reader in readers]))
        self.jobs = read_jobs(tables)
        self.steps = in_steps(self.jobs)
        self.events: dict[StatedJob, list[Event]] = {job: [] for job in self.jobs}
        ledger = tables.calendar["ledger"] if tables.calendar else {"outages": [], "due": []}
        self.put_off = {entry["job"] for entry in ledger["due"]}

        by_row, listed = {job.row: job for job in self.jobs}, defaultdict(list)
        for entry in ledger["outages"]:
            if (job := by_row.get(entry["job"])) and entry["start"] <= self.clock.last:
                began = self.clock.begins[entry["start"]]
                if entry["hours_before"] and job.start is not None:
                    began = self.clock.hour(job.start)
                event = Event(job, entry["start"], min(entry["end"], self.clock.last), began)
                listed[job.component, job.name].append(event)
        self.by_asset: dict[tuple[str, str], list[StatedJob]] = defaultdict(list)
        for job in self.jobs:
            self.by_asset[job.component, job.name].append(job)
        for (component, name), jobs in self.by_asset.items():
            out = tables.output(component, "maintenance")[:, tables.names(component).get_loc(name)]
            down, events = np.zeros(len(out), bool), listed[component, name]
            down[self.clock.checked] = out[self.clock.checked] > 0.5
            if (down != (self.count(events) > 0))[self.clock.checked].any():
                events = self._from_series(down, jobs, events)
            for event in sorted(events, key=lambda event: event.began):
                self.events[event.job].append(event)

    def count(self, events: list[Event], weights: list[float] | None = None) -> np.ndarray:
        """By position, how many of the events are under way, or the sum of their weights."""
        total = np.zeros(len(self.clock.labels))
        for event, weight in zip(events, weights or [1.0] * len(events), strict=True):
            total[event.first : event.last + 1] += weight
        return total

    def of(self, jobs: list[StatedJob]) -> list[Event]:
        return [event for job in jobs for event in self.events[job]]

    def starts_here(self, event: Event) -> bool:
        """An event that began earlier is a fact, and no rule on its place applies."""
        clock = self.clock
        return event.first >= clock.first and event.began >= clock.begins[event.first] - SLACK_HOURS

    def lost(self, reader: Reader, events: list[Event]) -> dict[str, np.ndarray]:
        """The share of each asset that these events take in a window, by component."""
        lost = self.by_component(reader, events, lambda event: event.job.figure("share", 1))
        return {component: np.where(share > _ALL, 1, share) for component, share in lost.items()}

    def by_component(
        self, reader: Reader, events: list[Event], weight: Callable[[Event], float] = lambda _: 1
    ) -> dict[str, np.ndarray]:
        """By snapshot of a window and asset, the sum of the weights of the events under way."""
        tables = {c: np.zeros((len(reader.rows), len(reader.names(c)))) for c in MAINTAINED}
        for event in events:
            component, rows = (
                event.job.component,
                reader.rows.searchsorted([event.first, event.last + 1]),
            )
            column = reader.names(component).get_loc(event.job.name)
            tables[component][slice(*rows), column] += weight(event)
        return tables

    def pinned(self, reader: Reader) -> list[Event]:
        """The events whose dates a window could not choose, done or skipped."""
        clock, (first, last) = self.clock, reader.rows[[0, -1]]
        pinned = [e for e in self.of(self.jobs) if e.first < first or not self.starts_here(e)]
        for job, events in self.events.items():
            earlier = self.of(self.steps[job][: self.steps[job].index(job)])
            came_in = self.steps[job][0] is not job and not self.events[self.steps[job][0]]
            if came_in or any(event.began < clock.begins[first] for event in earlier):
                pinned += events
            if job.start is None or not first <= (asked := clock.place(job.start)) <= last:
                continue
            began = clock.hour(job.start)
            across_the_end = self.requested_span(job)[1] > clock.ends[last]
            is_held = job.fixed or reader.options.get("maintenance") == "reported" or across_the_end
            if is_held and (not events or events[0].first == asked):
                pinned.append(
                    Event(job, int(asked), int(clock.ends.searchsorted(began + job.need)), began)
                )
        return pinned

    def requested_span(self, job: StatedJob) -> tuple[float, float]:
        """The hours at which its outage begins and ends, with all of its steps."""
        first, last = self.steps[job][0], self.steps[job][-1]
        return self.clock.hour(first.start), self.clock.hour(last.start) + last.need

    def hours_out_before(self, component: str, position: int) -> np.ndarray:
        """By asset, for how long requests have taken all of it when that snapshot begins."""
        clock, names = self.clock, self.reader.names(component)
        now, hours = clock.begins[position], np.zeros(len(names))
        for (kind, name), jobs in self.by_asset.items():
            asked = [
                (job, clock.hour(job.start))
                for job in jobs
                if kind == component and job.start is not None
            ]
            spans = [
                (at, clock.back_at(at, job), job.figure("share", 1))
                for job, at in asked
                if at < now
            ]
            since = now
            while True:
                before = since - SLACK_HOURS
                running = [(at, share) for at, back, share in spans if at < before < back]
                if sum(share for _, share in running) <= _ALL:
                    break
                since = max(at for at, _ in running)
                hours[names.get_loc(name)] = now - since
        return hours

    def _from_series(
        self, down: np.ndarray, jobs: list[StatedJob], listed: list[Event]
    ) -> list[Event]:
        clock = self.clock
        events = [event for event in listed if event.last < clock.first]
        begun = {e.job: e.began for e in listed if e.first < clock.first <= e.last}
        for job in jobs:
            if job in begun:
                first, began = clock.first, begun[job]
            elif job.start is None or any(event.job is job for event in events):
                continue
            else:
                first, began = max(int(clock.place(job.start)), clock.first), clock.hour(job.start)
                across = clock.place(job.start) < clock.first or began + job.need > clock.ends[-1]
                is_over = began + job.need <= clock.begins[clock.first]
                if is_over or clock.place(job.start) > clock.last or not (job.fixed or across):
                    continue
            if down[first]:
                events.append(self._walk(job, down, first, began))

        rest = down & (self.count(events) == 0)
        rest[np.setdiff1d(np.arange(clock.first, clock.last), clock.checked)] = False
        while rest.any():
            first = int(rest.argmax())
            options = [self._walk(job, down, first, clock.begins[first]) for job in jobs]
            events.append(min(options, key=lambda option: self._doubt(option, events, rest)))
            rest[first : events[-1].last + 1] = False
        return events

    def _walk(self, job: StatedJob, down: np.ndarray, first: int, began: float) -> Event:
        """An event ends as soon as it has lasted long enough, or the asset is back."""
        last, checked = first, self.clock.checked
        for position in checked[checked > first].tolist():
            if not down[position] or self.clock.ends[last] - began >= job.need:
                break
            last = position
        return Event(job, first, last, began)

    def _doubt(self, event: Event, found: list[Event], rest: np.ndarray) -> tuple[float, ...]:
        """The likeliest job has events left, fills the outage exactly, and is asked for nearby."""
        job = event.job
        return (
            sum(other.job is job for other in found) >= job.figure("events", 1),
            self.clock.ends[event.last] - event.began < job.need,
            bool(rest[event.last + 1 : event.last + 2].any()),
            0 if job.start is None else abs(self.clock.hour(job.start) - event.began),
        )
