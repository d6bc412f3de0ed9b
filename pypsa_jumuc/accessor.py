"""`n.jumuc`: a view of the plan on a network. It holds no state of its own."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Unpack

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
from pypsa_jumuc.results.table import ResultTable
from pypsa_jumuc.signatures import (
    AssessOptions,
    CheckOptions,
    DraftOptions,
    ExplainOptions,
    OutageCostOptions,
    PlanOptions,
    SimulateOptions,
    ValidateOptions,
    spelled_out,
)
from pypsa_jumuc.study.network import in_first_scenario, scenarios_of
from pypsa_jumuc.tables import requests
from pypsa_jumuc.tables.sheet import Keywords, Source

logger = logging.getLogger(__name__)


class JumucAccessor:
    """`n.jumuc`: requests in, results out. It also works on a saved and reloaded network."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def _warn_if_stale(self) -> bool:
        if reason := views.why_stale(self._n):
            logger.warning("The stored plan is stale: %s. Run n.jumuc_optimize() again.", reason)
        return bool(reason)

    @spelled_out()
    def add_requests(
        self,
        source: Source | None = None,
        *,
        columns: Mapping[Any, str | None] | None = None,
        end_is: Literal["last_snapshot", "return"] | None = None,
        timezone: str | tzinfo | None = None,
        dayfirst: bool | None = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        path_or_frame: Source | None = None,
    ) -> pd.DataFrame:
        """Add the jobs of a request table: all rows or none.

        A row with an `id` replaces the job of that id. Rows without one replace all jobs of their
        asset. A cancelled row removes its job.

        Parameters
        ----------
        source
            A CSV file, an xlsx workbook or a DataFrame.
        path_or_frame
            Another name for `source`.

        Returns
        -------
        pd.DataFrame
            The requests as they were understood, with the `end` of each and its `row`.
        """
        given = [table for table in (source, path_or_frame) if table is not None]
        if len(given) != 1:
            raise InputError("Give the requests once, as a path or a DataFrame.")
        keywords = Keywords(columns, timezone, dayfirst, decimal, encoding, sheet, end_is)
        return ResultTable.of(requests.add_requests(self._n, given[0], keywords))

    def remove_jobs(self, ids: str | Iterable[str]) -> None:
        """Withdraw jobs by their `ids`, or by their index in `jobs`: all of them or none."""
        remove_jobs(self._n, ids)

    @property
    def jobs(self) -> pd.DataFrame:
        """A row per job, from `add_requests()` and from the units' attributes. It is a copy.

        An asset's first job is `Generator:coal`, and its next `Generator:coal#2`. The columns are
        those of a request table, with `duration` in hours and `unavailable` in MW.
        """
        return ResultTable.of(jobs_table(in_first_scenario(self._n)))

    @spelled_out()
    def fit_errors(
        self,
        forecast: Source,
        actual: Source,
        coverage: float = 0.9,
        *,
        timezone: str | tzinfo | None = None,
        columns: Mapping[Any, str | None] | None = None,
        dayfirst: bool | None = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
        sheet: str | tuple[str, str] | None = None,
    ) -> FittedErrors:
        """Fit the errors and budgets to history, and set them on the network.

        Parameters
        ----------
        forecast
            Past forecasts in MW, with a row per time and a column per load or generator.
        actual
            What came of them.
        coverage
            The share of snapshots in which all errors together are to lie within the fit.
        timezone
            The zone of times that name none.
        sheet
            Which table in a workbook, or a pair of them.

        Returns
        -------
        FittedErrors
            A dict of the budgets, which later plans use unless they are given others. Its
            `summary` has the coverage on unseen weeks, `widths` each asset's mean errors in MW,
            and `notes` what was left out or assumed. `plot(assets=None)` draws the fit.
        """
        sheets = sheet if isinstance(sheet, tuple | list) else (sheet, sheet)
        keywords = [Keywords(columns, timezone, dayfirst, decimal, encoding, one) for one in sheets]
        return fit_errors(self._n, forecast, actual, coverage, keywords)

    @property
    def schedule(self) -> pd.DataFrame:
        """A row per outage.

        `component`, `name` and `id` say whose it is. `start` and `end` are the first and the last
        snapshot that it covers. `reported_start` is the requested start, `shift_hours` the move
        from there, and `cost` includes that move.
        """
        self._warn_if_stale()
        return ResultTable(views.schedule(in_first_scenario(self._n)))

    @property
    def summary(self) -> pd.Series:
        """The bounds, and how the run ended.

        It has `lower_bound`, `calendar_lower_bound`, `upper_bound`, `worst_case_cost` (of the
        worst scenario found), `gap`, `certified`, `condition`, `reason`, `iterations`, `runtime`,
        `stale` and the two budgets (of a series, the least). A re-plan adds `scope` and `breaches`.
        """
        return views.summary(self._n, self._warn_if_stale())

    @property
    def costs(self) -> pd.Series:
        """The cost of the worst scenario found, by kind.

        The kinds are `maintenance`, `commitment` (starts, stops and running at minimum output),
        `dispatch`, `shedding`, `curtailment`, `spill`, under N-1 `single_circuit`, and `total`.
        """
        self._warn_if_stale()
        return views.costs(self._n)

    @property
    def shedding(self) -> pd.DataFrame:
        """Where the worst scenario found sheds load.

        A row has the `snapshot`, the `load` (or a generator that stands for shedding), its `bus`,
        `shed_mw`, and the branches and contingencies that it lies `behind`.
        """
        self._warn_if_stale()
        return ResultTable(views.worst_shedding(self._n))

    @property
    def skipped(self) -> pd.DataFrame:
        """A row per `job` that is left undone.

        It has its `component`, `name`, `id` and `reported_start`, and its `skip_cost` as `cost`.
        """
        self._warn_if_stale()
        return ResultTable(views.skipped(in_first_scenario(self._n)))

    @property
    def contingencies(self) -> pd.DataFrame:
        """Where a contingency binds.

        In that `snapshot` and `scenario`, the loss of one branch (`outage_component`, `outage`)
        would bring the `flow` on another (`component`, `name`) to its emergency rating, `limit`.
        """
        self._warn_if_stale()
        return ResultTable(views.contingencies(self._n))

    @property
    def splitting_contingencies(self) -> pd.DataFrame:
        """The contingencies that are not covered as they would split the grid.

        A row has the branch, the `first` and the `last` of so many `snapshots`, and `mw_at_risk`:
        the most that it carries on the forecast or in the worst scenario found.
        """
        self._warn_if_stale()
        return ResultTable(views.splitting_contingencies(self._n))

    @property
    def iterations(self) -> pd.DataFrame:
        """A row per iteration, with both bounds and the `seconds` so far.

        It also has the `master_value`, the `master_gap` and that schedule's `worst_case_cost`.
        `step` is "explore", "exploit" or "stop"; in pieces, it is "plan", "bound" or "stop".
        """
        self._warn_if_stale()
        return views.iterations(self._n)

    @property
    def stale(self) -> bool:
        """Whether an input or a result has changed since the plan was made.

        Numbers count to seven digits, and columns of your own do not count.
        """
        return bool(views.why_stale(self._n))

    @property
    def plot(self) -> Plots:
        """Figures of the plan. Each method returns its matplotlib Axes."""
        if record.find(self._n):
            self._warn_if_stale()
        return Plots(self._n)

    def worst_case(self) -> pypsa.Network:
        """A solved copy with the loads, availability and dispatch of the worst scenario found.

        Outages of branches and storage units lower their `s_max_pu`, `p_max_pu` and `p_min_pu`.
        An open branch stays in the network.
        """
        self._warn_if_stale()
        return views.worst_case(self._n)

    def water_values(self) -> pd.DataFrame:
        """A row per week: what a further MWh in each storage would save, in the worst scenario.

        Each global constraint has a column too, such as the price of a tonne of CO2.
        """
        self._warn_if_stale()
        return water_values(self._n)

    @spelled_out(CheckOptions, as_planned=True)
    def check(self, requests: Source, **options: Unpack[CheckOptions]) -> Check:
        """Say whether requests may go into the plan. Each is tried alone, and nothing changes.

        Parameters
        ----------
        requests
            A request table, as for `add_requests()`.
        gap
            A finer one narrows the margin. None: a quarter of the plan's, or in pieces the plan's.

        Returns
        -------
        Check
            A table with a row per request. `verdict` is "fits", "rule" (it breaks one), "sheds"
            (more load is shed) or "not proven" (the time ran out), and `reason` says why.
            `added_cost` is the rise in the upper bound, the job's own cost included; the true
            rise is proven to lie within `margin` of it. `shed_mwh` and `added_lole_hours` are the
            further shedding and risk. Its `alternatives` has the three best other starts of each
            `request`, with their `start`, `added_cost` and `margin`.
        """
        return check(self._n, requests, **options)

    @spelled_out(PlanOptions, as_planned=True)
    def replan(
        self, now: Any = None, move_cost: float | None = None, **options: Unpack[PlanOptions]
    ) -> tuple[str, str]:
        """Plan again with the plan's rules, after a change of jobs or forecasts.

        Parameters
        ----------
        now
            A time. What lies before it stays as it is. None: the plan's first snapshot.
        move_cost
            An approved outage moves only if that saves more than this. None: only if a rule or
            shed load demands it.

        Returns
        -------
        tuple[str, str]
            The status and the condition, as from `n.jumuc_optimize()`.
        """
        return replan(self._n, now, move_cost, **options)

    def headroom(self, freq: str | None = "D") -> pd.DataFrame:
        """The generation that can still go out. It needs no solve, and knows no flows or ramps.

        Parameters
        ----------
        freq
            A period such as "h", "D", "W" or "M", or None for each snapshot.

        Returns
        -------
        pd.DataFrame
            A row per period. `mw` can go out throughout it; a negative figure is a shortage. Each
            rule has a column, and `limited_by` names the tightest.
        """
        self._warn_if_stale()
        return headroom(self._n, freq)

    def compare(self, other: pypsa.Network | str | PathLike[str]) -> Comparison:
        """What has changed since an earlier plan. Outages are paired by `id`, or else by date.

        Parameters
        ----------
        other
            The earlier plan, or its path.

        Returns
        -------
        Comparison
            A table with a row per outage whose `change` is "new", "gone", "moved", "longer" or
            "shorter": its `start`, `end`, `start_before`, `end_before`, `shift_hours` and
            `added_hours`. Its `summary` covers the snapshots from `first` to `last` that both plans
            have: `added_cost` and `added_shed_mwh` between the worst scenarios found,
            `added_lole_hours`, `added_eens`, and for equal snapshots `added_upper_bound`.
        """
        self._warn_if_stale()
        return compare(self._n, other)

    @spelled_out(ExplainOptions)
    def explain(
        self,
        jobs: Iterable[str] | None = None,
        time_limit: float | None = None,
        **options: Unpack[ExplainOptions],
    ) -> pd.DataFrame:
        """Say why each job lies where it does.

        Parameters
        ----------
        jobs
            The names of those to explain. None: all.
        time_limit
            Seconds; more of them narrow the margins. None: 0.8 of the plan's, and at least ten.
        gap
            Of each comparison. None: a quarter of the plan's.

        Returns
        -------
        pd.DataFrame
            A row per job. `saving` is against that job alone at its requested start, net of the
            shift cost, and is right to within `margin`. `shedding_avoided` is in MWh. `verdict` is
            "as requested", "no request", "rule", "saves", "unclear" (within the margin), "costs",
            "estimated", "not priced" or "past", and `reason` says it in words.
            `attrs["requested_calendar"]` has the same against all jobs as requested.
        """
        return ResultTable.of(explain(self._n, jobs, time_limit, **options))

    def report(
        self,
        path: str | PathLike[str],
        simulation: pd.DataFrame | None = None,
        explanation: pd.DataFrame | None = None,
        earlier: pypsa.Network | str | PathLike[str] | None = None,
    ) -> Path:
        """Write one HTML page on the plan, which needs no network access.

        Parameters
        ----------
        path
            The file to write.
        simulation
            A table from `simulate()`, to show its costs and unserved energy.
        explanation
            A table from `explain()`. None: the report runs that for two minutes at most; past 400
            snapshots or with `extra_functionality`, it names only the rules.
        earlier
            A plan or its path, to show what has changed since.
        """
        self._warn_if_stale()
        return write_report(self._n, path, simulation, explanation, earlier)

    def export_schedule(self, path: str | PathLike[str], draft: Draft | None = None) -> Path:
        """Write the outages of the plan, or of a `draft`, to `path`.

        A .csv or .xlsx file reads back as requests, and an .ics file opens in a calendar.
        """
        if draft is None:
            self._warn_if_stale()
        n = in_first_scenario(self._n)
        return export.export_schedule(n, plan_of(n, draft), path)

    @spelled_out(ValidateOptions, as_planned=True)
    def validate(self, **options: Unpack[ValidateOptions]) -> pd.DataFrame:
        """Check the stored results against the plan's rules, or against others that you pass.

        Returns
        -------
        pd.DataFrame
            A row per breach: `rule`, `scenario`, `component`, `name`, `snapshot` and `excess`.
            It is empty if the plan is sound.
        """
        breaches = {
            s: validation.validate(one, **options) for s, one in scenarios_of(self._n).items()
        }
        tables = [t if s is None else t.assign(scenario=s) for s, t in breaches.items()]
        return ResultTable(pd.concat(tables, ignore_index=True))

    @spelled_out(AssessOptions, as_planned=True)
    def assess(self, **options: Unpack[AssessOptions]) -> Assessment:
        """Prove the worst case of the `status` and `maintenance` on the network, whoever set them.

        It judges the cost alone, and changes nothing. Of PyPSA's scenarios, the one with the
        highest bound counts.

        Parameters
        ----------
        gap
            Between the worst scenario found and the bound. None: 0.0004.

        Returns
        -------
        Assessment
            A Series of `worst_case_cost`, `upper_bound`, `gap`, `shed_energy` and `runtime`. Its
            `shedding` is like `n.jumuc.shedding`.
        """
        each = (assess(one, **options) for one in scenarios_of(self._n).values())
        return max(each, key=lambda assessment: assessment.upper_bound)

    @spelled_out(SimulateOptions, as_planned=True)
    def simulate(
        self,
        samples: int | Source | Iterable[Source] = 100,
        seed: int | None = 0,
        *,
        distribution: Literal["set", "normal"] = "set",
        sigma: float = 0.5,
        time_correlation: float = 0.8,
        space_correlation: float = 0.5,
        executor: Any = None,
        **options: Unpack[SimulateOptions],
    ) -> Simulation:
        """Hold the schedule, and dispatch it for many scenarios. Each sees its whole horizon.

        Parameters
        ----------
        samples
            How many to draw, or your own tables. Those have a row per snapshot, and a column for
            each asset that differs from its forecast: `p_set` of a load, or `p_max_pu` of a
            generator unless its title says "(MW)".
        seed
            The same seed gives the same draws.
        distribution
            "normal" errors are cut only at zero and at `p_nom`. "set" shrinks them into the stated
            errors and budgets, so that no cost exceeds the upper bound.
        sigma
            The standard deviation, as a share of the stated error.
        time_correlation
            Between one snapshot and the next.
        space_correlation
            Between any two loads, and between any two generators.
        executor
            A `concurrent.futures` executor or a Dask client, to spread the work.

        Returns
        -------
        Simulation
            A table with a row per sample: `cost`, `unserved_energy`, `loss_of_load_hours`,
            `curtailment` and `spill`, in MWh, or an `error` if it has no dispatch. Its `summary`
            has the mean, the maximum and quantiles of the cost, the means of the rest, and the
            number that `failed`.
        """
        spread = (distribution, sigma, time_correlation, space_correlation)
        return simulate(self._n, samples, seed, spread, executor, **options)

    def adequacy(
        self,
        maintenance: Literal["planned", "reported", "none"] | None = None,
        snapshots: pd.Index | Sequence[Any] | None = None,
    ) -> Adequacy:
        """The risk of lost load from each generator's `forced_outage_rate`. It needs no solve.

        Parameters
        ----------
        maintenance
            The outages that count. "reported" puts each job's first event at its requested start,
            whatever rules that breaks, and leaves out jobs without one. None: the plan's, or
            without a plan the requested ones.
        snapshots
            None: those of the plan, or all.

        Returns
        -------
        Adequacy
            A table with a row per snapshot: `lolp`, `expected_unserved` in MWh, `capacity`, `load`
            and `reserve` in MW, and `hours`. Its `summary` has `lole_hours`, `lole_days` (the sum
            of each day's highest `lolp`), `eens`, `highest_lolp` and `lowest_reserve`.
        """
        if record.find(self._n) and maintenance in (None, "planned"):
            self._warn_if_stale()
        return adequacy(self._n, maintenance, snapshots)

    @spelled_out(DraftOptions)
    def draft(self, **options: Unpack[DraftOptions]) -> Draft:
        """A quick calendar that meets the job rules. It proves nothing and changes nothing.

        Returns
        -------
        Draft
            A table like `schedule`. Its `summary` has `coarse_cost`, `maintenance_cost` and the
            risk, its `adequacy` the risk by snapshot, and `skipped` the jobs left undone.
        """
        return draft(self._n, **options)

    @spelled_out(OutageCostOptions, as_planned=True)
    def outage_costs(
        self, assets: Iterable[str] | None = None, **options: Unpack[OutageCostOptions]
    ) -> pd.DataFrame:
        """Estimate what each asset's full outage would add to the cost of each day.

        It needs no plan. With one, the planned outages are out too.

        Parameters
        ----------
        assets
            Names of units and branches. None: those with a job.

        Returns
        -------
        pd.DataFrame
            A row per day, and a column per asset. The figures are no bounds.
        """
        if record.find(self._n):
            self._warn_if_stale()
        return outage_costs(self._n, assets, **options)
