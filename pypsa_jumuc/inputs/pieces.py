"""A study cut to some of its snapshots, for horizons that are planned piece by piece."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc.inputs import network, past
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.study import Study


def cut(
    study: Study, part: slice, state: past.State | None = None, jobs: Iterable[Job] = ()
) -> Study:
    """The piece starts from `state`, which `past.state_after` gives; else as the study does.

    `jobs` count in the piece's positions. Limits over the whole horizon, such as `e_sum_max`, are
    for the caller to share out.
    """
    snapshots = study.snapshots[part]
    private = network.inputs_of(study.network, snapshots)
    past.start_from(private, state or {})

    def rows(owner: Any) -> dict[str, Any]:
        """All fields with a row for each snapshot."""
        return {
            name: value.iloc[part] if isinstance(value, pd.DataFrame) else value[part]
            for name, value in vars(owner).items()
            if isinstance(value, np.ndarray | pd.DataFrame)
        }

    return replace(
        study,
        **rows(study),
        network=private,
        snapshots=snapshots,
        jobs=list(jobs),
        limits=limits_in(study.limits, part),
        loads=replace(study.loads, **rows(study.loads)),
        sources=replace(study.sources, **rows(study.sources)),
        emergency={component: table.iloc[part] for component, table in study.emergency.items()},
    )


def limits_in(limits: Any, part: slice) -> Any:
    """Cuts each series among the rules' options, as read or as stored, to some snapshots."""
    if isinstance(limits, dict):
        return {name: limits_in(value, part) for name, value in limits.items()}
    return limits[part] if isinstance(limits, np.ndarray | list) else limits
