"""Makes the jobs of one horizon from the rows of the job table, each after those it waits for."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.attributes.timeline import NEARLY, Timeline
from pypsa_jumuc.errors import Faults, listing
from pypsa_jumuc.joblist import job_table
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.jobs import restrictions
from pypsa_jumuc.jobs.events import OpenEvents
from pypsa_jumuc.jobs.job import Job, Restriction, add_up_fixed_losses
from pypsa_jumuc.jobs.standing import AFTER, DONE, PUT_OFF, EarlierOutages, Standing, standing_of


@dataclass
class _Row:
    key: str
    request: Request
    before: list[_Row]
    standing: Standing = field(default_factory=Standing)
    jobs: list[Job] = field(default_factory=list)
    left_out: str | None = None
    """Why the row, or what remains of it after `jobs`, is not planned now."""
    soonest: float = -math.inf
    """No schedule has the row done before this hour."""
    outlasts: bool = False
    """Whether the row is still unfinished at the end of the horizon."""

    @property
    def name(self) -> str:
        return self.key.partition(":")[2]


@dataclass
class _InSteps:
    """An outage in steps. It is placed as a whole, and then cut into them one after the other."""

    keys: list[str]
    whole: _Row | None = None
    began: Any = None
    """By the start of the whole: the hour at which the next step begins."""
    position: Any = None
    """The same as a snapshot of the network."""
    previous: str | None = None


class Placer:
    def __init__(
        self,
        n: pypsa.Network,
        time: Timeline,
        earlier: EarlierOutages,
        pin: bool,
        is_scheduled: bool,
        faults: Faults,
        accepted: Container[str] = (),
    ) -> None:
        """The rows in `accepted` are not refused if their own rules leave them no start."""
        self._n, self._time, self._earlier, self._accepted = n, time, earlier, accepted
        self._pin, self._is_scheduled, self._faults = pin, is_scheduled, faults
        self._sizes = {c: job_table.asset_sizes(n, c) for c in MAINTAINED}

    def place_all(self, requests: job_table.Requests) -> tuple[list[Job], dict[str, str]]:
        """The jobs of the horizon, and why the other rows are left out."""
        rows: dict[str, _Row] = {}
        stepped = [_InSteps(keys) for keys in job_table.steps(requests) if len(keys) > 1]
        outages = {key: outage for outage in stepped for key in outage.keys}
        for key, before in job_table.predecessors(requests, self._faults).items():
            rows[key] = _Row(key, requests[key], [rows[other] for other in before])
            if not self._is_usable(rows[key]):
                continue
            if outage := outages.get(key):
                if outage.whole is None:
                    self._place_whole(outage, rows[key], [requests[step] for step in outage.keys])
                self._place_step(rows[key], outage)
            else:
                self._place(rows[key], self._earlier)
        jobs = [job for key in requests for job in rows[key].jobs]
        reasons = {key: reason for key in requests if (reason := rows[key].left_out)}
        return add_up_fixed_losses(jobs, self._faults), reasons

    def _refuse(self, row: _Row, text: str) -> None:
        self._faults.append(f"{job_table.label_of(row.key, row.request)}: {text}")

    def _pinned_by(self, request: Request) -> str:
        return "maintenance_fixed" if request.fixed else "maintenance='reported'" * self._pin

    def _is_usable(self, row: _Row) -> bool:
        request, time = row.request, self._time
        if request.start is None:
            if user := self._pinned_by(request) or "maintenance_shift_cost" * bool(
                request.shift_cost
            ):
                self._refuse(row, f"{user} needs a maintenance_reported_start. Set one.")
                return False
        elif request.start in time.labels and time.stepped_over[time.position(request.start)]:
            self._refuse(
                row, f"its start {request.start} is not among the snapshots to plan. Move it."
            )
            return False
        return not math.isnan(request.duration)  # that fault is known

    def _place(self, row: _Row, earlier: EarlierOutages) -> None:
        pinned = bool(self._pinned_by(row.request))
        row.standing = standing_of(row.key, row.request, self._time, earlier, pinned)
        if reason := row.standing.left_out:
            row.left_out, row.outlasts = reason, reason in (AFTER, PUT_OFF)
            return
        if row.standing.began is not None:
            self._carry_on(row, row.standing.began)
        if row.standing.events_begun < row.request.events:
            self._plan(row)

    def _place_whole(self, outage: _InSteps, first: _Row, steps: list[Request]) -> None:
        earlier, time = self._earlier, self._time
        begun = [event for event in earlier.begun if event.job in outage.keys]
        if begun and begun[0].job == first.key:
            so_far = replace(begun[0], end=begun[-1].end, runs_on=begun[-1].runs_on)
            earlier = replace(earlier, begun=[so_far])
        hours = sum(step.duration for step in steps)
        request = replace(first.request, duration=hours, latest=steps[-1].latest)
        outage.whole = _Row(first.key, request, first.before)
        self._place(outage.whole, earlier)
        done = sum(job.hours_done or 0 for job in outage.whole.jobs)
        outage.began, outage.position = time.begins[time.planned] - done, time.planned

    def _place_step(self, row: _Row, outage: _InSteps) -> None:
        time, request, whole = self._time, row.request, outage.whole
        assert whole is not None
        row.standing, row.left_out, row.outlasts = whole.standing, whole.left_out, whole.outlasts
        if not whole.jobs:
            return
        job, began, position = whole.jobs[0], outage.began, outage.position
        outage.began = np.array([time.finish(hour, request.duration) for hour in began])
        is_over = began + request.duration * NEARLY <= time.begins[time.first]
        outage.position = np.where(
            is_over, time.first, time.last_covered(began, request.duration) + 1
        )
        if (pinned := job.first_start) is not None:
            row.outlasts = outage.position[pinned] > time.last + 1
            if is_over[pinned]:
                row.standing = Standing(DONE, back=outage.began[pinned])
                row.left_out = DONE
                return
            if position[pinned] > time.last:
                row.left_out = PUT_OFF if time.goes_on else AFTER
                return
            if began[pinned] < time.begins[time.first]:
                self._carry_on(row, began[pinned])
                row.jobs[0] = replace(row.jobs[0], fixed=job.fixed)
                return

        def reached_from(starts: np.ndarray) -> np.ndarray:
            return np.isin(
                np.arange(len(time)),
                time.planned[self._in_horizon(position[starts & (position <= time.last)])],
            )

        rules = [replace(rule, allowed=reached_from(rule.allowed)) for rule in job.restrictions]
        rules += [] if job.in_progress else self._rules(row)
        row.standing, events = Standing(), OpenEvents(row.name, request, time, 0, rules)
        if pinned is not None or outage.previous is None:
            events.possible = reached_from(job.possible_starts)
        self._add_planned(row, events, None if job.skip_cost is None else request.skip_cost)
        start = None if pinned is None else int(self._in_horizon(position[pinned]))
        follows = outage.previous if pinned is None or job.skip_cost is not None else None
        row.jobs[0] = replace(row.jobs[0], first_start=start, fixed=job.fixed, follows=follows)
        outage.previous = row.key

    def _carry_on(self, row: _Row, began: float) -> None:
        time, request = self._time, row.request
        last, positions = (
            int(time.last_covered(began, request.duration)),
            np.arange(len(time.planned)),
        )
        row.outlasts = last > time.last
        self._add_job(
            row,
            key=row.key if request.events == 1 else f"{row.key} (in progress)",
            events=1,
            end=np.maximum(self._in_horizon(last), positions),
            possible_starts=positions == 0,
            first_start=0,
            fixed=request.fixed or row.standing.came_in or last == len(time),
            hours_done=float(time.begins[time.first] - began),
        )

    def _plan(self, row: _Row) -> None:
        time, request, begun = self._time, row.request, row.standing.events_begun
        events = OpenEvents(row.name, request, time, begun, self._rules(row))
        if (why := self._pinned_by(request)) or not self._is_scheduled_inside(
            request, events.count
        ):
            events.pin(why)
        elif events.asked_inside and events.count == 1:
            events.possible[events.asked] = True
        ready = max((other.soonest for other in row.before), default=-math.inf) + request.gap_after
        events.put_off_what_does_not_fit(ready)
        if unfinished := [other.name for other in row.before if self._holds_back(other, row)]:
            if time.goes_on and not self._pinned_by(request):
                events.count, events.outlasts = 0, True
            else:
                words = (
                    f"{row.name} must wait for {listing(unfinished)}, which ends after the horizon"
                )
                events.rules.append(Restriction(f"{words} (maintenance_after)", time.begins < 0))
        row.outlasts |= events.outlasts
        if begun + events.count < request.events:
            row.left_out = PUT_OFF
        if events.count == 0:
            return

        skip_cost = None if begun else request.skip_cost
        if skip_cost is None:
            if len(events.soonest()) < events.count and not (
                row.key in self._accepted and events.count == 1
            ):
                self._refuse(row, events.why_they_cannot_fit())
                return
            if starts := events.soonest(ready):
                row.soonest = time.finish(time.begins[starts[-1]], request.duration)
        self._add_planned(row, events, skip_cost)

    def _is_scheduled_inside(self, request: Request, events: int) -> bool:
        """Plain PyPSA plans a job inside the horizon, even if it is asked for across the end."""
        if not self._is_scheduled:
            return False
        out = values.result(self._n, request.component, "maintenance")[request.name].to_numpy()
        hours = (out * self._time.hours)[self._time.planned].sum()
        return bool(hours >= events * request.duration * NEARLY)

    def _holds_back(self, other: _Row, row: _Row) -> bool:
        """Whether `row` has to wait until after the horizon, whatever the plan decides.

        One that may be skipped, and is otherwise out at the end, leaves that to the plan.
        """
        last = len(self._time.planned) - 1
        is_open = any(
            job.skip_cost is not None and job.first_start is not None
            and job.end[job.first_start] == last
            for job in other.jobs
        )  # fmt: skip
        can_wait = self._time.goes_on and not self._pinned_by(row.request)
        return other.outlasts and (can_wait or not is_open)

    def _add_planned(self, row: _Row, events: OpenEvents, skip_cost: float | None) -> None:
        time, request, here = self._time, row.request, self._time.planned
        reported = int(self._in_horizon(events.asked)) if events.asked_inside else None
        first_start = reported if events.is_pinned else None
        immovable = first_start is not None and (
            request.fixed or events.last[events.asked] == len(time)
        )
        asked_at = time.begins[here] if events.asked is None else time.hour(request.start)
        # A pinned start that its own rules bar leaves no start for the further events either.
        possible = events.possible & (events.allowed.any() or not events.is_pinned)
        self._add_job(
            row,
            events=events.count,
            events_done=row.standing.events_begun,
            end=self._in_horizon(events.last[here]),
            possible_starts=possible[here],
            restrictions=tuple(replace(rule, allowed=rule.allowed[here]) for rule in events.rules),
            cost=self._cost(request),
            shift=time.begins[here] - asked_at,
            reported=reported,
            first_start=first_start,
            fixed=bool(immovable) and events.count == 1,
            skip_cost=skip_cost,
        )

    def _add_job(self, row: _Row, **fields: Any) -> None:
        request, zeros = row.request, np.zeros(len(self._time.planned))
        defaults: dict[str, Any] = {
            "key": row.key,
            "restrictions": (),
            "cost": zeros,
            "shift": zeros,
        }
        size = float(self._sizes[request.component][request.name])
        job = Job(
            row=row.key,
            request=request,
            size=0.0 if math.isnan(size) else size,
            loss=zeros + request.share,
            stops=zeros + request.share == 1,
            after=tuple(job.key for other in row.before for job in other.jobs),
            **(defaults | fields),
        )
        row.jobs.append(job)

    def _rules(self, row: _Row) -> list[Restriction]:
        """The row's own, and those that events before the horizon leave behind."""
        request, time, barred = row.request, self._time, None
        c = self._n.c[request.component]
        if "maintenance_allowed" in c.static or "maintenance_allowed" in c.dynamic:
            barred = self._series(request, "maintenance_allowed", time.labels) == 0
        rules = restrictions.own_rules(row.name, request, time, barred)
        waits = [
            (row, request.spacing, f"waits {request.spacing:g} h after its last event", "spacing"),
            *(
                (other, request.gap_after, f"must wait for {other.name}", "after")
                for other in row.before
            ),
        ]
        for other, pause, words, attribute in waits:
            if math.isfinite(back := other.standing.back):
                words = f"{row.name} {words} (maintenance_{attribute})"
                rules.append(Restriction(words, time.not_before(back + pause)))
        return rules

    def _cost(self, request: Request) -> np.ndarray:
        time = self._time
        if request.name in self._n.c[request.component].dynamic.get("maintenance_cost", ()):
            return self._series(request, "maintenance_cost", time.labels[time.planned])
        return np.full(len(time.planned), request.cost)

    def _series(self, request: Request, attribute: str, snapshots: pd.Index) -> np.ndarray:
        names = pd.Index([request.name])
        table = values.number_table(
            self._n, request.component, attribute, snapshots, names, self._faults
        )
        return table.to_numpy()[:, 0]

    def _in_horizon(self, positions: Any) -> np.ndarray:
        planned = self._time.planned
        return np.searchsorted(planned, positions).clip(max=len(planned) - 1)


def faults_of_the_jobs(n: pypsa.Network) -> Faults:
    """Those that a plan over all snapshots would find in each job by itself."""
    faults = Faults()
    placer = Placer(n, Timeline(n, n.snapshots), EarlierOutages(), False, False, faults)
    placer.place_all(job_table.read_requests(n, faults))
    return faults
