"""May a request go into the stored plan, what does it add, and when would be better?"""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import asdict, replace
from typing import Any, ClassVar

import pandas as pd
import pypsa

from pypsa_jumuc import naming, tuning
from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.decomposition.added_cost import AddedCost, added_cost_of
from pypsa_jumuc.decomposition.kept import KeptPieces
from pypsa_jumuc.errors import Faults, InputError
from pypsa_jumuc.execution import progress
from pypsa_jumuc.intake.given_options import other_options
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.jobs.job import add_up_fixed_losses
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.options import OF_TABLES
from pypsa_jumuc.replanning import judgement
from pypsa_jumuc.replanning.candidate import Candidate
from pypsa_jumuc.replanning.judgement import Judgement
from pypsa_jumuc.replanning.rough_savings import rough_savings
from pypsa_jumuc.replanning.savings import Bracket
from pypsa_jumuc.replanning.stored_study import (
    approved_calendar,
    finer_gap,
    require_own_function,
    study_of_plan,
)
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.table import ResultTable
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.rules import Calendar
from pypsa_jumuc.signatures import CheckOptions, names
from pypsa_jumuc.study.memory import size_to_plan
from pypsa_jumuc.study.network import copy_of
from pypsa_jumuc.tables.requests import read_table
from pypsa_jumuc.tables.sheet import Keywords, Source
from pypsa_jumuc.tables.single_requests import SingleRequest, one_by_one

COLUMNS = [
    "component", "name", "id", "start", "verdict", "added_cost", "margin", "shed_mwh",
    "added_lole_hours", "reason",
]  # fmt: skip
_ALTERNATIVE = ["component", "name", "id", "start", "added_cost", "margin", "request"]
_ALTERNATIVES = 3

Alternative = tuple[Calendar, float, float]
"""With what it adds, and the margin of that; NaN for an estimate."""


class Check(ResultTable):
    """A row per request. `alternatives` has the best other starts of each."""

    _metadata: ClassVar[list[str]] = ["alternatives"]
    alternatives: pd.DataFrame


@one_blas_thread()
def check(n: pypsa.Network, requests: Source, **options: Any) -> Check:
    clock, state = Clock(), RunState()
    keywords = Keywords(**{name: options.pop(name) for name in OF_TABLES if name in options})
    checker = _Checker(n, _checked(n, options))
    singles = one_by_one(read_table(n, requests, keywords), copy_of(n))
    if not singles:
        raise InputError("There is no request to check: each row is cancelled or out of range.")
    study, rows, others = checker.plan.study, {}, []
    clock = clock.within(study.options.time_limit)
    with progress.display(state, clock, study), progress.stopping_on_ctrl_c(clock):
        for done, single in enumerate(singles):
            state.activity = f"request {done + 1} of {len(singles)}"
            figures, found = checker.judge(
                single, clock.within(clock.remaining / (len(singles) - done))
            )
            for number, request in single.requests.items():
                rows[number] = _named(request) | {"start": request.start} | figures
            first = next(iter(single.requests))
            others += [_named(single.requests[first]) | {"request": first} | own for own in found]
    order = {number: position for position, number in enumerate(sorted(rows))}
    table = pd.DataFrame([rows[number] for number in order], columns=COLUMNS)
    result = Check(table.astype({"id": "str"} | dict.fromkeys(COLUMNS[5:9], float)))
    alternatives = ResultTable(others, columns=_ALTERNATIVE).astype(
        {"id": "str", "added_cost": float, "margin": float}
    )
    result.alternatives = alternatives.assign(request=alternatives.request.map(order))
    return result


def _named(request: Request) -> dict[str, Any]:
    return {"component": request.component, "name": request.name, "id": request.id}


def _identity(request: Request) -> tuple[Any, ...]:
    return request.asset, request.id, request.start, request.duration


def _checked(n: pypsa.Network, options: dict[str, Any]) -> dict[str, Any]:
    plan = record.read_robust(n)
    why = "would change the plan itself, so re-plan with it"
    faults = other_options(options, names(CheckOptions), why)
    if reason := views.why_stale(n):
        faults.insert(0, f"The plan is stale, as {reason}. Call n.jumuc.replan() first.")
    faults.raise_if_any()
    require_own_function(n, options)
    # A piece is held to the plan's own gap, since a finer one takes many times as long.
    default = max(plan["options"]["gap"], 1e-7) if KeptPieces.exist(n) else finer_gap(n)
    return options | {"gap": options.get("gap") or default}


class _Checker:
    def __init__(self, n: pypsa.Network, options: dict[str, Any]) -> None:
        self._n, self._options = n, options
        self.plan = approved_calendar(study_of_plan(n, options))

    def judge(
        self, single: SingleRequest, clock: Clock
    ) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The request's figures, and its alternatives."""
        try:
            candidate = self._candidate(single)
        except InputError as error:
            return asdict(Judgement("rule", str(error))), []
        added_cost, others = added_cost_of(self._n, candidate), list[Alternative]()
        with contextlib.suppress(OutOfTime, SolverFailure):
            others = _alternatives(candidate, added_cost, clock.within(clock.remaining / 2))
        calendar, figures = None, {}
        if candidate.start is not None:
            calendar = candidate.at(candidate.start, clock.grace(tuning.CHECK_SECONDS[0]))
        elif others:
            calendar = others.pop(0)[0]
            figures["start"] = candidate.first_snapshot(calendar)
        found = judgement.by_rule(["its outages do not all fit beside the plan's"])
        if calendar is not None:
            found = _judgement(candidate, calendar, added_cost, clock)
            figures["added_lole_hours"] = candidate.added_lole(calendar)
        listed = [
            {"start": candidate.first_snapshot(other), "added_cost": cost, "margin": margin}
            for other, cost, margin in others[:_ALTERNATIVES]
        ]
        reason = " ".join([found.reason, *(judgement.advice(**best) for best in listed[:1])])
        return asdict(found) | figures | {"reason": reason.strip()}, listed

    def _candidate(self, single: SingleRequest) -> Candidate:
        """Raises InputError if the request's own rules leave it no start."""
        asked = list(map(_identity, single.add_movable(network := copy_of(self._n))))
        # Its own dates stay open, or it would have no alternatives.
        study = study_of_plan(network, self._options | {"maintenance": "optimize"})
        rows = [row for row, request in study.requests.items() if _identity(request) in asked]
        jobs = [
            replace(job, fixed=True, first_start=job.reported)
            if job.row in rows and single.is_fixed and job.reported is not None
            else job
            for job in study.jobs
        ]
        jobs = [
            replace(job, first_start=old.first_start)
            for job, old in zip(add_up_fixed_losses(jobs, Faults()), study.jobs, strict=True)
        ]
        study = replace(study, jobs=jobs, limits=self.plan.study.limits)
        if not (own := [job for job in jobs if job.row in rows]):
            first, last = map(naming.time, study.snapshots[[0, -1]])
            raise InputError(f"It lies outside the snapshots that are planned, {first} to {last}.")
        return Candidate(self.plan, study, own)


def _judgement(
    candidate: Candidate, calendar: Calendar, added_cost: AddedCost, clock: Clock
) -> Judgement:
    strain = ""
    if clauses := candidate.breaches(calendar):
        found = judgement.by_rule(clauses)
    else:
        added = Bracket(-math.inf, math.inf)
        with contextlib.suppress(OutOfTime):
            added = added_cost(calendar, clock)
        found = judgement.by_proof(added, candidate, calendar)
        with contextlib.suppress(OutOfTime, SolverFailure):
            if candidate.study.contingencies:
                strain = rough_savings(candidate.others, {"": calendar}, clock)[""].strain
    opening = judgement.outage_in_words(candidate, calendar)
    return replace(found, reason=f"{opening} {found.reason} {strain}".strip())


def _alternatives(candidate: Candidate, added_cost: AddedCost, clock: Clock) -> list[Alternative]:
    """Cheapest first. On a small network they are proven, and else estimates."""
    study, starts = candidate.study, candidate.cheapest_starts(clock)
    if len(study.snapshots) * size_to_plan(study) > tuning.SMALL_CHECK:
        return [
            (c, round(cost, 4) * study.money + 0, math.nan)
            for c, cost in itertools.islice(starts, _ALTERNATIVES + 1)
        ]
    found = [
        (calendar, *judgement.figures(added, study.money))
        for calendar, _ in itertools.islice(starts, tuning.ALTERNATIVES_PROVEN)
        if math.isfinite((added := added_cost(calendar, clock)).most - added.least)
    ]
    return sorted(found, key=lambda alternative: alternative[1])
