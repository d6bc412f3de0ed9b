"""Tells which job each outage in the `maintenance` series belongs to."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_jumuc.results import record
from pypsa_jumuc.results.validation.reader import Reader
from pypsa_jumuc.results.validation.requests import MAINTAINED, Clock, Job, read_jobs


@dataclass(frozen=True)
class Event:
    job: Job
    first: int
    last: int
    began: float
    """The hour. It lies before `first` if the event was in progress when planning began."""


class Calendar:
    """The events in and before the checked snapshots. Positions are the network's.

    The series decide. The plan's own list of outages is used only where it agrees with them.
    """

    def __init__(self, readers: list[Reader]) -> None:
        self.readers, self.reader, n = readers, readers[-1], readers[-1].n
        checked = [n.snapshots.get_indexer(reader.snapshots) for reader in readers]
        self.clock = Clock(n, np.concatenate(checked))
        self.jobs = read_jobs(n)
        self.events: dict[Job, list[Event]] = {job: [] for job in self.jobs}
        plan = record.find(n)
        ledger = plan["ledger"] if plan else {"outages": [], "due": []}
        self.put_off = {entry["job"] for entry in ledger["due"]}

        by_row, listed = {job.row: job for job in self.jobs}, defaultdict(list)
        for entry in ledger["outages"]:
            if (job := by_row.get(entry["job"])) and entry["start"] <= self.clock.last:
                began = self.clock.begins[entry["start"]]
                if entry["hours_before"] and job.start is not None:
                    began = self.clock.hour(job.start)
                event = Event(job, entry["start"], min(entry["end"], self.clock.last), began)
                listed[job.component, job.name].append(event)
        self.by_asset: dict[tuple[str, str], list[Job]] = defaultdict(list)
        for job in self.jobs:
            self.by_asset[job.component, job.name].append(job)
        series = {c: pd.concat(r.decided(c, "maintenance") for r in readers) for c in MAINTAINED}
        for (component, name), jobs in self.by_asset.items():
            out = series[component][name]
            if not out.isin([0, 1]).all():
                unclear = ((out - 0.5).abs() - 0.5).abs().to_frame()
                self.reader.flag("maintenance_duration", component, unclear)
            down, events = np.zeros(len(n.snapshots), bool), listed[component, name]
            down[self.clock.checked] = out > 0.5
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

    def of(self, jobs: list[Job]) -> list[Event]:
        return [event for job in jobs for event in self.events[job]]

    def lost(self, snapshots: pd.Index) -> dict[str, pd.DataFrame]:
        """The share of each asset that is out, by component."""
        rows = self.clock.labels.get_indexer(snapshots)
        names = {c: self.reader.assets(c).index for c in MAINTAINED}
        lost = {c: np.zeros((len(rows), len(names[c]))) for c in MAINTAINED}
        for (component, name), jobs in self.by_asset.items():
            events = self.of(jobs)
            share = self.count(events, [event.job.figure("share", 1) for event in events])[rows]
            lost[component][:, names[component].get_loc(name)] = np.where(
                share > 1 - 1e-9, 1, share
            )
        return {c: pd.DataFrame(lost[c], snapshots, names[c]) for c in MAINTAINED}

    def _from_series(self, down: np.ndarray, jobs: list[Job], listed: list[Event]) -> list[Event]:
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

    def _walk(self, job: Job, down: np.ndarray, first: int, began: float) -> Event:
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
