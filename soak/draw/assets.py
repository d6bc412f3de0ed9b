"""Loads, units and storage, with ordinary and with odd values."""

from __future__ import annotations

from typing import Any

import numpy as np

from soak.case import UNITS, Asset, Case
from soak.draw.dice import Dice, Features, pass_if
from soak.draw.grids import has_unlimited_line, main_buses


def somewhere(case: Case, dice: Dice, component: str, name: str, **given: Any) -> Asset:
    return case.add(component, name, bus=dice.choice(main_buses(case)), **given)


def committed(dice: Dice) -> dict[str, Any]:
    before = dice.pick(
        {},
        {"up_time_before": dice.pick(0, 0, 2, 5)},
        {"up_time_before": 0, "down_time_before": dice.pick(1, 2)},
    )
    return {
        "committable": True,
        "p_min_pu": dice.pick(0, dice.share(0.1, 0.4), dice.share(0.2, 0.7)),
        **dice.some(0.7, start_up_cost=dice.randint(20, 900), stand_by_cost=dice.randint(20, 400)),
        **dice.some(0.3, min_up_time=dice.randint(1, 3), min_down_time=dice.randint(1, 3)),
        **dice.some(0.2, shut_down_cost=dice.randint(10, 200)),
        **before,
    }


def _errors(dice: Dice, most: float) -> dict[str, Any]:
    sides = {
        "forecast_error_up": dice.share(0, most),
        "forecast_error_down": dice.pick(0, 0.1, 1.2),
    }
    return {"forecast_error": dice.number_or_series(0.03, most), **dice.some(0.12, **sides)}


def thermal(case: Case) -> list[Asset]:
    return [unit for unit in case.active("Generator") if unit.name.startswith("unit")]


def draw_assets(case: Case, dice: Dice) -> None:
    units, loads = dice.randint(2, 4), dice.randint(1, 3)
    for k in range(units):
        rules = committed(dice) if dice.chance(0.75) else {}
        size, price = dice.randint(3, 10) * 10, dice.randint(8, 60)
        somewhere(case, dice, "Generator", f"unit{k}", p_nom=size, marginal_cost=price, **rules)
    peak = sum(unit["p_nom"] for unit in thermal(case)) * dice.uniform(0.5, 0.9) / loads
    for k in range(loads):
        errors = _errors(dice, 0.3) if dice.chance(0.8) else {}
        price = dice.some(0.3, shedding_cost=dice.pick(40, 300, 5000, dice.series(200, 900)))
        demand = dice.series(0.3 * peak, peak)
        somewhere(case, dice, "Load", f"load{k}", p_set=demand, **errors, **price)


def backup(case: Case, dice: Dice) -> None:
    for load in case.active("Load"):
        size, price = dice.pick(40, 150, np.inf), dice.randint(70, 200)
        case.add(
            "Generator", f"backup {load.name}", bus=load["bus"], p_nom=size, marginal_cost=price
        )


def wind(case: Case, dice: Dice) -> None:
    for k in range(dice.pick(1, 1, 2)):
        shape = dice.pick(dice.series(0.1, 0.9), dice.series(0, 1), dice.series_of(0, 0.5, 1))
        somewhere(
            case, dice, "Generator", f"wind{k}", p_nom=dice.randint(2, 9) * 10, p_max_pu=shape,
            **_errors(dice, 0.6), **dice.some(0.5, curtailment_cost=dice.number_or_series(5, 300)),
        )  # fmt: skip


def uncertain_committable_unit(case: Case, dice: Dice) -> None:
    somewhere(
        case, dice, "Generator", "river", p_nom=dice.pick(40, 80), committable=True,
        p_max_pu=dice.number_or_series(0.4, 0.8), forecast_error=dice.share(0.1, 0.5),
        **dice.some(0.8, curtailment_cost=300, ramp_limit_start_up=dice.share(0.2, 0.6)),
        **dice.some(0.3, p_min_pu=0.2, ramp_limit_shut_down=0.5, up_time_before=0),
    )  # fmt: skip


def ramps(case: Case, dice: Dice) -> None:
    for unit in dice.sample(thermal(case), dice.pick(1, 2)):
        running = {f"ramp_limit_{way}": dice.number_or_series(0.15, 0.7) for way in ("up", "down")}
        unit.given |= dice.some(0.85, **running)
        unit.given |= dice.some(0.2, p_init=unit["p_nom"] * dice.share(unit["p_min_pu"], 0.9))
        if unit["committable"]:
            least = max(unit["p_min_pu"], 0.2)
            switching = {
                f"ramp_limit_{switch}": dice.share(least, 0.9)
                for switch in ("start_up", "shut_down")
            }
            unit.given |= dice.some(0.8, **switching)


def odd_unit(case: Case, dice: Dice) -> None:
    unit, unset = dice.choice(thermal(case)), np.nan
    odd = [
        {"marginal_cost": dice.pick(0, -15, dice.series(-30, 60))},
        {"p_nom": 0, "p_init": unset},
        {"p_max_pu": dice.pick(dice.series(0.7, 1.2), dice.series_of(0, 1, 1))},
        {"p_set": dice.series_of(unset, unset, 0.75 * unit["p_nom"])},
        {"p_min_pu": dice.pick(-0.3, 0.3, 1, dice.series(0, 0.5))},
        {"curtailment_cost": dice.randint(5, 50)},
    ]
    if unit["committable"]:
        odd += [
            {"start_up_cost": dice.pick(-70.5, dice.series(0, 500))},
            {"shut_down_cost": -45.5},
            {"stand_by_cost": dice.pick(-50, dice.series(-50, 300))},
            {dice.pick("min_up_time", "min_down_time"): case.length + 1},
        ]
    unit.given |= dice.choice(odd)


def odd_load(case: Case, dice: Dice) -> None:
    load = dice.choice(case.active("Load"))
    load.given["p_set"] = load["p_set"] * dice.pick(
        -0.3, dice.series_of(0, 1), dice.series_of(-0.5, 1)
    )


def twins(case: Case, dice: Dice) -> None:
    """Identical units, or ones that only a single value tells apart."""
    unit = dice.choice([unit for unit in thermal(case) if unit["committable"]] or thermal(case))
    if unit["p_set"] is None and unit["p_init"] is None:
        unit.given["p_nom"] /= 2
    for k in range(dice.pick(1, 2, 3)):
        but = dice.some(0.06, up_time_before=3, min_down_time=2, bus=main_buses(case)[0])
        case.add("Generator", f"{unit.name} twin{k}", **unit.given | but)


def one_fleet(case: Case, dice: Dice) -> None:
    """Identical units alone hold the reserve, which puts a fractional bound on their count."""
    size = sum(unit["p_nom"] for unit in thermal(case)) / (count := dice.randint(4, 6))
    pass_if(not size)
    case.assets = [a for a in case.assets if not a.name.startswith(("unit", "backup", "river"))]
    given = {"bus": case.active("Load")[0]["bus"], "p_nom": round(size), "marginal_cost": 20}
    given |= committed(dice) | {"stand_by_cost": dice.randint(100, 900)}
    for k in range(count):
        case.add("Generator", f"unit{k}", **given)
    case.options["reserve_factor"] = dice.share(0.75, 1.05)


def unlimited_trade(case: Case, dice: Dice) -> None:
    """Buying is cheaper than selling, so only the grid keeps the cost finite."""
    pass_if(len(main_buses(case)) < 2 or has_unlimited_line(case))
    seller, buyer = dice.sample(main_buses(case), 2)
    case.add("Generator", "import", bus=seller, p_nom=np.inf, marginal_cost=30)
    case.add("Generator", "export", bus=buyer, p_nom=np.inf, sign=-1, marginal_cost=-40)


def link(case: Case, dice: Dice) -> None:
    pass_if(len(main_buses(case)) < 2)
    bus0, bus1 = dice.sample(main_buses(case), 2)
    kind = dice.pick(
        {"p_min_pu": -1},
        {"efficiency": dice.number_or_series(0.7, 1), "marginal_cost": 2},
        {"delay": dice.pick(1, 2), "cyclic_delay": dice.chance(0.5)},
        committed(dice),
    )
    case.add("Link", "cable", bus0=bus0, bus1=bus1, p_nom=dice.pick(15, 40), **kind)


def gas_and_heat(case: Case, dice: Dice) -> None:
    """A plant with three ports, as a link or as a process."""
    for carrier in ("gas", "heat"):
        case.add("Bus", carrier, carrier=carrier, v_nom=1)
    case.add("Generator", "well", bus="gas", p_nom=500, marginal_cost=dice.randint(5, 25))
    case.add("Load", "radiators", bus="heat", p_set=dice.series(5, 30), shedding_cost=200)
    component, rates = dice.pick(
        ("Link", {"efficiency": 0.4, "efficiency2": 0.3}),
        ("Process", {"rate0": -1, "rate1": 0.4, "rate2": 0.3}),
    )
    case.add(
        component, "cogeneration", bus0="gas", bus1=dice.choice(main_buses(case)), bus2="heat",
        p_nom=100, **rates, **dice.pick({}, committed(dice)),
        **dice.some(0.2, ramp_limit_up=0.5, ramp_limit_down=0.6),
    )  # fmt: skip


def storage_unit(case: Case, dice: Dice) -> None:
    start = dice.pick({}, {"cyclic_state_of_charge": True}, {"state_of_charge_initial": 10})
    somewhere(
        case, dice, "StorageUnit", "battery", p_nom=dice.pick(10, 25), max_hours=dice.pick(1, 3),
        p_min_pu=dice.pick(-1, -1, -0.5, 0), **start,
        **dice.some(0.5, efficiency_store=0.9, efficiency_dispatch=0.85),
        **dice.some(0.25, standing_loss=0.05, inflow=dice.series(0, 12), spill_cost=4),
        **dice.some(0.15, marginal_cost=3, marginal_cost_storage=0.5),
        **dice.some(0.1, state_of_charge_set=dice.series_of(np.nan, np.nan, np.nan, 5)),
    )  # fmt: skip


def store(case: Case, dice: Dice) -> None:
    somewhere(
        case, dice, "Store", "tank", e_nom=dice.pick(20, 60),
        **dice.pick({"e_cyclic": True}, {"e_initial": 15}),
        **dice.some(0.25, standing_loss=0.03, e_min_pu=0.1, e_max_pu=dice.series(0.5, 1)),
        **dice.some(0.2, marginal_cost=2, marginal_cost_storage=0.3),
    )  # fmt: skip


def energy_limit(case: Case, dice: Dice) -> None:
    unit = dice.choice(thermal(case))
    energy = round(unit["p_nom"] * case.hours[case.window].sum() * dice.share(0.3, 0.7), 1)
    if dice.chance(0.5):
        unit.given |= dice.pick({"e_sum_max": energy}, {"e_sum_min": energy / 2})
        return
    case.add("Carrier", "coal", co2_emissions=0.35)
    unit.given |= {"carrier": "coal", "efficiency": 0.4}
    kind, attribute = dice.pick(("primary_energy", "co2_emissions"), ("operational_limit", "coal"))
    limit = {"type": kind, "carrier_attribute": attribute, "sense": "<=", "constant": energy}
    case.add("GlobalConstraint", "cap", **limit)


def inactive_asset(case: Case, dice: Dice) -> None:
    model = dice.choice(case.active(*UNITS, "Load", "Line", "StorageUnit"))
    case.add(model.component, "retired", **model.given, active=False)


def widths_in_mw(case: Case, dice: Dice) -> None:
    """They reach beyond a forecast of zero, as shares cannot."""
    for asset in case.active("Load", "Generator"):
        if asset.name.startswith(("load", "wind")) and dice.chance(0.7):
            sides = {f"forecast_error_{s}_mw": dice.number_or_series(0, 25) for s in ("up", "down")}
            asset.given |= dice.some(0.8, **sides)


def piecewise_cost(case: Case, dice: Dice) -> None:
    curve = {0: 0, 0.4: dice.randint(5, 20), 0.7: dice.randint(21, 40), 1: dice.randint(41, 90)}
    rules = dice.pick({}, committed(dice))
    somewhere(case, dice, "Generator", "curved", p_nom=50, marginal_cost=curve, **rules)


FEATURES: Features = {
    backup: 0.7,
    wind: 0.55,
    uncertain_committable_unit: 0.12,
    ramps: 0.35,
    odd_unit: 0.35,
    odd_load: 0.15,
    twins: 0.35,
    one_fleet: 0.08,
    unlimited_trade: 0.06,
    link: 0.15,
    gas_and_heat: 0.1,
    storage_unit: 0.2,
    store: 0.08,
    energy_limit: 0.1,
    inactive_asset: 0.08,
    widths_in_mw: 0.2,
    piecewise_cost: 0.04,
}
