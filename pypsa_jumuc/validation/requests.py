"""The validator's own reading of the jobs, and of the time that they count in."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.validation.tables import SWITCHED, NetworkTables

SLACK_HOURS = 1e-6
_RENAMED = {"reported_start": "start", "pu": "share"}


class HourCounter:
    """Hours from the first snapshot. Positions are the network's."""

    def __init__(self, n: pypsa.Network, checked: np.ndarray) -> None:
        self.labels = n.snapshots
        self.checked = checked
        self.first, self.last = int(checked[0]), int(checked[-1])
        self.hours = n.snapshot_weightings.generators.to_numpy(float, copy=True)
        self.hours[np.setdiff1d(np.arange(self.first, self.last), checked)] = 0
        self.ends = self.hours.cumsum()
        self.begins = self.ends - self.hours

    def place(self, value: Any) -> float:
        """A position; it has a half if `value` lies between snapshots or beyond them."""
        moment = self._moment(value)
        if moment in self.labels:
            return float(self.labels.get_loc(moment))
        return float(self.labels.searchsorted(moment)) - 0.5

    def hour(self, value: Any) -> float:
        place = self.place(value)
        if 0 <= place <= len(self.labels) - 1:
            return self.begins[int(place)]
        edge = 0 if place < 0 else -1
        distance = self._moment(value) - self.labels[edge]
        if isinstance(distance, pd.Timedelta):
            return self.begins[edge] + distance.total_seconds() / 3600
        step = np.diff(self.labels).mean() if len(self.labels) > 1 else 1
        return self.begins[edge] + distance / step * self.hours[edge]

    def back_at(self, began: float, job: StatedJob) -> float:
        """The hour at which an event is over: among the snapshots, that is when one ends."""
        last = np.searchsorted(self.ends, began + job.need)
        over = began + job.figure("duration")
        return self.ends[last] if last < len(self.ends) and over > 0 else over

    def _moment(self, value: Any) -> Any:
        if isinstance(self.labels, pd.DatetimeIndex):
            return pd.Timestamp(value)
        return float(value) if pd.api.types.is_numeric_dtype(self.labels) else _text(value)


@dataclass(frozen=True, eq=False)
class StatedJob:
    component: str
    name: str
    number: int
    """Among the jobs of its asset, from 1."""
    given: dict[str, Any]

    @property
    def row(self) -> str:
        return f"{self.component}:{self.name}" + f"#{self.number}" * (self.number > 1)

    @property
    def start(self) -> Any:
        return self.given.get("start")

    @property
    def fixed(self) -> bool:
        return str(self.given.get("fixed")).casefold() in ("true", "1", "1.0")

    @property
    def need(self) -> float:
        """The hours that an event has to cover, with PyPSA's tolerance."""
        return self.figure("duration") * (1 - 1e-6)

    def figure(self, field: str, default: float = 0.0) -> float:
        try:
            return float(self.given.get(field, default))
        except ValueError:
            value = self.given[field]
            raise InputError(f"{self.row}: {field} is '{value}'. Give a number.") from None

    def label(self, field: str) -> str | float | None:
        """A CSV file returns the text 007 as the number 7, so such texts compare as numbers."""
        return loosely(_text(self.given[field])) if field in self.given else None


def loosely(text: str) -> str | float:
    try:
        return number if math.isfinite(number := float(text)) else text
    except ValueError:
        return text


def read_jobs(tables: NetworkTables) -> list[StatedJob]:
    rows, details = [], stored.job_details(tables.n)
    for component in SWITCHED:
        units = tables.columns(component)
        fields = {
            key: _RENAMED.get(key.removeprefix("maintenance_"), key.removeprefix("maintenance_"))
            for key in map(str, units)
            if key.startswith("maintenance_")
        }
        for unit in np.flatnonzero(units["maintainable"]):
            given = {
                field: units[key][unit] for key, field in fields.items() if _text(units[key][unit])
            }
            asset = component, units["name"][unit]
            rows.append(given | details.get(asset, {}) | {"component": component, "name": asset[1]})
    count: Counter[tuple[str, str]] = Counter()
    jobs = []
    for row in [*rows, *stored.jobs(tables.n)]:
        component, name = row["component"], row["name"]
        count[component, name] += 1
        if name in tables.names(component):
            jobs.append(StatedJob(component, name, count[component, name], row))
    return jobs


def named_by(job: StatedJob, jobs: list[StatedJob]) -> list[StatedJob]:
    """The jobs that `job` waits for."""
    text = _text(job.given["after"])
    for same in (str, loosely):
        found = [
            other
            for other in jobs
            for name in (other.name, f"{other.name}#{other.number}")
            if same(text) in (same(name), f"{other.component}:{name}")
        ]
        if found:
            return [other for other in found if other is not job]
    tickets = (loosely(text), loosely(text.removeprefix("id:")))
    return [other for other in jobs if other.label("id") in tickets and other is not job]


def in_steps(jobs: list[StatedJob]) -> dict[StatedJob, list[StatedJob]]:
    """For each job, the steps of its outage in order. Most are the only one."""
    outages: dict[StatedJob, list[StatedJob]] = {}
    latest: dict[tuple[str, str], list[StatedJob]] = {}
    for job in jobs:
        steps = latest.get((job.component, job.name), []) if job.given.get("follows") else []
        steps.append(job)
        outages[job] = latest[job.component, job.name] = steps
    return outages


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if pd.isna(value) or str(value) in ("nan", "NaT", "None") else str(value).strip()
