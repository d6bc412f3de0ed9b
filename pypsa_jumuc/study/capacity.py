"""What counts as load and as capacity, for the reserve and for the risk of lost load."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import ATTRIBUTES, BRANCHES, CREDITED
from pypsa_jumuc.errors import Faults

_ELECTRIC = re.compile(
    r"^(ac|dc|hvac|hvdc|lv|mv|hv|ehv|el|elec|power)$|voltage|electricity|distribution|\d ?kv\b"
)
_SHEDDING = re.compile(r"shedding|load ?shed|lost ?load|\bvoll\b|unserved|not ?served")


@dataclass(frozen=True)
class Accreditation:
    """It is read from all snapshots of a network, so every part of a horizon counts alike."""

    buses: pd.Index
    """Those that carry electricity."""
    shedding: pd.Series
    """The generators that stand for shedding, with the highest price of each per MWh."""
    storage_fed: dict[str, pd.Index]
    """The links and processes that only storage feeds."""
    is_physical: bool = False
    """For an estimate of costs: `capacity_credit` does not change what a unit can give."""

    def credits(self, n: pypsa.Network, component: str) -> pd.Series:
        """The share of each active asset that counts."""
        faults, names = Faults(), values.active(n, component).index
        left_out = {"Generator": self.shedding.index, "StorageUnit": names, **self.storage_fed}
        default = pd.Series(1.0 * ~names.isin(left_out[component]), names)
        if self.is_physical:
            return default
        stated = values.constant(n, component, "capacity_credit", names, faults)
        faults.raise_if_any()
        return stated.fillna(default)

    def draw(self, n: pypsa.Network, component: str) -> pd.Series:
        """By active load or generator, the MW that each MW of its own takes from electric buses."""
        assets = values.active(n, component)
        return -assets.sign * assets.bus.isin(self.buses)

    def load(self, n: pypsa.Network, snapshots: pd.Index) -> pd.DataFrame:
        """The forecast MW that each active load takes from the electric buses."""
        draw = self.draw(n, "Load")
        return values.dense(n, "Load", "p_set", snapshots, draw.index) * draw

    def installed(self, n: pypsa.Network, snapshots: pd.Index, component: str) -> pd.DataFrame:
        """The MW that each active asset feeds into the electric buses at full output."""
        static = values.active(n, component)
        if component in ("Generator", "StorageUnit"):
            share = -self.draw(n, component)
        else:
            share = pd.DataFrame(0.0, snapshots, static.index)
            for buses, factor in _ports(n, component, snapshots):
                share += (factor * buses.isin(self.buses)).fillna(0)
        per_unit = values.dense(n, component, "p_max_pu", snapshots, static.index).clip(lower=0)
        per_unit = per_unit * share.clip(lower=0)
        return (per_unit * static.p_nom).where(per_unit > 0, 0.0)

    def firm(self, n: pypsa.Network, snapshots: pd.Index) -> dict[str, pd.DataFrame]:
        """By component, the MW that count of each asset while it is on and not in maintenance."""
        credits = {component: self.credits(n, component) for component in CREDITED}
        return {
            component: (self.installed(n, snapshots, component) * credit).fillna(0.0)
            for component, credit in credits.items()
        }

    def location(self, n: pypsa.Network, component: str) -> pd.Series:
        """The bus that each active asset feeds; for a link or process, its first electric one."""
        static = values.active(n, component)
        if "bus" in static:
            return static.bus
        bus = static.bus0
        for buses, factor in reversed(list(_ports(n, component, n.snapshots))):
            bus = bus.mask(buses.isin(self.buses) & (factor > 0).any(), buses)
        return bus


def read_accreditation(n: pypsa.Network) -> Accreditation:
    buses, shedding = _electric_buses(n), _shedding_generators(n)
    return Accreditation(buses, shedding, _storage_fed(n, buses, shedding.index))


def _electric_buses(n: pypsa.Network) -> pd.Index:
    """A network that names no carrier as electric is taken to be electric throughout."""
    carriers = n.c["Bus"].static.carrier
    named = [bus for bus, word in carriers.items() if _ELECTRIC.search(str(word).casefold())]
    joined = _reached(nx.DiGraph(_both_ways_along_branches(n)), named)
    return carriers.index[carriers.index.isin(joined)] if named else carriers.index


def _shedding_generators(n: pypsa.Network) -> pd.Series:
    """They are known by their name, or by being too dear and too large to be a plant."""
    static, loads = values.active(n, "Generator"), values.active(n, "Load")
    credit = pd.to_numeric(static.get("capacity_credit", 0 * static.sign), errors="coerce")
    static = static[(static.sign > 0) & ~static.committable.astype(bool) & ~(credit > 0)]
    price = values.dense(n, "Generator", "marginal_cost", n.snapshots, static.index) / static.sign

    def says_so(name: str, carrier: str) -> bool:
        words = (re.sub("[_-]", " ", str(text).casefold()) for text in (name, carrier))
        return str(carrier).casefold() == "load" or any(map(_SHEDDING.search, words))

    stated = values.number_table(n, "Load", "shedding_cost", n.snapshots, loads.index, Faults())
    dear = price.min() >= stated.to_numpy().max(initial=ATTRIBUTES["shedding_cost"].default)
    demand = values.dense(n, "Load", "p_set", n.snapshots, loads.index) * -loads.sign
    peaks = demand.T.groupby(loads.bus).sum().max(axis=1)
    peak = static.bus.map(peaks[peaks > 0]).astype(float).fillna(demand.sum(axis=1).max())
    named = np.array([says_so(*item) for item in static.carrier.items()], dtype=bool)
    return price.max()[named | (dear & (static.p_nom * static.sign >= peak))]


def _storage_fed(n: pypsa.Network, electric: pd.Index, shedding: pd.Index) -> dict[str, pd.Index]:
    """Those that draw on other carriers than electricity, where no generator supplies any."""
    supply, sources = nx.DiGraph(_both_ways_along_branches(n)), {}
    for component in ("Link", "Process"):
        static = values.active(n, component)
        ports = [(buses, f.min(), f.max()) for buses, f in _ports(n, component, n.snapshots)]
        lowest = values.dense(n, component, "p_min_pu", n.snapshots, static.index).min()
        for name in static.index:
            drawn = {buses[name] for buses, least, _ in ports if least[name] < 0} - {""}
            fed = {buses[name] for buses, _, most in ports if most[name] > 0} - {""}
            sources[component, name] = drawn.difference(electric)
            if static.p_nom[name] > 0:
                supply.add_edges_from((start, end) for start in drawn for end in fed)
                if component == "Link" and lowest[name] < 0:
                    supply.add_edge(static.bus1[name], static.bus0[name])
    supply.remove_nodes_from(electric)
    generators = values.active(n, "Generator").drop(shedding)
    supplied = _reached(
        supply, list(generators.bus[(generators.sign > 0) & (generators.p_nom > 0)])
    )
    fed_by_storage = [asset for asset, buses in sources.items() if buses and not buses & supplied]
    return {
        component: pd.Index([name for kind, name in fed_by_storage if kind == component], dtype=str)
        for component in ("Link", "Process")
    }


def _ports(
    n: pypsa.Network, component: str, snapshots: pd.Index
) -> Iterator[tuple[pd.Series, pd.DataFrame]]:
    """The buses at each port of the links or processes, and the MW fed there per MW of `p`."""
    static = values.active(n, component)
    for port in n.c[component].ports if len(static) else []:
        if component == "Link" and port == "0":
            yield static.bus0, pd.DataFrame(-1.0, snapshots, static.index)
        else:
            factor = (
                f"rate{port}" if component == "Process" else "efficiency" + port * (port != "1")
            )
            yield static[f"bus{port}"], values.dense(n, component, factor, snapshots, static.index)


def _both_ways_along_branches(n: pypsa.Network) -> list[tuple[str, str]]:
    tables = [values.active(n, component) for component in BRANCHES]
    pairs = [pair for table in tables for pair in zip(table.bus0, table.bus1, strict=True)]
    return pairs + [pair[::-1] for pair in pairs]


def _reached(graph: nx.DiGraph, sources: list[str]) -> set[str]:
    graph.add_nodes_from(sources)
    return {bus for layer in nx.bfs_layers(graph, list(set(sources))) for bus in layer}
