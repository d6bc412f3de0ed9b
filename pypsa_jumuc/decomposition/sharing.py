"""Shares out among the pieces what spans the horizon: stored energy, and the limits on sums.

The upper bound holds the levels and the shares in every scenario. The lower bound charges prices
for them instead, which is true at any prices (Lagrangian relaxation).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.boundaries import Boundary
from pypsa_jumuc.execution.checkpoint import Checkpoint
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.scheduling.coarse import Allocation, CoarseProgram
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.energy_limits import energy_limits
from pypsa_jumuc.study.memory import most_snapshots_to_plan, size_to_plan
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import EnergyLimit, Study

_SIGNS = {"<=": (0, np.inf), ">=": (-np.inf, 0), "==": (-np.inf, np.inf)}


class Sharing:
    def __init__(self, study: Study, edges: Sequence[int], checkpoint: Checkpoint) -> None:
        self._study, self._edges, self._checkpoint = study, edges, checkpoint
        self._size, self._limits = tuning.COARSE_SIZES[1], energy_limits(study)
        self._totals = np.array([limit.constant for limit in self._limits])
        self._scenario: np.ndarray | None = None

    def refine(self, worst_scenario: np.ndarray) -> None:
        """Later allocations are for this scenario, and merge fewer snapshots."""
        in_memory = most_snapshots_to_plan(self._study) * size_to_plan(self._study)
        self._size, self._scenario = min(tuning.COARSE_SIZES[2], in_memory), worst_scenario

    def allocation(self, out: np.ndarray, clock: Clock) -> Allocation | None:
        """For outages by (job, snapshot). None if the coarse program finds no dispatch."""
        arguments = (self._edges, self._size, self._scenario)
        return self._checkpoint.recall(
            ("allocation", arguments, out),
            lambda: CoarseProgram(self._study, *arguments).allocation(out, clock),
        )

    def boundaries(self, allocation: Allocation) -> dict[int, Boundary]:
        """Without conditions on the units. At 0, the horizon's end meets its start."""
        used = allocation.used
        # What is left over goes half by time, and half to where the limit is used.
        claims = np.abs(used) / np.maximum(np.abs(used).sum(axis=1, keepdims=True), 1e-9)
        claims += self._study.weights / self._study.weights.sum()
        left = (self._totals - used.sum(axis=1))[:, None]
        allowed = (used + left * claims / claims.sum(axis=1, keepdims=True)).cumsum(axis=1)
        found = {}
        for edge in self._edges[:-1]:
            levels = {}
            for component, (_, _, cyclic) in LEVELS.items():
                crosses = Assets(self._study, component).flag(cyclic) | (edge > 0)
                levels[component] = np.where(
                    crosses, allocation.levels[component][edge - 1], np.nan
                )
            prices = {c: table[edge] for c, table in allocation.water_values.items()}
            found[edge] = Boundary({}, levels, prices, allowed[:, edge - 1])
        return found

    def shares(
        self, first: int, end: int, boundaries: Mapping[int, Boundary]
    ) -> tuple[EnergyLimit, ...]:
        """Of the piece between two of `boundaries`, or an end of the horizon."""
        before = boundaries[first].allowed if first else 0
        after = boundaries[end].allowed if end < self._edges[-1] else self._totals
        return tuple(
            replace(limit.within(slice(first, end)), constant=float(share))
            for limit, share in zip(self._limits, after - before, strict=True)
        )

    def priced(self, first: int, end: int, allocation: Allocation) -> tuple[EnergyLimit, ...]:
        """A price of the wrong sign would give no bound, so noise is cut off at 0."""
        shares = self.shares(first, end, self.boundaries(allocation))
        return tuple(
            replace(share, price=float(np.clip(price, *_SIGNS[share.sense])))
            for share, price in zip(shares, allocation.limit_prices, strict=True)
        )

    def limit_prices(self, allocation: Allocation) -> dict[str, float]:
        """Of the global constraints, with PyPSA's sign."""
        prices = dict(
            zip((limit.name for limit in self._limits), allocation.limit_prices, strict=True)
        )
        names = self._study.network.c["GlobalConstraint"].static.index
        return {name: 0.0 - float(prices.get(f"GlobalConstraint-{name}", 0)) for name in names}
