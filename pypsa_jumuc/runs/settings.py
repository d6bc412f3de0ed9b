"""The user's options as the algorithm's settings."""

from __future__ import annotations

from pypsa_jumuc.inputs.options import Options
from pypsa_jumuc.robust.settings import Settings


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
    )
