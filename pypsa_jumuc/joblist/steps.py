"""Finds the rows of an asset that are one outage in steps, and gives each snapshot to one step.

Rows that follow each other within a snapshot would both cover it, and so add up or bar each other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pypsa_jumuc.joblist.axis import HAIR, TimeAxis
from pypsa_jumuc.joblist.request import Request


@dataclass
class _Step:
    rows: list[int]
    """The first is its own. The others lie wholly within its snapshots."""
    first: float
    stop: float
    """The hours at which its snapshots begin and end."""


def in_steps(requests: list[Request], axis: TimeAxis) -> list[tuple[Request, list[int]]]:
    """One asset's jobs, each with the positions of the requests that it stands for."""
    spans = {
        row: _Step([row], first := axis.count(r.start), axis.round_up(first + r.duration))
        for row, r in enumerate(requests if len(requests) > 1 else [])
        if r.start is not None and r.events == 1 and (axis.is_clock or r.start in axis.snapshots)
    }
    outages = {min(rows): rows for rows in _outages_in_steps(requests, spans)}
    taken, jobs = {row for rows in outages.values() for row in rows}, []
    for row, request in enumerate(requests):
        if row in outages:
            jobs += _as_jobs(requests, [spans[member] for member in outages[row]], axis)
        elif row not in taken:
            jobs.append((replace(request, follows=False), [row]))
    return jobs


def _outages_in_steps(requests: list[Request], spans: dict[int, _Step]) -> list[list[int]]:
    """Runs of rows without a pause. One that meets only at the edges of snapshots could as well be
    separate jobs, so it needs a common ticket, or `follows`."""
    begin = {row: span.first + requests[row].widened[0] for row, span in spans.items()}
    back = {
        row: span.first + requests[row].duration - requests[row].widened[1]
        for row, span in spans.items()
    }

    def shares_a_snapshot(earlier: int, row: int) -> bool:
        return spans[row].first < spans[earlier].stop - HAIR

    def has_its_ticket(earlier: int, row: int) -> bool:
        return requests[row].id is not None and requests[row].id == requests[earlier].id

    runs: list[list[int]] = []
    unfinished: list[list[int]] = []
    for row in sorted(spans, key=begin.__getitem__):
        unfinished = [run for run in unfinished if spans[run[-1]].stop > spans[row].first - HAIR]
        if over := [run for run in unfinished if back[run[-1]] <= begin[row] + HAIR]:
            max(
                over, key=lambda r: (has_its_ticket(r[-1], row), back[r[-1]], r[-1] == row - 1)
            ).append(row)
        else:
            runs.append([row])
            unfinished.append(runs[-1])

    outages = []
    for run in runs:
        meets_inside = any(map(shares_a_snapshot, run, run[1:]))
        outages.append(run[:1])
        for earlier, row in pairwise(run):
            is_seamless = meets_inside and back[earlier] > begin[row] - HAIR
            is_stated = requests[row].follows or has_its_ticket(earlier, row)
            if not (is_seamless or is_stated or shares_a_snapshot(earlier, row)):
                outages.append([])
            outages[-1].append(row)
    return [rows for rows in outages if len(rows) > 1]


def _as_jobs(
    requests: list[Request], spans: list[_Step], axis: TimeAxis
) -> list[tuple[Request, list[int]]]:
    """A snapshot that two rows touch goes to the one that loses more."""
    steps = [replace(spans[0], rows=list(spans[0].rows))]
    for span in spans[1:]:
        step, last = replace(span, rows=list(span.rows)), steps[-1]
        if requests[step.rows[0]].share > requests[last.rows[0]].share:
            last.stop = step.first
        step.first = max(step.first, last.stop)
        if step.stop <= step.first + HAIR:
            last.rows += step.rows
        else:
            step.rows += steps.pop().rows if last.stop <= last.first + HAIR else []
            steps.append(step)

    of_row = {span.rows[0]: span for span in spans}
    whole = [requests[row] for row in of_row]
    fixed = any(request.fixed for request in whole)
    may_be_skipped = all(request.skip_cost is not None for request in whole)
    jobs = []
    for step in steps:
        asked = tuple(requests[row] for row in step.rows)
        own = of_row[step.rows[0]]
        # Beyond the snapshots hours count by the clock, so those of absorbed rows must not be lost.
        ends = [of_row[row].first - step.first + requests[row].duration for row in step.rows]
        keeps_its_span = (step.first, step.stop) == (own.first, own.stop)
        job = replace(
            asked[0],
            start=asked[0].start if step.first == own.first else axis.label(axis.at(step.first)),
            duration=float(min(max(ends) if keeps_its_span else np.inf, step.stop - step.first)),
            cost=sum(request.cost for request in asked),
            shift_cost=sum(request.shift_cost for request in asked),
            skip_cost=sum(request.skip_cost or 0 for request in asked) if may_be_skipped else None,
            fixed=fixed,
            follows=step is not steps[0],
            start_every=asked[0].start_every if step is steps[0] else None,
            as_asked=asked,
        )
        jobs.append((job, step.rows))
    return jobs
