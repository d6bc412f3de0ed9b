"""`n.jumuc`: a view of the plan on a network. It holds no state of its own."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc import validation
from pypsa_jumuc.api.adequacy import adequacy
from pypsa_jumuc.api.assess import Assessment, assess
from pypsa_jumuc.api.check import Check, check
from pypsa_jumuc.api.compare import Comparison, compare
from pypsa_jumuc.api.draft import Draft, draft, plan_of
from pypsa_jumuc.api.explain import explain
from pypsa_jumuc.api.fit_errors import FittedErrors, fit_errors
from pypsa_jumuc.api.headroom import headroom
from pypsa_jumuc.api.outage_costs import outage_costs
from pypsa_jumuc.api.replan import replan
from pypsa_jumuc.api.reporting import write_report
from pypsa_jumuc.api.simulate import Simulation, simulate
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.joblist.job_table import jobs_table
from pypsa_jumuc.joblist.updates import remove_jobs
from pypsa_jumuc.plots import Plots
from pypsa_jumuc.results import export, record, views
from pypsa_jumuc.results.adequacy import Adequacy
from pypsa_jumuc.results.energy_values import water_values
from pypsa_jumuc.study.network import in_first_scenario, scenarios_of
from pypsa_jumuc.tables import requests
from pypsa_jumuc.tables.sheet import Keywords, Source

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
    def jobs(self) -> pd.DataFrame:
        """A row per job, from the assets' attributes and from `add_requests()`. It is a copy."""
        return jobs_table(in_first_scenario(self._n))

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
        return views.schedule(in_first_scenario(self._n))

    @property
    def skipped(self) -> pd.DataFrame:
        """The jobs that are left undone, at their `skip_cost`."""
        self._warn_if_stale()
        return views.skipped(in_first_scenario(self._n))

    @property
    def contingencies(self) -> pd.DataFrame:
        """When the loss of `outage` would take the branch `name` to its emergency rating."""
        self._warn_if_stale()
        return views.contingencies(self._n)

    @property
    def splitting_contingencies(self) -> pd.DataFrame:
        """The contingencies that are left out as they would split the grid, with the MW at risk."""
        self._warn_if_stale()
        return views.splitting_contingencies(self._n)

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
        if record.find(self._n):
            self._warn_if_stale()
        return Plots(self._n)

    def water_values(self) -> pd.DataFrame:
        """A row per week: what a further MWh in each storage would save, in the worst scenario.

        Each global constraint has a column too, such as the price of a tonne of CO2.
        """
        self._warn_if_stale()
        return water_values(self._n)

    def worst_case(self) -> pypsa.Network:
        """A solved copy with the loads, availability and dispatch of the worst scenario found."""
        self._warn_if_stale()
        return views.worst_case(self._n)

    def validate(self, **options: Any) -> pd.DataFrame:
        """A row for each breach of a rule; empty if the plan is sound.

        The options of the rules, such as `crews` and `contingencies`, default to the plan's.
        """
        breaches = {
            s: validation.validate(one, **options) for s, one in scenarios_of(self._n).items()
        }
        if None in breaches:
            return breaches[None]
        return pd.concat(
            [table.assign(scenario=s) for s, table in breaches.items()], ignore_index=True
        )

    def assess(self, **options: Any) -> Assessment:
        """Bracket the worst case of the `status` and `maintenance` now on the network.

        Returns a Series with `worst_case_cost` and the proven `upper_bound`. Its attribute
        `shedding` says when, where and behind which branch load is shed. Budgets and the other
        options default to those of the stored plan, if there is one. The network is not changed.
        Of PyPSA's scenarios, the one with the highest bound counts.
        """
        each = (assess(one, **options) for one in scenarios_of(self._n).values())
        return max(each, key=lambda assessment: assessment.upper_bound)

    def simulate(self, samples: Any = 100, seed: int | None = 0, **options: Any) -> Simulation:
        """Redispatch the schedule on the network for many realisations, a row for each.

        `samples` is a count, or your own tables of `p_set` by load and `p_max_pu` by generator, as
        DataFrames or files. Those take the keywords of `add_requests()`, such as `decimal`.
        Drawn errors follow `distribution` ("set" or "normal"), `sigma`, `time_correlation` and
        `space_correlation`. `executor` spreads the work. The result's `summary` gives cost
        quantiles, expected unserved energy, loss-of-load hours and curtailment.
        """
        return simulate(self._n, samples, seed, **options)

    def explain(
        self, jobs: Iterable[str] | None = None, time_limit: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """Why each job lies where it does: a row per job, with its `reason` in words.

        `saving` is against that job alone at its requested start, net of the shift cost, and is
        right to within `margin`. `shedding_avoided` is in MWh. `jobs` picks some by name.
        `time_limit` is by default a little less than the plan took; more narrows the margins.
        Pass `extra_functionality` again if the plan had one.
        """
        return explain(self._n, jobs, time_limit, **options)

    def check(self, requests: Source, **options: Any) -> Check:
        """May these requests go into the plan? A row for each, tried alone. It changes nothing.

        `verdict` is "fits", "rule" or "sheds", and `reason` says why. `added_cost` is right to
        within `margin`. The result's `alternatives` has each request's three best other starts.
        `requests` and the keywords on reading it are those of `add_requests()`.
        """
        return check(self._n, requests, **options)

    def replan(
        self, now: Any = None, move_cost: float | None = None, **options: Any
    ) -> tuple[str, str]:
        """Plan again from `now` with the plan's rules, after a change of jobs or forecasts.

        What lies before `now` stays. An approved job moves only if that saves more than
        `move_cost`; unset, only if a rule or shed load demands it. It returns what
        `n.jumuc_optimize()` does, whose options overrule the plan's.
        """
        return replan(self._n, now, move_cost, **options)

    def headroom(self, freq: Any = "D") -> pd.DataFrame:
        """A row per period: the `mw` of generation that can still go out. It needs no solve.

        `limited_by` names the tightest rule, and each rule has a column. `freq` is a period such
        as "h", "D", "W" or "M", or None for each snapshot.
        """
        self._warn_if_stale()
        return headroom(self._n, freq)

    def compare(self, other: pypsa.Network | str | PathLike[str]) -> Comparison:
        """A row per outage that is new, gone, moved or changed in length since the plan `other`.

        The result's `summary` has the change in cost and risk, in the snapshots that both cover.
        """
        self._warn_if_stale()
        return compare(self._n, other)

    def draft(self, **options: Any) -> Draft:
        """A quick calendar from a coarse model, shaped like `schedule`.

        It meets the job rules, proves nothing and changes nothing. The options are those of
        `n.jumuc_optimize()`. The result also has a `summary` and its `adequacy`.
        """
        return draft(self._n, **options)

    def outage_costs(self, assets: Iterable[str] | None = None, **options: Any) -> pd.DataFrame:
        """About what each asset's outage would add to the cost: a row per day, a column per asset.

        `assets` are names of units and branches; by default those with a job. It needs no plan.
        With one, its outages are out too, and `contingencies`, the budgets and the other options
        of a dispatch default to the plan's. The figures are estimates, and no bounds.
        """
        if record.find(self._n):
            self._warn_if_stale()
        return outage_costs(self._n, assets, **options)

    def adequacy(self, maintenance: str | None = None, snapshots: Any = None) -> Adequacy:
        """The risk of lost load from `forced_outage_rate`, a row per snapshot. It needs no solve.

        `maintenance` is "planned", "reported" or "none"; by default the first that exists. The
        result's `summary` has `lole_hours`, `lole_days` and `eens`.
        """
        if record.find(self._n) and maintenance in (None, "planned"):
            self._warn_if_stale()
        return adequacy(self._n, maintenance, snapshots)

    def add_requests(
        self,
        source: Source | None = None,
        *,
        columns: Mapping[Any, str | None] | None = None,
        end_is: str | None = None,
        timezone: str | tzinfo | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        path_or_frame: Source | None = None,
    ) -> pd.DataFrame:
        """Add the jobs of a CSV or xlsx table, or of a DataFrame: all rows or none.

        A row with an `id` replaces the job of that id. Rows without one replace all jobs of their
        asset. A cancelled row removes its job.

        Parameters
        ----------
        source
            The path or the DataFrame. `path_or_frame` is another name for it.
        columns
            The table's titles, mapped to ours. None passes a column over.
        end_is
            "last_snapshot" of the outage, or the time of the asset's "return". Unset: the first,
            with a warning where that matters.
        timezone
            Of the snapshots. Times that name a zone are converted to it.
        dayfirst, decimal, encoding, sheet
            Settle what a file leaves open.

        Returns
        -------
        The requests as they were understood, with the `end` of each and its `row` in the source.
        """
        given = [table for table in (source, path_or_frame) if table is not None]
        if len(given) != 1:
            raise InputError("Give the requests once, as a path or a DataFrame.")
        keywords = Keywords(columns, timezone, dayfirst, decimal, encoding, sheet, end_is)
        return requests.add_requests(self._n, given[0], keywords)

    def remove_jobs(self, ids: str | Iterable[str]) -> None:
        """Withdraw jobs, by their `id` or by their index in `jobs`: all of them or none."""
        remove_jobs(self._n, ids)

    def fit_errors(
        self,
        forecast: Source,
        actual: Source,
        coverage: float = 0.9,
        *,
        timezone: str | tzinfo | None = None,
        columns: Mapping[Any, str | None] | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | tuple[str, str] | None = None,
    ) -> FittedErrors:
        """Set the half-widths in MW from two tables of past MW, with a column per asset.

        `coverage` is the share of snapshots whose errors lie inside the set. `timezone` is that of
        times that name none. The other keywords are those of `add_requests()`, and `sheet` may be a
        pair. Returns the budgets, which later plans use unless they are given
        others; they also have a `summary`, `widths` and `plot()`.
        """
        sheets = sheet if isinstance(sheet, tuple | list) else (sheet, sheet)
        keywords = [Keywords(columns, timezone, dayfirst, decimal, encoding, one) for one in sheets]
        return fit_errors(self._n, forecast, actual, coverage, keywords)

    def export_schedule(self, path: str | PathLike[str], draft: Draft | None = None) -> Path:
        """Write the outages of the plan, or of a `draft`.

        A .csv or .xlsx file reads back as requests, and an .ics file opens in a calendar.
        """
        if draft is None:
            self._warn_if_stale()
        n = in_first_scenario(self._n)
        return export.export_schedule(n, plan_of(n, draft), path)

    def report(
        self,
        path: str | PathLike[str],
        simulation: pd.DataFrame | None = None,
        explanation: pd.DataFrame | None = None,
        earlier: pypsa.Network | str | PathLike[str] | None = None,
    ) -> Path:
        """Write one offline HTML page on the plan, with the result of `simulate()` if given.

        Without the result of `explain()`, it works out the reasons itself: for a long horizon,
        only the rules. With an `earlier` plan, or its path, it shows what has changed.
        """
        self._warn_if_stale()
        return write_report(self._n, path, simulation, explanation, earlier)
