"""The rules on capacity against the forecast: the reserve, and the risk of lost load."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from pypsa_jumuc.validation.fleet import UNITS, AssetRoles
from pypsa_jumuc.validation.reader import Reader
from pypsa_jumuc.validation.tables import BRANCHES, times
from pypsa_jumuc.validation.topology import alike, parts

_MOST_STATES = 2**17
_MOST_STEADY_SIZES = 60
_MAIN = -1

Chances = tuple[np.ndarray, np.ndarray]
"""Amounts of MW in rising order, and the chance of each."""


def check(reader: Reader, fleet: AssetRoles) -> None:
    factor, limit = reader.option("reserve_factor"), reader.option("max_lolp")
    cover = reader.options.get("cover_largest_unit")
    if factor is None and limit is None and not cover:
        return
    system = _System(reader, fleet)
    if factor is not None:
        reader.flag("reserve_factor", "", -system.reserve(factor, without_largest=False))
    if cover:
        factor = np.ones(len(reader.rows)) if factor is None else factor
        reader.flag("cover_largest_unit", "", -system.reserve(factor, without_largest=True))
    if limit is not None:
        reader.flag("max_lolp", "", system.loss_of_load() - limit, 1e-12 + 1e-6 * limit)


class _System:
    """The units and loads at electric buses. The generators come first among the units."""

    def __init__(self, reader: Reader, fleet: AssetRoles) -> None:
        self._reader, self._electric, tables = reader, fleet.electric, reader.tables
        sizes, buses = zip(*(fleet.capacity(reader, component) for component in UNITS), strict=True)
        self._size, self._unit_bus = np.hstack(sizes), np.hstack(buses)
        self._load_bus = tables.buses("Load")
        self._draw = reader.cut(tables.draw) * fleet.electric[self._load_bus]
        self._zonings = list(self._cut_off_parts())

    def reserve(self, factor: np.ndarray, without_largest: bool) -> np.ndarray:
        """By snapshot, the MW to spare without the worst selection of the cut-off parts."""
        reader = self._reader
        running = times(self._size, np.hstack([reader.on(component) for component in UNITS]))
        uncertain = self._by_unit(np.add(*reader.half_widths("Generator", 1.0)).any(axis=0)) > 0
        least = np.full(len(factor), np.inf)
        for rows, zone in self._zonings:
            spare, after_loss = {}, {}
            for number in np.unique(zone[self._electric]).tolist():
                inside = zone[self._unit_bus] == number
                load = self._draw[rows][:, zone[self._load_bus] == number].sum(axis=1)
                need = factor[rows] * (load - running[rows][:, inside & uncertain].sum(axis=1))
                firm = np.sort(running[rows][:, inside & ~uncertain], axis=1)
                spare[number] = firm.sum(axis=1) - need
                after_loss[number] = firm[:, : -1 if without_largest else None].sum(axis=1) - need
            # One zone stays and loses its largest unit. Of the parts, those in deficit stay too.
            for number, total in after_loss.items():
                for other in spare.keys() - {number}:
                    total = total + (spare[other] if other == _MAIN else spare[other].clip(max=0))
                least[rows] = np.fmin(least[rows], total)
        return least

    def loss_of_load(self) -> np.ndarray:
        """By snapshot, the chance that more MW fail than there are to spare."""
        rates = self._by_unit(self._reader.given("Generator", "forced_outage_rate", 0.0)[0])
        # Wind that can fail has a new size in every snapshot, so it gets a small table of its own.
        varies = np.array([len(np.unique(s)) > _MOST_STEADY_SIZES for s in self._size.T], bool)
        table, risk = functools.lru_cache(maxsize=64)(_failures), np.zeros(len(self._size))

        def failures(row: int, units: np.ndarray) -> tuple[Chances, np.ndarray]:
            units = units & (rates > 0)
            return table(tuple(self._size[row, units].tolist()), tuple(rates[units].tolist()))

        for rows, zone in self._zonings:
            of_unit, of_load = zone[self._unit_bus], zone[self._load_bus]
            main, cut_off = of_unit == _MAIN, np.unique(zone[zone != _MAIN])
            for row in rows:
                spare = self._size[row, main].sum() - self._draw[row].sum() + 1e-6
                others, _ = failures(row, main & varies)
                for part in cut_off:
                    there = self._size[row, of_unit == part].sum()
                    useful = min(there, self._draw[row, of_load == part].clip(min=0).sum())
                    (failed, chance), _ = failures(row, of_unit == part)
                    others = _added(others, ((failed - (there - useful)).clip(min=0), chance))
                    spare += useful
                (failed, _), beyond = failures(row, main & ~varies)
                risk[row] = others[1] @ beyond[np.searchsorted(failed, spare - others[0], "right")]
        return risk

    def _by_unit(self, by_generator: np.ndarray) -> np.ndarray:
        return np.r_[by_generator, np.zeros(len(self._unit_bus) - len(by_generator))]

    def _cut_off_parts(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Snapshots that are alike, and by bus the number of the cut-off part that it lies in."""
        reader, tables, electric = self._reader, self._reader.tables, self._electric
        kinds = (*BRANCHES, "Link")
        start, end = (np.hstack([tables.buses(c, port) for c in kinds]) for port in "01")
        # Lines and transformers have no p_nom.
        joins = (
            electric[start]
            & electric[end]
            & ~(np.hstack([tables.static(c, "p_nom") for c in kinds]) <= 0)
        )
        island = parts(len(electric), start[joins], end[joins])
        load = tables.by_bus(self._load_bus, self._draw.clip(min=0))
        for in_service, rows in alike(joins & (np.hstack([reader.lost[c] for c in kinds]) < 1)):
            part = parts(len(electric), start[in_service], end[in_service])
            split = np.bincount(part)[part] < np.bincount(island)[island]
            own, whole = (tables.by_bus(labels, load[rows])[:, labels] for labels in (part, island))
            for cut_off, same in alike(split & (own <= whole / 2 * (1 + 1e-12))):
                yield rows[same], np.where(cut_off, part, _MAIN)


def _failures(sizes: tuple[float, ...], rates: tuple[float, ...]) -> tuple[Chances, np.ndarray]:
    """The sums of MW that may fail, and for each the chance of that much or more."""
    total: Chances = np.zeros(1), np.ones(1)
    for size, rate in zip(sizes, rates, strict=True):
        total = _added((np.array([0, size]), np.array([1 - rate, rate])), total)
    return total, np.r_[total[1][::-1].cumsum()[::-1], 0.0]


def _added(first: Chances, second: Chances) -> Chances:
    failed = np.add.outer(first[0], second[0]).ravel().round(7)
    if len(failed) > 2 * _MOST_STATES:
        # Rounding down understates the risk a little, and so raises no false alarm.
        step = failed.max() / _MOST_STATES
        failed = failed // step * step
    failed, state = np.unique(failed, return_inverse=True)
    return failed, np.bincount(state, np.outer(first[1], second[1]).ravel())
