"""The system on one bus, with no commitment, ramps or storage: enough to choose a calendar."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc.adequacy.fleet import Fleet
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.study.study import Study

_BLOCKS = 28


class MeritOrder:
    """The cost of the highest net load, with the units in order of price. It bounds nothing.

    Calendars are by (job, period); `period` numbers each snapshot's run of equal outages.
    """

    def __init__(self, study: Study, period: np.ndarray) -> None:
        fleet = Fleet(
            study.network, study.snapshots, replace(study.accreditation, is_physical=True)
        )
        self._unit, lost = fleet.lost_by(study.jobs)
        load = (fleet.load + study.worst_error).clip(min=0)
        shedding = study.loads.penalty.mean(axis=1).fillna(0).to_numpy()[:, None]
        price = np.minimum(_prices(study, fleet), shedding)
        capacity = np.minimum(fleet.capacity, load.max() + lost.sum(axis=0).max())

        mean, self._period = _load_blocks(period, load - capacity.sum(axis=1), study.weights)
        weights = (mean > 0) @ study.weights
        load, shedding, price, capacity = (mean @ t for t in (load, shedding, price, capacity))
        self._lost = lost @ mean.T
        order = np.argsort(price, axis=1, kind="stable")
        self._rank = np.argsort(order, axis=1)
        ladder = np.hstack([np.take_along_axis(price, order, axis=1), shedding])
        # The cost is a sum over the steps of the price ladder: each step's height, times the load
        # that the units below it leave unserved.
        self._steps = np.diff(ladder, axis=1) * weights[:, None]
        self._unserved = load[:, None] - np.take_along_axis(capacity, order, 1).cumsum(1)
        self._floor = ladder[:, 0] * load * weights

    def by_period(self, out: np.ndarray) -> np.ndarray:
        by_block = np.einsum("bu,bu->b", self._steps, self._unserved_with(out).clip(min=0))
        return np.bincount(self._period, self._floor + by_block, out.shape[1])

    def added(self, out: np.ndarray, jobs: list[int]) -> np.ndarray:
        """By (one of `jobs`, period): what it costs to take that job out as well."""
        unserved = self._unserved_with(out)
        before = unserved.clip(min=0)
        costs = np.zeros((len(jobs), out.shape[1]))
        for row, job in enumerate(jobs):
            if self._unit[job] >= 0:
                rise = (unserved + self._gap_left_by(job, slice(None))).clip(min=0) - before
                by_block = np.einsum("bu,bu->b", rise, self._steps)
                costs[row] = np.bincount(self._period, by_block, out.shape[1])
        return costs

    def _unserved_with(self, out: np.ndarray) -> np.ndarray:
        unserved = self._unserved.copy()
        for job in np.flatnonzero(self._unit >= 0).tolist():
            blocks = np.flatnonzero(out[job, self._period])
            unserved[blocks] += self._gap_left_by(job, blocks)
        return unserved

    def _gap_left_by(self, job: int, blocks: slice | np.ndarray) -> np.ndarray:
        above = self._rank[blocks, self._unit[job], None] <= np.arange(self._rank.shape[1])
        return above * self._lost[job, blocks, None]


def _load_blocks(
    period: np.ndarray, tightness: np.ndarray, weights: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix that averages the alike snapshots of each period, and each block's period."""
    rank = pd.Series(tightness).groupby(period).rank(method="first", pct=True).to_numpy()
    keys = period * (_BLOCKS + 1) + np.ceil(rank * _BLOCKS).astype(int)
    blocks, block = np.unique(keys, return_inverse=True)
    shares = weights / np.maximum(np.bincount(block, weights), 1e-12)[block]
    return sparse.csr_array((shares, (block, np.arange(len(block))))), blocks // (_BLOCKS + 1)


def _prices(study: Study, fleet: Fleet) -> np.ndarray:
    """By (snapshot, unit): the cost per MWh, at full output."""
    n, tables = study.network, []
    for component in fleet.units.unique(0):
        assets = values.active(n, component)
        price = values.dense(n, component, "marginal_cost", study.snapshots, assets.index)
        curves = n.c[component].piecewise.get("marginal_cost", pd.DataFrame())
        if not curves.empty:
            mean = curves.xs("marginal_cost", axis=1, level="attribute").iloc[1:].mean().dropna()
            for name in mean.index.intersection(assets.index):
                price[name] = mean[name]
        if component in UNITS:
            size = assets.p_nom.where(assets.committable.astype(bool) & (assets.p_nom > 0), np.inf)
            price += values.dense(n, component, "stand_by_cost", study.snapshots, size.index) / size
        if "marginal_cost_quadratic" in assets:
            curved = values.dense(
                n, component, "marginal_cost_quadratic", study.snapshots, assets.index
            )
            price += curved * assets.p_nom.clip(upper=fleet.load.max())
        tables.append((price / np.abs(assets.get("sign", 1.0))).to_numpy(float))
    return np.hstack([np.empty((len(study.snapshots), 0)), *tables])
