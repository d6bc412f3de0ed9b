"""Jobs that begin before the window or end after it."""

from __future__ import annotations

from soak.case import BRANCHES, Asset, Case, Job
from soak.draw.assets import thermal
from soak.draw.dice import Dice, Features, pass_if
from soak.draw.jobs import add_job, can_take_job
from soak.referee.calendars import at_an_edge


def _without_a_job(case: Case, assets: list[Asset]) -> list[Asset]:
    return [asset for asset in assets if all(job.asset is not asset for job in case.jobs)]


def _free_asset(case: Case, dice: Dice, assets: list[Asset]) -> Asset:
    """One for a job at an edge, which only a table of dated requests can hold."""
    free = _without_a_job(case, assets)
    pass_if(not free or not case.dated or case.past_solved_by == "pypsa")
    pass_if({"cost_by_start", "job_without_a_request"} & set(case.features))
    case.jobs_in_table = True
    return dice.choice(free)


def _request(case: Case, asset: Asset, start: int, stop: int, **rules: object) -> Job:
    case.jobs.append(job := Job(asset, case.clock(stop) - case.clock(start), start, **rules))
    return job


def job_across_an_edge(case: Case, dice: Dice) -> None:
    asset = _free_asset(case, dice, dice.pick(thermal(case), can_take_job(case, *BRANCHES)))
    start = dice.pick(case.window[0] - 1, case.window[-1])
    share = dice.pick(1, 1, 0.5) if asset["p_nom"] or asset["s_nom"] else 1
    _request(case, asset, start, start + 2, share=share, cost=50)


def outage_in_progress(case: Case, dice: Dice) -> None:
    """Of a unit whose attributes say that it has been running. It may have just ended."""
    units = [*thermal(case), *(a for a in case.assets if a.name == "cogeneration")]
    pass_if("one_fleet" in case.features)
    unit = _free_asset(case, dice, [a for a in units if a["p_nom"] and a["p_set"] is None])
    ramps = dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), dice.share(0.2, 0.6))
    unit.given |= dice.pick({}, ramps) | dice.some(0.5, p_init=0.7 * unit["p_nom"])
    if unit["committable"]:
        times = {"min_up_time": dice.randint(2, 4), "min_down_time": dice.randint(2, 6)}
        unit.given |= dice.some(0.6, shut_down_cost=dice.randint(100, 2000), **times)
        unit.given |= dice.some(0.7, ramp_limit_start_up=0.75, ramp_limit_shut_down=0.75)

    first = case.window[0]
    start, stop = first - dice.pick(2, 2, 3, 4, 48), first + dice.pick(-1, 0, 0, 1, 1, 2)
    in_one = [(start, stop, 1)]
    in_a_row = [(start - 2, start, 1), (start, stop, 1)]
    with_a_break = [(start - 9, start - 1, 1), (start, stop, 1)]
    in_halves = [(start - 2, stop, 0.5), (start, stop, 0.5)]
    spans = dice.pick(*[in_one] * 5, in_a_row, with_a_break, in_halves, in_halves[:1])
    # An earlier window must not move them, and only fixed jobs may overlap.
    fixed = len(spans) > 1 or bool(case.past_solved_by)
    for begins, ends, share in spans:
        _request(case, unit, begins, ends, share=share, fixed=fixed)


def skippable_predecessor(case: Case, dice: Dice) -> None:
    """It is asked for across the end, so the job that waits for it needs it skipped."""
    # With later snapshots in the network, the job that waits could be put off instead.
    pass_if(case.window.stop < case.length or "one_fleet" in case.features)
    inside = [job for job in case.jobs if not job.after and not at_an_edge(case, job)]
    pass_if(not inside and len(_without_a_job(case, thermal(case))) < 2)
    asset, last = _free_asset(case, dice, thermal(case)), case.window[-1]
    first = _request(case, asset, last, last + 3, skip_cost=dice.pick(0, 10, 300, 3000))
    if inside:
        second = dice.choice(inside)
    else:
        second = add_job(case, dice, dice.choice(_without_a_job(case, thermal(case))))
    second.after, second.skip_cost = first, dice.pick(None, 200, 9999)


FEATURES: Features = {
    job_across_an_edge: 0.14,
    outage_in_progress: 0.25,
    skippable_predecessor: 0.2,
}
