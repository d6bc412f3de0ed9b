"""The main job, from the network to its stored plan."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd
import pypsa

from pypsa_jumuc.api.one_model import go_on_as_one_model, plan_as_one_model, with_enough_tangents
from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.decomposition.division import Division, divide
from pypsa_jumuc.decomposition.loop import NOT_SHARED, STALLED
from pypsa_jumuc.decomposition.run import plan_in_pieces
from pypsa_jumuc.execution import progress
from pypsa_jumuc.intake import traps
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.results import views
from pypsa_jumuc.results.store import Result, write_plan
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.rules import Calendar, SingleCircuits
from pypsa_jumuc.rules.single_circuits import warn_of_joint_exposure
from pypsa_jumuc.scheduling.conflicts import why_infeasible, with_room_for_jobs
from pypsa_jumuc.signatures import PlanOptions, spelled_out
from pypsa_jumuc.study.memory import most_snapshots_to_plan
from pypsa_jumuc.study.study import Study

logger = logging.getLogger(__name__)

_SECONDS_TO_EXPLAIN = 2.0
_FAILED = "internal_solver_error"


@spelled_out(PlanOptions)
@one_blas_thread()
def optimize(
    n: pypsa.Network,
    snapshots: pd.Index | Sequence[Any] | None = None,
    **options: Unpack[PlanOptions],
) -> tuple[str, str]:
    """Plan outages and commitment for the worst forecast errors, and store the plan on `n`.

    `n.jumuc_optimize(...)` and `pypsa_jumuc.optimize(n, ...)` are the same call. Read the plan
    from `n.jumuc`. The budgets and the limits on each snapshot take a number, or a series by
    snapshot. Budgets of 0 plan for the forecast alone. No option is taken over from an earlier
    plan, and a warning names each rule that is dropped.

    Parameters
    ----------
    n
        The network, with its jobs and forecast errors.
    snapshots
        The snapshots to plan; all by default. A subset continues from the results before it.

    Returns
    -------
    status : str
        "ok" comes with a plan. After "warning" there is none, and the network is untouched.
    condition : str
        "optimal" if the bounds are within `gap`. After "time_limit", "user_interrupt" (Ctrl-C)
        or "suboptimal", the bounds of a plan are true but further apart, and `summary.reason`
        says why. "uncertified" follows `certify=False`. Without a plan, it may also be
        "infeasible", "unbounded" or "internal_solver_error".

    Raises
    ------
    InputError
        For input that cannot be used, and for rules that conflict.
    """
    clock, state = Clock(), RunState()
    with clock.phase("read"):
        study = read_study(n, {"snapshots": snapshots, **options})
    if study.options.time_limit is not None:
        clock = clock.within(study.options.time_limit - clock.elapsed)
    traps.warn_of_extendables(n)
    traps.warn(study)
    traps.warn_of_dropped_rules(n, study)
    division = divide(study)

    with progress.display(state, clock, study):
        try:
            study = with_room_for_jobs(study, clock)
            result = _plan(n, study, division, clock, state)
            may_yield = SingleCircuits.applies(study) and study.joint_exposure_hours != math.inf
            if is_infeasible(result) and may_yield:
                study, state.lower = replace(study, joint_exposure_hours=math.inf), -math.inf
                result = _plan(n, study, division, clock, state)
            if isinstance(result, Ending):
                return tell_of_failure(result, study, clock, division is None)
        except KeyboardInterrupt:
            if clock.interrupt.is_set():  # The second Ctrl-C, which gives up the result.
                raise
            return "warning", "user_interrupt"
    return tell_of_plan(n, Calendar(study, result.plan.starts))


def is_infeasible(result: Result | Ending) -> bool:
    return isinstance(result, Ending) and result.condition == "infeasible"


def tell_of_failure(
    ending: Ending, study: Study, clock: Clock, is_one_model: bool
) -> tuple[str, str]:
    """Raises InputError if it is the rules on jobs or on commitment that conflict."""
    explaining = clock.grace(_SECONDS_TO_EXPLAIN)
    cause = why_infeasible(study, explaining, is_one_model) if is_infeasible(ending) else ""
    logger.warning("No schedule was found. %s", f"{ending.reason} {cause}".strip())
    return "warning", ending.condition


def tell_of_plan(n: pypsa.Network, calendar: Calendar) -> tuple[str, str]:
    """Warns of what the plan that was just stored leaves open or gives up."""
    summary = views.summary(n, stale=False)
    if summary.reason:
        logger.warning(
            "The gap is not closed: the bounds are %s and %s. %s",
            f"{summary.lower_bound:,.2f}", f"{summary.upper_bound:,.2f}", summary.reason,
        )  # fmt: skip
    for sentence in views.slack_warnings(n):
        logger.warning("%s", sentence)
    warn_of_joint_exposure(calendar)
    return "ok", summary.condition


def _plan(
    n: pypsa.Network, study: Study, division: Division | None, clock: Clock, state: RunState
) -> Result | Ending:
    """It stores the plan. An ending alone says why there is none."""
    with progress.stopping_on_ctrl_c(clock):
        if division is None:
            result = plan_as_one_model(study, clock, state)
        else:
            result = plan_in_pieces(study, division, clock, state)
        may_be_whole = division is not None and division.may_be_one_model
        if result is NOT_SHARED:
            may_be_whole = len(study.snapshots) <= most_snapshots_to_plan(study)
        if may_be_whole and isinstance(result, Result) and result.ending is STALLED:
            state.paths["one model after pieces"] += 1
            result = go_on_as_one_model(study, result, clock, state)
        elif may_be_whole and isinstance(result, Ending) and result.condition == _FAILED:
            result = plan_as_one_model(study, clock, state)
        if isinstance(result, Ending):
            return result
        result = with_enough_tangents(study, result, clock, state)
        state.activity = "storing the plan"
        write_plan(n, study, result, clock)
    return result
