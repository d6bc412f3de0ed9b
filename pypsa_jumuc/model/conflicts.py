"""Finds the jobs and rules that cannot hold together, and says so in a planner's words."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.robust.problem import Program
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, solve_with_highs

_SECONDS = 20.0


@dataclass(frozen=True)
class _Rule:
    words: str
    rows: np.ndarray
    job: Job | None = None
    """Set if this is the job itself: leaving it out means that the job is not done."""


def refuse_conflicts(built: BuiltModel, clock: Clock) -> None:
    """Raises an InputError with a smallest set of jobs and rules that has no schedule."""
    study, problem = built.study, built.problem
    if not study.jobs and study.reserve_factor is None:
        return
    program = problem.first_stage()
    program = replace(program, columns=replace(program.columns, cost=0 * program.columns.cost))
    labels = built.layout.rows[problem.is_first_stage]
    clock = clock.within(_SECONDS)

    def impossible(left_out: list[_Rule]) -> bool:
        keep = ~np.isin(labels, np.concatenate([[], *(rule.rows for rule in left_out)]))
        part = Program(
            program.columns, program.matrix[keep], program.lower[keep], program.upper[keep]
        )
        return solve_with_highs(part, Goal(), clock).status == "infeasible"

    if not impossible([]):
        return
    rules = _rules(built)
    if impossible(rules):
        return  # The cause lies in none of our rules; the master reports it as infeasible.

    # Drop halves, then quarters and so on, of whatever the conflict does not need.
    left_out: list[_Rule] = []
    needed, pending = [], [rules]
    while pending:
        batch = pending.pop()
        if len(batch) < len(rules) and impossible(left_out + batch):
            left_out += batch
        elif len(batch) == 1:
            needed += batch
        else:
            pending += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
    raise InputError(_explanation(needed))


def _explanation(needed: list[_Rule]) -> str:
    jobs = [rule.words for rule in needed if rule.job]
    rules = [rule.words for rule in needed if not rule.job]
    opening = "No schedule exists"
    if jobs:
        opening = f"The maintenance of {listing(jobs, 20)} cannot fit"
    if not rules:
        return f"{opening}, given the units' initial states and your own constraints."
    lines = "".join(f"\n- {words}" for words in rules)
    return f"{opening} under these rules:{lines}\nRelax one of them, or lengthen the horizon."


def _rules(built: BuiltModel) -> list[_Rule]:
    m, study = built.network.model, built.study
    snapshots = study.snapshots

    def rows(constraint: str, name: str | None = None) -> np.ndarray:
        if constraint not in m.constraints:
            return np.empty(0, dtype=int)
        labels = m.constraints[constraint].labels
        if name is not None:
            labels = labels.isel(name=labels.indexes["name"] == name)
        return labels.to_numpy().ravel()

    def span(series: np.ndarray) -> str:
        low, high = series.min(), series.max()
        return f"{low:g}" if low == high else f"{low:g} to {high:g}"

    jobs, rules = [], []
    for job in study.jobs:
        own = [
            rows(f"{job.component}-maint-event-count", job.name),
            *(rows(f"Job-{rule}", job.key) for rule in ("begun-at-start", "reported", "after")),
        ]
        times = f"{job.events} x " if job.events > 1 else ""
        jobs.append(_Rule(f"{job.name} ({times}{job.duration:g} h)", np.concatenate(own), job))
        window = f"between {snapshots[job.earliest]} and {snapshots[job.latest]}"
        stopped = np.r_[rows("Job-off", job.key), rows(f"{job.component}-tight-outage", job.name)]
        rules += [
            _Rule(
                f"{job.name} must lie {window} (maintenance_earliest, maintenance_latest)",
                rows("Job-window", job.key),
            ),
            _Rule(
                f"{job.name} starts as reported, at {snapshots[job.reported or 0]} "
                "(maintenance='reported')",
                rows("Job-reported", job.key),
            ),
            _Rule(
                f"{job.name} must wait for {(job.after or '').partition(':')[2]} "
                "(maintenance_after)",
                rows("Job-after", job.key),
            ),
            _Rule(
                f"{job.name} is off during its outage, but must first complete "
                "its min_up_time or meet your own constraints",
                stopped,
            ),
        ]
    for group in sorted({job.group for job in study.jobs if job.group is not None}):
        words = f"jobs of the group '{group}' may not overlap (maintenance_group)"
        rules.append(_Rule(words, rows("Job-group", group)))
    if study.crews is not None:
        words = (
            f"the jobs' maintenance_crews may not exceed the {span(study.crews)} at hand (crews)"
        )
        rules.append(_Rule(words, rows("Job-crews")))
    if study.reserve_factor is not None:
        words = (
            f"the units that can run must cover {span(study.reserve_factor)} times the net load "
            "as reserve (reserve_factor)"
        )
        rules.append(_Rule(words, rows("Reserve")))
    return jobs + [rule for rule in rules if (rule.rows >= 0).any()]
