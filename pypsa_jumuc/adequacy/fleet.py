"""The units and the load that count, the parts that outages cut off, and the risk of lost load."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.adequacy.convolution import CapacityTable, added, convolve
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.grid.graph import Branches, Graph, by_topology
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.study.capacity import Accreditation

# Units with up to this many sizes share tables between snapshots. The others, such as wind farms
# that can fail, get a small table of their own in each snapshot.
_MOST_STEADY_SIZES = 60
_MOST_STEADY_STATES = 2**17
_MOST_VARYING_STATES = 2**10
_ALL = 1 - 1e-9
_FINEST_MW, _LARGEST_MW = 1e-4, 1e9

_Shortfall = Callable[[np.ndarray], np.ndarray]

Losses = dict[tuple[str, str], np.ndarray]
"""By component and name, the share of an asset that is on planned outage in each snapshot."""


def losses_of(jobs: Sequence[Job], out: np.ndarray) -> Losses:
    """`out` is by (job, snapshot)."""
    losses: Losses = {}
    for job, is_out in zip(jobs, out, strict=True):
        losses[job.request.asset] = losses.get(job.request.asset, 0.0) + job.loss * is_out
    return losses


@dataclass(frozen=True, eq=False)
class Part:
    """Buses that outages separate from the rest of their island."""

    boundary: Branches
    """The open ties around it."""
    units: np.ndarray
    load: np.ndarray
    demand: np.ndarray
    """The load without those that are negative, so that a further split never adds to it."""
    is_cut_off: np.ndarray
    """By snapshot: whether it has at most half of its island's load."""


class Fleet:
    """Arrays are by (snapshot, unit), in the order of `units`.

    Ties are the lines, transformers and links that join electric buses.
    """

    def __init__(self, n: pypsa.Network, snapshots: pd.Index, accreditation: Accreditation) -> None:
        self._n, self._accreditation = n, accreditation
        capacity = pd.concat(accreditation.firm(n, snapshots), axis=1)
        self.units: pd.MultiIndex = capacity.columns
        self.capacity: np.ndarray = capacity.to_numpy(float)
        self.loads: np.ndarray = accreditation.load(n, snapshots).to_numpy(float)
        self.load: np.ndarray = self.loads.sum(axis=1)
        self.ties = _ties(n, accreditation.buses)
        self.rounding = 0.0
        """The most MW by which a table so far has joined states."""
        self._unit = {unit: position for position, unit in enumerate(self.units)}
        self._tie = {tie: position for position, tie in enumerate(self.ties)}
        self._parts: dict[bytes, Part] = {}
        self.parts = lru_cache(maxsize=4096)(self._parts_without)
        self._table = lru_cache(maxsize=128)(self._steady_table)

    @cached_property
    def graph(self) -> Graph:
        buses = self._n.c["Bus"].static.index
        start, end = (buses.get_indexer([ends[i] for ends in self.ties.values()]) for i in (0, 1))
        return Graph(len(buses), start, end)

    @cached_property
    def rate(self) -> np.ndarray:
        """By unit, the chance that it has failed."""
        faults, static = Faults(), values.active(self._n, "Generator")
        rates = values.constant(self._n, "Generator", "forced_outage_rate", static.index, faults)
        for name in static.index[(rates > 0) & np.isinf(static.p_nom)]:
            faults.append(f"Generator '{name}': forced_outage_rate needs a finite p_nom.")
        faults.raise_if_any()
        return np.array([rates[name] if c == "Generator" else 0.0 for c, name in self.units])

    def lost_by(self, jobs: Sequence[Job]) -> tuple[np.ndarray, np.ndarray]:
        """Each job's unit, or -1 if its asset is none; and by (job, snapshot) the MW it takes."""
        unit = np.array([self._unit.get(job.request.asset, -1) for job in jobs], dtype=int)
        lost = np.zeros((len(jobs), len(self.load)))
        for row in np.flatnonzero(unit >= 0).tolist():
            lost[row] = self.capacity[:, unit[row]] * jobs[row].loss
        return unit, lost

    def tie_of(self, jobs: Sequence[Job]) -> np.ndarray:
        """Each job's tie, or -1 if it opens none."""
        ties = [self._tie.get(job.request.asset, -1) if job.stops.any() else -1 for job in jobs]
        return np.array(ties, dtype=int)

    def available(self, losses: Losses, snapshots: Any = slice(None)) -> np.ndarray:
        """The capacity that is not on planned outage."""
        available = self.capacity[snapshots].copy()
        for asset, share in losses.items():
            if asset in self._unit:
                available[:, self._unit[asset]] *= 1 - share[snapshots].clip(0, 1)
        return available

    def open_ties(self, losses: Losses) -> np.ndarray:
        """By (snapshot, tie)."""
        is_open = np.zeros((len(self.load), len(self.ties)), dtype=bool)
        for asset, share in losses.items():
            if asset in self._tie:
                is_open[:, self._tie[asset]] = share >= _ALL
        return is_open

    def splits(self, losses: Losses) -> Iterator[tuple[list[Part], np.ndarray]]:
        """The parts that have units, and the snapshots in which outages separate just those."""
        for out, snapshots in by_topology(self.open_ties(losses)).items():
            if out and (parts := self.parts(out)):
                yield parts, snapshots

    def connected(self, losses: Losses) -> np.ndarray:
        """By snapshot, the available capacity. A part that is cut off counts up to its own load."""
        available = self.available(losses)
        total = available.sum(axis=1)
        for parts, snapshots in self.splits(losses):
            for t in snapshots.tolist():
                cut_off = [part for part in parts if part.is_cut_off[t]]
                own = sum(min(available[t, p.units].sum(), p.demand[t]) for p in cut_off)
                total[t] = own + available[t, self.without(cut_off)].sum()
        return total

    def without(self, parts: Sequence[Part]) -> np.ndarray:
        """Marks the units that lie in none of these."""
        return ~np.logical_or.reduce([np.zeros(len(self.units), bool), *(p.units for p in parts)])

    def risk(self, losses: Losses, snapshots: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """By snapshot: the loss-of-load probability, and the expected MW that are not served."""
        load = self.load[snapshots]
        result = np.zeros((2, len(load)))
        for rows, shortfall in self._shortfalls(losses, snapshots):
            result[:, rows] = shortfall(load[rows])
        return result[0].clip(0, 1), result[1].clip(min=0)

    def load_within(self, losses: Losses, lolp: np.ndarray) -> np.ndarray:
        """By snapshot, the highest load whose loss is at most so likely; by bisection."""
        low = np.zeros(len(self.load))
        high = np.fmin(self.capacity.sum(axis=1), _LARGEST_MW) + 1
        for rows, shortfall in self._shortfalls(losses, slice(None)):
            while (high[rows] - low[rows]).max() > _FINEST_MW:
                middle = (low[rows] + high[rows]) / 2
                is_safe = shortfall(middle)[0] <= lolp[rows]
                low[rows] = np.where(is_safe, middle, low[rows])
                high[rows] = np.where(is_safe, high[rows], middle)
        return np.where((lolp >= 1) | (high > _LARGEST_MW), np.inf, low)

    def _shortfalls(self, losses: Losses, snapshots: Any) -> Iterator[tuple[list[int], _Shortfall]]:
        """Some rows among `snapshots`, and their risk as a function of their loads."""
        positions, available = (
            np.arange(len(self.load))[snapshots],
            self.available(losses, snapshots),
        )
        # The capacity of a part that is cut off has a table of its own, which ends at its load.
        apart: dict[int, list[CapacityTable]] = {}
        for parts, times in self.splits(losses):
            for row in np.flatnonzero(np.isin(positions, times)).tolist():
                for part in (part for part in parts if part.is_cut_off[positions[row]]):
                    if (load := part.demand[positions[row]]) > 0:
                        sizes = available[row, part.units].clip(max=load)
                        table = self._table(tuple(zip(sizes, self.rate[part.units], strict=True)))
                        capped = replace(table, megawatts=table.megawatts.clip(max=load))
                        apart.setdefault(row, []).append(capped)
                    available[row, part.units] = 0

        sure = available[:, self.rate == 0].sum(axis=1)
        steady, varying = (self.rate > 0) & ~self._varies, (self.rate > 0) & self._varies
        alike: dict[bytes, list[int]] = {}
        for row, sizes in enumerate(available[:, steady]):
            alike.setdefault(sizes.tobytes(), []).append(row)
        for rows in alike.values():
            units = zip(available[rows[0], steady], self.rate[steady], strict=True)
            table = self._table(tuple(sorted(units)))
            if plain := [row for row in rows if not (row in apart or varying.any())]:
                yield plain, partial(_shortfall, table, sure[plain, None], np.ones(1))
            for row in set(rows) - set(plain):
                own = convolve(available[row, varying], self.rate[varying], _MOST_VARYING_STATES)
                for capped in apart.get(row, []):
                    own = added(own, capped, _MOST_VARYING_STATES)
                self.rounding = max(self.rounding, own.rounding)
                yield [row], partial(_shortfall, table, sure[row] + own.megawatts, own.probability)

    @cached_property
    def _varies(self) -> np.ndarray:
        return pd.DataFrame(self.capacity).nunique().to_numpy() > _MOST_STEADY_SIZES

    @cached_property
    def _buses(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the units, and of the loads."""
        n, buses = self._n, self._n.c["Bus"].static.index
        units = [bus for c in self.units.unique(0) for bus in self._accreditation.location(n, c)]
        return buses.get_indexer(units), buses.get_indexer(values.active(n, "Load").bus)

    def _parts_without(self, out: Branches) -> list[Part]:
        graph, (unit_bus, load_bus) = self.graph, self._buses
        island = graph.islands(out)
        ends = {tie: (island[graph.start[tie]], island[graph.end[tie]]) for tie in out}
        ends = {tie: pair for tie, pair in ends.items() if pair[0] != pair[1]}
        parts = []
        for number in sorted({number for pair in ends.values() for number in pair}):
            inside = island == number
            if inside.tobytes() not in self._parts:
                whole = graph.islands()
                around = (whole == whole[inside.argmax()])[load_bus]
                own, total = (self.loads.clip(min=0) @ at for at in (inside[load_bus], around))
                self._parts[inside.tobytes()] = Part(
                    boundary=tuple(tie for tie, pair in ends.items() if number in pair),
                    units=inside[unit_bus],
                    load=self.loads @ inside[load_bus],
                    demand=own,
                    is_cut_off=2 * own <= total * (1 + 1e-9),
                )
            parts.append(self._parts[inside.tobytes()])
        return [p for p in parts if self.capacity[np.ix_(p.is_cut_off, p.units)].any()]

    def _steady_table(self, units: tuple[tuple[float, float], ...]) -> CapacityTable:
        sizes, rates = np.reshape(units, (-1, 2)).T
        table = convolve(sizes, rates, _MOST_STEADY_STATES)
        self.rounding = max(self.rounding, table.rounding)
        return table


def _shortfall(
    table: CapacityTable, further: np.ndarray, chance: np.ndarray, load: np.ndarray
) -> np.ndarray:
    """With `further` MW beside the table's, each with its `chance`."""
    return np.array(table.shortfall(load[:, None] - further)) @ chance


def _ties(n: pypsa.Network, electric: pd.Index) -> dict[tuple[str, str], tuple[str, str]]:
    ties = {}
    for component in (*BRANCHES, "Link"):
        static = values.active(n, component)
        static = static[static.bus0.isin(electric) & static.bus1.isin(electric)]
        static = static[static.p_nom > 0] if component == "Link" else static
        for name, start, end in zip(static.index, static.bus0, static.bus1, strict=True):
            ties[component, name] = start, end
    return ties
