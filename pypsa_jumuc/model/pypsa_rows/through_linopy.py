"""Lets PyPSA and the user's `extra_functionality` build a linopy model, and reads that once."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from weakref import WeakSet

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.internals import quiet_pypsa
from pypsa_jumuc.mip.linear_model import Block, LinearModel, named, values_at
from pypsa_jumuc.mip.mirror import Mirror
from pypsa_jumuc.model.pypsa_rows.flows import BALANCE, stranded_load
from pypsa_jumuc.model.quadratic_costs import PRICED, QUADRATIC
from pypsa_jumuc.rules.job_columns import OUT, SKIP, START
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

WITH_JOBS: WeakSet[linopy.Model] = WeakSet()
"""The models that have the jobs, or are about to get them."""


@dataclass(frozen=True)
class LinopySource:
    network: pypsa.Network
    """A private copy that holds the linopy model."""
    mirror: Mirror
    own_variables: set[str]
    """Those that the user added."""

    def assigned(self, solution: np.ndarray) -> pypsa.Network:
        """The network with a solution on it, as PyPSA writes one."""
        m = self.network.model
        by_label = np.zeros(m.shape[1])
        by_label[self.mirror.labels] = solution[: len(self.mirror.labels)]
        m.status = "ok"
        m.objective.set_value(0.0)
        for _, variable in m.variables.items():
            table = values_at(by_label, variable.labels.to_numpy())
            variable.solution = xr.DataArray(table, variable.labels.coords, variable.dims)
        with quiet_pypsa():
            self.network.optimize.assign_solution()
        return self.network


def build(study: Study, visible: LinearModel) -> tuple[LinearModel, LinopySource]:
    """The user's function finds the variables of `visible` beside PyPSA's."""
    n = study.network_copy()
    with quiet_pypsa():
        _create_model(n, study)
        _offer(visible, n.model)
        WITH_JOBS.add(n.model)
        native, whole = set(n.model.variables), _whole(n.model)
        if study.options.extra_functionality is not None:
            study.options.extra_functionality(n, study.snapshots)
            _refuse_nonlinear(n.model)
            _refuse_relaxed(whole & set(n.model.variables) - _whole(n.model))
        mirror = Mirror(n.model, study.snapshots)
    return view_of(mirror), LinopySource(n, mirror, set(n.model.variables) - native)


def _create_model(n: pypsa.Network, study: Study) -> None:
    series, generators = n.c["Generator"].dynamic, Assets(study, "Generator")
    forecast, maintainable = series["p_max_pu"], {c: n.c[c].static.maintainable for c in UNITS}
    if len(study.sources.uncertain):
        series["p_max_pu"] = pd.DataFrame(generators.highest_pu(), *generators.coords)
    for component in UNITS:
        n.c[component].static["maintainable"] = False
    for component in PRICED:  # We write these ourselves, as tangents.
        c = n.c[component]
        c.static[QUADRATIC], c.dynamic[QUADRATIC] = 0.0, c.dynamic[QUADRATIC].iloc[:, :0]
    try:
        n.optimize.create_model(
            study.snapshots,
            linearized_unit_commitment=bool(study.options.linearized_unit_commitment),
            consistency_check=False,
            include_objective_constant=False,
        )
    except ValueError as error:
        if "Empty LHS" in str(error):
            raise stranded_load(named([])) from error
        # A network whose only costs are ours is fine; PyPSA's objective is its last step.
        if "Objective function could not be created" not in str(error):
            raise InputError(f"PyPSA cannot build this network: {error}") from error
    series["p_max_pu"] = forecast
    for component, flags in maintainable.items():
        n.c[component].static["maintainable"] = flags


def _offer(visible: LinearModel, m: linopy.Model) -> None:
    """What is absent is held at 0: linopy would drop a user's row on it in silence."""
    for name, block in visible.variables.items():
        coords = [visible.snapshots, block.names]
        lower, upper = (
            xr.DataArray(values_at(bound, block.labels), coords, ["snapshot", "name"])
            for bound in (visible.lower, visible.upper)
        )
        whole = bool(visible.integer[visible.all_labels(name)].any())
        m.add_variables(lower, upper, name=name, integer=whole)


def view_of(mirror: Mirror, scenario: Hashable = None) -> LinearModel:
    """With one balance for all buses. PyPSA splits it by how many assets meet at a bus."""
    m = mirror.view(scenario)
    parts = [c for c in m.constraints if re.fullmatch(r"Bus(-meshed-\d+)?-nodal_balance", c)]
    if blocks := [m.constraints.pop(name) for name in parts]:
        buses = named(np.concatenate([np.asarray(block.names) for block in blocks]))
        m.constraints[BALANCE] = Block(np.hstack([block.labels for block in blocks]), buses)
    return m


def is_readable(variable: str) -> bool:
    """Whether users may build on one of our variables."""
    return variable in (OUT, START, SKIP) or variable.endswith(
        ("-maintenance", "-maintenance_start")
    )


def _refuse_nonlinear(m: linopy.Model) -> None:
    for what, present in (
        ("a quadratic objective", not m.is_linear),
        ("a maximised objective", m.objective.sense != "min"),
        ("SOS constraints", len(m.variables.sos) > 0),
        ("semi-continuous variables", len(m.variables.semi_continuous) > 0),
        ("indicator constraints", len(m.indicator_constraints) > 0),
    ):
        if present:
            raise InputError(
                f"extra_functionality adds {what}, which is not supported. "
                "Use linear constraints and a linear cost."
            )


def _whole(m: linopy.Model) -> set[str]:
    return {name for name in (*m.binaries, *m.integers) if "piecewise" not in name}


def _refuse_relaxed(variables: set[str]) -> None:
    if variables:
        raise InputError(
            f"extra_functionality relaxes {listing(sorted(variables))}, which is not supported. "
            "Pass linearized_unit_commitment=True for units that may be partly on."
        )
