"""What `check()` says of a request, as a word for programs and in sentences for planners."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.errors import listing
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.replanning.candidate import Candidate
from pypsa_jumuc.replanning.savings import Bracket
from pypsa_jumuc.results import shedding
from pypsa_jumuc.rules import Calendar


@dataclass(frozen=True)
class Judgement:
    verdict: str
    reason: str
    added_cost: float = math.nan
    margin: float = math.nan
    shed_mwh: float = math.nan


def by_rule(clauses: list[str]) -> Judgement:
    rules = "a rule" if len(clauses) == 1 else "rules"
    return Judgement("rule", f"It breaks {rules}: {'; '.join(clauses)}.")


def by_proof(added: Bracket, candidate: Candidate, calendar: Calendar) -> Judgement:
    study = candidate.study
    if added.impossible:
        return Judgement(
            "rule",
            "No way to run the units then meets all rules: their least times up and down, any "
            "limit on energy, and any constraints of your own.",
        )
    if not math.isfinite(added.most - added.least):
        return Judgement(
            "not proven", "It breaks no rule on jobs, but the time ran out before a proof."
        )
    cost, margin = figures(added, study.money)
    price = f"{'adds' if cost >= 0 else 'saves'} {naming.amount(abs(cost))}"
    if margin > max(5e-3 * abs(cost), 5e-3 * study.money):
        price += f", give or take {naming.amount(margin)}"
    if added.shed <= shedding.NOTICEABLE_MWH:
        reason = f"It breaks no rule, sheds no further load, and {price}."
        together = _out_with(candidate, calendar, calendar.out[candidate.own].any(axis=0))
        return Judgement(
            "fits",
            reason + f" It is out together with {together}." * bool(together),
            cost,
            margin,
            0.0,
        )
    table = pd.DataFrame(added.shedding, columns=shedding.COLUMNS)
    by_time = table.groupby("snapshot").shed_mw.sum()
    together = _out_with(candidate, calendar, study.snapshots.isin(by_time.index))
    reason = (
        f"The worst scenario found then sheds a further {naming.amount(added.shed)} MWh, up to "
        f"{naming.amount(by_time.max())} MW on {naming.time(by_time.idxmax())}, "
        f"{shedding.places(table)}.{f' Out then too: {together}.' * bool(together)} It {price}."
    )
    return Judgement("sheds", reason, cost, margin, added.shed)


def figures(added: Bracket, money: float) -> tuple[float, float]:
    """By how much the proven bound rises, and how far from that the true rise can lie."""
    margin = max(added.most - added.proven, added.proven - added.least, 0)
    return round(added.proven, 4) * money + 0, round(margin, 4) * money


def outage_in_words(candidate: Candidate, calendar: Calendar) -> str:
    """A sentence on the request's own dates and MW, and one on what it replaces."""
    words = listing(_dated(job, calendar) for job in candidate.jobs)
    before = candidate.before
    replaced = [_dated(job, before) for job in candidate.replaced if before.starts[job.key]]
    opening = "At the best start found, it" if candidate.start is None else "It"
    return f"{opening} takes out {words}." + f" It replaces {listing(replaced)}." * bool(replaced)


def advice(start: Any, added_cost: float, margin: float) -> str:
    """A sentence on the best other start."""
    if not math.isfinite(added_cost):
        return ""
    estimate = ", by an estimate without commitment" * math.isnan(margin)
    amount = naming.amount(added_cost)
    return f"The best other start is {naming.time(start)}, where it adds {amount}{estimate}."


def _dated(job: Job, calendar: Calendar) -> str:
    first = calendar.starts[job.key][0]
    return f"{_sized(job)} from {calendar.time(first)} for {naming.duration(job.duration)}"


def _sized(job: Job) -> str:
    size = f" ({naming.amount(job.size * job.derating)} MW)" * bool(job.size)
    return naming.asset(*job.request.asset) + size


def _out_with(candidate: Candidate, calendar: Calendar, when: np.ndarray) -> str:
    meets = (calendar.out & when).any(axis=1) & ~candidate.own
    jobs = sorted(
        itertools.compress(calendar.study.jobs, meets), key=lambda j: -j.size * j.derating
    )
    return listing(dict.fromkeys(map(_sized, jobs)))
