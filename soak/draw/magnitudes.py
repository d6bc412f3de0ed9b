"""Huge ratings, and other units of money and power."""

from __future__ import annotations

from copy import deepcopy

from soak.case import Case
from soak.draw.assets import somewhere
from soak.draw.dice import Dice, pass_if
from soak.draw.grids import main_buses
from soak.draw.jobs import add_job
from soak.referee import shedding
from soak.referee.grid import SINGLE_CIRCUIT_COST
from soak.scaling import in_own_units

HUGE = 1e8


def huge_rating(case: Case, dice: Dice) -> None:
    """As users write "no limit". Nothing may earn by using all of it."""
    pass_if("unlimited_trade" in case.features)
    size, price = HUGE * dice.pick(1, 1, 10, 100), dice.randint(20, 60)
    kinds = ["Generator", "StorageUnit", "Store"]
    kinds += ["Line"] * 3 * bool(case.active("Line")) + ["Link"] * (len(main_buses(case)) > 1)
    match kind := dice.choice(kinds):
        case "Line":
            lines = case.active(kind)
            for asset in dice.pick(lines, [dice.choice(lines)]):
                asset.given["s_nom"] = size
        case "Link":
            bus0, bus1 = dice.sample(main_buses(case), 2)
            asset = case.add(kind, "highway", bus0=bus0, bus1=bus1, p_nom=size, p_min_pu=-1)
        case "Generator":
            rules = dice.pick({}, {}, {"committable": True, "stand_by_cost": 300})
            asset = somewhere(case, dice, kind, "giant", p_nom=size, marginal_cost=price, **rules)
        case "StorageUnit":
            level = {"state_of_charge_initial": dice.pick(0, 80), "efficiency_store": 0.9}
            rating = {"p_nom": size, "p_min_pu": -1, "max_hours": 1}
            asset = somewhere(case, dice, kind, "lake", **rating, **level)
        case _:
            level = {"e_initial": dice.pick(40, HUGE), "marginal_cost": price}
            asset = somewhere(case, dice, kind, "cavern", e_nom=size, **level)
    if dice.chance(0.5) and all(job.asset is not asset for job in case.jobs):
        case.jobs_in_table |= kind not in ("Generator", "Link")
        add_job(case, dice, asset)


def _state_default_prices(case: Case) -> None:
    price = shedding.default_shedding_cost(case)
    case.options["spill_cost"] = shedding.spill_cost(case)
    for load in case.active("Load"):
        load.given.setdefault("shedding_cost", price)
    if "contingencies" in case.options:
        case.options.setdefault("single_circuit_cost", SINGLE_CIRCUIT_COST)


def _change_units(case: Case, **units: float) -> None:
    def change(case: Case) -> Case:
        _state_default_prices(case)
        vars(case).update(units)
        return case

    def shedders(case: Case) -> list[str]:
        return [generator.name for generator in shedding.shedding_generators(case)]

    # Users' rules are written in MW. And 3000 marks a price as one of shedding, in any unit.
    pass_if(case.user_rules or shedders(in_own_units(change(deepcopy(case)))) != shedders(case))
    change(case)


def other_money(case: Case, dice: Dice) -> None:
    _change_units(case, money=dice.pick(1e-6, 1e3))


def other_power(case: Case, dice: Dice) -> None:
    _change_units(case, power=dice.pick(1e-3, 1e3))
