"""The main job, from the network to its stored plan."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pypsa

from pypsa_jumuc.decomposition.division import piece_edges
from pypsa_jumuc.decomposition.run import plan_in_pieces
from pypsa_jumuc.execution import progress
from pypsa_jumuc.intake import traps
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.model.build import BuiltModel, build_model
from pypsa_jumuc.model.solve import settings_of, solve
from pypsa_jumuc.replanning.idle_moves import return_idle_moves
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.store import read_plan, write_plan
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.run import Outcome
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.rules import Calendar, RuleBook, SingleCircuits
from pypsa_jumuc.rules.single_circuits import warn_of_joint_exposure
from pypsa_jumuc.scheduling.conflicts import why_infeasible, with_room_for_jobs
from pypsa_jumuc.study.study import Study

logger = logging.getLogger(__name__)

# Storing takes about this share of the time that reading and building took.
_STORING_SHARE = 0.8
_SECONDS_TO_EXPLAIN = 2.0


def optimize(
    n: pypsa.Network, snapshots: Sequence[Any] | None = None, **options: Any
) -> tuple[str, str]:
    """Plan maintenance and commitment for the worst forecast errors, and store the plan on `n`.

    Parameters
    ----------
    n
        The network. Jobs and forecast errors are attributes of its components.
    snapshots
        The snapshots to plan; all by default.
    **options
        Such as `load_budget`, `renewable_budget`, `crews`, `reserve_factor`, `gap` and
        `time_limit`. docs/reference.md lists them all.

    Returns
    -------
    status, condition
        `("ok", "optimal")` if the proven gap is within `gap`. Any other `"ok"` comes with a
        usable plan; after a `"warning"` the network is untouched.

    Raises
    ------
    InputError
        For input that cannot be used, and for rules that conflict.
    """
    clock, state = Clock(), RunState()
    study = read_study(n, {"snapshots": snapshots, **options})
    if study.options.time_limit is not None:
        clock = clock.within(study.options.time_limit - clock.elapsed)
    traps.warn(study)
    traps.warn_of_dropped_rules(n, study)
    edges = piece_edges(study)

    with progress.display(state, clock, study):
        try:
            study = with_room_for_jobs(study, clock)
            failure = _plan(n, study, edges, clock, state)
            may_yield = SingleCircuits.applies(study) and study.joint_exposure_hours != math.inf
            if failure and failure.condition == "infeasible" and may_yield:
                study, state.lower = replace(study, joint_exposure_hours=math.inf), -math.inf
                failure = _plan(n, study, edges, clock, state)
            if failure and failure.condition == "infeasible":
                cause = why_infeasible(study, clock.grace(_SECONDS_TO_EXPLAIN), edges is None)
                failure = replace(failure, reason=f"{failure.reason} {cause}".strip())
        except KeyboardInterrupt:
            if clock.interrupt.is_set():  # The second Ctrl-C, which gives up the result.
                raise
            return "warning", "user_interrupt"
    if failure is not None:
        logger.warning("No schedule was found. %s", failure.reason)
        return "warning", failure.condition

    summary = views.summary(n, stale=False)
    if summary.reason:
        logger.warning(
            "The gap is not closed: the bounds are %s and %s. %s",
            f"{summary.lower_bound:,.2f}", f"{summary.upper_bound:,.2f}", summary.reason,
        )  # fmt: skip
    for sentence in views.slack_warnings(n):
        logger.warning("%s", sentence)
    warn_of_joint_exposure(Calendar(study, record.starts(n, study)))
    return "ok", summary.condition


def _plan(
    n: pypsa.Network, study: Study, edges: list[int] | None, clock: Clock, state: RunState
) -> Ending | None:
    """Stores the plan, or says why there is none."""
    if edges is not None:
        return plan_in_pieces(n, study, edges, clock, state)
    rules = RuleBook(study).anticipating()
    built = _build(rules, clock, state)
    storing = _STORING_SHARE * clock.elapsed
    while True:
        with progress.stopping_on_ctrl_c(clock):
            outcome = solve(built, settings_of(study.options), clock.keeping_back(storing), state)
            if outcome.best is None:
                return outcome.ending
            out = built.out(outcome.best.x)
            # Some rules have too many rows to write down, and may have lacked those of this plan.
            if not rules.learn_breaches(out) + rules.learn_topologies(out):
                outcome = return_idle_moves(built, rules, outcome, clock.keeping_back(storing))
                return _store(n, built, outcome, clock)
        if outcome.ending.condition in ("time_limit", "user_interrupt"):
            reason = (
                "The best one so far breaks max_lolp, the reserve or a rule on single circuits."
            )
            return replace(outcome.ending, reason=reason)
        built, state.upper = _build(rules, clock, state), math.inf
        state.paths["rows learnt from a plan"] += 1


def _build(rules: RuleBook, clock: Clock, state: RunState) -> BuiltModel:
    with clock.phase("build"):
        built = build_model(rules)
        if rules.study.options.accelerate:
            state.paths["direct build"] += built.source == "direct"
            state.paths["tightening rows"] += bool(built.problem.tightening.any())
            state.paths["flows eliminated"] += built.reduction.eliminates_flows
    return built


def _store(n: pypsa.Network, built: BuiltModel, outcome: Outcome, clock: Clock) -> Ending | None:
    best = outcome.best
    assert best is not None
    outcome.record.state.activity = "storing the plan"
    try:
        plan = read_plan(built, best)
    except SolverFailure as failure:
        return Ending("internal_solver_error", str(failure))
    write_plan(n, built.study, plan, outcome.record.figures(outcome.ending, best.worst.cost), clock)
    return None
