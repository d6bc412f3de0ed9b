"""Adds the jobs and their rules to the linopy model of a plain `n.optimize()`."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

import linopy
import numpy as np

from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel
from pypsa_jumuc.mip.mirror import Mirror
from pypsa_jumuc.model.build import add_jobs
from pypsa_jumuc.model.pypsa_rows.through_linopy import is_readable, view_of
from pypsa_jumuc.rules import RuleBook
from pypsa_jumuc.rules.job_columns import SKIP, START, keys
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

_PYPSAS_VARIABLES = re.compile(r"\w+-maintenance(_start|_status|_capacity)?")
_PYPSAS_RULES = re.compile(r"\w+-maint(-|cap_).*")
_LIMITS = re.compile(r"\w+-(fix|com)-p-(lower|upper)")


def add_to_model(
    target: linopy.Model, books: Mapping[Hashable, RuleBook], weights: Mapping[Hashable, float]
) -> None:
    """Both mappings are by scenario; that of a plain network is None.

    The model changes only once nothing is left to refuse.
    """
    mirror = Mirror(target, next(iter(books.values())).study.snapshots)
    _discard_pypsas_maintenance(mirror)
    first: dict[str, np.ndarray] = {}
    for scenario, rules in books.items():
        m, study = view_of(mirror, scenario), rules.study
        _refuse_branches_without_circuits(m, study)
        _bound_the_flows(m, study)
        known = len(m.cost)
        add_jobs(m, rules)
        m.cost[known:] *= weights[scenario] * study.money
        # Each scenario has a calendar of its own, and all are held to that of the first.
        for variable in (START, SKIP) if study.jobs else ():
            own, names = m.variables[variable].labels, keys(study.jobs)
            if first.setdefault(variable, own) is not own:
                coords = [m.snapshots, names][-own.ndim :]
                shared = [(1, own), (-1, first[variable])]
                m.add_rows(f"{variable}-shared", coords, shared, "=", 0)
    mirror.hand_back(target, is_readable)


def chosen_starts(target: linopy.Model, study: Study) -> dict[str, np.ndarray]:
    """Of a solved model: the positions at which each job starts, by its key."""
    if not study.jobs:
        return {}
    chosen = target[START].solution.isel(scenario=0, missing_dims="ignore") > 0.5
    return {job.key: np.flatnonzero(chosen.sel(name=job.key)) for job in study.jobs}


def _discard_pypsas_maintenance(mirror: Mirror) -> None:
    """PyPSA has planned each maintainable unit by itself, and knows none of our rules."""
    variables = list(filter(_PYPSAS_VARIABLES.fullmatch, mirror.source.variables))
    rules = list(filter(_PYPSAS_RULES.fullmatch, mirror.source.constraints))
    users = mirror.discard(variables, rules)
    if own := [name for name in users if not _LIMITS.fullmatch(name)]:
        raise InputError(
            f"maintenance() replaces PyPSA's variables {listing(variables)}, which are used in "
            f"{listing(own)}. Call it first, and add your own constraints after it."
        )


def _refuse_branches_without_circuits(m: LinearModel, study: Study) -> None:
    """We take such a branch to be absent, and PyPSA lets it carry power under no law."""
    for component in BRANCHES if any(job.component in BRANCHES for job in study.jobs) else ():
        static = study.network.c[component].static
        absent = static.index[~static.active.astype(bool)]
        if len(names := absent[(m.labels(f"{component}-s", absent) != ABSENT).any(axis=0)]):
            raise InputError(
                f"{component} {listing(map(repr, names))}: with num_parallel=0 it has no "
                "impedance, which a job on a branch needs. Set active to False."
            )


def _bound_the_flows(m: LinearModel, study: Study) -> None:
    """With losses or an extendable rating, no row on a flow alone shows its limit."""
    for branches in (Assets(study, component) for component in BRANCHES):
        flows = m.labels(f"{branches.component}-s", branches.names)
        least, most = branches.limits("s")
        is_hidden = branches.flag("s_nom_extendable") | (
            f"{branches.component}-loss" in m.variables
        )
        there = (flows != ABSENT) & is_hidden
        m.lower[flows[there]], m.upper[flows[there]] = least[there], most[there]
