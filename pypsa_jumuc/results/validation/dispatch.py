"""The rules on the dispatch of one scenario."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_jumuc.results import record
from pypsa_jumuc.results.validation.reader import SWITCHED, Reader


def check(reader: Reader) -> None:
    for component in SWITCHED:
        if len(reader.assets(component)):
            _check_units(reader, component)
            _check_ramps(reader, component)
    _check_loads_and_balance(reader)
    _check_grid(reader)
    _check_storage(reader)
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
    was_on.iloc[0] = [reader.states_before(component, name)[-1] for name in assets.index]
    was.iloc[0] = assets.p_init.where(was_on.iloc[0] > 0, 0.0)
    if len(reader.past):
        was.iloc[0] = record.output(reader.n, component, "p", reader.past).iloc[-1][assets.index]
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


def _check_grid(reader: Reader) -> None:
    buses, angle = reader.assets("Bus"), reader.result("Bus", "v_ang")
    if (limit := reader.options.get("max_bus_angle")) is not None:
        reader.flag("max_bus_angle", "Bus", np.degrees(angle.abs()) - limit)
    for component in ("Line", "Transformer"):
        assets, flow = reader.assets(component), reader.result(component, "p0")
        # A standard type replaces the rating of a transformer, and the impedance of both kinds.
        own = assets["type"].fillna("") == ""
        rating = assets.s_nom if component == "Line" else assets.s_nom.where(own, assets.s_nom_opt)
        reader.flag(
            "flow_limit", component, flow.abs() - reader.given(component, "s_max_pu") * rating
        )
        drop = pd.DataFrame(
            angle[assets.bus0].to_numpy() - angle[assets.bus1].to_numpy(), flow.index, flow.columns
        )
        alternating = assets.bus0.map(buses.carrier) != "DC"
        reader.flag(
            "v_ang_max", component, (np.degrees(drop.abs()) - assets.v_ang_max).loc[:, alternating]
        )
        if component == "Line":
            reactance = assets.x / assets.bus0.map(buses.v_nom) ** 2
        else:
            reactance = assets.x / assets.s_nom * assets.tap_ratio
            drop -= np.radians(reader.result(component, "phase_shift_opt"))
        lawful = own & alternating & (reactance != 0)
        reader.flag("power_flow", component, (flow - drop / reactance).abs().loc[:, lawful])


def _check_storage(reader: Reader) -> None:
    hours = reader.weights("stores")

    def check_level(
        component: str, level: pd.DataFrame, inflow: pd.DataFrame, initial: str, cyclic: str
    ) -> None:
        assets = reader.assets(component)
        kept = (1 - reader.given(component, "standing_loss")).pow(hours, axis=0)
        before = level.shift() * kept
        before.iloc[0] = (level.iloc[-1] * kept.iloc[0]).where(
            assets[cyclic].astype(bool), assets[initial]
        )
        reader.flag("energy_balance", component, (before + inflow.mul(hours, axis=0) - level).abs())

    if len(assets := reader.assets(c := "StorageUnit")):
        out, into, level, spill = (
            reader.result(c, a) for a in ("p_dispatch", "p_store", "state_of_charge", "spill")
        )
        _within(reader, "output_limits", c, out, 0, reader.given(c, "p_max_pu") * assets.p_nom)
        _within(reader, "output_limits", c, into, 0, -reader.given(c, "p_min_pu") * assets.p_nom)
        _within(reader, "energy_limits", c, level, 0, assets.max_hours * assets.p_nom)
        inflow = into * reader.given(c, "efficiency_store") - out / reader.given(
            c, "efficiency_dispatch"
        )
        inflow += reader.given(c, "inflow") - spill
        check_level(c, level, inflow, "state_of_charge_initial", "cyclic_state_of_charge")
    if len(assets := reader.assets(c := "Store")):
        level = reader.result(c, "e")
        least, most = (reader.given(c, f"e_{side}_pu") * assets.e_nom for side in ("min", "max"))
        _within(reader, "energy_limits", c, level, least, most)
        check_level(c, level, -reader.result(c, "p"), "e_initial", "e_cyclic")


def _check_totals(reader: Reader) -> None:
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
        for component, level, initial, cyclic in (
            ("StorageUnit", "state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
            ("Store", "e", "e_initial", "e_cyclic"),
        ):
            assets = reader.assets(component)
            drawn = (assets[initial] - reader.result(component, level).iloc[-1]) * ~assets[
                cyclic
            ].astype(bool)
            carrier = assets.carrier.where(
                assets.carrier != "",
                assets.bus.map(reader.assets("Bus").carrier) if component == "Store" else "",
            )
            amount += (drawn * carrier.map(factor).astype(float).fillna(0)).sum()
        over = amount - limit.constant
        excess = {"<=": over, ">=": -over}.get(limit.sense, abs(over))
        reader.flag_totals("global_constraint", "GlobalConstraint", pd.Series({name: excess}))


def check_scenario(reader: Reader) -> None:
    """The stored worst case must lie inside the uncertainty set."""
    for component, attribute, option in (
        ("Load", "p_set", "load_budget"),
        ("Generator", "p_max_pu", "renewable_budget"),
    ):
        forecast, error = (
            reader.given(component, attribute).abs(),
            reader.given(component, "forecast_error", 0.0),
        )
        up = forecast * reader.given(component, "forecast_error_up", error)
        down = forecast * reader.given(component, "forecast_error_down", error).clip(upper=1)
        if component == "Generator":
            up = np.minimum(up, (1 - forecast).clip(lower=0))
        change = reader.realised(component, attribute).abs() - forecast
        share = (change.abs() / up.where(change > 0, down)).where(change.abs() > 1e-9, 0.0)
        reader.flag("forecast_error", component, share - 1)
        reader.flag(option, "", (share.sum(axis=1) - reader.option(option)).to_frame(""))
