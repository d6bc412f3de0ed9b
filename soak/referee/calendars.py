"""Every calendar of outages that the job rules allow, by trying them all."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from math import inf

from soak.case import Asset, Case, Job, at
from soak.referee.adequacy import risk
from soak.referee.grid import with_type_applied
from soak.referee.topology import Left

# The snapshots that each event covers. A job that is skipped has no events.
Events = tuple[range, ...]


@dataclass(frozen=True)
class Calendar:
    events: dict[Job, Events]
    cost: float

    def running(self, t: int) -> list[Job]:
        return [job for job, events in self.events.items() if any(t in e for e in events)]

    def is_out(self, asset: Asset, t: int) -> bool:
        return any(job.asset is asset for job in self.running(t))

    def left(self, asset: Asset, t: int) -> float:
        return max(0, 1 - sum(job.share for job in self.running(t) if job.asset is asset))

    def all_left(self, case: Case, t: int) -> Left:
        return {asset.name: self.left(asset, t) for asset in case.assets}


def size(asset: Asset) -> float:
    return asset["p_nom"] or with_type_applied(asset)["s_nom"] or 0


def covered(case: Case, job: Job, start: int) -> range:
    end = start + 1
    while case.clock(end) - case.clock(start) < job.duration - 1e-9:
        end += 1
    return range(start, end)


def _idle_hours(case: Case, first: range, second: range) -> float:
    """Negative unless `first` has ended when `second` starts."""
    return case.clock(second.start) - case.clock(first.stop)


def _inside(case: Case, event: range) -> bool:
    return event[0] in case.window and event[-1] in case.window


def _may_cover(case: Case, job: Job, event: range) -> bool:
    return (
        _inside(case, event)
        and (job.earliest is None or event[0] >= job.earliest)
        and (job.latest is None or event[-1] <= job.latest)
        and (job.start_every is None or case.clock(event[0]) % job.start_every == 0)
        and all(job.asset.at("maintenance_allowed", t) for t in event)
    )


def at_an_edge(case: Case, job: Job) -> bool:
    """Whether it is asked for across an end of the window, or before it."""
    return job.start is not None and not _inside(case, covered(case, job, job.start))


def is_pinned(case: Case, job: Job) -> bool:
    steps = [other for other in case.jobs if job in (other, other.follows) or other is job.follows]
    at_edge = any(at_an_edge(case, step) for step in [job, *steps])
    return job.fixed or case.options.get("maintenance") == "reported" or at_edge


def as_requested(case: Case, jobs: list[Job]) -> Calendar:
    """The first event of each of these jobs at its requested start, whatever rules that breaks."""
    return Calendar({j: (covered(case, j, j.start),) for j in jobs if j.start is not None}, 0)


def choices(case: Case, job: Job) -> list[Events]:
    """What the job may do, were it alone."""
    skipped: list[Events] = [()] * (job.skip_cost is not None)
    if at_an_edge(case, job):
        return [(covered(case, job, job.start),), *skipped * (job.start in case.window)]
    single = [e for t in case.window if _may_cover(case, job, e := covered(case, job, t))]
    done = [
        events
        for events in combinations(single, job.events)
        if all(_idle_hours(case, *pair) >= (job.spacing or 0) for pair in pairwise(events))
        and (not is_pinned(case, job) or events[0].start == job.start)
    ]
    return done + skipped


def _cost(case: Case, job: Job, events: Events) -> float:
    if not events:
        return job.skip_cost
    moved = job.shift_cost and abs(case.clock(events[0].start) - case.clock(job.start))
    begun_here = [event.start for event in events if event.start in case.window]
    return job.shift_cost * moved + sum(at(job.cost, start) for start in begun_here)


def _fits_snapshot(case: Case, calendar: Calendar, t: int) -> bool:
    running = calendar.running(t)
    crews = case.options.get("crews", inf)
    for trade, at_hand in crews.items() if isinstance(crews, dict) else [(None, crews)]:
        if sum(job.crews for job in running if trade in (None, job.crew)) > at(at_hand, t) + 1e-9:
            return False
    use = {
        "max_unavailable": sum(
            size(asset) * (1 - calendar.left(asset, t))
            for asset in case.assets
            if calendar.is_out(asset, t)
        ),
    }
    if "max_lolp" in case.options:
        use["max_lolp"] = risk(case, calendar.all_left(case, t), t).lolp
    return (
        all(used <= case.option(k, t) + 1e-9 for k, used in use.items() if k in case.options)
        and all(count == 1 for count in Counter(j.group for j in running if j.group).values())
        and all(a.fixed and b.fixed for a, b in combinations(running, 2) if a.asset is b.asset)
    )


def _keeps_order(case: Case, events: dict[Job, Events]) -> bool:
    return all(
        _idle_hours(case, events[job.after][-1], its[0]) >= (job.gap_after or 0)
        for job, its in events.items()
        if its and job.after and events[job.after]
    )


def _keeps_steps(events: dict[Job, Events]) -> bool:
    return all(
        [event.start for event in its] == [event.stop for event in events[job.follows]]
        for job, its in events.items()
        if job.follows
    )


def _keeps_together(events: dict[Job, Events]) -> bool:
    return all(
        [event.start for event in events[a]] == [event.start for event in events[b]]
        for a, b in combinations(events, 2)
        if a.together and a.together == b.together
    )


def calendars(case: Case) -> list[Calendar]:
    found = []
    for chosen in product(*(choices(case, job) for job in case.jobs)):
        events = dict(zip(case.jobs, chosen, strict=True))
        calendar = Calendar(events, sum(_cost(case, *item) for item in events.items()))
        if (
            _keeps_order(case, events)
            and _keeps_steps(events)
            and _keeps_together(events)
            and all(_fits_snapshot(case, calendar, t) for t in case.window)
        ):
            found.append(calendar)
    return found
