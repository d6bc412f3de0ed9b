"""A case in its own units of money and power, as the product gets it."""

from __future__ import annotations

from dataclasses import replace
from math import sqrt
from typing import Any

from soak.case import Asset, Case
from soak.referee.grid import with_type_applied

# Attributes, options and columns of jobs.
_POWER = """p_nom s_nom e_nom p_set p_init e_initial state_of_charge_initial state_of_charge_set
    inflow e_sum_min e_sum_max forecast_error_up_mw forecast_error_down_mw constant max_unavailable
    max_unserved_energy"""
_PRICES = """marginal_cost marginal_cost_storage spill_cost shedding_cost curtailment_cost
    single_circuit_cost"""
_MONEY = "start_up_cost shut_down_cost stand_by_cost cost shift_cost skip_cost"


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, dict):
        return {point: price * factor for point, price in value.items()}
    return None if value is None else value * factor


def _without_rated_type(asset: Asset) -> Asset:
    """A transformer's type has a rating in MW, so its values are written out."""
    if asset.component == "Transformer" and asset["type"]:
        return with_type_applied(asset).but(type="")
    return asset


def in_own_units(case: Case) -> Case:
    """The case must state its prices, as the defaults would stay what they are."""
    if case.money == case.power == 1:
        return case
    factors = {
        **dict.fromkeys(_POWER.split(), case.power),
        **dict.fromkeys(_PRICES.split(), case.money / case.power),
        **dict.fromkeys(_MONEY.split(), case.money),
        "marginal_cost_quadratic": case.money / case.power**2,
        "v_nom": sqrt(case.power),  # This keeps the angles.
    }

    def scaled(values: dict[str, Any]) -> dict[str, Any]:
        return {key: _times(value, factors[key]) for key, value in values.items() if key in factors}

    plain = map(_without_rated_type, case.assets) if case.power != 1 else case.assets
    assets = {asset.name: asset.but(**scaled(asset.given)) for asset in plain}
    jobs = {j: replace(j, asset=assets[j.asset.name], **scaled(vars(j))) for j in case.jobs}
    for job in jobs.values():
        job.after = job.after and jobs[job.after]
    return replace(
        case,
        assets=list(assets.values()),
        jobs=list(jobs.values()),
        options=case.options | scaled(case.options),
        money=1,
        power=1,
    )
