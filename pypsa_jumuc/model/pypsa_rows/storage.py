"""PyPSA's variables and rows for storage units and stores."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, Term
from pypsa_jumuc.model.pypsa_rows.units import define_limits, define_set_points
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.past import LEVELS


def define_storage_units(m: LinearModel, units: Assets) -> None:
    hours, weights = storage_hours(units), units.study.weights[:, None]
    dispatch, store = (_limited(m, units, variable) for variable in ("p_dispatch", "p_store"))
    inflow = units.series("inflow")
    spill = m.add_columns("StorageUnit-spill", units.coords, 0.0, inflow, where=inflow > 0)
    m.add_cost([(units.series("marginal_cost") * weights, dispatch)])
    m.add_cost([(units.series("spill_cost") * weights, spill)])
    define_set_points(m, units, "p")
    gains = [
        (-hours / units.series("efficiency_dispatch"), dispatch),
        (hours * units.series("efficiency_store"), store),
        (-hours, spill),
    ]
    _define_level(m, units, gains, inflow * hours)


def define_stores(m: LinearModel, stores: Assets) -> None:
    power = m.add_columns("Store-p", stores.coords)
    m.add_cost([(stores.series("marginal_cost") * stores.study.weights[:, None], power)])
    define_set_points(m, stores, "p")
    _define_level(m, stores, [(-storage_hours(stores), power)], 0.0)


def storage_hours(assets: Assets) -> np.ndarray:
    weightings = assets.study.network.snapshot_weightings
    return weightings.stores.loc[assets.study.snapshots].to_numpy(float)[:, None]


def _limited(m: LinearModel, assets: Assets, variable: str) -> np.ndarray:
    columns = m.add_columns(f"{assets.component}-{variable}", assets.coords)
    define_limits(m, assets, variable)
    define_set_points(m, assets, variable)
    return columns


def _define_level(
    m: LinearModel, assets: Assets, gains: list[Term], inflow: np.ndarray | float
) -> None:
    variable, initial, cyclic = LEVELS[assets.component]
    level = _limited(m, assets, variable)
    m.add_cost([(assets.series("marginal_cost_storage") * assets.study.weights[:, None], level)])
    fresh = (np.arange(len(level))[:, None] == 0) & ~assets.flag(cyclic)
    kept = (1 - assets.series("standing_loss")) ** storage_hours(assets)
    terms = [(-1, level), (kept, np.where(fresh, ABSENT, np.roll(level, 1, axis=0))), *gains]
    rhs = -inflow - fresh * assets.number(initial)
    m.add_rows(f"{assets.component}-energy_balance", assets.coords, terms, "=", rhs)
