"""The main job, from the network to its stored plan."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import pypsa

from pypsa_jumuc.inputs.checks import warn_of_traps
from pypsa_jumuc.inputs.options import Options
from pypsa_jumuc.inputs.study import read_study
from pypsa_jumuc.model.build import build_model
from pypsa_jumuc.model.conflicts import refuse_conflicts
from pypsa_jumuc.results import views
from pypsa_jumuc.results.store import store_outcome
from pypsa_jumuc.robust.iccg import Run
from pypsa_jumuc.robust.settings import Settings, State
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.runs import progress
from pypsa_jumuc.runs.history import working_copy

logger = logging.getLogger(__name__)

# Storing takes about this share of the time that building took.
_STORING_SHARE = 0.4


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
    clock, state = Clock(), State()
    study = read_study(n, {"snapshots": snapshots, **options})
    if study.options.time_limit is not None:
        clock = clock.within(study.options.time_limit - clock.elapsed)
    warn_of_traps(n, study.snapshots, study.loads)

    with progress.display(state, clock, study.options.progress):
        try:
            with clock.phase("build"):
                network, had_history = working_copy(n, study.snapshots)
                built = build_model(network, study)
                refuse_conflicts(built, clock)
                problem = built.reduced if study.options.accelerate else built.problem
        except KeyboardInterrupt:
            return "warning", "user_interrupt"
        with progress.stopping_on_ctrl_c(clock):
            solving = clock.keeping_back(_STORING_SHARE * clock.elapsed)
            outcome = Run(problem, _settings(study.options), solving, state).run()
            if outcome.best is None or outcome.condition in ("infeasible", "unbounded"):
                logger.warning("No schedule was found. %s", outcome.reason)
                return "warning", outcome.condition
            state.activity, state.lower = "storing the plan", outcome.lower
            try:
                store_outcome(n, built, outcome, had_history, clock)
            except SolverFailure as failure:
                logger.warning("No schedule was stored. %s", failure)
                return "warning", "internal_solver_error"

    if outcome.reason:
        logger.warning(
            "The gap is not closed: the bounds are %s and %s. %s",
            f"{outcome.lower:,.2f}", f"{outcome.best.upper:,.2f}", outcome.reason,
        )  # fmt: skip
    for sentence in views.slack_warnings(n):
        logger.warning("%s", sentence)
    return "ok", outcome.condition


def _settings(options: Options) -> Settings:
    gap, inexact = options.gap, options.method == "iccg"
    default_master_gap = 0.7 * gap if inexact else gap / 20
    return Settings(
        gap=gap,
        inexact=inexact,
        master_gap=default_master_gap if options.master_gap is None else options.master_gap,
        master_gap_factor=options.master_gap_factor,
        inexact_gap=options.inexact_gap or min(0.75 * gap, 0.99 * gap / (1 + gap)),
        master_time_limit=options.master_time_limit,
        oa_gap=options.oa_gap,
        max_iterations=int(options.max_iterations),
        certify=bool(options.certify),
        accelerate=bool(options.accelerate),
        solver_name=options.solver_name,
        solver_options=options.solver_options or {},
    )
