"""Maintenance jobs, read from the maintainable assets."""

from __future__ import annotations

import graphlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.schema import UNITS


@dataclass(frozen=True)
class Job:
    """One maintainable asset. Times are positions in the horizon."""

    component: str
    name: str
    duration: float
    events: int
    derating: float
    reported: int | None
    earliest: int
    latest: int
    crews: float
    group: str | None
    after: str | None
    """The `key` of the job that comes first."""
    shift_cost: float
    cost: np.ndarray
    """Of an event, by its start."""
    end: np.ndarray
    """The last snapshot that an event covers, by its start; the horizon's length if beyond."""

    @property
    def key(self) -> str:
        return f"{self.component}:{self.name}"

    @property
    def label(self) -> str:
        return f"{self.component} '{self.name}'"

    @property
    def allowed_starts(self) -> np.ndarray:
        return (np.arange(len(self.end)) >= self.earliest) & (self.end <= self.latest)


def read_jobs(n: pypsa.Network, snapshots: pd.Index, pinned: bool, faults: Faults) -> list[Job]:
    units = [(c, name) for c in UNITS for name in values.flagged(n, c, "maintainable")]
    jobs = []
    for component, name in units:
        before = len(faults)
        jobs.append(_read_job(n, component, name, snapshots, units, faults))
        if len(faults) == before:
            _check_fit(jobs[-1], snapshots, pinned, faults)
    try:
        graphlib.TopologicalSorter({job.key: [job.after] for job in jobs if job.after}).prepare()
    except graphlib.CycleError as error:
        cycle = " -> ".join(key.partition(":")[2] for key in error.args[1])
        faults.append(f"maintenance_after forms a cycle: {cycle}. Remove one of these links.")
    return jobs


def _read_job(
    n: pypsa.Network,
    component: str,
    name: str,
    snapshots: pd.Index,
    units: list[tuple[str, str]],
    faults: Faults,
) -> Job:
    asset = n.c[component].static.loc[name]
    label = f"{component} '{name}'"

    def numbers(attribute: str) -> np.ndarray:
        table = values.number_table(n, component, attribute, snapshots, pd.Index([name]), faults)
        return table[name].to_numpy()

    def position(attribute: str) -> int | None:
        value = values.raw(n, component, name, attribute)
        try:
            return None if value is None else _position(value, attribute, snapshots, n.snapshots)
        except ValueError as error:
            faults.append(f"{label}: {attribute} is {values.describe(value)}. {error}.")
            return None

    duration, events, derating = (
        float(pd.to_numeric(asset[f"maintenance_{attribute}"], errors="coerce"))
        for attribute in ("duration", "events", "pu")
    )
    for attribute, sound, need in (
        ("maintenance_duration", 0 < duration < np.inf, "the hours that one event takes"),
        ("maintenance_events", events >= 1 and events % 1 == 0, "a whole number of 1 or more"),
        ("maintenance_pu", 0 <= derating <= 1, "a share from 0 to 1"),
    ):
        if not sound:
            value = values.describe(asset[attribute])
            faults.append(f"{label}: {attribute} is {value}. Give {need}.")

    after = None
    if (predecessor := values.raw(n, component, name, "maintenance_after")) is not None:
        try:
            what = "an active, maintainable asset"
            after = ":".join(values.find_unit(values.as_text(predecessor), units, what))
        except ValueError as error:
            faults.append(f"{label}: maintenance_after {error}")

    hours = n.snapshot_weightings.generators.loc[snapshots].to_numpy(float)
    elapsed = hours.cumsum()
    group = values.raw(n, component, name, "maintenance_group")
    latest = position("maintenance_latest")
    return Job(
        component=component,
        name=name,
        duration=duration,
        events=int(events) if np.isfinite(events) else 0,
        derating=derating,
        reported=position("maintenance_reported_start"),
        earliest=position("maintenance_earliest") or 0,
        latest=len(snapshots) - 1 if latest is None else latest,
        crews=float(numbers("maintenance_crews")[0]),
        group=None if group is None else values.as_text(group),
        after=after,
        shift_cost=float(numbers("maintenance_shift_cost")[0]),
        cost=numbers("maintenance_cost"),
        # The tolerance is PyPSA's, so that both agree on the snapshots covered.
        end=np.searchsorted(elapsed, elapsed - hours + duration * (1 - 1e-6)),
    )


def _position(value: object, attribute: str, snapshots: pd.Index, all_snapshots: pd.Index) -> int:
    """A reported start must be a snapshot. The edge of a window may lie anywhere."""
    moment = values.as_snapshot(value, all_snapshots)
    if moment in snapshots:
        return int(snapshots.get_loc(moment))
    ordered = snapshots.is_monotonic_increasing and not isinstance(moment, str)
    if ordered and attribute == "maintenance_earliest" and moment < snapshots[-1]:
        return int(snapshots.searchsorted(moment))
    if ordered and attribute == "maintenance_latest" and moment > snapshots[0]:
        return int(snapshots.searchsorted(moment)) - 1
    if ordered and snapshots[0] < moment < snapshots[-1]:
        following = snapshots.searchsorted(moment)
        raise ValueError(
            f"That is not a snapshot. Use {snapshots[following - 1]} or {snapshots[following]}"
        )
    raise ValueError(
        f"That is outside the horizon, {snapshots[0]} to {snapshots[-1]}. "
        "Move it inside, or set maintainable=False"
    )


def _check_fit(job: Job, snapshots: pd.Index, pinned: bool, faults: Faults) -> None:
    allowed = job.allowed_starts
    window = f"between {snapshots[job.earliest]} and {snapshots[job.latest]}"
    if job.reported is None and (pinned or job.shift_cost):
        user = "maintenance='reported'" if pinned else "maintenance_shift_cost"
        faults.append(f"{job.label}: {user} needs a maintenance_reported_start. Set one.")
        return
    free_from = 0
    if pinned and job.reported is not None:
        free_from = job.reported
        if allowed.any() and not allowed[job.reported]:
            faults.append(
                f"{job.label}: {job.duration:g} h of maintenance from its reported start "
                f"{snapshots[job.reported]} cannot fit {window}. Move the start or the window."
            )
            return
    for _ in range(job.events):
        starts = np.flatnonzero(allowed[free_from:])
        if not starts.size:
            times = f"{job.events} events of " if job.events > 1 else ""
            faults.append(
                f"{job.label}: {times}{job.duration:g} h of maintenance cannot fit {window}. "
                "Lower maintenance_duration, or widen the horizon, maintenance_earliest or "
                "maintenance_latest."
            )
            return
        free_from = job.end[free_from + starts[0]] + 1
