"""What national models bring: reservoirs, CO2 limits, extendables, losses and curved costs."""

from __future__ import annotations

import numpy as np

from soak.case import BRANCHES, Case
from soak.draw.assets import energy_limit, somewhere, thermal
from soak.draw.dice import Dice, Features, pass_if
from soak.draw.magnitudes import HUGE

BEYOND_PLAIN_PYPSA = {"extendable", "losses", "quadratic_cost", "linearized"}


def reservoir(case: Case, dice: Dice) -> None:
    start = dice.pick({"cyclic_state_of_charge": True}, {"state_of_charge_initial": 30})
    somewhere(
        case, dice, "StorageUnit", "reservoir", p_nom=dice.pick(15, 40), max_hours=100,
        p_min_pu=dice.pick(0, 0, -1), efficiency_store=0.8, inflow=dice.series(0, 15), **start,
        **dice.some(0.3, standing_loss=0.02),
    )  # fmt: skip
    _often_in_pieces(case, dice)


def shared_limit(case: Case, dice: Dice) -> None:
    pass_if("energy_limit" in case.features or "huge_rating" in case.features)
    energy_limit(case, dice)
    _often_in_pieces(case, dice)


def extendable(case: Case, dice: Dice) -> None:
    """The network is not solved for its sizes, so they stand as given."""
    pass_if(case.past_solved_by == "pypsa")
    for asset in case.active("Generator", "Line", "Link", "Store"):
        size = {"Line": "s_nom", "Store": "e_nom"}.get(asset.component, "p_nom")
        if dice.chance(0.5) and not isinstance(asset["marginal_cost"], dict):
            asset.given |= {f"{size}_extendable": True, "capital_cost": 7}
    somewhere(case, dice, "Generator", "unbuilt", p_nom=0, p_nom_extendable=True, marginal_cost=0)
    somewhere(case, dice, "Store", "unbuilt tank", e_nom=0, e_nom_extendable=True)


def losses(case: Case, dice: Dice) -> None:
    lines = case.active("Line")
    pass_if(not lines or any(line["s_nom"] >= HUGE for line in lines))
    pass_if(any(transformer["type"] for transformer in case.active("Transformer")))
    pass_if("contingencies" in case.options or bool(case.user_rules))
    pass_if(any(job.asset.component in BRANCHES for job in case.jobs))
    case.options["transmission_losses"] = {"mode": "tangents", "segments": dice.pick(1, 3)}
    _often_in_pieces(case, dice)


def quadratic_cost(case: Case, dice: Dice) -> None:
    units = [u for u in thermal(case) if u["p_nom"] <= 100 and np.min(u["p_min_pu"]) >= 0]
    pass_if(not units or bool(case.user_rules) or len(case.window) > 6)
    for unit in dice.sample(units, min(len(units), 2)):
        unit.given["marginal_cost_quadratic"] = dice.pick(0.02, 0.2)
    _often_in_pieces(case, dice)


def linearized(case: Case, dice: Dice) -> None:
    """Equal costs of starts and stops would bring rows of PyPSA's that the referee lacks."""
    pass_if(not case.committable() or bool(case.past_solved_by or case.user_rules))
    pass_if("huge_rating" in case.features)
    for unit in case.committable():
        unit.given["start_up_cost"] = unit["shut_down_cost"] + np.abs(unit["start_up_cost"]) + 5
    case.options["linearized_unit_commitment"] = True
    _often_in_pieces(case, dice)


def _often_in_pieces(case: Case, dice: Dice) -> None:
    if 4 <= len(case.window) <= 8 and not case.piece_length and dice.chance(0.6):
        case.piece_length = dice.randint(2, len(case.window) // 2)
        case.options |= {"gap": dice.pick(0.002, 0.01), "max_iterations": 2}


FEATURES: Features = {
    reservoir: 0.1,
    shared_limit: 0.08,
    losses: 0.2,
    quadratic_cost: 0.1,
    linearized: 0.1,
    extendable: 0.1,
}
