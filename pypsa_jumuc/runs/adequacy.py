"""The risk of lost load with the planned outages, with the requested ones, or with none."""

from __future__ import annotations

import logging
from typing import Any

import pandas as pd
import pypsa
from matplotlib.axes import Axes

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.inputs.jobs import Job, requested_loss
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.study import Study, read_study
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.adequacy import Adequacy, adequacy_of, plot_calendars

logger = logging.getLogger(__name__)

_CALENDARS = ("planned", "reported", "none")


def adequacy(n: pypsa.Network, maintenance: str | None = None, snapshots: Any = None) -> Adequacy:
    stored = record.find(n)
    if maintenance is None:
        maintenance = "planned" if stored else "reported"
    if not (isinstance(maintenance, str) and maintenance in _CALENDARS):
        raise InputError(f"maintenance is {maintenance!r}. Give 'planned', 'reported' or 'none'.")
    study = _study(n, snapshots)
    lost: dict[str, pd.DataFrame] = {}
    if maintenance == "planned":
        lost = {component: views.lost_share(n, component) for component in UNITS}
        if len(unplanned := study.snapshots.difference(lost["Generator"].index)):
            raise InputError(
                f"The plan does not cover {unplanned[0]}. Give snapshots that it covers, or pass "
                "maintenance='reported'."
            )
        lost = {component: table.loc[study.snapshots] for component, table in lost.items()}
    elif maintenance == "reported":
        lost = requested_loss(study)
        if undated := [job.label for job in study.jobs if not _is_requested(job)]:
            logger.warning("No start is requested for %s, so the risk omits it.", listing(undated))
    if "forced_outage_rate" not in n.c["Generator"].static:
        logger.warning("No generator has a forced_outage_rate, so none is taken to fail.")
    return adequacy_of(study.network, study.snapshots, lost)


def plot_adequacy(n: pypsa.Network, ax: Axes | None = None) -> Axes:
    """Risk and reserve by week, requested against planned."""
    calendars = {}
    if not record.find(n) or any(map(_is_requested, _study(n, None).jobs)):
        calendars["requested"] = adequacy(n, "reported")
    if record.find(n):
        calendars["planned"] = adequacy(n, "planned")
    return plot_calendars(calendars, ax)


def _study(n: pypsa.Network, snapshots: Any) -> Study:
    if snapshots is None:
        snapshots = record.planned_snapshots(n, record.find(n))
    return read_study(n, {"snapshots": snapshots})


def _is_requested(job: Job) -> bool:
    return job.reported is not None or job.in_progress
