"""The rules on the dispatch of one scenario."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_jumuc.results.validation.commitment import states_before
from pypsa_jumuc.results.validation.reader import SWITCHED, Reader

_LEVELS = {
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": ("e", "e_initial", "e_cyclic"),
}


def check(reader: Reader) -> None:
    for component in SWITCHED:
        if len(reader.assets(component)):
            _check_units(reader, component)
            _check_ramps(reader, component)
    _check_loads_and_balance(reader)
    _check_storage(reader)
    if reader.window.whole:
        _check_totals(reader)


def _within(
    reader: Reader, rule: str, component: str, value: pd.DataFrame, low: object, high: object
) -> None:
    reader.flag(rule, component, np.fmax(low - value, value - high))


def _check_units(reader: Reader, component: str) -> None:
    output = reader.result(component, "p")
    size = reader.on(component) * reader.usable_share(component) * reader.assets(component).p_nom
    least, most = (
        reader.realised(component, f"p_{side}_pu").mul(size).fillna(0) for side in ("min", "max")
    )
    _within(reader, "output_limits", component, output, least, most)
    reader.flag("p_set", component, (output - reader.given(component, "p_set")).abs())


def _check_ramps(reader: Reader, component: str) -> None:
    assets, output, on = (
        reader.assets(component),
        reader.result(component, "p"),
        reader.on(component),
    )
    was_on, was = on.shift(), output.shift()
    was_on.iloc[0] = [states[-1] for states in states_before(reader, component).values()]
    was.iloc[0] = assets.p_init.where(was_on.iloc[0] > 0, 0.0)
    if reader.window.continues_dispatch:
        was.iloc[0] = reader.before(component, "p").iloc[-1]
    for rule, switch, step, steady, switching in (
        ("ramp_limit_up", "ramp_limit_start_up", output - was, was_on, on - was_on),
        ("ramp_limit_down", "ramp_limit_shut_down", was - output, on, was_on - on),
    ):
        rate = reader.given(component, rule)
        limit = (rate.fillna(1) * steady + assets[switch].fillna(1) * switching) * assets.p_nom
        reader.flag(rule, component, (step - limit).where(rate.notna() | assets[switch].notna()))


def _check_loads_and_balance(reader: Reader) -> None:
    sign = reader.assets("Load").sign
    demand, shed = reader.realised("Load", "p_set") * -sign, reader.result("Load", "shedding")
    _within(reader, "shedding", "Load", shed, 0, demand.clip(lower=0))
    reader.flag("shedding", "Load", (reader.result("Load", "p") * -sign + shed - demand).abs())

    spill = reader.result("Bus", "spill")
    reader.flag("spill", "Bus", -spill)
    feeds = [-spill]
    for component in ("Load", "Generator", "StorageUnit", "Store"):
        assets = reader.assets(component)
        feeds.append((reader.result(component, "p") * assets.sign).rename(columns=assets.bus))
    for component in ("Line", "Transformer", "Link", "Process"):
        assets = reader.assets(component)
        for port in assets.columns[assets.columns.str.fullmatch(r"bus\d+")]:
            feeds.append(-reader.result(component, "p" + port[3:]).rename(columns=assets[port]))
    balance = pd.concat(feeds, axis=1).T.groupby(level=0).sum().T
    reader.flag("power_balance", "Bus", balance[spill.columns].abs())


def _check_storage(reader: Reader) -> None:
    hours = reader.weights("stores")

    def check_level(component: str, level: pd.DataFrame, inflow: pd.DataFrame) -> None:
        cyclic = reader.assets(component)[_LEVELS[component][2]].astype(bool)
        kept = (1 - reader.given(component, "standing_loss")).pow(hours, axis=0)
        before = level.shift() * kept
        wrapped = level.iloc[-1] * kept.iloc[0] * (1 if reader.window.whole else np.nan)
        before.iloc[0] = wrapped.where(cyclic, _initial_level(reader, component))
        reader.flag("energy_balance", component, (before + inflow.mul(hours, axis=0) - level).abs())

    if len(assets := reader.assets(c := "StorageUnit")):
        out, into, level, spill = (
            reader.result(c, a) for a in ("p_dispatch", "p_store", "state_of_charge", "spill")
        )
        size = (reader.usable_share(c) * assets.p_nom).fillna(0)
        _within(reader, "output_limits", c, out, 0, reader.given(c, "p_max_pu") * size)
        _within(reader, "output_limits", c, into, 0, -reader.given(c, "p_min_pu") * size)
        _within(reader, "energy_limits", c, level, 0, assets.max_hours * assets.p_nom)
        inflow = into * reader.given(c, "efficiency_store") - out / reader.given(
            c, "efficiency_dispatch"
        )
        inflow += reader.given(c, "inflow") - spill
        check_level(c, level, inflow)
    if len(assets := reader.assets(c := "Store")):
        level = reader.result(c, "e")
        least, most = (reader.given(c, f"e_{side}_pu") * assets.e_nom for side in ("min", "max"))
        _within(reader, "energy_limits", c, level, least, most)
        check_level(c, level, -reader.result(c, "p"))
        reader.flag("output_limits", c, reader.result(c, "p").abs().where(reader.lost[c] == 1))


def _initial_level(reader: Reader, component: str) -> pd.Series:
    """A level that is carried in has the standing loss of the first snapshot; a given one none."""
    output, initial, _ = _LEVELS[component]
    given = reader.assets(component)[initial]
    if not reader.window.continues_dispatch:
        return given
    kept = (1 - reader.given(component, "standing_loss").iloc[0]) ** reader.weights("stores").iloc[
        0
    ]
    own = [name for kind, name in reader.window.own_levels if kind == component]
    return given.where(given.index.isin(own), reader.before(component, output).iloc[-1] * kept)


def _check_totals(reader: Reader) -> None:
    if (most := reader.options.get("max_unserved_energy")) is not None:
        shed = reader.result("Load", "shedding").sum(axis=1) @ reader.weights("generators")
        reader.flag_totals("max_unserved_energy", "", pd.Series({"": shed - most}))

    generators = reader.assets("Generator")
    energy = reader.result("Generator", "p").mul(reader.weights("generators"), axis=0)
    total = energy.sum()
    reader.flag_totals(
        "e_sum", "Generator", np.fmax(generators.e_sum_min - total, total - generators.e_sum_max)
    )

    for name, limit in reader.assets("GlobalConstraint").iterrows():
        if limit["type"] == "primary_energy":
            factor = reader.assets("Carrier")[limit.carrier_attribute]
            used = (energy / reader.given("Generator", "efficiency")).sum()
        elif limit["type"] == "operational_limit":
            factor, used = pd.Series({limit.carrier_attribute: 1.0}), total
        else:
            continue
        amount = (used * generators.carrier.map(factor).fillna(0)).sum()
        for component, (level, _, cyclic) in _LEVELS.items():
            assets = reader.assets(component)
            drawn = _initial_level(reader, component) - reader.result(component, level).iloc[-1]
            drawn *= ~assets[cyclic].astype(bool)
            carrier = assets.carrier.where(
                assets.carrier != "",
                assets.bus.map(reader.assets("Bus").carrier) if component == "Store" else "",
            )
            amount += (drawn * carrier.map(factor).astype(float).fillna(0)).sum()
        over = amount - limit.constant
        excess = {"<=": over, ">=": -over}.get(limit.sense, abs(over))
        reader.flag_totals("global_constraint", "GlobalConstraint", pd.Series({name: excess}))
