"""Builds the model of a study: PyPSA's part, the user's, then ours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip import linopy_bridge
from pypsa_jumuc.mip.linear_model import LinearModel, Term, present, values_at
from pypsa_jumuc.model import angles, commitment, dispatch, losses, outages
from pypsa_jumuc.model.compact import Layout, read_compact_form
from pypsa_jumuc.model.open_branches import define_open_branches
from pypsa_jumuc.model.pypsa_rows import direct, through_linopy
from pypsa_jumuc.model.quadratic_costs import define_quadratic_costs
from pypsa_jumuc.model.security import contingency_limits
from pypsa_jumuc.robust.master.textbook import LinopyProblem
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.reformulations.reduction import Reduction
from pypsa_jumuc.rules import Periods, Reserve, RuleBook, SingleCircuits, job_columns, job_rows
from pypsa_jumuc.study import money
from pypsa_jumuc.study.branches import Grid
from pypsa_jumuc.study.study import Study


@dataclass(frozen=True)
class BuiltModel:
    study: Study
    grid: Grid
    model: LinearModel
    linopy: through_linopy.LinopySource | None
    """Set if PyPSA built its own part."""
    problem: TwoStageProblem
    layout: Layout
    is_edited: bool = False
    """Whether `problem` has other bounds or costs than `model`."""

    @property
    def source(self) -> str:
        return "direct" if self.linopy is None else "linopy"

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction(self.problem, self.layout.outputs, self.layout.flows)

    @property
    def reduced(self) -> TwoStageProblem:
        """The same problem, with the same x and scenarios, in the form that solves fastest."""
        return self.reduction.problem

    @property
    def reduced_y(self) -> np.ndarray:
        """The labels of the recourse columns of `reduced`."""
        return self.layout.y[self.reduction.kept]

    def in_linopy(self) -> LinopyProblem | None:
        """A copy of PyPSA's linopy model with all our rows, and with no error on the forecast."""
        if self.linopy is None or self.is_edited:
            return None
        target = self.linopy.network.model.copy()
        labels = self.linopy.mirror.hand_back(target, through_linopy.is_readable)
        errors = labels[present(self.layout.xi)]
        zero, each = np.zeros(len(errors)), sparse.eye_array(len(errors), format="csr")
        linopy_bridge.add_rows(target, "forecast", each, errors, zero, zero)
        return LinopyProblem(target, labels[self.layout.x], labels[self.layout.y])

    def megawatts(self, terms: list[Term]) -> sparse.csr_array:
        """Terms by (snapshot, asset) as a map from a dispatch of `reduced` to sums by snapshot."""
        factors = np.zeros(self.model.shape[1] + 1)
        for factor, labels in terms:
            factors[labels] = factor
        y = self.reduced.y
        place = y.snapshot, np.arange(len(y))
        return sparse.csr_array((factors[self.reduced_y], place), (len(self.study.hours), len(y)))

    def starts(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The positions at which each job starts, by its key."""
        return {
            job.key: np.flatnonzero(values_at(x, self.columns_of(job_columns.START, job)) > 0.5)
            for job in self.study.jobs
        }

    def out(self, x: np.ndarray) -> np.ndarray:
        """By (job, snapshot), whether the job is under way."""
        labels = self.model.labels(job_columns.OUT, job_columns.keys(self.study.jobs))
        return values_at(x, self.layout.in_x(labels)).T > 0.5

    def columns_of(self, variable: str, job: Job) -> np.ndarray:
        """The positions in x of `Job-start`, `Job-out` or `Job-skip`; -1 where there is none."""
        return self.layout.in_x(self.model.labels(variable, [job.key])[..., 0])


def build_model(rules: RuleBook) -> BuiltModel:
    """The problem of planning: all jobs, under all rules as far as those know their rows."""
    study, builder = rules.study, _Builder(rules, off_when_stopped=True)
    job_rows.declare_calendar(builder.model, study.jobs)
    _define_calendar(builder.with_network(), rules)
    return builder.finish()


def add_jobs(m: LinearModel, rules: RuleBook) -> None:
    """The same jobs and rules for a model that has PyPSA's part already, and gets no slacks."""
    study = rules.study
    can_run = outages.declare_status_in_outages(m, study, off_when_stopped=True)
    job_rows.declare_calendar(m, study.jobs)
    _define_calendar(m, rules)
    _define_outages(m, rules, Grid(study), can_run)


def _define_calendar(m: LinearModel, rules: RuleBook) -> None:
    job_rows.define_calendar(m, rules.study.jobs)
    for rule in rules:
        rule.constrain_calendar(m, Periods.of_each_snapshot(rules.study))


def _define_outages(
    m: LinearModel, rules: RuleBook, grid: Grid, can_run: np.ndarray
) -> np.ndarray | None:
    """What the outages do to the dispatch. Under N-1, it returns the ratings as they were."""
    study = rules.study
    outages.refuse_unlimited(m, study.jobs)
    outages.define_status_in_outages(m, study.jobs, can_run)
    outages.define_idle_stores(m, study.jobs)
    define_open_branches(m, study, grid)
    capacity = grid.largest_flows(m) if study.contingencies else None
    for rule in rules:
        rule.constrain_dispatch(m)
    outages.derate(m, study.jobs)
    return capacity


def build_without_calendar(study: Study, *calendars: np.ndarray) -> BuiltModel:
    """Each job's outage is a free binary in each snapshot, with no starts or costs.

    With `calendars`, by (job, snapshot), it has just their outages and is exact for each. Without,
    it is a relaxation for every calendar.
    """
    rules = RuleBook(study, (Reserve, SingleCircuits))
    for out in calendars:
        rules.learn_topologies(out)
    builder = _Builder(rules if calendars else rules.anticipating(), off_when_stopped=True)
    jobs, always = study.jobs, np.ones((len(study.snapshots), len(study.jobs)), dtype=bool)
    may_be_out = np.any(calendars, axis=0).T if calendars else always
    job_columns.declare_by_asset(builder.model, jobs, "maintenance", may_be_out, integer=True)
    m = builder.with_network()
    out = job_columns.add_job_columns(
        m, jobs, job_columns.OUT, "maintenance", may_be_out, integer=True
    )
    job_columns.define_any_of(m, jobs, "maintenance", out)
    job_columns.define_open(m, jobs)
    return builder.finish()


def build_for_given_schedule(prices: RuleBook) -> BuiltModel:
    """A schedule that is given has to meet no planning rule. It only pays what `prices` charge."""
    builder, jobs = _Builder(prices, off_when_stopped=False), prices.study.jobs
    job_rows.declare_calendar(builder.model, jobs)
    job_rows.define_calendar(builder.with_network(), jobs)
    return builder.finish(tightened=False)


class _Builder:
    """The steps before and after the one that says when the jobs are out."""

    def __init__(self, rules: RuleBook, off_when_stopped: bool) -> None:
        self._rules, study = rules, rules.study
        self.model = LinearModel(study.snapshots)
        self._study, self._grid = study, Grid(study)
        self._can_run = outages.declare_status_in_outages(self.model, study, off_when_stopped)
        self._linopy: through_linopy.LinopySource | None = None

    def with_network(self) -> LinearModel:
        """Adds PyPSA's part and the user's. The user sees the variables declared up to here."""
        study = self._study
        dispatch.declare_shedding(self.model, study)
        losses.declare_losses(self.model, study)
        if direct.applies(study, self._grid):
            direct.write_rows(self.model, study, self._grid)
        else:
            # The user's function reads and adds costs in the user's currency.
            as_given = replace(study, network=study.network_copy())
            money.scale_prices(as_given.network, study.money)
            self.model, self._linopy = through_linopy.build(as_given, self.model)
            self.model.cost /= study.money
        return self.model

    def finish(self, tightened: bool = True) -> BuiltModel:
        m, study, grid = self.model, self._study, self._grid
        dispatch.define_deviations(m, study)
        dispatch.define_shedding_and_spill(m, study)
        dispatch.define_curtailment(m, study)
        losses.define_losses(m, study)

        # Big-Ms are read from the rows, so the balances must have their slacks by now.
        capacity = _define_outages(m, self._rules, grid, self._can_run)
        if study.options.max_bus_angle is not None:
            angles.define_bus_angles(m, grid, study.options.max_bus_angle)

        tightening = commitment.Tightening()
        if tightened and study.options.accelerate:
            tightening = commitment.tighten(m, study)
        curves = define_quadratic_costs(m, study)
        own_variables = self._linopy.own_variables if self._linopy else set()
        problem, layout = read_compact_form(m, study, grid, own_variables, tightening, curves)
        if capacity is not None:
            problem = replace(problem, grid=contingency_limits(m, study, grid, layout, capacity))
        return BuiltModel(study, grid, m, self._linopy, problem, layout)
