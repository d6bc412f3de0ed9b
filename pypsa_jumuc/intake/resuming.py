"""A study that takes up a plan again: the past has used its part, and the facts prevail.

A fact is an outage that is under way or pinned to its date. No rule may refuse one, so each gives
way just as far as the facts need.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.jobs import Job, outages
from pypsa_jumuc.jobs.job import add_up_fixed_losses
from pypsa_jumuc.rules import limits_of
from pypsa_jumuc.rules.rule import WAIVED
from pypsa_jumuc.study import network
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.energy_limits import energy_limits
from pypsa_jumuc.study.past import LEVELS, Resumption, start_from
from pypsa_jumuc.study.study import Study


def resumed(n: pypsa.Network, study: Study, resumption: Resumption) -> Study:
    """It edits the study's network, which nothing else may have yet."""
    first = n.snapshots.get_loc(study.snapshots[0])
    if first > resumption.origin and study.past.has_dispatch:
        study = _less_what_is_used(n, study, n.snapshots[resumption.origin : first])
        _open_the_cycles(n, study, resumption, first)
    if "max_unserved_energy" in resumption.lifted:
        study = replace(study, options=replace(study.options, max_unserved_energy=None))
    if "e_sum_min" in resumption.lifted:
        units = study.network.c["Generator"].static
        units.loc[units.index.isin([job.name for job in study.jobs]), "e_sum_min"] = -np.inf
    return _yielding_to_facts(study, resumption)


def is_fact(job: Job) -> bool:
    return job.first_start is not None and job.skip_cost is None and job.events == 1


def _less_what_is_used(n: pypsa.Network, study: Study, past: pd.Index) -> Study:
    """Each limit on a sum keeps what the dispatch before the horizon has left of it."""
    hours = n.snapshot_weightings.generators.loc[past].to_numpy(float)
    before = replace(study, network=network.inputs_of(n, past), snapshots=past, hours=hours)
    for limit in energy_limits(before):
        left = limit.constant
        for variable, rates in limit.rates.items():
            owner, _, output = variable.partition("-")
            used = values.result(n, owner, output).loc[past, rates.columns]
            left -= float((used.to_numpy() * rates.to_numpy()).sum())
        component, _, name = limit.name.partition("-")
        if component == "Load":
            study = replace(study, past=replace(study.past, unserved=limit.constant - left))
        elif component == "Generator":
            attribute, _, name = name.partition("-")
            study.network.c[component].static.loc[name, attribute] = max(left, 0.0)
        else:
            study.network.c[component].static.loc[name, "constant"] = left
    return study


def _open_the_cycles(n: pypsa.Network, study: Study, resumption: Resumption, first: int) -> None:
    """Cyclic storage goes on from where it is, and ends at the level that the plan began with."""
    private = study.network
    for component, (level, initial, cyclic) in LEVELS.items():
        c, storage = private.c[component], Assets(study, component)
        closing = pd.Series(resumption.closing_levels[component], dtype=float)
        closing = closing[closing.index.isin(storage.names[storage.flag(cyclic)])]
        if closing.empty:
            continue
        now = values.result(n, component, level).iloc[first - 1][closing.index]
        start_from(private, {(component, initial): now})
        # Without a carrier, global constraints still pass it over, as they do cyclic storage.
        c.static.loc[closing.index, [cyclic, "carrier"]] = [False, ""]
        if "closing_levels" not in resumption.lifted:
            given = values.dense(private, component, f"{level}_set", study.snapshots, storage.names)
            given.iloc[-1] = given.iloc[-1].fillna(closing)
            c.dynamic[f"{level}_set"] = given


def _yielding_to_facts(study: Study, resumption: Resumption) -> Study:
    jobs = [_as_fact(job) if is_fact(job) else job for job in _stuck(study.jobs, resumption)]
    facts = {job.key: [job.first_start] for job in jobs if is_fact(job)}
    jobs = [
        replace(job, after=tuple(key for key in job.after if not {key, job.key} <= {*facts}))
        for job in add_up_fixed_losses(jobs, Faults())
    ]
    for job in (job for job in jobs if is_fact(job) and job.component in UNITS):
        _let_it_stop(study, job)
    study, out = replace(study, jobs=jobs), outages(jobs, facts, len(study.snapshots))
    waived = {name: need for rule in limits_of(study) for name, need in rule.waivers(out).items()}
    return replace(study, limits=study.limits | {WAIVED: waived}) if waived else study


def _stuck(jobs: list[Job], resumption: Resumption) -> list[Job]:
    """Approved jobs that have no place left become facts where they are."""
    return [
        replace(job, first_start=job.approved[0])
        if job.row in resumption.stuck and job.approved
        else job
        for job in jobs
    ]


def _as_fact(job: Job) -> Job:
    here = np.arange(len(job.end)) == job.first_start
    return replace(job, possible_starts=here, restrictions=(), fixed=True)


def _let_it_stop(study: Study, job: Job) -> None:
    """A unit that fails keeps neither its least time up, nor its ramp, nor its set point."""
    c, at = study.network.c[job.component], job.first_start or 0
    units, unit = Assets(study, job.component, pd.Index([job.name])), c.static.loc[job.name]
    left = 1 - job.loss[at]
    if unit.committable and job.stops[at]:
        left = np.nan_to_num(unit.ramp_limit_shut_down, nan=1.0)
        if unit.up_time_before >= 1:
            c.static.loc[job.name, "up_time_before"] = max(
                unit.up_time_before, unit.min_up_time - at
            )
    falls = np.nan_to_num(units.series("ramp_limit_down")[:at], nan=1.0).sum()
    c.static.loc[job.name, "p_init"] = np.minimum(unit.p_init, (left + falls) * unit.p_nom)
    if np.nan_to_num(given := units.series("p_set")[:, 0]).any():
        c.dynamic["p_set"][job.name] = np.where(job.covered(at), np.nan, given)
