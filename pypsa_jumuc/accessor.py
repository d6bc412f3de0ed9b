"""`n.jumuc`: a view of the plan on a network. It holds no state of its own."""

from __future__ import annotations

import logging
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.inputs.tables import requests
from pypsa_jumuc.results import export, report, validation, views
from pypsa_jumuc.results.plot import Plots
from pypsa_jumuc.runs.assess import Assessment, assess
from pypsa_jumuc.runs.simulate import Simulation, simulate

logger = logging.getLogger(__name__)


class JumucAccessor:
    """Requests in, results out. Everything here also works on a saved and reloaded network."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def _warn_if_stale(self) -> bool:
        if reason := views.why_stale(self._n):
            logger.warning("The stored plan is stale: %s. Run n.jumuc_optimize() again.", reason)
        return bool(reason)

    @property
    def stale(self) -> bool:
        """Whether an input has changed, or the dispatch was replaced, since the plan was made."""
        return bool(views.why_stale(self._n))

    @property
    def summary(self) -> pd.Series:
        """The bounds, the gap, and how the run ended."""
        return views.summary(self._n, self._warn_if_stale())

    @property
    def costs(self) -> pd.Series:
        """The cost of the worst scenario found, by kind."""
        self._warn_if_stale()
        return views.costs(self._n)

    @property
    def schedule(self) -> pd.DataFrame:
        """A row per outage. `end` is the last snapshot that it covers."""
        self._warn_if_stale()
        return views.schedule(self._n)

    @property
    def iterations(self) -> pd.DataFrame:
        """A row per step of the algorithm."""
        self._warn_if_stale()
        return views.iterations(self._n)

    @property
    def shedding(self) -> pd.DataFrame:
        """When and where the worst scenario found sheds load, and behind which branch."""
        self._warn_if_stale()
        return views.worst_shedding(self._n)

    @property
    def plot(self) -> Plots:
        """Figures of the plan. Each method returns its matplotlib Axes."""
        self._warn_if_stale()
        return Plots(self._n)

    def worst_case(self) -> pypsa.Network:
        """A solved copy with the loads, availability and dispatch of the worst scenario found."""
        self._warn_if_stale()
        return views.worst_case(self._n)

    def validate(self, **options: Any) -> pd.DataFrame:
        """A row for each breach of a rule; empty if the plan is sound.

        `crews`, `reserve_factor`, `max_bus_angle` and `maintenance` default to those of the plan.
        """
        return validation.validate(self._n, **options)

    def assess(self, **options: Any) -> Assessment:
        """Bracket the worst case of the `status` and `maintenance` now on the network.

        Returns a Series with `worst_case_cost` and the proven `upper_bound`. Its attribute
        `shedding` says when, where and behind which branch load is shed. Budgets and the other
        options default to those of the stored plan, if there is one. The network is not changed.
        """
        return assess(self._n, **options)

    def simulate(self, samples: Any = 100, seed: int | None = 0, **options: Any) -> Simulation:
        """Redispatch the schedule on the network for many realisations, a row for each.

        `samples` is a count, or your own tables of `p_set` by load and `p_max_pu` by generator.
        Drawn errors follow `distribution` ("set" or "normal"), `sigma`, `time_correlation` and
        `space_correlation`. `executor` spreads the work. The result's `summary` gives cost
        quantiles, expected unserved energy, loss-of-load hours and curtailment.
        """
        return simulate(self._n, samples, seed, **options)

    def add_requests(
        self,
        path_or_frame: str | PathLike[str] | pd.DataFrame,
        *,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> pd.DataFrame:
        """Set maintenance attributes from a CSV or xlsx table of requests: all rows or none.

        The keywords settle what a file leaves open. Returns the requests as they were understood.
        """
        return requests.add_requests(self._n, path_or_frame, dayfirst, decimal, encoding, sheet)

    def export_schedule(self, path: str | PathLike[str]) -> Path:
        """Write the outages to a .csv or .xlsx file."""
        return export.export_schedule(self.schedule, path)

    def report(self, path: str | PathLike[str], simulation: pd.DataFrame | None = None) -> Path:
        """Write one offline HTML page on the plan, with the result of `simulate()` if given."""
        self._warn_if_stale()
        return report.write_report(self._n, path, simulation)
