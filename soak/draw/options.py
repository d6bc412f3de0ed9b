"""The horizon, and the options of the call."""

from __future__ import annotations

from math import prod

import numpy as np

from soak.case import Case
from soak.draw.assets import thermal
from soak.draw.dice import Dice, Features, pass_if
from soak.draw.grids import main_buses
from soak.draw.magnitudes import HUGE
from soak.referee import search
from soak.referee.calendars import Calendar
from soak.referee.corners import corners
from soak.referee.system import write_program


def uneven_snapshots(case: Case, dice: Dice) -> None:
    hours = dice.pick(dice.series_of(2), dice.series_of(0.5, 1, 2, 3))
    case.weightings = dict.fromkeys(case.weightings, hours)


def odd_weights(case: Case, dice: Dice) -> None:
    weights = dice.series_of(0, 0.5, 1, 1, 7)
    weights[dice.choice(case.window)] = 1
    case.weightings |= {"objective": weights} | dice.some(0.3, stores=dice.series_of(1, 2))


def integer_snapshots(case: Case, dice: Dice) -> None:
    case.dated = False


def window(case: Case, dice: Dice) -> None:
    pass_if(case.length < 3)
    first = dice.randint(0, min(3, case.length - 2))
    case.window = range(first, case.length - dice.pick(0, 1))
    if first:
        case.past_solved_by = dice.pick(None, None, "plugin", "plugin", "plugin", "pypsa")


HORIZON: Features = {
    window: 0.2,
    uneven_snapshots: 0.15,
    odd_weights: 0.12,
    integer_snapshots: 0.08,
}


def strained(case: Case, dice: Dice) -> None:
    """Weak lines, slow units and large errors: no simple policy or first guess is good enough."""
    pass_if(len(case.window) > 6 or not case.active("Line") or "one_fleet" in case.features)
    for line in case.active("Line"):
        if not HUGE <= line["s_nom"] < np.inf:
            line.given["s_nom"] = min(line["s_nom"], dice.pick(15, 25, 40))
    if empty := sorted({*main_buses(case)} - {load["bus"] for load in case.active("Load")}):
        case.add("Load", "village", bus=dice.choice(empty), p_set=dice.series(15, 40))
    for load in case.active("Load"):
        load.given["forecast_error"] = dice.share(0.2, 0.5)
    for unit in thermal(case):
        unit.given |= dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), dice.share(0.1, 0.3))
        if unit["committable"]:
            unit.given |= dict.fromkeys(("ramp_limit_start_up", "ramp_limit_shut_down"), 0.7)
    case.options["gap"] = 1e-4


def reserve(case: Case, dice: Dice) -> None:
    case.options["reserve_factor"] = dice.pick(dice.share(0.6, 1.15), dice.series(0.3, 1.2))


def cover_largest_unit(case: Case, dice: Dice) -> None:
    case.options["cover_largest_unit"] = True
    case.options |= dice.some(0.9, reserve_factor=dice.share(0.2, 0.7))


def limit_on_unserved_energy(case: Case, dice: Dice) -> None:
    """Shedding is made cheap, so that the limit binds."""
    dice.choice(case.active("Load")).given["shedding_cost"] = dice.pick(25, 60)
    case.options["max_unserved_energy"] = dice.pick(0, 20, 60, 200)


def cheap_spill(case: Case, dice: Dice) -> None:
    case.options["spill_cost"] = dice.pick(50, 500)


def classic_method(case: Case, dice: Dice) -> None:
    case.options["method"] = "ccg"


def stopped_early(case: Case, dice: Dice) -> None:
    case.options |= {"max_iterations": dice.pick(1, 2), **dice.some(0.5, master_gap=0.2)}


def in_pieces(case: Case, dice: Dice) -> None:
    """The seams keep a small gap from closing, so the run is kept short."""
    pass_if(not 4 <= len(case.window) <= 8)
    pass_if("corridor" not in case.features and dice.chance(0.5))
    case.piece_length = dice.randint(2, len(case.window) // 2)
    case.options |= {"gap": dice.pick(0.002, 0.01), "max_iterations": 2}


def no_fast_paths(case: Case, dice: Dice) -> None:
    case.options["accelerate"] = False


def solver_options(case: Case, dice: Dice) -> None:
    scaled = {"user_objective_scale": dice.pick(1, 3, -2)}
    case.options["solver_options"] = dice.pick(scaled, scaled, {"presolve": "off"})


FEATURES: Features = {
    strained: 0.35,
    reserve: 0.3,
    cover_largest_unit: 0.1,
    limit_on_unserved_energy: 0.08,
    cheap_spill: 0.1,
    classic_method: 0.1,
    stopped_early: 0.05,
    in_pieces: 0.5,
    no_fast_paths: 0.07,
    solver_options: 0.1,
}


def nothing_to_schedule(case: Case, dice: Dice) -> None:
    pass_if(case.jobs or case.user_rules or "one_fleet" in case.features)
    for unit in case.committable():
        unit.given |= {"committable": False, "p_min_pu": 0}


def draw_budgets(case: Case, dice: Dice) -> None:
    for option in ("load_budget", "renewable_budget"):
        if dice.chance(0.9):
            case.options[option] = dice.pick(0, 0.5, 1, 1, 1, 1.5, 2, 9, dice.series(0, 2))


def keep_corners_countable(case: Case, dice: Dice) -> None:
    """Where snapshots are connected, make some of them certain until all corners can be tried."""
    each = {t: corners(case, t) for t in case.window}
    if search.Search(write_program(case, Calendar({}, 0), {}), each).exhaustive:
        return
    budgets = {
        option: np.ones(case.length) * case.options.get(option, 0.5)
        for option in ("load_budget", "renewable_budget")
    }
    case.options |= budgets
    spots = [(budget, t) for budget in budgets.values() for t in case.window]
    dice.shuffle(spots)
    count = {t: len(corners(case, t)) for t in case.window}
    while prod(count.values()) > search.MOST_CORNERS:
        budget, t = spots.pop()
        budget[t] = 0
        count[t] = len(corners(case, t))
