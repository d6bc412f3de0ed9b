"""Checks of PyPSA's own attributes and of attribute names."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import ATTRIBUTES, MAINTAINED, OUR_OUTPUTS, UNITS
from pypsa_jumuc.attributes.support import ASSETS, MODELLED, without_port
from pypsa_jumuc.errors import Faults, closest, listing, suggestion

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
        static = values.active(n, component)
        if static.empty:
            continue
        _check_inputs(n, component, snapshots, faults)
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


def _check_inputs(n: pypsa.Network, component: str, snapshots: pd.Index, faults: Faults) -> None:
    c, static = n.c[component], values.active(n, component)
    specs = zip(
        c.defaults.index, *(c.defaults[k] for k in ("typ", "status", "default")), strict=True
    )
    for attribute, kind, status, default in specs:
        if (
            kind not in (float, int)
            or not status.startswith("Input")
            or without_port(attribute) not in MODELLED
            or attribute in _NATIVE  # read with the jobs
            or attribute not in static
        ):
            continue
        used = np.ones(len(static), bool)
        if (port := attribute.removeprefix(without_port(attribute))) and f"bus{port}" in static:
            used = (static[f"bus{port}"] != "").to_numpy(bool)
        series = c.dynamic.get(attribute)
        if series is not None and len(series.columns):
            varies = used & static.index.isin(series.columns)
            names, used = static.index[varies], used & ~varies
            cells = series[names].reindex(snapshots).to_numpy()
            for row, column in _unusable(cells, attribute, default):
                faults.append(
                    f"{component} '{names[column]}': {attribute} is "
                    f"{values.describe(cells[row, column])} at {snapshots[row]}. "
                    "Give a finite number."
                )
        cells = static[attribute].to_numpy()[None, :]
        for _, column in _unusable(cells, attribute, default):
            if used[column]:
                faults.append(
                    f"{component} '{static.index[column]}': {attribute} is "
                    f"{values.describe(cells[0, column])}. Give a finite number."
                )


def _unusable(cells: np.ndarray, attribute: str, default: float) -> list[tuple[int, int]]:
    """The first bad cell of each column."""
    data = values.as_numbers(cells)
    bad = ~np.isfinite(data) & (data != default)
    if pd.isna(default):
        bad &= pd.notna(cells)
    if attribute.endswith("_nom"):
        bad &= data != np.inf
    return [(int(bad[:, c].argmax()), int(c)) for c in np.flatnonzero(bad.any(axis=0))]


def check_names(n: pypsa.Network, has_own_constraints: bool, faults: Faults) -> None:
    """Unknown buses and assets, and attributes that would be passed over in silence."""
    buses = n.c["Bus"].static.index
    for component in ASSETS:
        static = n.c[component].static
        ports = [key for key in static if without_port(str(key)) == "bus"] if len(static) else []
        for port in ports:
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
    for attribute, words in _misplaced(n, component):
        if attribute in ATTRIBUTES and ATTRIBUTES[attribute].is_common:
            logger.warning("It is not used as it stands: %s", words)
        else:
            faults.append(words)


def _misplaced(n: pypsa.Network, component: str) -> Iterator[tuple[str, str]]:
    """The attribute that is meant, and what is wrong with the one given."""
    c = n.c[component]
    declared = set(c.defaults.index)
    given = [(key, False) for key in c.static.columns if key not in declared]
    given += [(key, True) for key, table in c.dynamic.items() if len(table.columns)]
    for attribute, is_series in given:
        spec = ATTRIBUTES.get(attribute)
        if attribute in declared and attribute not in _NATIVE:
            continue
        if attribute in OUR_OUTPUTS or str(attribute).startswith(stored.WORST_CASE):
            continue
        if spec is None and attribute not in _NATIVE:
            if meant := closest(attribute, [*ATTRIBUTES, *_NATIVE], _NEAR_MISS):
                yield meant, f"{component} has an attribute '{attribute}'. Did you mean '{meant}'?"
        elif component not in (owners := spec.components if spec else UNITS):
            if is_series or any(not values.is_unset(v) and v for v in c.static[attribute]):
                is_job = component in MAINTAINED and attribute.startswith("maint")
                words = (
                    f"{component} has the attribute {attribute}, which is only supported on "
                    f"{listing(owners, 7)}. Remove it"
                )
                way_out = ", and give the job to n.jumuc.add_requests()." if is_job else "."
                yield attribute, words + way_out
        elif is_series and (spec is None or spec.type != "number or series"):
            words = f"{component}: {attribute} is a series. Give one value for each asset."
            yield attribute, words
        elif is_series:
            for name in c.dynamic[attribute].columns.difference(c.static.index):
                words = f"The series {attribute} has a column '{name}', which is not a {component}."
                yield "", words + suggestion(name, c.static.index)
