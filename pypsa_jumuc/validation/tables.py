"""The validator's own reading of the network, for all its snapshots."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored

SWITCHED = ("Generator", "Link", "Process")
BRANCHES = ("Line", "Transformer")
MAINTAINED = (*SWITCHED, "StorageUnit", "Store", *BRANCHES)
SIZES = dict.fromkeys(MAINTAINED, "p_nom") | dict.fromkeys(BRANCHES, "s_nom") | {"Store": "e_nom"}

# A power may be off by this share of the mean load. Solvers' tolerances are absolute, and so is
# the least that is allowed.
_SHARE_OF_A_LOAD = 1e-5
_LEAST_TOLERANCE = 2e-5


class NetworkTables:
    """Arrays have a column for each active asset, and a row for each snapshot if they vary."""

    def __init__(self, n: pypsa.Network) -> None:
        self.n, self.calendar = n, stored.plan(n)
        self.plan = self.calendar if self.calendar and "summary" in self.calendar else None
        """A robust plan. A plain `n.optimize()` with our jobs stores only their calendar."""
        self.columns = functools.cache(self._columns)
        self.names = functools.cache(self._names)
        self.static = functools.cache(self._static)
        self.given = functools.cache(self._given)
        self.output = functools.cache(self._output)
        self.buses = functools.cache(self._buses)
        self.curves = functools.cache(self._curves)
        self.ports = functools.cache(self._ports)
        self.draw = self.given("Load", "p_set") * -self.static("Load", "sign")
        """The MW that each load takes at the forecast."""
        powers = self.draw if self.draw.any() else self.output("Generator", "p")
        peaks = np.abs(powers).max(axis=0)
        peaks = peaks[np.isfinite(peaks) & (peaks > 0)]
        self.tolerance = max(_SHARE_OF_A_LOAD * peaks.sum() / max(len(peaks), 1), _LEAST_TOLERANCE)

    def series(self, component: str, key: str) -> pd.DataFrame | None:
        table = self.n.c[component].dynamic.get(key)
        return None if table is None or table.empty else table

    def by_bus(self, buses: np.ndarray, table: np.ndarray) -> np.ndarray:
        """The sum of the columns at each bus. Those at bus -1 are left out."""
        total = np.zeros((len(self.names("Bus")) + 1, len(table)))
        for bus, column in zip(buses, table.T, strict=True):
            total[bus] += column
        return total[:-1].T

    def _columns(self, component: str) -> dict[str, np.ndarray]:
        """The static table, with what PyPSA derives from it when it solves."""
        n, table = self.n, _as_arrays(self.n.c[component].static)
        if component in ("Line", "Store"):
            bus = self.names("Bus").get_indexer(table["bus0" if component == "Line" else "bus"])
            inherited = self.columns("Bus")["carrier"][bus]
            table["carrier"] = np.where(table["carrier"] == "", inherited, table["carrier"])
        there = table.get("active", np.ones(len(table["name"]))).astype(bool)
        if component == "Line":
            table |= _of_lines(n, table, self.static("Bus", "v_nom")[bus])
        elif component == "Transformer":
            if self.plan:  # It was built at its size, where PyPSA's solve had yet to choose that.
                table["s_nom"] = np.where(
                    table["s_nom_extendable"], table["s_nom_opt"], table["s_nom"]
                )
            table |= _of_transformers(n, table)
        if (size := SIZES.get(component)) is not None:
            table[size] = np.where(table[f"{size}_extendable"], table[f"{size}_opt"], table[size])
        if component in BRANCHES:
            # A standard type with no circuits has no finite impedance, and is not there.
            there &= np.isfinite(table["x_pu_eff"])
        return {attribute: column[there] for attribute, column in table.items()}

    def _names(self, component: str) -> pd.Index:
        every, names = self.n.c[component].static.index, self.columns(component)["name"]
        return every if len(every) == len(names) else every[every.isin(names)]

    def _static(self, component: str, attribute: str) -> np.ndarray:
        """NaN where unset."""
        if (column := self.columns(component).get(attribute)) is None:
            return np.full(len(self.names(component)), np.nan)
        return pd.to_numeric(column, errors="coerce").astype(float)

    def _given(self, component: str, attribute: str) -> np.ndarray:
        return self._overlaid(component, attribute, self.static(component, attribute))

    def _output(self, component: str, key: str) -> np.ndarray:
        """Files leave out the columns that hold only the default."""
        defaults = self.n.c[component].defaults
        default = defaults.at[key, "default"] if key in defaults.index else 0.0
        return self._overlaid(component, key, np.full(len(self.names(component)), default, float))

    def _overlaid(self, component: str, key: str, constant: np.ndarray) -> np.ndarray:
        table = np.broadcast_to(constant, (len(self.n.snapshots), len(constant)))
        if (series := self.series(component, key)) is None:
            return table
        if not series.index.equals(self.n.snapshots):
            series = series.reindex(self.n.snapshots)
        if series.columns.equals(names := self.names(component)):
            return series.to_numpy(float)
        column = series.columns.get_indexer(names)
        return np.where(column < 0, table, series.to_numpy(float)[:, column])

    def _curves(self, component: str, attribute: str) -> dict[int, np.ndarray]:
        """By the asset's column, the per-unit outputs of its piecewise curve, and its values."""
        table, curves = self.n.c[component].piecewise.get(attribute), {}
        if table is not None and not table.empty:
            for name in self.names(component).intersection(table.columns.unique("name")):
                if len(points := table[name].dropna()):
                    columns = [*points.columns.drop(attribute), attribute]
                    curves[self.names(component).get_loc(name)] = points[columns].to_numpy(float).T
        return curves

    def _buses(self, component: str, port: str = "") -> np.ndarray:
        """Positions among the buses; -1 for a port that is not used."""
        return self.names("Bus").get_indexer(self.columns(component)[f"bus{port}"])

    def _ports(self, component: str) -> dict[str, np.ndarray]:
        """By port of the links or processes, what they feed in there for each MW of their `p`."""
        factors = {}
        for port in self.n.c[component].ports if len(self.names(component)) else []:
            factor = self.given(component, port_attribute(component, port, "factor"))
            if (component, port) == ("Link", "0"):
                factor = np.full(factor.shape, -1.0)
            factors[port] = np.where(self.buses(component, port) < 0, 0.0, factor)
        return factors


def port_attribute(component: str, port: str, attribute: str) -> str:
    """PyPSA's name for a port's `factor`, `delay` or `cyclic_delay`."""
    if component == "Process":
        return attribute.replace("factor", "rate") + port
    return attribute.replace("factor", "efficiency") + port * (port != "1")


def times(share: Any, size: Any) -> np.ndarray:
    """A product in which nothing of an unlimited size is nothing."""
    return np.where((share == 0) | (size == 0), 0.0, share * size)


def unless_unset(table: np.ndarray, default: Any) -> np.ndarray:
    return np.where(np.isnan(table), default, table)


def _as_arrays(static: pd.DataFrame) -> dict[str, np.ndarray]:
    columns = dict(zip(static.columns, static.to_numpy(object).T, strict=True))
    return columns | {"name": static.index.to_numpy(object)}


def _of_lines(n: pypsa.Network, lines: dict[str, np.ndarray], v_nom: np.ndarray) -> dict[str, Any]:
    ohms = {key: lines[key].astype(float) for key in "rx"}
    if (typed := lines["type"] != "").any():
        kind = n.c["LineType"].static.reindex(lines["type"][typed])
        length = lines["length"][typed].astype(float) / lines["num_parallel"][typed].astype(float)
        for key in ohms:
            ohms[key][typed] = kind[f"{key}_per_length"].to_numpy() * length
    return {f"{key}_pu_eff": ohms[key] / v_nom**2 for key in ohms}


def _of_transformers(n: pypsa.Network, table: dict[str, np.ndarray]) -> dict[str, Any]:
    own = {key: table[key].astype(float) for key in ("r", "x", "s_nom", "phase_shift", "tap_ratio")}
    if (typed := table["type"] != "").any():
        kind = n.c["TransformerType"].static.reindex(table["type"][typed])
        circuits, tap = (table[k][typed].astype(float) for k in ("num_parallel", "tap_position"))
        own["r"][typed] = kind.vscr / 100 / circuits
        own["x"][typed] = np.sqrt(kind.vsc**2 - kind.vscr**2) / 100 / circuits
        own["tap_ratio"][typed] = 1 + (tap - kind.tap_neutral) * kind.tap_step / 100
        own["s_nom"][typed], own["phase_shift"][typed] = kind.s_nom, kind.phase_shift
    return own | {f"{key}_pu_eff": own[key] / own["s_nom"] * own["tap_ratio"] for key in "rx"}
