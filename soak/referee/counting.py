"""Which buses are electric, and which MW count for the reserve and the risk of lost load."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from soak.case import BRANCHES, UNITS, Asset, Case
from soak.referee.corners import forecast
from soak.referee.shedding import shedding_generators
from soak.referee.topology import island
from soak.referee.units import ports

_ELECTRIC = re.compile(
    r"^(ac|dc|hvac|hvdc|lv|mv|hv|ehv|el|elec|power)$|voltage|electricity|distribution|\d ?kv\b"
)


@dataclass(frozen=True)
class Capacity:
    """What an asset counts for in one snapshot, if it is on and has no outage."""

    asset: Asset
    bus: str
    mw: float


def electric_buses(case: Case) -> set[str]:
    buses, branches = case.active("Bus"), case.active(*BRANCHES)
    named = [bus for bus in buses if _ELECTRIC.search(bus["carrier"].casefold())]
    return {joined for bus in named or buses for joined in island(bus.name, branches)}


def _buses_with(case: Case, unit: Asset, sign: int) -> set[str]:
    """Those that it feeds at some time, or for a sign of -1, those that it draws on."""
    return {bus for t in range(case.length) for bus, rate in ports(unit, t) if sign * rate > 0}


def _supplied_buses(case: Case, electric: set[str], shedding: set[str]) -> set[str]:
    """Those of other carriers that a generator of such a carrier can reach."""
    ways = [({b["bus0"], b["bus1"]},) * 2 for b in case.active(*BRANCHES)]
    for unit in case.active("Link", "Process"):
        if unit["p_nom"] > 0:
            ways.append((_buses_with(case, unit, -1), _buses_with(case, unit, 1)))
            if unit.component == "Link" and np.min(unit["p_min_pu"]) < 0:
                ways.append(({unit["bus1"]}, {unit["bus0"]}))
    supplied = {
        generator["bus"]
        for generator in case.active("Generator")
        if generator["sign"] > 0 and generator["p_nom"] > 0 and generator.name not in shedding
    } - electric
    for _ in ways:
        for sources, sinks in ways:
            if sources & supplied:
                supplied |= sinks - electric
    return supplied


def capacities(case: Case, t: int) -> list[Capacity]:
    electric = electric_buses(case)
    shedding = {generator.name for generator in shedding_generators(case)}
    supplied = _supplied_buses(case, electric, shedding)

    def counts_by_default(asset: Asset) -> bool:
        if asset.component in ("Link", "Process"):
            fuels = _buses_with(case, asset, -1) - electric
            return not fuels or bool(fuels & supplied)
        return asset.component == "Generator" and asset.name not in shedding

    found = []
    for asset in case.active(*UNITS, "StorageUnit"):
        rates = [(bus, rate) for bus, rate in ports(asset, t) if bus in electric]
        feeds = sum(rate for _, rate in rates)
        credit = asset.at("capacity_credit", t, counts_by_default(asset))
        if credit > 0 and feeds > 0 and forecast(asset, t) > 0:
            bus = next(bus for bus, rate in rates if rate > 0)
            found.append(Capacity(asset, bus, credit * feeds * forecast(asset, t)))
    return found
