"""Assets that are easy to miscount as capacity or load, and rules that depend on the count."""

from __future__ import annotations

import numpy as np

from soak.case import UNITS, Case
from soak.draw.assets import committed, thermal
from soak.draw.dice import Dice, Features, pass_if
from soak.draw.grids import main_buses
from soak.referee import adequacy, shedding
from soak.referee.calendars import calendars
from soak.referee.counting import capacities

_EASY_TO_MISCOUNT = {
    "cut_off_unit", "load_behind_a_link", "battery_of_links", "shedding_generators",
    "capacity_credit",
}  # fmt: skip
_RESERVE_FACTORS = [round(8 * 0.85**k, 2) for k in range(24)]


def load_behind_a_link(case: Case, dice: Dice) -> None:
    """On buses of a low voltage, or of a carrier that is not electric by its name."""
    carrier = dice.pick("low voltage", "low voltage", "LV", "distribution", "0.4 kV", "households")
    loads = [load for load in case.active("Load") if load.name.startswith("load")]
    for load in dice.pick(loads, loads[:1]):
        bus = case.add("Bus", f"streets of {load.name}", v_nom=0.4, carrier=carrier).name
        case.add(
            "Link", f"feeder of {load.name}", bus0=load["bus"], bus1=bus, p_nom=dice.pick(60, 500),
            **dice.pick({}, {"p_min_pu": -1}, {"efficiency": 0.97}),
        )  # fmt: skip
        load.given["bus"] = bus
    if dice.chance(0.4):
        case.add("Generator", "rooftops", bus=bus, p_nom=20, p_max_pu=dice.series(0, 1))


def battery_of_links(case: Case, dice: Dice) -> None:
    """It counts only where fuel can reach its store from a generator."""
    grid = dice.choice(main_buses(case))
    case.add("Bus", "cells", v_nom=1, carrier="H2")
    level = dice.pick({"e_cyclic": True}, {"e_initial": 10})
    case.add("Store", "stack", bus="cells", e_nom=dice.pick(15, 60), **level)
    case.add("Link", "charger", bus0=grid, bus1="cells", p_nom=30, efficiency=0.9)
    component, rates = dice.pick(
        *[("Link", {"efficiency": 0.9})] * 3, ("Process", {"rate0": -1, "rate1": 0.9})
    )
    rules = committed(dice) if dice.chance(0.15) else {}
    size = dice.pick(30, 80)
    case.add(component, "discharger", bus0="cells", bus1=grid, p_nom=size, **rates, **rules)
    if dice.chance(0.35):
        case.add("Bus", "port", v_nom=1, carrier="H2")
        case.add("Generator", "tanker", bus="port", p_nom=dice.pick(0, 50, 50), marginal_cost=45)
        inward, outward = {"bus0": "port", "bus1": "cells"}, {"bus0": "cells", "bus1": "port"}
        way = dice.pick(inward, inward, outward, outward | {"p_min_pu": -1})
        case.add("Link", "pipeline", p_nom=dice.pick(0, 40, 40, 40), **way)


ASSETS: Features = {load_behind_a_link: 0.14, battery_of_links: 0.14}


def shedding_generators(case: Case, dice: Dice) -> None:
    """In kW as PyPSA adds them, or in MW and known by a word or by their price and size."""
    if dice.chance(0.45):
        in_kw = {"carrier": "load", "sign": 1e-3, "p_nom": 1e9}
        in_kw["marginal_cost"] = dice.pick(100, 100, 8, 0.5)
        for bus in case.active("Bus"):
            case.add("Generator", f"{bus.name} load shedding", bus=bus.name, **in_kw)
        return
    name, carrier = dice.pick(
        ("VoLL", ""), ("lost_load", ""), ("slack", "Load-Shedding"), *[("last resort", "")] * 3
    )
    price = dice.pick(500, 2999, 3000, 3000, 8000, 8000, dice.series(2800, 9000))
    size = dice.pick(15, 900, 900, 1e6)
    buses = sorted({load["bus"] for load in case.active("Load")})
    for bus in dice.pick(buses, buses, [dice.choice(main_buses(case))]):
        given = {"carrier": carrier, "p_nom": size, "marginal_cost": price}
        case.add("Generator", f"{name} at {bus}", bus=bus, **given)


def limit_on_shedding_generators(case: Case, dice: Dice) -> None:
    """They are made cheap, so that the limit on unserved energy binds."""
    named_so = [g for g in shedding.shedding_generators(case) if "last resort" not in g.name]
    pass_if(not named_so)
    for generator in named_so:
        generator.given["marginal_cost"] = 65 * generator["sign"]
    case.options["max_unserved_energy"] = dice.pick(10, 60, 200)


def capacity_credit(case: Case, dice: Dice) -> None:
    units = case.active(*UNITS)
    seldom_counted = [a for a in case.assets if a.name in ("battery", "discharger")]
    for asset in dice.sample(units, 2) + seldom_counted:
        asset.given |= dice.some(0.8, capacity_credit=dice.pick(0, 1, dice.share(0.1, 0.9)))


def units_can_fail(case: Case, dice: Dice) -> None:
    remote = [unit for unit in case.active("Generator") if unit.name.endswith("plant")]
    for unit in thermal(case) + remote:
        unit.given["forced_outage_rate"] = dice.share(0.01, 0.15)


def no_credit_for_boundless_units(case: Case, dice: Dice) -> None:
    """They would meet the reserve and the cap on the risk by themselves, which teaches little."""
    with_job = {job.asset.name for job in case.jobs}
    boundless = [unit.asset for unit in capacities(case, case.window[0]) if unit.mw > 1e4]
    boundless = [a for a in boundless if a.name not in with_job and not a["committable"]]
    pass_if(not boundless)
    for asset in boundless:
        asset.given["capacity_credit"] = 0


COUNTING: Features = {
    shedding_generators: 0.18,
    limit_on_shedding_generators: 0.25,
    capacity_credit: 0.16,
    units_can_fail: 0.25,
    no_credit_for_boundless_units: 0.9,
}


def tight_reserve(case: Case, dice: Dice) -> None:
    """A reserve that some calendar just meets."""
    legal = calendars(case)
    pass_if(not legal or not _EASY_TO_MISCOUNT & set(case.features))
    chosen, before = dice.choice(legal), dict(case.options)

    def is_met(factor: float, t: int) -> bool:
        case.options["reserve_factor"] = factor
        return adequacy.has_reserve_with_all_on(case, chosen.all_left(case, t), t)

    factors = np.zeros(case.length)
    for t in case.window:
        factors[t] = next((factor for factor in _RESERVE_FACTORS if is_met(factor, t)), 0)
    case.options = before
    pass_if(not factors[case.window].all())
    case.options["reserve_factor"] = dice.pick(factors, float(factors[case.window].min()))


def cap_on_risk(case: Case, dice: Dice) -> None:
    """A cap that some calendar just meets."""
    legal = calendars(case)
    pass_if(not case.jobs or not legal)
    pass_if(not _EASY_TO_MISCOUNT & set(case.features) and dice.chance(0.6))
    units_can_fail(case, dice)
    chosen = dice.choice(legal)
    risk = max(adequacy.risk(case, chosen.all_left(case, t), t).lolp for t in case.window)
    case.options["max_lolp"] = min(risk * 1.001 + 1e-6, 1)


RULES: Features = {tight_reserve: 0.45, cap_on_risk: 0.3}
