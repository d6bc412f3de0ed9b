"""The worst case of a schedule that is already on the network, whoever made it."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd
import pypsa

from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.execution import progress
from pypsa_jumuc.intake.given_options import other_options
from pypsa_jumuc.intake.reading import Jobs, read_study
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.model.solution import SolutionWriter
from pypsa_jumuc.replanning.given_schedule import model_of_schedule, read_schedule
from pypsa_jumuc.replanning.stored_study import options_of_plan, require_own_function
from pypsa_jumuc.results import record, shedding
from pypsa_jumuc.results.table import ResultTable
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.robust.subproblem.certificate import Certificate
from pypsa_jumuc.signatures import AssessOptions, names
from pypsa_jumuc.study.empty_assets import without_empty_assets
from pypsa_jumuc.study.memory import refuse_too_large_to_dispatch
from pypsa_jumuc.study.study import Study

logger = logging.getLogger(__name__)

DEFAULT_GAP = 0.0004


class Assessment(pd.Series):
    """The figures of `n.jumuc.assess()`. Its `shedding` tells when, where and behind what."""

    _metadata: ClassVar[list[str]] = ["_name", "shedding"]
    shedding: pd.DataFrame


def study_of_schedule(n: pypsa.Network, given: Mapping[str, Any], options: type) -> Study:
    resumption = None if "snapshots" in given else record.resumption(record.find(n))
    study = read_study(n, options_as_planned(n, given, options), Jobs.AS_SCHEDULED, resumption)
    refuse_too_large_to_dispatch(study)
    return study


def options_as_planned(n: pypsa.Network, given: Mapping[str, Any], options: type) -> dict[str, Any]:
    """Of the `options` that a call takes, those that are not given are the stored plan's."""
    other_options(given, allowed := names(options)).raise_if_any()
    if not record.find(n):
        return dict(given)
    if "extra_functionality" in allowed:
        require_own_function(n, given)
    # Pinned jobs may run past the horizon, so `maintenance` decides which jobs there are.
    inherited = {"maintenance", *allowed}
    return {k: v for k, v in options_of_plan(n).items() if k in inherited} | dict(given)


@one_blas_thread()
def assess(n: pypsa.Network, **options: Any) -> Assessment:
    clock, state = Clock(), RunState()
    options["gap"] = options.get("gap") or DEFAULT_GAP
    study = without_empty_assets(study_of_schedule(n, options, AssessOptions))
    schedule = read_schedule(n, study)
    clock = clock.within(study.options.time_limit)
    with progress.display(state, clock, study):
        built, x = model_of_schedule(study, schedule)
        state.activity = "worst case"
        certificate = Certificate(built.reduced, x, Clock())
        with progress.stopping_on_ctrl_c(clock), contextlib.suppress(OutOfTime):
            certificate.tighten(study.options.gap, clock)
        worst = certificate.worst
        state.lower, state.upper = worst.cost, certificate.upper
        cost, shed = worst.cost, pd.DataFrame(columns=shedding.COLUMNS)
        if worst.feasible:
            solved = SolutionWriter(built, certificate).write(worst.scenario)
            cost, shed = solved.costs["total"], shedding.find_shedding(study, solved)

    gap = relative_gap(cost, certificate.upper)
    if not worst.feasible:
        logger.warning(
            "In some scenario within the budgets, this schedule has no feasible dispatch."
        )
    elif gap > study.options.gap:
        logger.warning("The proven bound stays %.3g %% above the worst scenario found.", 100 * gap)
    if not shed.empty:
        logger.warning("%s", shedding.describe_shedding(n, shed))
    figures = {
        "worst_case_cost": cost * study.money,
        "upper_bound": certificate.upper * study.money,
        "gap": gap,
        "shed_energy": shedding.shed_energy(n, shed) if worst.feasible else math.nan,
        "runtime": clock.elapsed,
    }
    result = Assessment(figures, dtype=float, name="assessment")
    result.shedding = ResultTable(shed)
    return result
