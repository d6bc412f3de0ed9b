"""`n.jumuc.plot`: the figures of a plan."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa
from matplotlib.axes import Axes

from pypsa_jumuc.api.adequacy import plot_adequacy
from pypsa_jumuc.api.draft import Draft, plan_of
from pypsa_jumuc.api.headroom import headroom
from pypsa_jumuc.api.outage_costs import outage_costs
from pypsa_jumuc.results import record
from pypsa_jumuc.results.plot import costs, grid, operation, outages
from pypsa_jumuc.results.plot.headroom import headroom_figure
from pypsa_jumuc.study.network import in_first_scenario


class Plots:
    """`n.jumuc.plot`. Each method draws on `ax`, or on a new figure, and returns those Axes."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def maintenance(self, ax: Axes | None = None, draft: Draft | None = None) -> Axes:
        """Gantt chart of the outages: as requested, and as in the plan or in a `draft`."""
        n = in_first_scenario(self._n)
        return outages.gantt(n, ax, plan_of(n, draft))

    def map(self, snapshot: Any = None, ax: Axes | None = None) -> Axes:
        """The grid with its outages, loading, single circuits and the contingencies that bind.

        Without a `snapshot`, it shows the one with the most of those. The buses need `x` and `y`.
        """
        return grid.grid_map(in_first_scenario(self._n), snapshot, ax)

    def headroom(self, freq: str | None = "D", ax: Axes | None = None) -> Axes:
        """The MW that can still go out in each period of `freq`, and the rule that limits them."""
        snapshots = record.planned_snapshots(self._n, record.find(self._n))
        return headroom_figure(headroom(self._n, freq), snapshots, ax)

    def commitment(self, ax: Axes | None = None) -> Axes:
        """Heat map of the committable units: off, on or in maintenance."""
        return operation.commitment(self._n, ax)

    def capacity(self, ax: Axes | None = None) -> Axes:
        """Net load with the band that the budgets allow, against running and available capacity."""
        return operation.capacity(self._n, ax)

    def levels(self, ax: Axes | None = None) -> Axes:
        """The energy in storage at the forecast, by carrier, or by asset where those are few."""
        return operation.levels(self._n, ax)

    def adequacy(self, ax: Axes | None = None) -> Axes:
        """Risk of lost load and reserve, as requested and as planned. It needs no plan."""
        return plot_adequacy(self._n, ax)

    def outage_costs(self, table: pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
        """Heat map of `outage_costs()`, which it runs if given no table."""
        return costs.of_outages(outage_costs(self._n, None) if table is None else table, ax)

    def convergence(self, ax: Axes | None = None) -> Axes:
        """The bounds after each iteration."""
        return costs.convergence(self._n, ax)

    def costs(self, ax: Axes | None = None) -> Axes:
        """The cost of the worst scenario found, by kind."""
        return costs.by_kind(self._n, ax)

    def simulation(self, samples: pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
        """Simulated costs against the upper bound. Runs `simulate()` if given no samples."""
        samples = self._n.jumuc.simulate() if samples is None else samples
        return costs.simulation(self._n, samples, ax)
