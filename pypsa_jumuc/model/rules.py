"""The rules that a conflict may be made of: their words, and their part of the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.assets import Assets
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.calendar import order_name
from pypsa_jumuc.model.job_columns import SKIP, START
from pypsa_jumuc.model.linear import LinearModel, present
from pypsa_jumuc.model.reserve import RESERVE_ROWS


@dataclass(frozen=True, eq=False)
class Rule:
    words: str
    rows: np.ndarray = field(default_factory=present)
    barred: np.ndarray = field(default_factory=present)
    """First-stage columns that the rule holds at 0."""
    is_job: bool = False
    """Leaving out this rule means that the job is not done."""


def schedule_rules(loose: BuiltModel, study: Study) -> list[Rule]:
    """`loose` is the model of `study` with jobs that may start anywhere, or be skipped."""
    m, rules = loose.model, []
    for job in study.jobs:
        if job.skip_cost is None:
            times = f"{job.events} x " if job.events > 1 else ""
            words = f"{_name(job)} ({times}{job.duration:g} h)"
            rules.append(Rule(words, barred=m.labels(SKIP, [job.key]), is_job=True))
    for job in study.jobs:
        rules += _of_job(m, study, job)
    for component, name in dict.fromkeys((job.component, job.name) for job in study.jobs):
        own = [job.key for job in study.jobs if (job.component, job.name) == (component, name)]
        apart = present(m.rows("Job-out-apart", own), m.rows("Job-start-apart", own))
        rules.append(Rule(f"the jobs of {name} may not overlap, unless both are fixed", apart))
        words = f"{name} is off during its outage, but must first complete its min_up_time"
        rules.append(Rule(words, m.rows(f"{component}-com-up-time", [name])))
    for group in sorted({job.group for job in study.jobs if job.group is not None}):
        words = f"jobs of the group '{group}' may not overlap (maintenance_group)"
        rules.append(Rule(words, m.rows("Job-group", [group])))
    return _present([*rules, *_of_system(m, study)])


def dispatch_rules(built: BuiltModel) -> list[Rule]:
    m, study, rules = built.model, built.study, []
    if (most := study.options.max_unserved_energy) is not None:
        words = f"at most {most:g} MWh may be shed (max_unserved_energy)"
        rules.append(Rule(words, m.all_rows("Load-unserved-energy")))
    for name in study.network.c["GlobalConstraint"].static.index:
        words = f"the GlobalConstraint '{name}' must hold"
        rules.append(Rule(words, m.all_rows(f"GlobalConstraint-{name}")))
    limits = [
        (UNITS, "p-ramp_limit_up", "can only rise by its ramp_limit_up or ramp_limit_start_up"),
        (
            UNITS,
            "p-ramp_limit_down",
            "can only fall by its ramp_limit_down or ramp_limit_shut_down",
        ),
        ((*UNITS, "StorageUnit", "Store"), "p_set", "must keep to its p_set"),
        (("Generator",), "e_sum_min", "must reach its e_sum_min"),
        (("Generator",), "e_sum_max", "may not exceed its e_sum_max"),
        (("StorageUnit",), "p_dispatch_set", "must keep to its p_dispatch_set"),
        (("StorageUnit",), "p_store_set", "must keep to its p_store_set"),
        (("StorageUnit",), "state_of_charge_set", "must reach its state_of_charge_set"),
        (("Store",), "e_set", "must reach its e_set"),
    ]
    for components, constraint, words in limits:
        for c in (c for c in components if f"{c}-{constraint}" in m.constraints):
            for name in Assets(study, c).names:
                rules.append(Rule(f"{c} '{name}' {words}", m.rows(f"{c}-{constraint}", [name])))
    return _present(rules)


def _of_job(m: LinearModel, study: Study, job: Job) -> Iterator[Rule]:
    name, starts = _name(job), m.labels(START, [job.key])[:, 0]
    for restriction in job.restrictions:
        yield Rule(restriction.words, barred=starts[~restriction.allowed])
    words = (
        f"the first event of {name} starts as reported, at {study.snapshots[job.first_start or 0]}"
    )
    yield Rule(words, m.rows("Job-first-start", [job.key]))
    words = f"the events of {name} lie {job.spacing:g} h apart (maintenance_spacing)"
    yield Rule(words, m.rows("Job-spacing", [job.key]))
    gap = f", and then {job.gap_after:g} h more" if job.gap_after else ""
    attributes = "maintenance_after" + ", maintenance_gap_after" * bool(gap)
    for first in job.after:
        words = f"{name} must wait for {first.partition(':')[2]}{gap} ({attributes})"
        yield Rule(words, m.rows("Job-after", [order_name(job, first)]))


def _of_system(m: LinearModel, study: Study) -> Iterator[Rule]:
    if study.crews is not None:
        words = f"the jobs' maintenance_crews may not exceed the {_span(study.crews)} at hand"
        yield Rule(f"{words} (crews)", m.all_rows("Job-crews"))
    if study.max_unavailable is not None:
        words = f"at most {_span(study.max_unavailable)} MW may be out at once (max_unavailable)"
        yield Rule(words, m.all_rows("Job-unavailable"))
    if study.reserve_factor is not None:
        words = (
            f"the units that can run must cover {_span(study.reserve_factor)} times the net load "
            "as reserve (reserve_factor)"
        )
        if study.options.cover_largest_unit:
            words += ", without the largest of them (cover_largest_unit)"
        yield Rule(words, m.all_rows(*RESERVE_ROWS))


def _present(rules: list[Rule]) -> list[Rule]:
    return [rule for rule in rules if present(rule.rows, rule.barred).size]


def _name(job: Job) -> str:
    return job.row.partition(":")[2]


def _span(series: np.ndarray) -> str:
    low, high = series.min(), series.max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
