"""Buses and branches."""

from __future__ import annotations

import numpy as np

from soak.case import BRANCHES, Asset, Case
from soak.draw.dice import Dice, Features, pass_if
from soak.referee.grid import LINE_TYPE, TRANSFORMER_TYPE


def main_buses(case: Case) -> list[str]:
    return [bus.name for bus in case.active("Bus") if bus.name.startswith("bus")]


def has_unlimited_line(case: Case) -> bool:
    return any(line["s_nom"] == np.inf for line in case.active("Line"))


def is_ac(case: Case) -> bool:
    return case.active("Bus")[0]["carrier"] == "AC"


def add_line(case: Case, dice: Dice, *ends: str) -> Asset:
    bus0, bus1 = dice.sample(ends, 2)
    impedance = {"x": dice.randint(4, 30), "r": dice.randint(1, 9)}
    rating = dice.pick(15, 25, 40, 60, 100, 300)
    name = f"line{len(case.active('Line'))}"
    return case.add("Line", name, bus0=bus0, bus1=bus1, s_nom=rating, **impedance)


def draw_grid(case: Case, dice: Dice) -> None:
    """A tree, mostly with a few more lines that close loops or run in parallel."""
    carrier = dice.pick(*["AC"] * 10, "DC", "electricity")
    buses = [f"bus{k}" for k in range(dice.pick(1, 2, 3, 3, 3, 4, 4, 5))]
    for k, bus in enumerate(buses):
        case.add("Bus", bus, v_nom=110, carrier=carrier)
        if k and dice.chance(0.95):
            add_line(case, dice, bus, dice.choice(buses[:k]))
    for _ in range(dice.pick(0, 1, 1, 2, 3) * (len(buses) > 1)):
        add_line(case, dice, *buses)


def odd_ratings(case: Case, dice: Dice) -> None:
    pass_if(not case.active("Line"))
    odd = dice.pick({"s_max_pu": dice.series(0.4, 1.1)}, {"s_nom": np.inf}, {"s_nom": 0})
    dice.choice(case.active("Line")).given |= odd


def transformer(case: Case, dice: Dice) -> None:
    pass_if(len(main_buses(case)) < 2 or not is_ac(case))
    bus0, bus1 = dice.sample(main_buses(case), 2)
    shift = dice.pick(
        {},
        {"phase_shift": dice.share(-1.5, 1.5)},
        {"phase_shift_min": -dice.share(0, 5), "phase_shift_max": dice.share(1, 5)},
    )
    case.add(
        "Transformer", "shifter", bus0=bus0, bus1=bus1, s_nom=dice.pick(30, 60, 120),
        x=dice.share(0.05, 0.15), tap_ratio=dice.pick(1, 0.95, 1.1), **shift,
    )  # fmt: skip


def angle_limit(case: Case, dice: Dice) -> None:
    pass_if(not case.active(*BRANCHES) or not is_ac(case))
    if dice.chance(0.5):
        dice.choice(case.active(*BRANCHES)).given["v_ang_max"] = dice.share(0.5, 3)
    else:
        case.options["max_bus_angle"] = dice.share(1, 5)


def standard_types(case: Case, dice: Dice) -> None:
    # The transformer's type turns the angle by 150 degrees.
    pass_if(not is_ac(case) or "max_bus_angle" in case.options)
    for line in case.active("Line")[:1]:
        del line.given["x"], line.given["r"]
        line.given |= {"type": LINE_TYPE, "length": dice.randint(10, 80)}
        line.given["num_parallel"] = dice.pick(1, 2)
    case.add("Bus", "town", v_nom=20, carrier="AC")
    ends = {"bus0": dice.choice(main_buses(case)), "bus1": "town"}
    case.add("Transformer", "step down", type=TRANSFORMER_TYPE, **ends)
    case.add("Load", "houses", bus="town", p_set=dice.series(20, 55))
    case.add("Generator", "diesel", bus="town", p_nom=30, marginal_cost=120)


def list_contingencies(case: Case, dice: Dice, branches: list[Asset]) -> None:
    """These and any that are listed already, or all."""
    if "contingencies" not in case.options:
        for branch in case.active(*BRANCHES):
            branch.given |= dice.some(0.6, s_max_pu_emergency=dice.share(1.1, 1.6))
    listed = case.options.get("contingencies", dice.pick("all", []))
    if listed != "all":
        listed = sorted({*listed, *(branch.name for branch in branches)})
    case.options["contingencies"] = listed


def contingencies(case: Case, dice: Dice) -> None:
    branches = case.active(*BRANCHES)
    pass_if(len(branches) < 2 or has_unlimited_line(case))
    list_contingencies(case, dice, dice.sample(branches, dice.pick(1, 2)))


FEATURES: Features = {
    odd_ratings: 0.15,
    transformer: 0.25,
    angle_limit: 0.15,
    standard_types: 0.08,
    contingencies: 0.2,
}
