"""Checks of PyPSA's own attributes and of attribute names, and warnings of known traps."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, closest, listing, suggestion
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.forecasts import Forecast
from pypsa_jumuc.inputs.schema import ATTRIBUTES, UNITS
from pypsa_jumuc.inputs.support import ASSETS, MODELLED, without_port

logger = logging.getLogger(__name__)

_NATIVE = ("maintainable", "maintenance_duration", "maintenance_events", "maintenance_pu")
_NEAR_MISS = 0.86
_GLOBAL_CONSTRAINTS = (
    "primary_energy",
    "operational_limit",
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def check_numbers(n: pypsa.Network, snapshots: pd.Index, faults: Faults) -> None:
    """Missing, infinite or non-numeric values among the inputs that the model reads."""
    weights = n.snapshot_weightings.loc[snapshots]
    for column in weights:
        bad = ~(weights[column].between(0, np.inf, inclusive="left"))
        if bad.any():
            faults.append(
                f"snapshot_weightings.{column} is {values.describe(weights[column][bad].iloc[0])} "
                f"at {bad.idxmax()}. Give a finite number of 0 or more."
            )
    for component in ASSETS:
        static, dynamic = values.active(n, component), n.c[component].dynamic
        for attribute, spec in n.c[component].defaults.iterrows():
            if (
                spec["typ"] not in (float, int)
                or not spec["status"].startswith("Input")
                or without_port(attribute) not in MODELLED
                or attribute in _NATIVE  # read with the jobs
                or attribute not in static
            ):
                continue
            used = static
            if (port := attribute.removeprefix(without_port(attribute))) and f"bus{port}" in used:
                used = used[used[f"bus{port}"] != ""]
            series = dynamic.get(attribute, pd.DataFrame())
            series = series[series.columns.intersection(used.index)].reindex(snapshots)
            constant = used[[attribute]].drop(series.columns).T
            for table in (constant, series):
                _check_table(component, attribute, spec["default"], table, table is series, faults)
        if component in UNITS:
            switched = static.committable.astype(bool) | static.maintainable.astype(bool)
            for name in static.index[switched & (static.p_nom == np.inf)]:
                faults.append(
                    f"{component} '{name}': p_nom is inf. "
                    "A committable or maintainable asset needs a finite one."
                )
    for name, limit in n.c["GlobalConstraint"].static.iterrows():
        if pd.isna(limit["constant"]):
            faults.append(f"GlobalConstraint '{name}': constant is missing. Give a number.")


def _check_table(
    component: str,
    attribute: str,
    default: float,
    table: pd.DataFrame,
    by_snapshot: bool,
    faults: Faults,
) -> None:
    if table.empty:
        return
    numeric = table.select_dtypes("number").shape == table.shape
    data = (table if numeric else table.apply(pd.to_numeric, errors="coerce")).to_numpy(float)
    bad = ~np.isfinite(data) & (data != default)
    if pd.isna(default):
        bad &= table.notna().to_numpy()
    if attribute.endswith("_nom"):
        bad &= data != np.inf
    for column in np.flatnonzero(bad.any(axis=0)):
        row = int(bad[:, column].argmax())
        where = f" at {table.index[row]}" if by_snapshot else ""
        faults.append(
            f"{component} '{table.columns[column]}': {attribute} is "
            f"{values.describe(table.iat[row, column])}{where}. Give a finite number."
        )


def check_names(n: pypsa.Network, has_own_constraints: bool, faults: Faults) -> None:
    """Unknown buses and assets, and attributes that would be passed over in silence."""
    buses = n.c["Bus"].static.index
    for component in ASSETS:
        static = n.c[component].static
        for port in static.columns[static.columns.astype(str).str.fullmatch(r"bus\d*")]:
            optional = port not in ("bus", "bus0", "bus1")
            for name, bus in static[port][~static[port].isin(buses)].items():
                if not (optional and values.is_unset(bus)):
                    faults.append(
                        f"{component} '{name}': {port} '{bus}' is not a bus of the network."
                        + (suggestion(bus, buses) or " Add it.")
                    )
    for component in ("Bus", "ShuntImpedance", *ASSETS):
        _check_attribute_names(n, component, faults)
    for name, kind in n.c["GlobalConstraint"].static["type"].items():
        if kind not in _GLOBAL_CONSTRAINTS and not has_own_constraints:
            faults.append(
                f"GlobalConstraint '{name}': PyPSA knows no type '{kind}'."
                + (suggestion(kind, _GLOBAL_CONSTRAINTS) or " Model it in extra_functionality.")
            )


def _check_attribute_names(n: pypsa.Network, component: str, faults: Faults) -> None:
    c = n.c[component]
    given = [(key, False) for key in c.static.columns.difference(c.defaults.index, sort=False)]
    given += [(key, True) for key, table in c.dynamic.items() if len(table.columns)]
    for attribute, is_series in given:
        spec = ATTRIBUTES.get(attribute)
        if attribute in c.defaults.index and attribute not in _NATIVE:
            continue
        if spec is None and attribute not in _NATIVE:
            if meant := closest(attribute, [*ATTRIBUTES, *_NATIVE], _NEAR_MISS):
                faults.append(
                    f"{component} has an attribute '{attribute}'. Did you mean '{meant}'?"
                )
        elif component not in (owners := spec.components if spec else UNITS):
            if is_series or any(not values.is_unset(v) and v for v in c.static[attribute]):
                faults.append(
                    f"{component} has the attribute {attribute}, which is only supported on "
                    f"{listing(owners)}. Remove it."
                )
        elif is_series and (spec is None or spec.type != "number or series"):
            faults.append(f"{component}: {attribute} is a series. Give one value for each asset.")
        elif is_series:
            for name in c.dynamic[attribute].columns.difference(c.static.index):
                faults.append(
                    f"The series {attribute} has a column '{name}', which is not a {component}."
                    + suggestion(name, c.static.index)
                )


def warn_of_traps(n: pypsa.Network, snapshots: pd.Index, loads: Forecast) -> None:
    """Inputs that are legal and seldom meant."""

    def warn(component: str, affected: pd.Series, text: str) -> None:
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
            warn(
                component,
                committable & static[switch].isna() & (1 - limit > least),
                f"{switch} is unset, which PyPSA reads as 1. The unit can then {effect} an "
                f"output of 1 - {ramp} or more. Set {switch}.",
            )
            warn(
                component,
                committable & (static[switch] < least - 1e-9),
                f"{switch} is below p_min_pu, so the unit can never switch that way.",
            )
        ours = static.columns.intersection([a for a in ATTRIBUTES if a.startswith("maintenance")])
        warn(
            component,
            ~static.maintainable.astype(bool) & ~static[ours].map(values.is_unset).all(axis=1),
            "maintainable is False, so the maintenance attributes have no effect.",
        )
        if loads.penalty.size:
            cost = values.dense(n, component, "marginal_cost", snapshots, static.index)
            dearer = cost.gt(loads.penalty.min(axis=1), axis=0).any()
            curves = n.c[component].piecewise.get("marginal_cost", pd.DataFrame())
            if not curves.empty:
                top = curves.xs("marginal_cost", axis=1, level="attribute").max()
                dearer |= top.reindex(static.index) > loads.penalty.min(axis=None)
            warn(
                component,
                dearer,
                "marginal_cost is above the shedding_cost of a load, "
                "which will be shed before this unit runs.",
            )
