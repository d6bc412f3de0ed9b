"""The rules on the energy of one scenario: storage, and the totals of a window."""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_jumuc.validation.fleet import AssetRoles
from pypsa_jumuc.validation.reader import Reader
from pypsa_jumuc.validation.tables import times
from pypsa_jumuc.validation.windows import Window

_LEVELS = {
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": ("e", "e_initial", "e_cyclic"),
}
# What rounding can do to a sum, as a share of it.
_ROUNDING = 1e-12


def check(reader: Reader, fleet: AssetRoles) -> None:
    if len(reader.names("StorageUnit")):
        _check_storage_units(reader)
    if len(reader.names("Store")):
        _check_stores(reader)
    if reader.window.whole:
        _check_totals(reader, fleet)


def _check_storage_units(reader: Reader) -> None:
    c = "StorageUnit"
    out, into, spill = (reader.result(c, a) for a in ("p_dispatch", "p_store", "spill"))
    for power, per_unit in (
        (out, reader.given(c, "p_max_pu")),
        (into, -reader.given(c, "p_min_pu")),
    ):
        reader.within("output_limits", c, power, 0, times(per_unit, reader.usable(c)))
    reader.equal("conversion", c, reader.result(c, "p"), out - into)
    for attribute in ("p", "p_dispatch", "p_store"):
        _check_set_point(reader, c, attribute)
    inflow = reader.given(c, "inflow")
    reader.within("spill", c, spill, 0, inflow.clip(min=0))
    gain = into * reader.given(c, "efficiency_store") - out / reader.given(c, "efficiency_dispatch")
    most = times(reader.static(c, "max_hours"), reader.static(c, "p_nom"))
    _check_level(reader, c, gain + inflow - spill, 0, most)


def _check_stores(reader: Reader) -> None:
    c = "Store"
    power, size = reader.result(c, "p"), reader.static(c, "e_nom")
    reader.flag("output_limits", c, np.abs(power) * (reader.lost[c] == 1))
    _check_set_point(reader, c, "p")
    least, most = (times(reader.given(c, f"e_{side}_pu"), size) for side in ("min", "max"))
    _check_level(reader, c, -power, least, most)


def _check_set_point(reader: Reader, component: str, attribute: str) -> None:
    rule = f"{attribute}_set"
    reader.equal(
        rule, component, reader.result(component, attribute), reader.given(component, rule)
    )


def _check_level(reader: Reader, component: str, gain: np.ndarray, least: Any, most: Any) -> None:
    attribute, _, cyclic = _LEVELS[component]
    level, hours = reader.result(component, attribute), reader.weights("stores")[:, None]
    tolerance = reader.tolerance * hours.clip(min=1) + _ROUNDING * np.abs(level)
    reader.within("energy_limits", component, level, least, most, tolerance)
    _check_set_point(reader, component, attribute)
    before = np.roll(level, 1, axis=0) * _kept(reader, component)
    wrapped = before[0] if reader.window.whole else np.nan
    is_cyclic = reader.static(component, cyclic) == 1
    if (resumption := reader.window.resumption) and len(reader.window.rows_since_origin):
        wrapped = reader.before(component, attribute)[-1] * _kept(reader, component)[0]
        closing = resumption["closing_levels"][component]
        due = np.full(level.shape, np.nan)
        due[-1] = [closing.get(name, np.nan) for name in reader.names(component)]
        reader.flag(
            cyclic, component, np.abs(level - due) * is_cyclic * reader.window.whole, tolerance
        )
    before[0] = np.where(is_cyclic, wrapped, _initial_level(reader, component))
    reader.equal("energy_balance", component, level, before + gain * hours, tolerance)


def _kept(reader: Reader, component: str) -> np.ndarray:
    return (1 - reader.given(component, "standing_loss")) ** reader.weights("stores")[:, None]


def _initial_level(reader: Reader, component: str) -> np.ndarray:
    """A level that is carried in has the standing loss of the first snapshot; a given one none."""
    attribute, initial, _ = _LEVELS[component]
    given = reader.static(component, initial)
    if not reader.window.continues_dispatch:
        return given
    own = [(component, name) in reader.window.own_levels for name in reader.names(component)]
    carried = reader.before(component, attribute)[-1] * _kept(reader, component)[0]
    return np.where(own, given, carried)


def _check_totals(reader: Reader, fleet: AssetRoles) -> None:
    hours, parts = reader.weights("generators"), [reader]
    if len(earlier := reader.window.rows_since_origin):
        parts.append(Reader(reader.tables, Window(earlier, reader.options), []))

    def flag(rule: str, component: str, name: str, excess: float, total: float) -> None:
        if excess > reader.tolerance * hours.max(initial=1) + _ROUNDING * len(hours) * abs(total):
            reader.note(rule, component, name, None, excess)

    if (most := reader.options.get("max_unserved_energy")) is not None:
        unserved = sum(p.weights("generators") @ fleet.unserved(p).sum(axis=1) for p in parts)
        flag("max_unserved_energy", "", "", unserved - float(most), unserved)

    totals = np.sum([p.weights("generators") @ p.result("Generator", "p") for p in parts], axis=0)
    least, most = (reader.static("Generator", f"e_sum_{side}") for side in ("min", "max"))
    excess = np.fmax(least - totals, totals - most)
    for unit in np.flatnonzero(excess > 0):
        flag("e_sum", "Generator", reader.names("Generator")[unit], excess[unit], totals[unit])

    for limit in reader.tables.n.c["GlobalConstraint"].static.itertuples():
        if limit.type in ("primary_energy", "operational_limit"):
            over = (amount := sum(_counted(part, limit) for part in parts)) - limit.constant
            over = {"<=": over, ">=": -over}.get(limit.sense, abs(over))
            flag("global_constraint", "GlobalConstraint", limit.Index, over, amount)


def _counted(reader: Reader, limit: Any) -> float:
    """What a global constraint counts: generation, and what storage has lost by the end."""
    output = reader.result("Generator", "p")
    if limit.type == "primary_energy":
        rates = dict(
            zip(
                reader.names("Carrier"),
                reader.static("Carrier", limit.carrier_attribute),
                strict=True,
            )
        )
        output = output / reader.given("Generator", "efficiency")
    else:
        rates = {limit.carrier_attribute: 1.0}
    used = {"Generator": reader.weights("generators") @ output}
    for component, (level, _, cyclic) in _LEVELS.items():
        drawn = _initial_level(reader, component) - reader.result(component, level)[-1]
        used[component] = np.where(reader.static(component, cyclic), 0.0, drawn)
    amount = 0.0
    for component, energy in used.items():
        rate = np.array([rates.get(c, 0.0) for c in reader.tables.columns(component)["carrier"]])
        amount += np.nansum(times(energy, rate))
    return amount
