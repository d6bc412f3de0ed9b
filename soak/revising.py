"""A planner's day on a plan that the referee has judged: a re-plan, a check and a failure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import InputError
from soak import network
from soak.case import Case
from soak.draw.dice import Dice
from soak.referee.calendars import Calendar
from soak.referee.judge import Referee

# What an outage that cannot move may break. Any other breach is a fault.
_MAY_YIELD = {
    "crews", "max_unavailable", "max_lolp", "reserve_factor", "cover_largest_unit", "p_set",
    "e_sum", "max_unserved_energy", "e_cyclic", "cyclic_state_of_charge", "maintenance_group",
    "maintenance_overlap", "maintenance_allowed", "maintenance_after", "min_up_time",
    "ramp_limit_down",
}  # fmt: skip


def judge(
    case: Case, n: pypsa.Network, referee: Referee, calendar: Calendar, options: dict[str, Any]
) -> Iterator[str]:
    """`calendar` is the plan's. `options` are those that a stored plan cannot hold."""
    yield from _without_a_change(case, n.copy(), referee, calendar, options)
    if units := [unit for unit in case.active("Generator") if 0 < unit["p_nom"] < np.inf]:
        dice = Dice(f"failure of {case.seed}")
        at = dice.pick(*case.window)
        row = {"id": "trip", "component": "Generator", "name": dice.choice(units).name}
        row |= {"start": n.snapshots[at], "duration": case.hours[at], "fixed": True}
        if case.hours[at] > 0:
            yield from _checked_and_approved(n.copy(), pd.DataFrame([row]), options)
            yield from _after_a_failure(n.copy(), pd.DataFrame([row]), options)


def _without_a_change(
    case: Case, n: pypsa.Network, referee: Referee, calendar: Calendar, options: dict[str, Any]
) -> Iterator[str]:
    before = n.copy()
    if (ending := n.jumuc.replan(**options))[0] != "ok":
        yield f"Without a change, replan() ends with {ending}."
        return
    if len(breaches := n.jumuc.validate()):
        yield f"After replan(), validate() finds:\n{breaches.head().to_string()}"
    if len(changes := n.jumuc.compare(before)):
        if n.jumuc.shedding.empty and before.jumuc.shedding.empty:
            yield f"Without a change, replan() changes:\n{changes.to_string()}"
        return
    lower, upper = (n.jumuc.summary[f"{side}_bound"] / case.money for side in ("lower", "upper"))
    slack = 0.05 + 1e-7 * abs(upper)
    own = referee.best([calendar], network.read_commitment(case, n))
    if own and own.worst.cost > upper + slack:
        yield f"False upper bound of replan(): the schedule's worst case costs {own}."
    is_whole = referee.exhaustive and not n.meta["jumuc"]["paths"].get("pieces")
    if is_whole and (better := referee.best([calendar], below=lower - slack)):
        yield f"False lower bound of replan(): a plan costs {better}."


def _checked_and_approved(
    n: pypsa.Network, request: pd.DataFrame, options: dict[str, Any]
) -> Iterator[str]:
    found, before = n.jumuc.check(request, **options).iloc[0], n.copy()
    if found.verdict not in ("fits", "sheds"):
        return
    n.jumuc.add_requests(request)
    if n.jumuc.replan(move_cost=1e9, **options)[0] != "ok" or n.jumuc.summary.breaches:
        yield f"check() says '{found.verdict}', but replan() breaks a rule or has no plan."
        return
    after, then = n.jumuc.summary, before.jumuc.summary
    least, most = after.lower_bound - then.upper_bound, after.upper_bound - then.lower_bound
    slack = found.margin + 1e-6 * abs(after.upper_bound) + 0.05
    is_whole = not n.meta["jumuc"]["paths"].get("pieces") and len(n.jumuc.compare(before)) == 1
    if is_whole and not least - slack <= found.added_cost <= most + slack:
        yield f"check() says that it adds {found.added_cost}, and replan() {least} to {most}."


def _after_a_failure(
    n: pypsa.Network, failure: pd.DataFrame, options: dict[str, Any]
) -> Iterator[str]:
    now, before = failure.start[0], n.copy()
    n.jumuc.add_requests(failure)
    try:
        status, condition = n.jumuc.replan(now, **options)
    except InputError as error:
        status, condition = "refused", str(error)
    if status != "ok":
        # Levels, set points and the user's own rows can leave no dispatch at all.
        if condition != "infeasible" and "extra_functionality" not in options:
            yield f"After a failure, replan() ends with {condition}."
        return
    past = n.snapshots[: n.snapshots.get_loc(now)]
    output = (one.generators_t.p.reindex(past, columns=n.generators.index) for one in (n, before))
    if not np.allclose(*(table.fillna(0) for table in output)):
        yield "replan() has changed the past."
    broken = set(n.jumuc.validate().rule)
    if broken - _MAY_YIELD or bool(broken) != bool(n.jumuc.summary.breaches):
        yield f"After a failure, validate() finds {broken}: '{n.jumuc.summary.breaches}'"
    # A row that is just like a job without a ticket is that job.
    is_new = len(n.jumuc.jobs) > len(before.jumuc.jobs)
    if is_new and "trip" not in set(n.jumuc.compare(before).id):
        yield "compare() does not list the failure."
    if n.jumuc.headroom(None).mw.isna().any():
        yield "headroom() lacks a figure."
