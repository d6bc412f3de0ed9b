"""Plans the whole horizon as one model: from nothing, or from where its pieces stalled."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.jobs import Starts
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.model.build import BuiltModel, build_model
from pypsa_jumuc.model.held import Held
from pypsa_jumuc.model.outputs import Tables
from pypsa_jumuc.model.quadratic_costs import with_more_tangents
from pypsa_jumuc.model.solve import settings_of, solve
from pypsa_jumuc.replanning.idle_moves import leaving_time_for_moves, return_idle_moves
from pypsa_jumuc.results.store import Result, read_plan
from pypsa_jumuc.robust.bounds import Bounds, Ending
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.robust.subproblem.assessor import TOO_FEW_TANGENTS
from pypsa_jumuc.rules import RuleBook
from pypsa_jumuc.study.study import Study

# Storing takes about this share of the time that reading and building took.
_STORING_SHARE = 0.8


def plan_as_one_model(
    study: Study, clock: Clock, state: RunState, start: tuple[Starts, Tables] | None = None
) -> Result | Ending:
    """An ending alone says why there is no plan. `start` has starts of jobs, and statuses."""
    rules = RuleBook(study).anticipating()
    built = _build(rules, clock, state)
    clock = clock.keeping_back(_STORING_SHARE * (clock.phases["read"] + clock.phases["build"]))
    solving = leaving_time_for_moves(study, clock)
    while True:
        x = None if start is None else _schedule_of(built, *start, clock)
        outcome = solve(built, settings_of(study.options), solving, state, start=x)
        if outcome.best is None:
            return outcome.ending
        out = built.out(outcome.best.x)
        # Some rules have too many rows to write down, and may have lacked those of this plan.
        if not rules.learn_breaches(out) + rules.learn_topologies(out):
            break
        if outcome.ending.condition in ("time_limit", "user_interrupt"):
            reason = (
                "The best one so far breaks max_lolp, the reserve or a rule on single circuits."
            )
            return replace(outcome.ending, reason=reason)
        built, state.upper = _build(rules, clock, state), math.inf
        state.paths["rows learnt from a plan"] += 1
    outcome = return_idle_moves(built, rules, outcome, clock)
    assert outcome.best is not None
    try:
        plan = read_plan(built, outcome.best)
    except SolverFailure as failure:
        return Ending("internal_solver_error", str(failure))
    return Result(plan, outcome.ending, outcome.record)


def go_on_as_one_model(study: Study, so_far: Result, clock: Clock, state: RunState) -> Result:
    """From the plan `so_far`. The better of the two, with the better of the two lower bounds."""
    bounds = Bounds(so_far.bounds.gap, so_far.bounds.certify, state)
    bounds.log, lower, upper = so_far.bounds.log, state.lower, state.upper
    # The model may lack rows that the pieces had, so their bound need not hold in it.
    state.lower = -math.inf
    found = plan_as_one_model(study, clock, state, (so_far.plan.starts, so_far.plan.forecast))
    if isinstance(found, Ending):
        state.lower, state.upper = lower, upper
        is_cut_short = found.condition in ("time_limit", "user_interrupt")
        return (
            replace(so_far, ending=replace(found, reason=so_far.ending.reason))
            if is_cut_short
            else so_far
        )
    best = found
    if state.upper > upper:
        best, bounds.calendar_lower = so_far, so_far.bounds.calendar_lower
    state.lower, state.upper = max(state.lower, lower), min(state.upper, upper)
    for step in found.bounds.log:
        known = {
            "lower_bound": max(step["lower_bound"], lower),
            "upper_bound": min(step["upper_bound"], upper),
        }
        bounds.log.append(step | known | {"iteration": len(bounds.log) + 1})
    return replace(best, bounds=bounds, ending=bounds.verdict(lambda: found.ending))


def with_enough_tangents(study: Study, result: Result, clock: Clock, state: RunState) -> Result:
    """Plans again while it is the quadratic costs that keep the gap open."""
    while result.ending.reason == TOO_FEW_TANGENTS and result.ending.condition == "suboptimal":
        study = with_more_tangents(study, result.plan.forecast, result.plan.worst)
        if study.cost_segments > tuning.COST_SEGMENTS[1]:
            break
        state.paths["more tangents"] += 1
        result = go_on_as_one_model(study, result, clock, state)
    return result


def _build(rules: RuleBook, clock: Clock, state: RunState) -> BuiltModel:
    with clock.phase("build"):
        built = build_model(rules)
        if rules.study.options.accelerate:
            state.paths["direct build"] += built.source == "direct"
            state.paths["tightening rows"] += bool(built.problem.tightening.any())
            state.paths["flows eliminated"] += built.reduction.eliminates_flows
    return built


def _schedule_of(
    built: BuiltModel, starts: Starts, tables: Tables, clock: Clock
) -> np.ndarray | None:
    """A job that has to be done, and has no start there, is placed where the statuses allow."""
    held = Held(built)
    for job in built.study.jobs:
        if len(starts[job.key]) or job.skip_cost is not None:
            held.starts(job, list(starts[job.key]))
    for component in UNITS:
        if (status := tables.get((component, "status"))) is not None:
            held.series(f"{component}-status", status)
    return held.completed(clock)
