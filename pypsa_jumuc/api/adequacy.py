"""The risk of lost load with the planned outages, with the requested ones, or with none."""

from __future__ import annotations

import logging
from typing import Any

import pandas as pd
import pypsa
from matplotlib.axes import Axes

from pypsa_jumuc.adequacy.fleet import Losses
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.attributes.timeline import NEARLY, Timeline
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.intake import traps
from pypsa_jumuc.intake.reading import Jobs, read_study
from pypsa_jumuc.joblist.job_table import jobs_table, label_of
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.adequacy import Adequacy, adequacy_of, plot_calendars
from pypsa_jumuc.study.network import in_first_scenario, scenarios_of
from pypsa_jumuc.study.study import Study

logger = logging.getLogger(__name__)

_CALENDARS = ("planned", "reported", "none")


def adequacy(n: pypsa.Network, maintenance: str | None = None, snapshots: Any = None) -> Adequacy:
    if n.has_scenarios:
        weights = n.scenario_weightings["weight"]
        each = [
            weights[s] * adequacy(one, maintenance, snapshots) for s, one in scenarios_of(n).items()
        ]
        return Adequacy(sum(each) / weights.sum())
    stored = record.find(n)
    if maintenance is None:
        maintenance = "planned" if stored else "reported"
    if not (isinstance(maintenance, str) and maintenance in _CALENDARS):
        raise InputError(f"maintenance is {maintenance!r}. Give 'planned', 'reported' or 'none'.")
    if snapshots is None:
        snapshots = record.planned_snapshots(n, stored)
    study = read_study(n, {"snapshots": snapshots}, Jobs.NONE)
    losses: Losses = {}
    if maintenance == "planned":
        losses = planned_losses(n, study.snapshots)
    elif maintenance == "reported":
        losses = _requested_losses(n, study)
    traps.tell_what_counts(study)
    if "forced_outage_rate" not in n.c["Generator"].static:
        logger.warning("No generator has a forced_outage_rate, so none is taken to fail.")
    return adequacy_of(study.network, study.snapshots, study.accreditation, losses)


def risk_of_plan(n: pypsa.Network, snapshots: pd.Index) -> Adequacy:
    """As `adequacy()`, but it says nothing of what counts."""
    study = read_study(n, {"snapshots": snapshots}, Jobs.NONE)
    return adequacy_of(study.network, snapshots, study.accreditation, planned_losses(n, snapshots))


def plot_adequacy(n: pypsa.Network, ax: Axes | None = None) -> Axes:
    """Risk and reserve by week, requested against planned."""
    calendars = {}
    if not record.find(n) or jobs_table(in_first_scenario(n)).start.notna().any():
        calendars["requested"] = adequacy(n, "reported")
    if record.find(n):
        calendars["planned"] = adequacy(n, "planned")
    return plot_calendars(calendars, ax)


def planned_losses(n: pypsa.Network, snapshots: pd.Index) -> Losses:
    lost = pd.concat(
        {component: views.lost_share(n, component) for component in MAINTAINED}, axis=1
    )
    if len(unplanned := snapshots.difference(lost.index)):
        raise InputError(
            f"The plan does not cover {unplanned[0]}. Give snapshots that it covers, or pass "
            "maintenance='reported'."
        )
    return {asset: share.to_numpy() for asset, share in lost.loc[snapshots].items() if share.any()}


def _requested_losses(n: pypsa.Network, study: Study) -> Losses:
    """Each job's first event at its requested start, whatever the rules and earlier plans say."""
    time = Timeline(n, study.snapshots)
    losses: Losses = {}
    for request in (r for r in study.requests.values() if r.start is not None):
        positions, began = time.planned, time.hour(request.start)
        out = (positions >= time.position(request.start)) & (
            time.begins[positions] < began + request.duration * NEARLY
        )
        losses[request.asset] = losses.get(request.asset, 0.0) + request.share * out
    if undated := [label_of(row, r) for row, r in study.requests.items() if r.start is None]:
        logger.warning("No start is requested for %s, so the risk omits it.", listing(undated))
    return losses
