"""Builds the model of a study: PyPSA's part, the user's, then ours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model import angles, calendar, commitment, dispatch, job_columns, outages, reserve
from pypsa_jumuc.model.compact import Layout, read_compact_form
from pypsa_jumuc.model.grid import Grid
from pypsa_jumuc.model.linear import LinearModel
from pypsa_jumuc.model.native import direct, through_linopy
from pypsa_jumuc.model.open_branches import define_open_branches
from pypsa_jumuc.model.risk.guard import define_covers
from pypsa_jumuc.model.risk.rule import Cover
from pypsa_jumuc.model.security import contingency_limits
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.reformulations.reduction import Reduction


@dataclass(frozen=True)
class BuiltModel:
    study: Study
    grid: Grid
    model: LinearModel
    linopy: through_linopy.LinopySource | None
    """Set if PyPSA built its own part."""
    problem: TwoStageProblem
    layout: Layout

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

    def columns_of(self, variable: str, job: Job) -> np.ndarray:
        """The positions in x of `Job-start`, `Job-out` or `Job-skip`; -1 where there is none."""
        return self.layout.in_x(self.model.labels(variable, [job.key])[..., 0])


def build_model(study: Study, covers: Sequence[Cover] = ()) -> BuiltModel:
    """The problem of planning: all jobs, under all rules. `covers` stand for `max_lolp`."""
    builder = _Builder(study, off_when_stopped=True)
    calendar.declare_calendar(builder.model, study.jobs)
    m = builder.with_network()
    calendar.define_calendar(m, study)
    calendar.define_job_rules(m, study)
    define_covers(m, study, covers)
    return builder.finish()


def build_without_calendar(study: Study) -> BuiltModel:
    """Each job's outage is a free binary in every snapshot, with no starts, rules or costs."""
    builder, jobs = _Builder(study, off_when_stopped=True), study.jobs
    always = np.ones((len(study.snapshots), len(jobs)), dtype=bool)
    job_columns.declare_by_asset(builder.model, jobs, "maintenance", always, integer=True)
    m = builder.with_network()
    out = job_columns.add_job_columns(m, jobs, job_columns.OUT, "maintenance", always, integer=True)
    job_columns.define_any_of(m, jobs, "maintenance", out)
    return builder.finish()


def build_for_given_schedule(study: Study) -> BuiltModel:
    """A schedule that is given has to meet no planning rule, whoever made it."""
    study = replace(study, jobs=[replace(job, restrictions=(), after=()) for job in study.jobs])
    builder = _Builder(replace(study, reserve_factor=None), off_when_stopped=False)
    calendar.declare_calendar(builder.model, study.jobs)
    calendar.define_calendar(builder.with_network(), study)
    return builder.finish(tightened=False)


class _Builder:
    """The steps before and after the one that says when the jobs are out."""

    def __init__(self, study: Study, off_when_stopped: bool) -> None:
        self.model = LinearModel(study.snapshots)
        self._study, self._grid = study, Grid(study)
        self._can_run = outages.declare_status_in_outages(self.model, study, off_when_stopped)
        self._linopy: through_linopy.LinopySource | None = None

    def with_network(self) -> LinearModel:
        """Adds PyPSA's part and the user's. The user sees the variables declared up to here."""
        study = self._study
        dispatch.declare_shedding(self.model, study)
        if direct.applies(study, self._grid):
            direct.write_rows(self.model, study, self._grid)
        else:
            self.model, self._linopy = through_linopy.build(study, self.model)
        return self.model

    def finish(self, tightened: bool = True) -> BuiltModel:
        m, study, grid = self.model, self._study, self._grid
        dispatch.define_deviations(m, study)
        dispatch.define_shedding_and_spill(m, study)
        dispatch.define_curtailment(m, study)

        # Big-Ms are read from the rows, so the balances must have their slacks by now.
        outages.refuse_unlimited(m, study.jobs)
        outages.define_status_in_outages(m, study.jobs, self._can_run)
        outages.define_idle_stores(m, study.jobs)
        define_open_branches(m, study, grid)
        capacity = grid.largest_flows(m) if study.contingencies else None
        outages.derate(m, study.jobs)

        if study.options.max_bus_angle is not None:
            angles.define_bus_angles(m, grid, study.options.max_bus_angle)
        if study.reserve_factor is not None:
            reserve.define_reserve(m, study, study.reserve_factor)

        tightening = commitment.Tightening()
        if tightened and study.options.accelerate:
            tightening = commitment.tighten(m, study)
        own_variables = self._linopy.own_variables if self._linopy else set()
        problem, layout = read_compact_form(m, study, own_variables, tightening)
        if capacity is not None:
            problem = replace(problem, grid=contingency_limits(m, study, grid, layout, capacity))
        return BuiltModel(study, grid, m, self._linopy, problem, layout)
