"""The starts that a job's own rules allow, over all snapshots of the network."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.attributes.timeline import NEARLY, Timeline
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.jobs.job import Restriction


def own_rules(
    name: str, request: Request, time: Timeline, barred: np.ndarray | None
) -> list[Restriction]:
    """`barred` marks the snapshots that no outage of the asset may cover."""
    rules = []
    if request.earliest is not None or request.latest is not None:
        dates = allowed_dates(request, time)
        words = f"{name} must lie {dates} (maintenance_earliest, maintenance_latest)"
        allowed = np.arange(len(time)) >= first_allowed(request, time)
        if request.latest is not None:
            last = time.position(request.latest)
            closes = time.hour(request.latest) + time.hours[min(last, len(time) - 1)]
            allowed &= (time.begins + request.duration * NEARLY <= closes) & (last >= 0)
            allowed &= np.arange(len(time)) <= last
        rules.append(Restriction(words, allowed))
    if barred is not None and barred.any():
        count = np.r_[0, (barred & ~time.stepped_over).cumsum()]
        end = time.last_covered(time.begins, request.duration).clip(max=len(time) - 1)
        words = f"{name} may not be out on its barred dates (maintenance_allowed)"
        rules.append(Restriction(words, count[end + 1] == count[:-1]))
    if (every := request.start_every) is not None:
        words = (
            f"{name} starts only every {every:g} h from {time.labels[0]} (maintenance_start_every)"
        )
        rules.append(Restriction(words, time.on_cadence(every)))
    return rules


def first_allowed(request: Request, time: Timeline) -> int:
    if request.earliest is None:
        return 0
    position = time.position(request.earliest)
    return min(position + (request.earliest not in time.labels), len(time))


def allowed_dates(request: Request, time: Timeline) -> str:
    first = time.labels[time.first] if request.earliest is None else request.earliest
    last = time.labels[time.last] if request.latest is None else request.latest
    return f"between {first} and {last}"


def pinned(name: str, request: Request, time: Timeline, why: str, events: int) -> Restriction:
    """Further events follow the first one freely."""
    offset = np.arange(len(time)) - time.position(request.start)
    words = f"{name} starts as requested, at {request.start} ({why})"
    return Restriction(words, offset == 0 if events == 1 else offset >= 0)
