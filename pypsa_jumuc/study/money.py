"""The unit of money that a study counts in.

Solvers have absolute tolerances, so prices in millions would drown in them. A study therefore
counts in a unit that makes a usual price some tens, and converts its results back.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS

_PRICES = (
    "marginal_cost", "marginal_cost_storage", "spill_cost", "stand_by_cost", "start_up_cost",
    "shut_down_cost", "marginal_cost_quadratic",
)  # fmt: skip
_USUAL_PRICE, _USUAL_LOAD = 30.0, 50.0
_HARMLESS_PRICES = (0.5, 1e4)


def unit_of_money(n: pypsa.Network, shedding_generators: pd.Index) -> float:
    """In the user's currency. It is a power of two, so that converting changes no digit."""
    prices = []
    for component in UNITS:
        static = values.active(n, component)
        static = static.drop(shedding_generators) if component == "Generator" else static
        price = values.dense(n, component, "marginal_cost", n.snapshots, static.index).abs().mean()
        prices += [*price, *_curves(n, component).abs().mean()]
    prices = [price for price in prices if 0 < price < math.inf]
    loads = values.active(n, "Load").index
    load = values.dense(n, "Load", "p_set", n.snapshots, loads).abs().sum(axis=1).mean()
    if not prices or not 0 < load < math.inf:
        return 1.0
    # The dearer prices make most of the cost, and a small load is most likely in GW.
    price = float(np.quantile(prices, 0.75)) * min(load / _USUAL_LOAD, 1)
    if _HARMLESS_PRICES[0] <= price <= _HARMLESS_PRICES[1]:
        return 1.0
    return 2.0 ** round(math.log2(price / _USUAL_PRICE))


def scale_prices(private: pypsa.Network, factor: float) -> None:
    """Multiplies those of PyPSA's costs that a plan counts."""
    for component in (*UNITS, "StorageUnit", "Store") if factor != 1 else ():
        c = private.c[component]
        for attribute in c.static.columns.intersection(_PRICES):
            c.static[attribute] = c.static[attribute] * factor
            if attribute in c.dynamic:
                c.dynamic[attribute] = c.dynamic[attribute] * factor
        if (curves := c.piecewise.get("marginal_cost", pd.DataFrame())).size:
            curves.loc[:, curves.columns.get_level_values("attribute") == "marginal_cost"] *= factor


def _curves(n: pypsa.Network, component: str) -> pd.DataFrame:
    curves = n.c[component].piecewise.get("marginal_cost", pd.DataFrame())
    return curves if curves.empty else curves.xs("marginal_cost", axis=1, level="attribute")
