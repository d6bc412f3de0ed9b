"""Coarser forms of a study: without what ties a unit's snapshots, and with snapshots merged."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.forecasts import Forecast, curtailable
from pypsa_jumuc.study.study import EnergyLimit, Study

_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
_OF_A_LEVEL = ("e_min_pu", "e_max_pu", "e_set", "state_of_charge_set")


def net_load(study: Study) -> np.ndarray:
    """At the forecast: the electric load, less what costs nothing or cannot be put off."""
    sources = study.sources
    supply = sources.value.loc[:, sources.value.columns.isin(curtailable(sources))]
    load = study.accreditation.load(study.network, study.snapshots)
    return (load.sum(axis=1) - supply.replace(np.inf, 0).sum(axis=1)).to_numpy()


def without_commitment(study: Study) -> Study:
    """Nor ramps or delays. A unit that can be off pays for its time on as at full output."""
    n = study.network_copy()
    for component in UNITS:
        c, units = n.c[component], Assets(study, component)
        switched, size, least = (
            units.flag("committable"),
            units.number("p_nom"),
            units.series("p_min_pu"),
        )
        stand_by = units.series("stand_by_cost") / np.where(switched & (size > 0), size, np.inf)
        for attribute, table in (
            ("p_min_pu", np.where(switched, least.clip(max=0), least)),
            ("marginal_cost", units.series("marginal_cost") + stand_by),
        ):
            c.dynamic[attribute] = pd.DataFrame(table, *units.coords)
        unset = dict.fromkeys([*_RAMPS, "p_init"], np.nan) | {"committable": False}
        unset |= dict.fromkeys(c.static.filter(regex=r"^delay\d*$"), 0)
        for attribute in c.static.columns.intersection(unset):
            c.static[attribute] = unset[attribute]
            if attribute in c.dynamic:
                c.dynamic[attribute] = c.dynamic[attribute].iloc[:, :0]
    options = replace(study.options, linearized_unit_commitment=False)
    return replace(study, network=n, options=options, limits={})


class Blocks:
    """Snapshots of a day or a few that are alike in their net load, and count as one.

    Averages of consecutive snapshots would hide the peaks, in which stored energy is worth most.
    """

    def __init__(self, study: Study, edges: Sequence[int], count: int) -> None:
        """About `count` blocks, none of which crosses one of `edges`."""
        self._study, total = study, len(study.snapshots)
        self.block = np.arange(total)
        """Of each snapshot."""
        if count < total:
            day = round(24 / (float(np.median(study.hours)) or 24))
            length = max(day, -(-tuning.LEAST_BLOCKS * total // count))
            self.block = _by_load(net_load(study), edges, length, count / total)
        self.sums = sparse.csr_array((np.ones(total), (self.block, np.arange(total))))
        hours = np.maximum(study.hours, 1e-9)
        self.means = sparse.csr_array(self.sums * (hours / (self.sums @ hours)[self.block]))
        self.last = np.bincount(self.block).cumsum() - 1
        """For each block, the snapshot at whose end as many have passed."""

    def merged(self) -> Study:
        study, last = self._study, self.last
        if len(last) == len(self.block):
            return study
        study = without_commitment(study)
        cut = study.cut(last, jobs=[job.within(last) for job in study.jobs])
        for c in study.network.components.values():
            for attribute, table in c.dynamic.items():
                if table.size and attribute not in _OF_A_LEVEL:
                    cut.network.c[c.name].dynamic[attribute] = self._mean(table)
        weightings = cut.network.snapshot_weightings
        weightings[weightings.columns] = self.sums @ study.network.snapshot_weightings.to_numpy(
            float
        )
        return replace(
            cut,
            hours=self.sums @ study.hours,
            weights=self.sums @ study.weights,
            loads=self._forecast(cut.loads, study.loads),
            sources=self._forecast(cut.sources, study.sources),
            shares=tuple(map(self._limit, study.shares)),
        )

    def _mean(self, table: pd.DataFrame) -> pd.DataFrame:
        index = self._study.snapshots[self.last]
        return pd.DataFrame(self.means @ table.to_numpy(float), index, table.columns)

    def _forecast(self, cut: Forecast, whole: Forecast) -> Forecast:
        value, up, down, penalty = map(
            self._mean, (whole.value, whole.up, whole.down, whole.penalty)
        )
        return replace(cut, value=value, up=up, down=down, penalty=penalty)

    def _limit(self, limit: EnergyLimit) -> EnergyLimit:
        rates = {
            variable: pd.DataFrame(self.sums @ table.to_numpy(), columns=table.columns)
            for variable, table in limit.rates.items()
        }
        return replace(limit, rates=rates)


def _by_load(load: np.ndarray, edges: Sequence[int], length: int, share: float) -> np.ndarray:
    """Runs of about `length` snapshots get `share` as many blocks. That of the peak is small."""
    block, count = np.zeros(len(load), dtype=int), 0
    for first, end in itertools.pairwise(edges):
        for run in np.array_split(np.arange(first, end), max(round((end - first) / length), 1)):
            run = run[np.argsort(-load[run], kind="stable")]
            cuts = np.linspace(0, 1, max(round(share * len(run)), 1) + 1)[1:-1] ** 1.3 * len(run)
            parts = filter(len, np.split(run, np.ceil(cuts).astype(int)))
            # The last snapshot may have a rate on its level, and so comes last.
            for part in sorted(parts, key=lambda part: (run.max() in part, part.mean())):
                block[part], count = count, count + 1
    return block
