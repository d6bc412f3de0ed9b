"""The attributes of one component's active assets, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes import values
from pypsa_jumuc.study.study import Study


@dataclass(frozen=True)
class Port:
    """Where a link or process meets a bus, and what it feeds in there per MW of its `p`."""

    number: str
    bus: np.ndarray
    """Position among the buses; -1 for an asset that does not use the port."""
    factor: np.ndarray
    source: np.ndarray
    """The snapshot whose `p` arrives, by snapshot and asset; -1 if none does."""

    def arriving(self, table: np.ndarray, nothing: float) -> np.ndarray:
        return np.where(self.source < 0, nothing, np.take_along_axis(table, self.source, axis=0))


class Assets:
    def __init__(self, study: Study, component: str, names: pd.Index | None = None) -> None:
        self.study, self.component = study, component
        self._tables = study.network.c[component]
        active = values.active(study.network, component)
        self.static = active if names is None else active.loc[names]
        self.names = self.static.index
        self.coords = [study.snapshots, self.names]

    def __len__(self) -> int:
        return len(self.names)

    def where(self, keep: np.ndarray) -> Assets:
        return Assets(self.study, self.component, self.names[keep])

    def flag(self, attribute: str) -> np.ndarray:
        if attribute not in self.static:
            return np.zeros(len(self), dtype=bool)
        return self.static[attribute].to_numpy(bool)

    def number(self, attribute: str, default: float = np.nan) -> np.ndarray:
        if attribute not in self.static:
            return np.full(len(self), default)
        return self.static[attribute].to_numpy(float)

    def series(self, attribute: str) -> np.ndarray:
        """By snapshot and asset."""
        table = np.repeat(self.number(attribute)[None], len(self.study.snapshots), axis=0)
        given = self._tables.dynamic.get(attribute)
        if given is not None and len(given.columns):
            column = given.columns.get_indexer(self.names)
            given = given.reindex(self.study.snapshots).to_numpy()
            table[:, column >= 0] = given[:, column[column >= 0]]
        return table

    def buses(self, port: str = "") -> np.ndarray:
        return self.study.network.c["Bus"].static.index.get_indexer(self.static[f"bus{port}"])

    def highest_pu(self) -> np.ndarray:
        """`p_max_pu`, with room for the upward error of an uncertain generator."""
        table, sources = self.series("p_max_pu"), self.study.sources
        if self.component == "Generator":
            size = self.number("p_nom")
            raised = self.names.isin(sources.uncertain) & (size != 0)
            most = (sources.value + sources.up)[self.names[raised]].to_numpy(float)
            table[:, raised] = most / size[raised]
        return table

    def limits(self, variable: str) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of one of PyPSA's variables, for an asset that is in service."""
        if variable == "p":
            size, per_unit = "p_nom", (self.series("p_min_pu"), self.highest_pu())
        elif variable == "s":
            size, per_unit = "s_nom", (-self.series("s_max_pu"), self.series("s_max_pu"))
        elif variable == "e":
            size, per_unit = "e_nom", (self.series("e_min_pu"), self.series("e_max_pu"))
        else:
            attribute = {"p_dispatch": "p_max_pu", "p_store": "p_min_pu"}.get(variable, "max_hours")
            most = self.series(attribute) * (-1 if variable == "p_store" else 1)
            size, per_unit = "p_nom", (np.zeros_like(most), most)
        # Nothing of an unlimited size is nothing.
        least, most = (share * np.where(share == 0, 0.0, self.number(size)) for share in per_unit)
        return least, most

    def ports(self) -> list[Port]:
        snapshots, ports = self.study.snapshots, []
        for number in self._tables.ports if len(self) else []:
            is_link = self.component == "Link"
            suffix = "" if is_link and number == "1" else number
            source = np.repeat(np.arange(len(snapshots))[:, None], len(self), axis=1)
            if is_link and number == "0":
                ports.append(Port(number, self.buses(number), np.full(source.shape, -1.0), source))
                continue
            delay, cyclic = self.number(f"delay{suffix}", 0), self.flag(f"cyclic_delay{suffix}")
            for asset in np.flatnonzero(delay >= 1):
                sent, arrives = self._tables.get_delay_source_indexer(
                    snapshots, self.study.hours, int(delay[asset]), bool(cyclic[asset])
                )
                source[:, asset] = np.where(arrives, sent, -1)
            bus = self.buses(number)
            factor = self.series(("efficiency" if is_link else "rate") + suffix)
            ports.append(Port(number, bus, np.where(bus < 0, 0.0, factor), source))
        return ports
