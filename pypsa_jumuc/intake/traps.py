"""Warnings of inputs that are legal and seldom meant, and notes on jobs that are left out."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import naming, stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import ATTRIBUTES, BRANCHES, SIZES, UNITS
from pypsa_jumuc.errors import Faults, listing
from pypsa_jumuc.joblist.request import ATTRIBUTE_OF
from pypsa_jumuc.jobs import standing
from pypsa_jumuc.options import RULE_OPTIONS
from pypsa_jumuc.rules import RULES
from pypsa_jumuc.study.forecasts import BUDGET_OPTIONS, Forecast, fitted_budget
from pypsa_jumuc.study.security import branch_graph
from pypsa_jumuc.study.study import Study

logger = logging.getLogger(__name__)

_OTHER_LIMITS = (
    "max_unserved_energy",
    "contingencies",
    "max_bus_angle",
    "extra_functionality",
    "transmission_losses",
)
_UNLIMITED = 100
_JOB_ATTRIBUTES = [name for name in ATTRIBUTE_OF.values() if name in ATTRIBUTES]


def warn(study: Study) -> None:
    _warn_of_units(study.network, study.snapshots, study.loads)
    _warn_of_branches(study)
    _warn_of_errors(study)
    if any(rule.counts_capacity and rule.applies(study) for rule in RULES):
        tell_what_counts(study)
        _warn_of_unlimited_units(study)
    warn_of_jobs(study)


def warn_of_jobs(study: Study) -> None:
    for doubt in (doubt for rule in RULES for doubt in rule.doubts(study)):
        logger.warning("%s", doubt)
    _warn_of_the_clock(study)
    for reason in (standing.BEFORE, standing.AFTER, standing.PUT_OFF):
        if rows := [row for row, why in study.left_out.items() if why == reason]:
            names = listing(row.partition(":")[2] for row in rows)
            logger.warning("Maintenance that is left out, as it lies %s: %s.", reason, names)


def warn_of_dropped_rules(n: pypsa.Network, study: Study) -> None:
    """A call plans with its own options, and inherits none from the plan that it replaces."""
    earlier = (stored.plan(n) or {}).get("options", {})
    unset = [name for name in RULE_OPTIONS if name not in study.limits]
    unset += [name for name in _OTHER_LIMITS if getattr(study.options, name) is None]
    dropped = [name for name in unset if earlier.get(name) not in (None, False, [])]
    for component, option in BUDGET_OPTIONS.items():
        budget = study.forecasts[component].budget
        if (
            getattr(study.options, option) is None
            and np.max(earlier.get(option) or 0) > budget.max()
        ):
            dropped += [option] * bool(len(study.forecasts[component].uncertain))
    if dropped:
        logger.warning(
            "The plan on this network had %s, which this call leaves out. Pass each again to keep "
            "it.", listing(dropped, len(dropped)),
        )  # fmt: skip


def tell_what_counts(study: Study) -> None:
    """In one line. It is a warning if anything was left out by our own reading of the network."""
    n, accreditation = study.network, study.accreditation
    firm, loads = accreditation.firm(n, study.snapshots), values.active(n, "Load")
    counted = pd.concat(firm, axis=1).max()
    counted = counted[counted > 0]
    load = accreditation.load(n, study.snapshots).sum(axis=1).max()

    def uncounted(component: str, names: pd.Index | None = None) -> list[str]:
        feeding = accreditation.installed(n, study.snapshots, component).max() > 0
        idle = feeding.index[feeding & ~(firm[component].max() > 0)]
        return [repr(name) for name in idle if names is None or name in names]

    elsewhere = loads.bus[~loads.bus.isin(accreditation.buses)].map(n.c["Bus"].static.carrier)
    guessed = {
        "standing for shedding": uncounted("Generator", accreditation.shedding.index),
        "fed by storage alone": [
            name for c, names in accreditation.storage_fed.items() for name in uncounted(c, names)
        ],
        f"load of the carrier {listing(map(repr, elsewhere.unique()))}": [
            repr(name) for name in elsewhere.index
        ],
    }
    named = {name for names in guessed.values() for name in names}
    others = [name for component in firm for name in uncounted(component) if name not in named]
    left_out = guessed | {"storage, or with a capacity_credit of 0": others}
    clauses = [f"{listing(names, 3)} ({why})" for why, names in left_out.items() if names]
    logger.log(
        logging.WARNING if named else logging.INFO,
        "The reserve and the risk count %s with up to %s MW, against up to %s MW of load.%s",
        naming.counted(len(counted), "unit"), naming.amount(counted.sum()), naming.amount(load),
        f" Not counted: {'; '.join(clauses)}. capacity_credit and a bus's carrier overrule that."
        * bool(clauses),
    )  # fmt: skip


def warn_of_extendables(n: pypsa.Network) -> None:
    count = sum(len(values.flagged(n, c, f"{size}_extendable")) for c, size in SIZES.items())
    if count:
        size, why = ("*_nom_opt", "is") if values.has_optimal_sizes(n) else ("*_nom", "is not")
        logger.warning(
            "The plan takes %s at %s, as the network %s solved for its sizes. It builds nothing, "
            "so capital costs and limits on expansion have no effect.",
            naming.counted(count, "extendable asset"), size, why,
        )  # fmt: skip


def _warn_of_unlimited_units(study: Study) -> None:
    n, accreditation = study.network, study.accreditation
    peak = accreditation.load(n, study.snapshots).sum(axis=1).max()
    for component, size in accreditation.firm(n, study.snapshots).items():
        if peak > 0 and (unlimited := size.min() >= _UNLIMITED * peak).any():
            logger.warning(
                "%s %s: with over %d times the peak load, it meets reserve_factor and max_lolp by "
                "itself. If it is no firm plant, set its capacity_credit to 0.",
                component, listing(unlimited.index[unlimited]), _UNLIMITED,
            )  # fmt: skip


def _warn_of_branches(study: Study) -> None:
    for component in BRANCHES:
        static = values.active(study.network, component)
        per_unit = values.dense(study.network, component, "s_max_pu", study.snapshots, static.index)
        unrated = ((per_unit == 0).any() | (static.s_nom == 0)).to_numpy()
        if unrated.any() and (names := static.index[unrated & _in_a_loop(study, component)]).size:
            logger.warning(
                "%s %s: s_nom or s_max_pu is 0, but as in PyPSA it still ties the angles of its "
                "ends, which blocks the paths around it too. To take it out of service, give it a "
                "fixed job or set active to False.", component, listing(names),
            )  # fmt: skip


def _in_a_loop(study: Study, component: str) -> np.ndarray:
    table, graph = branch_graph(study.network)
    return ~graph.bridges()[table.index.get_level_values(0) == component]


def _warn_of_errors(study: Study) -> None:
    for component, forecast in study.forecasts.items():
        n, option, names = study.network, BUDGET_OPTIONS[component], forecast.uncertain
        is_default = getattr(study.options, option) is None and not fitted_budget(n, component)
        if is_default and len(names) and (budget := forecast.budget.min()) < 1:
            logger.warning(
                "The default %s of %g covers only %.0f %% of one %s's stated error. Pass %s=1 to "
                "cover any one in full%s.",
                option, budget, 100 * budget, component.lower(), option,
                f", or {len(names)} to cover all at once" * (len(names) > 1),
            )  # fmt: skip
        for attribute in ("forecast_error", "forecast_error_up", "forecast_error_down"):
            share = values.number_table(n, component, attribute, study.snapshots, names, Faults())
            # Wind may well come at many times a small forecast, though not in every snapshot.
            if (doubtful := share.min() > 1).any():
                logger.warning(
                    "%s %s: %s is a share, so %g is an error of %g %%. Divide per cent by 100.",
                    component, listing(names[doubtful]), attribute,
                    (least := share.min()[doubtful].min()), 100 * least,
                )  # fmt: skip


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
            per_mwh = 1 / np.abs(static.get("sign", pd.Series(1.0, static.index)))
            cost = values.dense(n, component, "marginal_cost", snapshots, static.index) * per_mwh
            cost *= 1 - 1e-9
            dearer = cost.gt(loads.penalty.min(axis=1), axis=0).any()
            curves = n.c[component].piecewise.get("marginal_cost", pd.DataFrame())
            if not curves.empty:
                top = curves.xs("marginal_cost", axis=1, level="attribute").max()
                dearer |= top.reindex(static.index) * per_mwh > loads.penalty.min(axis=None)
            name(
                component,
                dearer,
                "marginal_cost is above the shedding_cost of a load, "
                "which will be shed before this unit runs.",
            )
