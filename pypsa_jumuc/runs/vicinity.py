"""The part of a plan that may change when one job moves."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.build import BuiltModel


def around(study: Study, job: Job, starts: Iterable[int], hours: float) -> np.ndarray:
    """Marks the snapshots within `hours` of these outages, or as many as the unit needs to turn."""
    steps = 1
    if job.component in UNITS:
        unit = study.network.c[job.component].static.loc[job.name]
        steps += int(max(unit.min_up_time, unit.min_down_time) * unit.committable)
    positions, ends = np.arange(len(study.hours)), study.hours.cumsum()
    near = np.zeros(len(positions), dtype=bool)
    for first in starts:
        last = job.end[first]
        near |= (positions >= first - steps) & (positions <= last + steps)
        near |= (ends > ends[first] - study.hours[first] - hours) & (ends <= ends[last] + hours)
    return near


def marked(built: BuiltModel, labels: np.ndarray) -> np.ndarray:
    """The columns of x that have these labels of the model."""
    return np.isin(built.layout.x, labels)


def statuses(built: BuiltModel) -> np.ndarray:
    """Marks the columns of x that say whether a unit runs."""
    return marked(built, built.model.all_labels(*(f"{c}-status" for c in UNITS)))
