"""Solves a built model with i-C&CG, under the user's options."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_jumuc.cores import usable_cores
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.held import Held
from pypsa_jumuc.options import Options
from pypsa_jumuc.robust.master.restricted import RestrictedMaster
from pypsa_jumuc.robust.run import Outcome, Run
from pypsa_jumuc.robust.state import RunState, Settings


def solve(
    built: BuiltModel,
    settings: Settings,
    clock: Clock,
    state: RunState,
    held: Held | None = None,
    known: RestrictedMaster | None = None,
    start: np.ndarray | None = None,
) -> Outcome:
    """`held` keeps a part of the schedule. It goes on from the master `known`, and from `start`."""
    problem, model, form = built.reduced, built.problem, None
    if held is not None:
        problem, model = (
            replace(p, x=held.applied_to(p.x), outage_starts=()) for p in (problem, model)
        )
    elif not settings.accelerate:
        form = built.in_linopy()
    run = Run(problem, settings, clock, state, model)
    return run.run(known and known.for_bounds_of(problem), form, start)


def settings_of(options: Options) -> Settings:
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
        cores=int(options.threads or usable_cores()),
    )
