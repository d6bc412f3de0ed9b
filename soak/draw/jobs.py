"""Maintenance jobs and their rules."""

from __future__ import annotations

from dataclasses import replace
from math import inf, prod

import numpy as np

from soak.case import BRANCHES, UNITS, Asset, Case, Job
from soak.draw.assets import thermal
from soak.draw.dice import Dice, Features, pass_if
from soak.referee import calendars


def add_job(case: Case, dice: Dice, asset: Asset) -> Job:
    job = Job(asset, duration=dice.pick(1, 1, 2, 2, 1.5, 3), **dice.some(0.5, cost=100))
    if asset.component != "Store" and calendars.size(asset):
        job.share = dice.pick(1, 1, 1, 0.5, 0.25)
    if not calendars.choices(case, job) or case.options.get("maintenance"):
        job.duration = case.hours[case.window].min()
    inside = [t for t in case.window if calendars.covered(case, job, t)[-1] in case.window]
    job.start = dice.choice(inside)
    job.shift_cost = dice.pick(0, 0, 5, 80)
    case.jobs.append(job)
    return job


def can_take_job(case: Case, *components: str) -> list[Asset]:
    return [
        asset
        for asset in case.active(*components)
        if calendars.size(asset) < inf and not isinstance(asset["marginal_cost"], dict)
    ]


def _movable(case: Case) -> list[Job]:
    return [job for job in case.jobs if not job.fixed]


def _change_a_job(case: Case, dice: Dice, **changes: object) -> None:
    """Unless that leaves it no start at all, which is seldom worth a run."""
    pass_if(not _movable(case))
    job = dice.choice(_movable(case))
    pass_if(not calendars.choices(case, replace(job, **changes)) and dice.chance(0.95))
    vars(job).update(changes)


def unit_jobs(case: Case, dice: Dice) -> None:
    pass_if("one_fleet" in case.features)  # A job would tell its unit from the others.
    able = can_take_job(case, *UNITS)
    for asset in dice.sample(dice.pick(able, thermal(case)), dice.pick(1, 1, 2, 2)):
        add_job(case, dice, asset)


def _table_jobs(case: Case, dice: Dice, able: list[Asset], most: int) -> None:
    pass_if(not able)
    case.jobs_in_table = True
    for asset in dice.sample(able, dice.randint(1, min(most, len(able)))):
        add_job(case, dice, asset)


def storage_job(case: Case, dice: Dice) -> None:
    _table_jobs(case, dice, can_take_job(case, "StorageUnit", "Store"), 1)


def branch_jobs(case: Case, dice: Dice) -> None:
    _table_jobs(case, dice, can_take_job(case, *BRANCHES), 3)


def second_job_on_an_asset(case: Case, dice: Dice) -> None:
    pass_if(len(case.window) < 4)
    _table_jobs(case, dice, [job.asset for job in case.jobs], 1)
    if dice.chance(0.3):
        for job in case.jobs:
            job.fixed = job.asset is case.jobs[-1].asset


def several_events(case: Case, dice: Dice) -> None:
    _change_a_job(case, dice, events=2)


def spacing(case: Case, dice: Dice) -> None:
    _change_a_job(case, dice, events=2, spacing=dice.pick(1, 1.5, 3))


def cadence(case: Case, dice: Dice) -> None:
    _change_a_job(case, dice, start_every=dice.pick(2, 3))


def skip_at_a_price(case: Case, dice: Dice) -> None:
    _change_a_job(case, dice, skip_cost=dice.pick(0, 300, 3000))


def fixed_job(case: Case, dice: Dice) -> None:
    _change_a_job(case, dice, fixed=True)


def barred_dates(case: Case, dice: Dice) -> None:
    pass_if(not _movable(case) or len(case.window) < 3)
    allowed = dice.series_of(1)
    allowed[dice.choice(case.window)] = 0
    dice.choice(_movable(case)).asset.given["maintenance_allowed"] = allowed


def cost_by_start(case: Case, dice: Dice) -> None:
    pass_if(case.jobs_in_table)
    _change_a_job(case, dice, cost=dice.series(-200, 600))


def crews(case: Case, dice: Dice) -> None:
    pass_if(len(case.jobs) < 2 or len(case.window) < 4)
    case.jobs[0].crews = dice.pick(1, 1, 0, 1.5)
    case.options["crews"] = dice.pick(1.5, 2, dice.series_of(1, 1.5, 2, 3))


def crews_by_trade(case: Case, dice: Dice) -> None:
    pass_if(len(case.jobs) < 2 or len(case.window) < 4)
    for job in case.jobs:
        job.crew = dice.pick("boiler", "boiler", "boiler", "lines", None)
    case.jobs[0].crew = "boiler"
    case.options["crews"] = {
        trade: dice.pick(1, 1.5, dice.series_of(1, 1.5, 2)) for trade in ("boiler", "lines")
    }


def together(case: Case, dice: Dice) -> None:
    pass_if(len(_movable(case)) < 2 or len(case.window) < 4)
    first, second = dice.sample(_movable(case), 2)
    pass_if(first.asset is second.asset or first.events != second.events)
    pass_if(any(calendars.at_an_edge(case, job) for job in (first, second)))
    first.together = second.together = "bay 1"


def group(case: Case, dice: Dice) -> None:
    pass_if(len(_movable(case)) < 2 or len(case.window) < 4)
    for job in dice.sample(_movable(case), 2):
        job.group = "site"


def order(case: Case, dice: Dice) -> None:
    alone = [a for a in case.jobs if sum(a.asset is b.asset for b in case.jobs) == 1]
    pass_if(len(alone) < 2 or len(case.window) < 4)
    first, second = sorted(dice.sample(alone, 2), key=lambda job: job.start)
    second.after = first


def gap_after(case: Case, dice: Dice) -> None:
    waiting = [job for job in case.jobs if job.after]
    pass_if(not waiting)
    for job in waiting:
        job.gap_after = dice.pick(0.5, 1, 2)


def cap_on_mw_out(case: Case, dice: Dice) -> None:
    pass_if(len(case.jobs) < 2 or len(case.window) < 4)
    largest = max(calendars.size(job.asset) * job.share for job in case.jobs)
    case.options["max_unavailable"] = dice.pick(largest, largest * dice.series_of(0.5, 1, 1, 3))


def as_reported(case: Case, dice: Dice) -> None:
    pass_if(not case.jobs)
    case.options["maintenance"] = "reported"


def job_without_a_request(case: Case, dice: Dice) -> None:
    whole = len(case.window) == case.length and "maintenance" not in case.options
    pass_if(case.jobs_in_table or not whole)
    _change_a_job(case, dice, start=None, shift_cost=0)


def second_step(case: Case, dice: Dice) -> None:
    """A job goes on with another loss. It comes last, so that both keep the same rules."""
    awaited = [job.after for job in case.jobs]
    able = [
        job
        for job in {job.asset.name: job for job in case.jobs}.values()
        if job.events == 1 and job.start is not None and job not in awaited
        and isinstance(job.cost, int | float) and "maintenance_allowed" not in job.asset.given
        and (calendars.covered(case, job, job.start),) in calendars.choices(case, job)
        and case.window.start < calendars.covered(case, job, job.start).stop < case.window.stop
    ]  # fmt: skip
    pass_if(not able or not case.hours.all() or case.past_solved_by)
    pass_if(any(job.start is None or np.ndim(job.cost) for job in case.jobs))
    first = dice.choice(able)
    pass_if(first.start not in case.window and first.skip_cost is not None)
    step = Job(first.asset, dice.pick(1, 1, 2), calendars.covered(case, first, first.start).stop)
    step.together = None
    step.follows, step.fixed, step.shift_cost = first, first.fixed, dice.pick(0, 5)
    step.skip_cost = None if first.skip_cost is None else 50
    if first.asset.component != "Store" and calendars.size(first.asset):
        step.share = dice.pick(1, 0.5, 0.25)
    pass_if(not case.dated and calendars.at_an_edge(case, first))
    case.jobs.append(step)
    case.jobs_in_table = True


def narrow_windows(case: Case, dice: Dice, most_calendars: int) -> None:
    """Until the referee can afford to try every calendar."""
    for _ in range(100):
        counts = {job: len(calendars.choices(case, job)) for job in case.jobs}
        if prod(counts.values()) <= most_calendars:
            return
        job = max(counts, key=lambda job: counts[job] * (not calendars.at_an_edge(case, job)))
        done = [events for events in calendars.choices(case, job) if events]
        if not done or calendars.at_an_edge(case, job):
            return
        if dice.chance(0.5):
            edge = {"earliest": done[0][0].start + 1}
        else:
            edge = {"latest": done[-1][-1][-1] - 1}
        if any(calendars.choices(case, replace(job, **edge))):
            vars(job).update(edge)


FEATURES: Features = {
    unit_jobs: 0.7,
    storage_job: 0.4,
    branch_jobs: 0.25,
    second_job_on_an_asset: 0.2,
    several_events: 0.1,
    spacing: 0.1,
    cadence: 0.12,
    skip_at_a_price: 0.15,
    barred_dates: 0.12,
    cost_by_start: 0.25,
    crews: 0.3,
    crews_by_trade: 0.15,
    group: 0.2,
    order: 0.35,
    gap_after: 0.5,
    fixed_job: 0.08,
    cap_on_mw_out: 0.2,
    as_reported: 0.05,
    job_without_a_request: 0.1,
    together: 0.2,
}
