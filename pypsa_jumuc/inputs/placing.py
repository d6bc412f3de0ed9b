"""Settles what each request means for one horizon: done, in progress, to plan, or for later."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, listing
from pypsa_jumuc.inputs import job_table, restrictions, values
from pypsa_jumuc.inputs.earlier_outages import EarlierOutages, Outage
from pypsa_jumuc.inputs.jobs import Job, Keys, Restriction, add_up_fixed_losses
from pypsa_jumuc.inputs.request import Request
from pypsa_jumuc.inputs.schema import MAINTAINED
from pypsa_jumuc.inputs.timeline import NEARLY, Timeline

DONE, SKIPPED = "done earlier", "skipped earlier"
BEFORE, AFTER, PUT_OFF = "before the horizon", "after the horizon", "in a later window"


@dataclass
class Placement:
    """What has become of one row."""

    jobs: list[Job] = field(default_factory=list)
    left_out: str | None = None
    """Why the row, or what remains of it after `jobs`, is not planned now."""
    back: float = -math.inf
    """The hour at which the last event that began before the horizon is over."""
    soonest: float = -math.inf
    """No schedule has the row done before this hour."""
    outlasts: bool = False
    """Whether the row is still unfinished at the end of the horizon."""


class Placer:
    def __init__(
        self, n: pypsa.Network, time: Timeline, earlier: EarlierOutages, pin: bool, faults: Faults
    ) -> None:
        self._n, self._time, self._earlier = n, time, earlier
        self._pin, self._faults = pin, faults
        self._sizes = {c: job_table.asset_sizes(n, c).fillna(0) for c in MAINTAINED}
        self._begun: dict[str | None, list[Outage]] = defaultdict(list)
        for outage in earlier.begun:
            self._begun[outage.job].append(outage)
        self._planned_for = {o.job: o.start for o in sorted(earlier.ahead, key=lambda o: -o.start)}

    def place_all(self, requests: job_table.Requests) -> tuple[list[Job], dict[str, str]]:
        """The jobs of the horizon, and why the other rows are left out."""
        placed: dict[str, Placement] = {}
        for row, before in job_table.predecessors(requests, self._faults).items():
            placed[row] = Placement()
            if not math.isnan(requests[row].duration):  # else the fault is known
                self._place(placed[row], row, requests[row], {r: placed[r] for r in before})
        jobs = [job for row in requests for job in placed[row].jobs]
        reasons = {row: reason for row in requests if (reason := placed[row].left_out)}
        return add_up_fixed_losses(jobs, self._faults), reasons

    def _place(
        self, place: Placement, row: str, request: Request, before: dict[str, Placement]
    ) -> None:
        time, begun = self._time, self._begun.get(row, [])
        if self._lacks_a_start(row, request):
            return
        done, began = len(begun), None
        if begun:
            last = begun[-1]
            place.back = time.ends[last.end]
            if last.runs_on or last.end >= time.first - 1:
                began = time.begins[last.start] - last.hours_before
        elif reason := self._outside(row, request):
            place.left_out, place.outlasts = reason, reason in (AFTER, PUT_OFF)
            if reason == BEFORE and request.start is not None:
                place.back = time.finish(time.hour(request.start), request.duration)
            return
        elif self._began_as_requested(row, request):
            done, began = 1, time.hour(request.start)
        if began is not None:
            place.back = time.finish(began, request.duration)
            if began + request.duration * NEARLY > time.begins[time.first]:
                by_request = not begun or begun[-1].hours_before > 0
                place.jobs.append(self._in_progress(row, request, began, by_request, before))
                place.outlasts = place.back > time.ends[time.last]
        if done < request.events:
            self._plan(place, row, request, done, before)
        elif not place.jobs:
            place.left_out = DONE

    def _lacks_a_start(self, row: str, request: Request) -> bool:
        users = {
            "maintenance='reported'": self._pin,
            "maintenance_fixed": request.fixed,
            "maintenance_shift_cost": request.shift_cost,
        }
        user = next((user for user, applies in users.items() if applies), None)
        if request.start is None and user:
            label = job_table.label_of(row, request)
            self._faults.append(f"{label}: {user} needs a maintenance_reported_start. Set one.")
        return request.start is None and bool(user)

    def _is_overdue(self, row: str, request: Request) -> bool:
        put_off = row in self._earlier.due or row in self._planned_for
        return put_off and not (request.fixed or self._pin)

    def _began_as_requested(self, row: str, request: Request) -> bool:
        early = request.start is not None and self._time.position(request.start) < self._time.first
        return early and not self._is_overdue(row, request)

    def _outside(self, row: str, request: Request) -> str | None:
        """Why a job that has not begun is no matter for this horizon."""
        time = self._time
        closes = len(time) if request.latest is None else time.position(request.latest)
        asked = None if request.start is None else time.position(request.start)
        if asked is not None and asked > time.last:
            must_come_forward = asked < len(time) and closes <= time.last
            return None if must_come_forward else AFTER
        if asked is not None and asked >= time.first:
            return None
        if row in self._earlier.skipped:
            return SKIPPED
        if self._is_overdue(row, request):
            return PUT_OFF if self._planned_for.get(row, 0) > time.last else None
        if asked is not None:
            over = time.hour(request.start) + request.duration * NEARLY <= time.begins[time.first]
            return BEFORE if over else None
        opens = restrictions.first_allowed(request, time)
        if opens > closes:
            return None  # it cannot fit anywhere, and is refused
        return BEFORE if closes < time.first else AFTER if opens > time.last else None

    def _in_progress(
        self,
        row: str,
        request: Request,
        began: float,
        by_request: bool,
        before: dict[str, Placement],
    ) -> Job:
        time = self._time
        last = int(time.last_covered(began, request.duration))
        return self._job(
            row, request,
            key=row if request.events == 1 else f"{row} (in progress)",
            events=1,
            end=np.maximum(self._in_horizon(last), np.arange(len(time.planned))),
            possible_starts=np.arange(len(time.planned)) == 0,
            first_start=0,
            fixed=request.fixed or by_request or last == len(time),
            after=Keys.of(tuple(j.key for p in before.values() for j in p.jobs)),
            hours_done=float(time.begins[time.first] - began),
        )  # fmt: skip

    def _plan(
        self, place: Placement, row: str, request: Request, done: int, before: dict[str, Placement]
    ) -> None:
        """The events that have yet to start."""
        time, name, left = self._time, row.partition(":")[2], request.events - done
        rules = restrictions.own_rules(name, request, time, self._barred(request))
        rules += _waiting(name, request, time, place, before)
        last = time.last_covered(time.begins, request.duration)
        positions = np.arange(len(time))
        open_now = (positions >= time.first) & ~time.stepped_over
        possible = open_now & (last <= time.last)

        asked = -1 if request.start is None or done else time.position(request.start)
        inside = time.first <= asked <= time.last
        if inside and time.stepped_over[asked]:
            self._faults.append(
                f"{job_table.label_of(row, request)}: its start {request.start} is not among the "
                "snapshots to plan. Move it to one of them."
            )
            return
        why = "maintenance_fixed" if request.fixed else "maintenance='reported'" * self._pin
        if inside and not possible[asked] and (why or all(r.allowed[asked] for r in rules)):
            why = why or "it is asked for across the end of the horizon"
            possible, left, place.outlasts = positions == asked, 1, True
        is_pinned = bool(why) and asked >= 0
        if is_pinned:
            rules.append(restrictions.pinned(name, request, time, why, left))

        allowed = np.logical_and.reduce([open_now, *(rule.allowed for rule in rules)])
        if is_pinned and not (inside and allowed[asked]):
            allowed[:] = False
        ready = max((p.soonest for p in before.values()), default=-math.inf) + request.gap_after
        in_turn = allowed & time.not_before(ready)
        starts = restrictions.earliest_starts(request, time, in_turn & possible, left)
        skip_cost = None if done else request.skip_cost
        may_wait = bool(starts) or not is_pinned
        if len(starts) < left and may_wait and self._can_wait(request, in_turn, possible, left):
            left, place.outlasts = len(starts), True
        if blocked := [r.partition(":")[2] for r, p in before.items() if p.outlasts]:
            if time.goes_on and not (request.fixed or self._pin):
                left, place.outlasts = 0, True
            else:
                words = f"{name} must wait for {listing(blocked)}, which the horizon does not see "
                rules.append(Restriction(words + "finished (maintenance_after)", positions < 0))
                allowed[:] = False
        if done + left < request.events:
            place.left_out = PUT_OFF
        if left == 0:
            return
        fitting = restrictions.earliest_starts(request, time, allowed & possible, left)
        if len(fitting) < left and skip_cost is None:
            self._refuse(row, request, left, rules, possible, asked if is_pinned else None)
            return
        if skip_cost is None and starts:
            place.soonest = time.finish(time.begins[starts[-1]], request.duration)

        immovable = inside and is_pinned and bool(request.fixed or last[asked] == len(time))
        has_shift = request.start is not None and not done
        shift = time.begins - time.hour(request.start) if has_shift else 0 * time.begins
        job = self._job(
            row, request,
            events=left,
            events_done=done,
            end=self._in_horizon(last[time.planned]),
            possible_starts=possible[time.planned],
            restrictions=tuple(replace(r, allowed=r.allowed[time.planned]) for r in rules),
            cost=self._cost(request),
            shift=shift[time.planned],
            reported=int(self._in_horizon(asked)) if inside else None,
            first_start=int(self._in_horizon(asked)) if is_pinned and inside else None,
            fixed=immovable and left == 1,
            after=Keys.of(tuple(j.key for p in before.values() for j in p.jobs)),
            skip_cost=skip_cost,
        )  # fmt: skip
        place.jobs.append(job)

    def _can_wait(
        self, request: Request, allowed: np.ndarray, possible: np.ndarray, left: int
    ) -> bool:
        """Whether later windows have room for what does not fit now."""
        time = self._time
        # A job that is longer than this window would be put off by every other one too.
        too_long = not possible.any() and restrictions.first_allowed(request, time) <= time.first
        allowed = allowed & (time.last_covered(time.begins, request.duration) < len(time))
        fits = len(restrictions.earliest_starts(request, time, allowed, left)) == left
        return time.goes_on and fits and not too_long

    def _refuse(
        self, row: str, request: Request, events: int, rules: list[Restriction],
        possible: np.ndarray, pinned_at: int | None,
    ) -> None:  # fmt: skip
        times = f"{events} events of " if events > 1 else ""
        times += f"{request.duration:g} h of maintenance"
        way_out = (
            "Lower maintenance_duration, or widen the horizon, maintenance_earliest or "
            "maintenance_latest."
        )
        if pinned_at is not None:
            times += f" from its reported start {request.start}"
            way_out = "Move the start or the window."
        binding = [rule.words for rule in rules if (possible & ~rule.allowed).any()]
        if events > 1 and request.spacing:
            binding.append(f"its events lie {request.spacing:g} h apart (maintenance_spacing)")
        self._faults.append(
            f"{job_table.label_of(row, request)}: {times} cannot fit "
            f"{restrictions.window(request, self._time)}"
            f"{', where ' + '; '.join(binding) if binding else ''}. {way_out}"
        )

    def _job(self, row: str, request: Request, **fields: Any) -> Job:
        zeros = np.zeros(len(self._time.planned))
        defaults: dict[str, Any] = {"key": row, "restrictions": (), "cost": zeros, "shift": zeros}
        return Job(
            row=row,
            request=request,
            size=float(self._sizes[request.component][request.name]),
            loss=zeros + request.share,
            stops=zeros + request.share == 1,
            **(defaults | fields),
        )

    def _in_horizon(self, positions: Any) -> np.ndarray:
        planned = self._time.planned
        return np.searchsorted(planned, positions).clip(max=len(planned) - 1)

    def _series(self, request: Request, attribute: str, snapshots: pd.Index) -> np.ndarray:
        names = pd.Index([request.name])
        table = values.number_table(
            self._n, request.component, attribute, snapshots, names, self._faults
        )
        return table.to_numpy()[:, 0]

    def _barred(self, request: Request) -> np.ndarray | None:
        c = self._n.c[request.component]
        if "maintenance_allowed" not in c.static and "maintenance_allowed" not in c.dynamic:
            return None
        return self._series(request, "maintenance_allowed", self._time.labels) == 0

    def _cost(self, request: Request) -> np.ndarray:
        time = self._time
        if request.name in self._n.c[request.component].dynamic.get("maintenance_cost", ()):
            return self._series(request, "maintenance_cost", time.labels[time.planned])
        return np.full(len(time.planned), request.cost)


def _waiting(
    name: str, request: Request, time: Timeline, place: Placement, before: dict[str, Placement]
) -> list[Restriction]:
    """For events that began before the horizon."""
    rules = []
    if math.isfinite(place.back):
        words = f"{name} waits {request.spacing:g} h after its last event (maintenance_spacing)"
        rules.append(Restriction(words, time.not_before(place.back + request.spacing)))
    for row, other in before.items():
        if math.isfinite(other.back):
            words = f"{name} must wait for {row.partition(':')[2]} (maintenance_after)"
            rules.append(Restriction(words, time.not_before(other.back + request.gap_after)))
    return rules
