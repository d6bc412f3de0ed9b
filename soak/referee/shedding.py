"""Generators that stand for shedding, and the default prices that follow from them."""

from __future__ import annotations

import re

import numpy as np

from soak.case import Asset, Case
from soak.referee.corners import forecast

_USUAL_PRICE = 3000
_WORDS = re.compile(r"shedding|load ?shed|lost ?load|\bvoll\b|unserved|not ?served")


def prices(case: Case, generator: Asset) -> list[float]:
    """Per MWh at its bus, in every snapshot or on every step of its curve."""
    cost = generator["marginal_cost"]
    each = cost.values() if isinstance(cost, dict) else np.broadcast_to(cost, case.length)
    return [price / generator["sign"] for price in each]


def _is_named_so(generator: Asset) -> bool:
    carrier = (generator["carrier"] or "").casefold()
    texts = (re.sub("[_-]", " ", text) for text in (carrier, generator.name.casefold()))
    return carrier == "load" or any(map(_WORDS.search, texts))


def _is_priced_and_sized_so(case: Case, generator: Asset) -> bool:
    loads, times = case.active("Load"), range(case.length)
    stated = [load.at("shedding_cost", t, 0) for load in loads for t in times]
    if min(prices(case, generator)) < max([_USUAL_PRICE, *stated]):
        return False
    local = [load for load in loads if load["bus"] == generator["bus"]]
    here, everywhere = (
        max(sum(forecast(load, t) for load in some) for t in times) for some in (local, loads)
    )
    return generator["p_nom"] * generator["sign"] >= (here if here > 0 else everywhere)


def shedding_generators(case: Case) -> list[Asset]:
    return [
        generator
        for generator in case.active("Generator")
        if generator["sign"] > 0
        and not generator["committable"]
        and not generator["capacity_credit"]
        and (_is_named_so(generator) or _is_priced_and_sized_so(case, generator))
    ]


def default_shedding_cost(case: Case) -> float:
    return max([_USUAL_PRICE, *(max(prices(case, g)) for g in shedding_generators(case))])


def spill_cost(case: Case) -> float:
    unset, loads = default_shedding_cost(case), case.active("Load")
    each = [load.at("shedding_cost", t, unset) for load in loads for t in case.window]
    return case.options.get("spill_cost") or max([_USUAL_PRICE, *each])
