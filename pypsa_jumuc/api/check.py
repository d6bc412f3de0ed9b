"""May a request go into the stored plan, what does it add, and when would be better?"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, ClassVar

import pandas as pd
import pypsa

from pypsa_jumuc import naming, tuning
from pypsa_jumuc.decomposition.kept import KeptPieces
from pypsa_jumuc.decomposition.revision import Revision
from pypsa_jumuc.errors import Faults, InputError, listing, suggestion
from pypsa_jumuc.execution import progress
from pypsa_jumuc.intake.reading import OPTIONS
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.jobs.job import add_up_fixed_losses
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.replanning import judgement, moves
from pypsa_jumuc.replanning.candidate import Candidate
from pypsa_jumuc.replanning.judgement import Judgement
from pypsa_jumuc.replanning.rough_savings import rough_savings
from pypsa_jumuc.replanning.savings import Bracket, Savings
from pypsa_jumuc.replanning.stored_study import (
    approved_calendar,
    require_own_function,
    study_of_plan,
)
from pypsa_jumuc.results import record, views
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.rules import Calendar, Reserve, RuleBook, SingleCircuits
from pypsa_jumuc.study.memory import most_snapshots_to_plan, size_to_plan
from pypsa_jumuc.study.network import copy_of
from pypsa_jumuc.tables.requests import read_table
from pypsa_jumuc.tables.sheet import READING, Keywords, Source
from pypsa_jumuc.tables.single_requests import SingleRequest, one_by_one

COLUMNS = [
    "component", "name", "id", "start", "verdict", "added_cost", "margin", "shed_mwh",
    "added_lole_hours", "reason",
]  # fmt: skip
CHECK_OPTIONS = (
    "crews", "max_unavailable", "max_lolp", "gap", "time_limit", "progress", "executor",
    "extra_functionality",
)  # fmt: skip
_ALTERNATIVE = ["component", "name", "id", "start", "added_cost", "margin", "request"]
_KEYWORDS, _ALTERNATIVES = (*READING, "end_is"), 3
# A margin should be a small part of the plan's own gap.
_SHARE_OF_THE_GAP = 0.25
_LONGEST = 1000.0

Alternative = tuple[Calendar, float, float]
"""With what it adds, and the margin of that; NaN for an estimate."""


class Check(pd.DataFrame):
    """A row per request. `alternatives` has the best other starts of each."""

    _metadata: ClassVar[list[str]] = ["alternatives"]
    alternatives: pd.DataFrame


def check(n: pypsa.Network, requests: Source, **options: Any) -> Check:
    clock, state = Clock(), RunState()
    keywords = Keywords(**{name: options.pop(name) for name in _KEYWORDS if name in options})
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
    alternatives = pd.DataFrame(others, columns=_ALTERNATIVE).astype(
        {"id": "str", "added_cost": float, "margin": float}
    )
    result.alternatives = alternatives.assign(request=alternatives.request.map(order))
    return result


def _named(request: Request) -> dict[str, Any]:
    return {"component": request.component, "name": request.name, "id": request.id}


def _identity(request: Request) -> tuple[Any, ...]:
    return request.asset, request.id, request.start, request.duration


def _checked(n: pypsa.Network, options: dict[str, Any]) -> dict[str, Any]:
    plan, faults = record.read_robust(n), Faults()
    if reason := views.why_stale(n):
        faults.append(f"The plan is stale, as {reason}. Call n.jumuc.replan() first.")
    for name in (name for name in options if name not in CHECK_OPTIONS):
        known = (*CHECK_OPTIONS, *_KEYWORDS)
        why = (
            "would change the plan itself, so re-plan with it" if name in OPTIONS else "is unknown"
        )
        faults.append(
            f"The option '{name}' {why}.{suggestion(name, known)} The options here are {listing(known, 20)}."
        )
    faults.raise_if_any()
    require_own_function(n, options)
    # A piece is held to the plan's own gap, since a finer one takes many times as long.
    share = 1.0 if KeptPieces.exist(n) else _SHARE_OF_THE_GAP
    return options | {"gap": options.get("gap") or max(share * plan["options"]["gap"], 1e-7)}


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
        study, price = candidate.study, self._pricing(candidate)
        others: list[Alternative] = []
        with contextlib.suppress(OutOfTime, SolverFailure):
            others = _alternatives(candidate, price, clock.within(clock.remaining / 2))
        sentences, calendar = [], None
        if candidate.start is not None:
            calendar = candidate.at(candidate.start, clock.grace(tuning.CHECK_SECONDS))
        elif others:
            calendar = others.pop(0)[0]
            sentences.append("No start was requested, so this is for the best one found.")
        if calendar is None:
            figures = asdict(judgement.by_rule(["its outages do not all fit beside the plan's"]))
        else:
            found = self._judgement(candidate, calendar, price, clock)
            sentences += [judgement.outage_in_words(candidate, calendar), found.reason]
            sentences += self._strain(candidate, calendar, clock) if found.verdict != "rule" else []
            first = study.snapshots[calendar.starts[candidate.jobs[0].key][0]]
            figures = asdict(found) | {"added_lole_hours": candidate.added_lole(calendar)}
            figures |= {"reason": " ".join(sentences)} | (
                {"start": first} if candidate.start is None else {}
            )
        listed = [
            {
                "start": study.snapshots[c.starts[candidate.jobs[0].key][0]],
                "added_cost": cost,
                "margin": margin,
            }
            for c, cost, margin in others[:_ALTERNATIVES]
        ]
        if listed and math.isfinite(cost := listed[0]["added_cost"]):
            estimate = ", by an estimate without commitment" * math.isnan(listed[0]["margin"])
            figures["reason"] += (
                f" The best other start is {naming.time(listed[0]['start'])}, where it adds "
                f"{naming.amount(cost)}{estimate}."
            )
        return figures, listed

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

    def _pricing(self, candidate: Candidate) -> Callable[[Calendar, Clock], Bracket]:
        """It gives what a calendar with the request adds to the plan's cost."""
        n, before = self._n, candidate.before
        if KeptPieces.exist(n):
            revision = Revision(n, candidate.study)

            def in_pieces(calendar: Calendar, clock: Clock) -> Bracket:
                own = calendar.cost - self.plan.cost
                held = Calendar(moves.at_calendar(calendar), calendar.starts)
                return revision.added_by(held, clock) + Bracket(own, own, proven=own)

            return in_pieces
        study = before.study
        savings = Savings(n, before, RuleBook(study, (Reserve, SingleCircuits)))
        if savings.obstacle and len(study.snapshots) > most_snapshots_to_plan(study):
            raise InputError("This plan was stored without its pieces. Call n.jumuc.replan() once.")
        changed = [*itertools.compress(study.jobs, candidate.own), *candidate.replaced]

        def as_one_model(calendar: Calendar, clock: Clock) -> Bracket:
            seconds = tuning.CHECK_SECONDS
            while True:
                added = savings.of(changed, candidate.after(calendar), clock.within(seconds))
                if (
                    added.impossible
                    or math.isfinite(added.most - added.least)
                    or seconds > clock.remaining
                    or seconds > _LONGEST
                ):
                    return added
                seconds *= 4

        return as_one_model

    def _judgement(
        self,
        candidate: Candidate,
        calendar: Calendar,
        price: Callable[[Calendar, Clock], Bracket],
        clock: Clock,
    ) -> Judgement:
        if clauses := candidate.breaches(calendar):
            return judgement.by_rule(clauses)
        added = Bracket(-math.inf, math.inf)
        with contextlib.suppress(OutOfTime):
            added = price(calendar, clock)
        return judgement.by_proof(added, candidate, calendar)

    def _strain(self, candidate: Candidate, calendar: Calendar, clock: Clock) -> list[str]:
        with contextlib.suppress(OutOfTime, SolverFailure):
            if candidate.study.contingencies:
                strain = rough_savings(candidate.others, {"": calendar}, clock)[""].strain
                return [strain] * bool(strain)
        return []


def _alternatives(
    candidate: Candidate, price: Callable[[Calendar, Clock], Bracket], clock: Clock
) -> list[Alternative]:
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
        if math.isfinite((added := price(calendar, clock)).most - added.least)
    ]
    return sorted(found, key=lambda alternative: alternative[1])
