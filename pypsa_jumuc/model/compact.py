"""Reads the linopy model as three kinds of column: first stage, recourse and uncertain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import Model
from scipy import sparse

from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.forecasts import Forecast
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.commitment import Implied
from pypsa_jumuc.model.dispatch import SIDES, is_nodal_balance
from pypsa_jumuc.model.terms import ABSENT, labels
from pypsa_jumuc.robust.problem import Columns, TwoStageProblem
from pypsa_jumuc.robust.uncertainty import BudgetSet

_SCHEDULE = ("status", "start_up", "shut_down", "maintenance", "maintenance_start")
_FIRST_STAGE = {"Job-begun"} | {
    f"{component}-{variable}"
    for component in UNITS
    for variable in (*_SCHEDULE, "maintenance_status")
}
_GRID_VARIABLES = ("Line-s", "Transformer-s", "Bus-angle")
_GRID_CONSTRAINTS = ("Kirchhoff-Voltage-Law", "Bus-angle-drop", "Generator-availability")


@dataclass(frozen=True)
class Layout:
    """The linopy label of each column and row of the problem."""

    x: np.ndarray
    y: np.ndarray
    xi: np.ndarray
    """ABSENT where that side of an error has no width."""
    rows: np.ndarray
    grid_columns: np.ndarray
    """Marks the recourse columns that `grid_rows` determine: flows, angles, uncertain output."""
    grid_rows: np.ndarray


def read_compact_form(
    n: pypsa.Network, study: Study, own_variables: set[str], implied: Implied
) -> tuple[TwoStageProblem, Layout]:
    m, matrices = n.model, n.model.matrices
    column_labels = matrices.vlabels
    size = m.shape[1]
    first_stage = np.zeros(size, dtype=bool)
    hour = np.zeros(size, dtype=int)
    for name, variable in m.variables.items():
        table = variable.labels
        present = table.to_numpy() != ABSENT
        where = table.to_numpy()[present]
        # PyPSA's other binaries order the pieces of a cost curve; a rising one needs none.
        decided_ahead = name in own_variables and (name in m.binaries or name in m.integers)
        first_stage[where] = name in _FIRST_STAGE or decided_ahead
        if "snapshot" in table.dims:
            position = study.snapshots.get_indexer(table.indexes["snapshot"]).clip(min=0)
            spread = xr.DataArray(position, dims="snapshot").broadcast_like(table)
            hour[where] = spread.transpose(*table.dims).to_numpy()[present]

    xi_labels = _deviation_labels(m, study)
    is_x = first_stage[column_labels]
    is_y = ~is_x & ~np.isin(column_labels, xi_labels)
    integer = (
        (matrices.vtypes != "C") & is_x & ~np.isin(column_labels, np.concatenate(implied.integers))
    )

    def columns(keep: np.ndarray) -> Columns:
        return Columns(
            cost=matrices.c[keep],
            lower=matrices.lb[keep],
            upper=matrices.ub[keep],
            integer=integer[keep],
            hour=hour[column_labels[keep]],
        )

    matrix = sparse.csc_array(matrices.A)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    present = np.flatnonzero(xi_labels != ABSENT)
    source = pd.Index(column_labels).get_indexer(xi_labels[present])
    to_xi = sparse.csr_array(
        (np.ones(len(present)), (source, present)), shape=(len(column_labels), len(xi_labels))
    )
    problem = TwoStageProblem(
        x=columns(is_x),
        y=columns(is_y),
        uncertainty=uncertainty_set(n, study.forecasts),
        on_x=sparse.csr_array(matrix[:, is_x]),
        on_y=sparse.csr_array(matrix[:, is_y]),
        on_xi=sparse.csr_array(matrix @ to_xi),
        lower=np.where(matrices.sense == "<", -np.inf, matrices.b),
        upper=np.where(matrices.sense == ">", np.inf, matrices.b),
        xi_cost=np.zeros(len(xi_labels)),
        offset=0.0,
        lazy=np.zeros(len(matrices.b), dtype=bool),
        outage_starts=tuple(map(pd.Index(column_labels[is_x]).get_indexer, _starts(n, study))),
    )
    needed = ~np.isin(matrices.clabels, np.concatenate(implied.rows))
    grid_columns, grid_rows = _grid_labels(m)
    layout = Layout(
        x=column_labels[is_x],
        y=column_labels[is_y],
        xi=xi_labels,
        rows=matrices.clabels[needed],
        grid_columns=np.isin(column_labels[is_y], grid_columns),
        grid_rows=np.isin(matrices.clabels[needed], grid_rows),
    )
    return problem.with_rows(needed), layout


def _deviation_labels(m: Model, study: Study) -> np.ndarray:
    """In the order of a scenario: by snapshot, then loads and generators, then up and down."""
    per_component = [
        np.stack([labels(m, f"{component}-deviation_{s}", forecast.uncertain) for s in SIDES], -1)
        for component, forecast in study.forecasts.items()
    ]
    return np.concatenate(per_component, axis=1).ravel()


def _starts(n: pypsa.Network, study: Study) -> list[np.ndarray]:
    """The labels of each free one-event job's starts, from the most energy lost to the least."""
    jobs = [
        job for job in study.jobs if job.events == 1 and study.options.maintenance != "reported"
    ]
    jobs.sort(key=lambda j: -n.c[j.component].static.p_nom[j.name] * j.derating * j.duration)
    return [labels(n.model, f"{j.component}-maintenance_start", [j.name])[:, 0] for j in jobs]


def uncertainty_set(n: pypsa.Network, forecasts: dict[str, Forecast]) -> BudgetSet:
    net_load, group = [], []
    for position, (component, forecast) in enumerate(forecasts.items()):
        names = forecast.uncertain
        draw = -values.active(n, component).sign[names].to_numpy(float)
        widths = [getattr(forecast, side)[names].to_numpy(float) * draw for side in SIDES]
        net_load.append(np.stack(widths, axis=-1))
        group += [position] * len(names)
    budgets = np.column_stack([forecast.budget for forecast in forecasts.values()])
    return BudgetSet(np.concatenate(net_load, axis=1), np.array(group, dtype=int), budgets)


def _grid_labels(m: Model) -> tuple[np.ndarray, np.ndarray]:
    columns = [m.variables[name].labels for name in _GRID_VARIABLES if name in m.variables]
    if "Generator-curtailment" in m.variables:
        names = m.variables["Generator-curtailment"].indexes["name"]
        columns.append(labels(m, "Generator-p", names))
    rows = [
        m.constraints[name].labels
        for name in m.constraints
        if name in _GRID_CONSTRAINTS or is_nodal_balance(name)
    ]
    nothing = np.empty(0, dtype=int)
    return (
        np.concatenate([nothing, *(np.ravel(table) for table in columns)]),
        np.concatenate([nothing, *(np.ravel(table) for table in rows)]),
    )
