"""What the assets are: which buses are electric, what is capacity, and what stands for shedding."""

from __future__ import annotations

import functools
import re

import numpy as np

from pypsa_jumuc.validation.reader import Reader
from pypsa_jumuc.validation.tables import NetworkTables, times, unless_unset
from pypsa_jumuc.validation.topology import Topology

UNITS = ("Generator", "Link", "Process", "StorageUnit")
SHEDDING_COST = 3000.0
_ELECTRIC = re.compile(
    r"^(ac|dc|hvac|hvdc|lv|mv|hv|ehv|el|elec|power)$|voltage|electricity|distribution|\d ?kv\b"
)
_SHEDDING = re.compile(r"shedding|load ?shed|lost ?load|\bvoll\b|unserved|not ?served")


class AssetRoles:
    """Peaks, prices and signs are taken over all snapshots of the network."""

    def __init__(self, tables: NetworkTables, grid: Topology) -> None:
        self._tables, self._grid = tables, grid
        carriers = tables.columns("Bus")["carrier"]
        named = np.array([bool(_ELECTRIC.search(str(c).casefold())) for c in carriers], bool)
        self.electric = np.isin(grid.island, grid.island[named]) | ~named.any()
        """By bus."""
        prices = tables.given("Generator", "marginal_cost") / tables.static("Generator", "sign")
        self.sheds = self._stands_for_shedding(prices.min(axis=0))
        """By generator."""
        self.shedding_cost = prices[:, self.sheds].max(initial=SHEDDING_COST)
        """Of a load that states none."""

    def unserved(self, reader: Reader, with_generators: bool = True) -> np.ndarray:
        """The MW that are not served, by snapshot and bus."""
        tables, sheds = self._tables, self.sheds & with_generators
        sign = tables.static("Generator", "sign")[sheds]
        output = reader.result("Generator", "p")[:, sheds] * sign
        by_loads = tables.by_bus(tables.buses("Load"), reader.result("Load", "shedding"))
        return by_loads + tables.by_bus(tables.buses("Generator")[sheds], output)

    def capacity(self, reader: Reader, component: str) -> tuple[np.ndarray, np.ndarray]:
        """The MW that each unit can feed into electric buses when on, and the bus it sits at."""
        tables = self._tables
        if component in ("Link", "Process"):
            feed = np.zeros(reader.lost[component].shape)
            bus = np.full(len(tables.names(component)), -1)
            for port, factor in tables.ports(component).items():
                at = tables.buses(component, port)
                feed += reader.cut(factor) * self.electric[at]
                bus = np.where((bus < 0) & self.electric[at] & (factor > 0).any(axis=0), at, bus)
            counts = ~self._fed_by_storage_alone(component)
        else:
            bus = tables.buses(component)
            feed = tables.static(component, "sign") * self.electric[bus]
            counts = ~self.sheds if component == "Generator" else np.zeros(len(bus), bool)
        credit = unless_unset(tables.static(component, "capacity_credit"), counts)
        share = times(reader.given(component, "p_max_pu").clip(min=0), feed.clip(min=0) * credit)
        return times(share, reader.usable(component)), bus

    def _stands_for_shedding(self, lowest_price: np.ndarray) -> np.ndarray:
        tables, generators = self._tables, self._tables.columns("Generator")
        static = functools.partial(tables.static, "Generator")
        named = [
            str(carrier).casefold() == "load" or _says_shedding(carrier) or _says_shedding(name)
            for name, carrier in zip(generators["name"], generators["carrier"], strict=True)
        ]
        stated = np.fmax.reduce(tables.given("Load", "shedding_cost"), None, initial=SHEDDING_COST)
        peaks = tables.by_bus(tables.buses("Load"), tables.draw).max(axis=0)
        peak = np.where(peaks > 0, peaks, tables.draw.sum(axis=1).max())[tables.buses("Generator")]
        dear_and_large = (lowest_price >= stated) & (static("p_nom") * static("sign") >= peak)
        may = (static("sign") > 0) & (static("committable") == 0) & ~(static("capacity_credit") > 0)
        return may & (np.array(named, bool) | dear_and_large)

    def _fed_by_storage_alone(self, component: str) -> np.ndarray:
        other, supplied = np.zeros((2, len(self._tables.names(component))), bool)
        for at in self._ends(component, -1):
            other |= (at >= 0) & ~self.electric[at]
            supplied |= (at >= 0) & self._supplied[at]
        return other & ~supplied

    def _ends(self, component: str, sign: int) -> list[np.ndarray]:
        """For each port, the bus that an asset draws on (-1) or feeds (1) at some time; else -1."""
        return [
            np.where((sign * factor > 0).any(axis=0), self._tables.buses(component, port), -1)
            for port, factor in self._tables.ports(component).items()
        ]

    @functools.cached_property
    def _supplied(self) -> np.ndarray:
        """The buses of other carriers that a generator reaches without passing an electric one."""
        tables, grid = self._tables, self._grid
        ways = [(grid.start, grid.end), (grid.end, grid.start)]
        for component in ("Link", "Process"):
            sized = tables.static(component, "p_nom") > 0
            sources, sinks = self._ends(component, -1), self._ends(component, 1)
            ways += [(source[sized], sink[sized]) for source in sources for sink in sinks]
        reversible = (tables.given("Link", "p_min_pu") < 0).any(axis=0)
        back = reversible & (tables.static("Link", "p_nom") > 0)
        ways.append((tables.buses("Link", "1")[back], tables.buses("Link", "0")[back]))
        source, sink = np.hstack(ways)[:, (np.hstack(ways) >= 0).all(axis=0)]

        gives = (tables.static("Generator", "sign") > 0) & (tables.static("Generator", "p_nom") > 0)
        reached = tables.buses("Generator")[gives & ~self.sheds]
        supplied = np.zeros(len(self.electric), bool)
        while (new := reached[~supplied[reached] & ~self.electric[reached]]).size:
            supplied[new] = True
            reached = sink[supplied[source]]
        return supplied


def _says_shedding(text: object) -> bool:
    return bool(_SHEDDING.search(re.sub("[_-]", " ", str(text).casefold())))
