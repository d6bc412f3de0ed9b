"""All units and all load on one bus, and the risk that the units fall short."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.capacity import electric_buses, firm_capacity
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.model.risk.convolution import CapacityTable, convolve

# Units with up to this many sizes share tables between snapshots. The others, such as wind farms
# that can fail, get a small table of their own in each snapshot.
_MOST_STEADY_SIZES = 60
_MOST_STEADY_STATES = 2**17
_MOST_VARYING_STATES = 2**10


class Fleet:
    """Arrays are by (snapshot, unit), in the order of `units`."""

    def __init__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        capacity = pd.concat(firm_capacity(n, snapshots), axis=1)
        self.units: pd.MultiIndex = capacity.columns
        self.capacity: np.ndarray = capacity.to_numpy(float)
        loads = values.active(n, "Load")
        draw = (-loads.sign * loads.bus.isin(electric_buses(n))).to_numpy(float)
        self.load: np.ndarray = (
            values.dense(n, "Load", "p_set", snapshots, loads.index).to_numpy() @ draw
        )
        self.rate = _forced_outage_rates(n, snapshots, self.units)
        self.rounding = 0.0
        """The most MW by which a table so far has joined states."""
        varies = capacity.nunique().to_numpy() > _MOST_STEADY_SIZES
        self._steady, self._varying = (self.rate > 0) & ~varies, (self.rate > 0) & varies
        self._table = lru_cache(maxsize=128)(self._steady_table)

    def available(self, lost: Mapping[str, pd.DataFrame]) -> np.ndarray:
        """The capacity that is left, where `lost` has the shares on planned outage by component."""
        share = np.zeros(self.capacity.shape)
        for position, (component, name) in enumerate(self.units):
            if name in lost.get(component, ()):
                share[:, position] = lost[component][name]
        return self.capacity * (1 - share.clip(0, 1))

    def lost_by(self, jobs: Sequence[Job]) -> tuple[np.ndarray, np.ndarray]:
        """Each job's unit, or -1 if its asset is none; and by (job, snapshot) the MW it takes."""
        position = {unit: i for i, unit in enumerate(self.units)}
        unit = np.array([position.get((job.component, job.name), -1) for job in jobs], dtype=int)
        lost = np.zeros((len(jobs), len(self.load)))
        for row in np.flatnonzero(unit >= 0).tolist():
            lost[row] = self.capacity[:, unit[row]] * jobs[row].loss
        return unit, lost

    def risk(self, available: np.ndarray, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row: the loss-of-load probability, and the expected MW that are not served."""
        load = load - available[:, self.rate == 0].sum(axis=1)
        result = np.zeros((2, len(load)))
        alike: dict[bytes, list[int]] = {}
        for row, sizes in enumerate(available[:, self._steady]):
            alike.setdefault(sizes.tobytes(), []).append(row)
        for rows in alike.values():
            units = zip(available[rows[0], self._steady], self.rate[self._steady], strict=True)
            table = self._table(tuple(sorted(units)))
            if not self._varying.any():
                result[:, rows] = table.shortfall(load[rows])
                continue
            for row in rows:
                sizes, rates = available[row, self._varying], self.rate[self._varying]
                own = self._noted(convolve(sizes, rates, _MOST_VARYING_STATES))
                result[:, row] = table.shortfall(load[row] - own.megawatts) @ own.probability
        return result[0].clip(0, 1), result[1].clip(min=0)

    def _steady_table(self, units: tuple[tuple[float, float], ...]) -> CapacityTable:
        sizes, rates = np.reshape(units, (-1, 2)).T
        return self._noted(convolve(sizes, rates, _MOST_STEADY_STATES))

    def _noted(self, table: CapacityTable) -> CapacityTable:
        self.rounding = max(self.rounding, table.rounding)
        return table


def _forced_outage_rates(n: pypsa.Network, snapshots: pd.Index, units: pd.MultiIndex) -> np.ndarray:
    faults, static = Faults(), values.active(n, "Generator")
    table = values.number_table(
        n, "Generator", "forced_outage_rate", snapshots[:1], static.index, faults
    )
    rates = table.iloc[0]
    for name in static.index[rates > 1]:
        faults.append(
            f"Generator '{name}': forced_outage_rate is {rates[name]:g}. Give a share from 0 to 1."
        )
    for name in static.index[(rates > 0) & np.isinf(static.p_nom)]:
        faults.append(f"Generator '{name}': forced_outage_rate needs a finite p_nom.")
    faults.raise_if_any()
    return np.array([rates[name] if c == "Generator" else 0.0 for c, name in units])
