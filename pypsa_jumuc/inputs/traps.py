"""Warnings of inputs that are legal and seldom meant, and notes on jobs that are left out."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.forecasts import Forecast
from pypsa_jumuc.inputs.jobs import standing
from pypsa_jumuc.inputs.request import ATTRIBUTE_OF
from pypsa_jumuc.inputs.schema import ATTRIBUTES, UNITS
from pypsa_jumuc.inputs.study import Study

logger = logging.getLogger(__name__)

_JOB_ATTRIBUTES = [name for name in ATTRIBUTE_OF.values() if name in ATTRIBUTES]


def warn(study: Study) -> None:
    _warn_of_units(study.network, study.snapshots, study.loads)
    _warn_of_the_clock(study)
    for reason in (standing.BEFORE, standing.AFTER, standing.PUT_OFF):
        if rows := [row for row, why in study.left_out.items() if why == reason]:
            names = listing(row.partition(":")[2] for row in rows)
            logger.warning("Maintenance that is left out, as it lies %s: %s.", reason, names)


def _warn_of_the_clock(study: Study) -> None:
    snapshots = study.snapshots
    if not study.jobs or not isinstance(snapshots, pd.DatetimeIndex):
        return
    steps = np.diff(snapshots.to_numpy()) / np.timedelta64(1, "h")
    if (differs := ~np.isclose(steps, study.hours[:-1], rtol=1e-4)).any():
        first = differs.argmax()
        logger.warning(
            "The snapshot %s lasts %g h by the clock, but its weighting is %g, so hours of "
            "maintenance are ambiguous. They count by snapshot_weightings.generators, as in "
            "PyPSA. Set the weightings to the snapshots' lengths to count by the clock.",
            snapshots[first], steps[first], study.hours[first],
        )  # fmt: skip


def _says_nothing(value: Any) -> bool:
    return values.is_unset(value) or value is False


def _warn_of_units(n: pypsa.Network, snapshots: pd.Index, loads: Forecast) -> None:
    def name(component: str, affected: pd.Series, text: str) -> None:
        if affected.any():
            logger.warning("%s %s: %s", component, listing(affected.index[affected]), text)

    for component in UNITS:
        static = values.active(n, component)
        if static.empty:
            continue
        committable = static.committable.astype(bool)
        least = values.dense(n, component, "p_min_pu", snapshots, static.index).min()
        for switch, ramp, effect in (
            ("ramp_limit_start_up", "ramp_limit_up", "stop only from"),
            ("ramp_limit_shut_down", "ramp_limit_down", "start only at"),
        ):
            limit = values.dense(n, component, ramp, snapshots, static.index).min()
            name(
                component,
                committable & static[switch].isna() & (1 - limit > least),
                f"{switch} is unset, which PyPSA reads as 1. The unit can then {effect} an "
                f"output of 1 - {ramp} or more. Set {switch}.",
            )
            name(
                component,
                committable & (static[switch] < least - 1e-9),
                f"{switch} is below p_min_pu, so the unit can never switch that way.",
            )
        ours = static.columns.intersection(_JOB_ATTRIBUTES)
        name(
            component,
            ~static.maintainable.astype(bool) & ~static[ours].map(_says_nothing).all(axis=1),
            "maintainable is False, so the maintenance attributes have no effect.",
        )
        if loads.penalty.size:
            cost = values.dense(n, component, "marginal_cost", snapshots, static.index)
            dearer = cost.gt(loads.penalty.min(axis=1), axis=0).any()
            curves = n.c[component].piecewise.get("marginal_cost", pd.DataFrame())
            if not curves.empty:
                top = curves.xs("marginal_cost", axis=1, level="attribute").max()
                dearer |= top.reindex(static.index) > loads.penalty.min(axis=None)
            name(
                component,
                dearer,
                "marginal_cost is above the shedding_cost of a load, "
                "which will be shed before this unit runs.",
            )
