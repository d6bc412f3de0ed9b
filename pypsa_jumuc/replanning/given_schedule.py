"""Reads the commitment and the outages that are on a network as first-stage values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import MAINTAINED, UNITS
from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.joblist.job_table import jobs_table
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal, solve_with_highs
from pypsa_jumuc.mip.linear_model import ABSENT
from pypsa_jumuc.mip.program import Columns
from pypsa_jumuc.model.build import BuiltModel, build_for_given_schedule
from pypsa_jumuc.model.held import Held
from pypsa_jumuc.robust.master.restricted import RestrictedMaster
from pypsa_jumuc.rules import RuleBook, SingleCircuits
from pypsa_jumuc.rules.job_columns import is_alone
from pypsa_jumuc.study.study import Study


@dataclass(frozen=True)
class Schedule:
    tables: dict[str, pd.DataFrame]
    """By the name of their variable."""
    events: list[dict[str, Any]]
    """Those of the stored plan, with `start` among these snapshots. They tell an asset's jobs
    apart, which its series does not."""


def read_schedule(n: pypsa.Network, study: Study) -> Schedule:
    faults, tables, jobs, snapshots = Faults(), {}, jobs_table(n), study.snapshots
    wanted = [(c, "status", values.flagged(n, c, "committable")) for c in UNITS]
    wanted += [
        (c, "maintenance", pd.Index(jobs["name"][jobs.component == c].unique())) for c in MAINTAINED
    ]
    for component, attribute, names in wanted:
        table = n.c[component].dynamic.get(attribute, pd.DataFrame(index=n.snapshots))
        # Files leave out a unit that is always on or never out, so a solved network may lack it.
        if len(missing := names.difference(table.columns)) and not n.is_solved:
            faults.append(
                f"{component} {listing(missing)}: there is no {attribute} to assess. Solve "
                f"the network first, or fill n.{n.c[component].list_name}_t.{attribute}."
            )
        table = table.reindex(snapshots).reindex(columns=names, fill_value=attribute == "status")
        given, is_status = table.astype(float), attribute == "status"
        may_be_partial = is_status and study.options.linearized_unit_commitment
        table = (given if may_be_partial else given.round()).clip(0, 1)
        unclear = ~(given - table).abs().le(1e-4).all()
        if unclear.any():
            faults.append(
                f"{component} {listing(names[unclear])}: {attribute} must be 0 or 1 in "
                "every snapshot." + " linearized_unit_commitment=True allows shares." * is_status
            )
        tables[f"{component}-{attribute}"] = table
    faults.raise_if_any()
    return Schedule(tables, _stored_events(n, snapshots))


def model_of_schedule(study: Study, schedule: Schedule) -> tuple[BuiltModel, np.ndarray]:
    """A model that prices the schedule exactly, and the schedule as its first-stage values."""
    jobs = [replace(job, restrictions=(), after=()) for job in study.jobs]
    prices = RuleBook(replace(study, jobs=jobs), [SingleCircuits])
    while True:
        built = build_for_given_schedule(prices)
        x = _first_stage_values(built, schedule)
        if not prices.learn_topologies(built.out(x)):
            return built, x


def _first_stage_values(built: BuiltModel, schedule: Schedule) -> np.ndarray:
    """Completes the schedule with the starts, stops and own variables that cost least."""
    problem, jobs = built.problem, built.study.jobs
    program = problem.first_stage()
    if built.study.options.extra_functionality is not None:
        # The user's integer variables may depend on the dispatch.
        master = RestrictedMaster(problem, problem.uncertainty.highest)
        master.hold_everything()
        program = master.program()
    as_stored, given = Held(built), Held(built)
    for variable, table in schedule.tables.items():
        as_stored.series(variable, table)
        given.series(variable, table)
        if variable.endswith("maintenance"):
            possible = built.model.labels(variable, table.columns) != ABSENT
            _refuse_mismatch(built, variable.partition("-")[0], table, possible)
    for job in (job for job, alone in zip(jobs, is_alone(jobs), strict=True) if not alone):
        own = [e["start"] for e in schedule.events if e["job"] == job.row and not e["in_progress"]]
        as_stored.starts(job, own, np.isin(np.arange(len(job.end)), own))
    rest = program.columns.take(np.arange(len(problem.x), len(program.columns)))
    for held in (as_stored, given):
        completion = replace(program, columns=Columns.join(held.applied_to(problem.x), rest))
        if (found := solve_with_highs(completion, Goal(), Clock()).values) is not None:
            return problem.rounded(found)
    raise InputError(
        "The schedule on the network breaks an up or down time, the duration of an outage or "
        "one of your own constraints. n.jumuc.validate() lists breaches of the first two."
    )


def _refuse_mismatch(
    built: BuiltModel, component: str, out: pd.DataFrame, possible: np.ndarray
) -> None:
    faults, jobs = Faults(), [job for job in built.study.jobs if job.component == component]
    for name in out.columns[((out > 0) & ~possible).any()]:
        faults.append(
            f"{component} '{name}' is in maintenance where none of its jobs can be. "
            "Solve again, or correct the duration of the outage or its maintenance series."
        )
    for job in jobs:
        if job.skip_cost is None and not out[job.name].any():
            faults.append(
                f"{job.label}: there is no maintenance to assess. Solve the network first, or "
                f"fill n.{built.study.network.c[component].list_name}_t.maintenance."
            )
    faults.raise_if_any()


def _stored_events(n: pypsa.Network, snapshots: pd.Index) -> list[dict[str, Any]]:
    if (plan := stored.plan(n)) is None:
        return []
    planned = plan["options"]["snapshots"] or range(len(n.snapshots))
    position = {at: index for index, at in enumerate(n.snapshots.get_indexer(snapshots))}
    starts = dict(enumerate(position.get(at) for at in planned))
    events = [event | {"start": starts.get(event["start"])} for event in plan["schedule"]]
    return [event for event in events if event["start"] is not None]
