"""Lets PyPSA and the user's `extra_functionality` build a linopy model, and reads that once."""

from __future__ import annotations

import re
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy.scaling import constraint_scaling_lookup

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.internals import quiet_pypsa
from pypsa_jumuc.mip.linear_model import ABSENT, Block, LinearModel, named, pick, values_at
from pypsa_jumuc.model.pypsa_rows.flows import BALANCE, stranded_load
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study


@dataclass(frozen=True)
class LinopySource:
    network: pypsa.Network
    """A private copy that holds the linopy model."""
    labels: np.ndarray
    """The linopy label of each of the first columns."""
    own_variables: set[str]
    """Those that the user added."""

    def assigned(self, solution: np.ndarray) -> pypsa.Network:
        """The network with a solution on it, as PyPSA writes one."""
        m = self.network.model
        by_label = np.zeros(m.shape[1])
        by_label[self.labels] = solution[: len(self.labels)]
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
        native, whole = set(n.model.variables), _whole(n.model)
        if study.options.extra_functionality is not None:
            study.options.extra_functionality(n, study.snapshots)
            _refuse_nonlinear(n.model)
            _refuse_relaxed(whole & set(n.model.variables) - _whole(n.model))
        m, labels = _read(n.model, study.snapshots)
    return m, LinopySource(n, labels, set(n.model.variables) - native)


def _create_model(n: pypsa.Network, study: Study) -> None:
    series, generators = n.c["Generator"].dynamic, Assets(study, "Generator")
    forecast, maintainable = series["p_max_pu"], {c: n.c[c].static.maintainable for c in UNITS}
    if len(study.sources.uncertain):
        series["p_max_pu"] = pd.DataFrame(generators.highest_pu(), *generators.coords)
    for component in UNITS:
        n.c[component].static["maintainable"] = False
    try:
        n.optimize.create_model(
            study.snapshots, consistency_check=False, include_objective_constant=False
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


def _read(source: linopy.Model, snapshots: pd.Index) -> tuple[LinearModel, np.ndarray]:
    """linopy's matrices are scaled as the user asks. Our rows join them in the user's units."""
    m, matrices = LinearModel(snapshots), source.matrices
    per_column, hours = matrices.var_scaling, np.zeros(len(matrices.vlabels), dtype=int)
    column = np.full(source.shape[1], ABSENT)
    column[matrices.vlabels] = m.append_columns(
        hours, matrices.vtypes != "C", matrices.lb / per_column, matrices.ub / per_column
    )
    m.cost += matrices.c * per_column / source.objective.scaling
    for name, variable in source.variables.items():
        block = m.variables[name] = _block(variable.labels, column, snapshots)
        if block.by_snapshot:
            there = block.labels != ABSENT
            m.snapshot[block.labels[there]] = np.nonzero(there)[0]
    if matrices.A is None:
        return m, matrices.vlabels

    per_row = constraint_scaling_lookup(source)[matrices.clabels]
    lower = np.where(matrices.sense == "<", -np.inf, matrices.b / per_row)
    upper = np.where(matrices.sense == ">", np.inf, matrices.b / per_row)
    limiting = (lower > -np.inf) | (upper < np.inf)
    row = np.full(source.shape[0], ABSENT)
    row[matrices.clabels[limiting]] = m.append_rows(lower[limiting], upper[limiting])
    entries = matrices.A.tocoo()
    factors = entries.data * per_column[entries.col] / per_row[entries.row]
    m.add_terms(row[matrices.clabels][entries.row], [(factors, entries.col)])
    for name in source.constraints:
        m.constraints[name] = _block(source.constraints[name].labels, row, snapshots)
    # PyPSA splits the balance by how many assets meet at a bus.
    parts = [c for c in m.constraints if re.fullmatch(r"Bus(-meshed-\d+)?-nodal_balance", c)]
    if blocks := [m.constraints.pop(name) for name in parts]:
        buses = named(np.concatenate([np.asarray(block.names) for block in blocks]))
        m.constraints[BALANCE] = Block(np.hstack([block.labels for block in blocks]), buses)
    return m, matrices.vlabels


def _block(table: xr.DataArray, position: np.ndarray, snapshots: pd.Index) -> Block:
    others = [dim for dim in table.dims if dim != "snapshot"]
    names = table.indexes.get(others[0]) if len(others) == 1 else None
    labels = pick(position, table.transpose("snapshot", ..., missing_dims="ignore").to_numpy())
    if "snapshot" in table.indexes:
        # A user's table may cover some snapshots only, or label them in a way of its own.
        hour = snapshots.get_indexer(table.indexes["snapshot"])
        if (hour < 0).any() or len(set(hour)) < len(hour):
            return Block(labels, None, by_snapshot=False)
        labels, given = np.full((len(snapshots), *labels.shape[1:]), ABSENT), labels
        labels[hour] = given
    elif "snapshot" in table.dims:
        return Block(labels, None, by_snapshot=False)
    unique = names is not None and names.is_unique
    return Block(np.asarray(labels), names if unique else None, "snapshot" in table.dims)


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
            "A schedule is always made of whole units."
        )
