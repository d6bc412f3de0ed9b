"""What a map marks in some snapshots: outages, loading, single circuits and contingencies."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.joblist.job_table import asset_sizes
from pypsa_jumuc.joblist.request import Asset
from pypsa_jumuc.results import grid_views, record
from pypsa_jumuc.results.plot.grid_layout import DRAWN, GridLayout
from pypsa_jumuc.study.capacity import read_accreditation

MARKS = {
    "out": ("out", 0.5),
    "part": ("out in part", 0.5),
    "single": ("single circuit", 0.5),
    "loss": ("its loss binds", 0.3),
    "limit": ("at its limit after that loss", 0.7),
}
"""What each mark on a branch means, and how far along the branch it lies."""


@dataclass(frozen=True)
class GridState:
    """Branches are positions among those of the layout."""

    lost: dict[Asset, float]
    """The share of each asset that is out."""
    single_circuits: list[Asset]
    binding: list[tuple[Asset, Asset]]
    """The branch that is lost, and the one that this takes to its limit."""
    loading: np.ndarray
    """At the forecast, per unit of the rating that is left."""
    marks: dict[str, list[int]]
    units_out: dict[str, list[Asset]]
    """By bus."""

    def first_marks(self) -> dict[int, str]:
        """By marked branch: the mark that bears its name."""
        return {row: mark for mark, rows in reversed(self.marks.items()) for row in rows}

    def unit_labels(self) -> dict[str, str]:
        return {
            bus: first[1] + f" +{len(others)}" * bool(others)
            for bus, (first, *others) in self.units_out.items()
        }


class GridStates:
    def __init__(self, n: pypsa.Network, layout: GridLayout) -> None:
        self.snapshots = record.planned_snapshots(n, record.read(n))
        self._drawn = {asset: position for position, asset in enumerate(layout.branches)}
        self._buses = layout.buses.index
        lost = pd.concat({c: record.lost_share(n, c) for c in MAINTAINED}, axis=1)
        self._loading = _loading(n, lost).reindex(columns=layout.branches).to_numpy(float)
        self._lost = lost.loc[:, lost.any()]
        self._single = grid_views.single_circuits(n)
        self._binding = grid_views.contingencies(n)
        self._binds_at = self.snapshots.get_indexer(self._binding.snapshot)
        self._bus_of = {
            (component, name): bus
            for component in self._lost.columns.unique(0)
            for name, bus in buses_of(n, component).items()
        }

    def busiest(self) -> int:
        """The snapshot with the most marks; of several, that with the highest loading."""
        binds = np.bincount(self._binds_at, minlength=len(self.snapshots)) > 0
        marks = (self._lost.to_numpy() > 0).sum(axis=1) + self._single.to_numpy().sum(axis=1)
        return int(np.lexsort((-self._loading.max(axis=1, initial=0), -marks - binds))[0])

    def during(self, positions: Sequence[int] | np.ndarray) -> GridState:
        """The worst of these snapshots, for each asset by itself."""
        shares = self._lost.to_numpy(float)[positions].max(axis=0)
        lost = {asset: share for asset, share in zip(self._lost, shares, strict=True) if share}
        single = list(self._single.columns[self._single.to_numpy(bool)[positions].any(axis=0)])
        rows = self._binding[np.isin(self._binds_at, positions)].itertuples()
        pairs = (((r.outage_component, r.outage), (r.component, r.name)) for r in rows)
        binding = list(dict.fromkeys(pairs))
        marks = {
            "out": self._positions(asset for asset, share in lost.items() if share >= 1),
            "part": self._positions(asset for asset, share in lost.items() if share < 1),
            "single": self._positions(single),
            "loss": self._positions(loss for loss, _ in binding),
            "limit": self._positions(limited for _, limited in binding),
        }
        units_out: dict[str, list[Asset]] = {}
        for asset in lost:
            if asset not in self._drawn and self._bus_of.get(asset) in self._buses:
                units_out.setdefault(self._bus_of[asset], []).append(asset)
        loading = self._loading[positions].max(axis=0)
        return GridState(lost, single, binding, loading, marks, units_out)

    def _positions(self, assets: Iterable[Asset]) -> list[int]:
        return sorted({self._drawn[asset] for asset in assets if asset in self._drawn})


def buses_of(n: pypsa.Network, component: str) -> pd.Series:
    """The bus of each active asset. For a branch, its first."""
    if component in ("Link", "Process"):
        return read_accreditation(n).location(n, component)
    static = values.active(n, component)
    return static["bus" if "bus" in static else "bus0"]


def _loading(n: pypsa.Network, lost: pd.DataFrame) -> pd.DataFrame:
    parts = {}
    for component in DRAWN:
        size = asset_sizes(n, component)
        if component != "Link":
            size = size * values.dense(n, component, "s_max_pu", lost.index, size.index)
        parts[component] = record.output(n, component, "p0", lost.index).abs() / size
    loading = pd.concat(parts, axis=1)
    loading = loading / (1 - lost.reindex(columns=loading.columns))
    return loading.where(np.isfinite(loading), 0.0)
