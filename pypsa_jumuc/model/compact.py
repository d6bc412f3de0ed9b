"""Reads the model as three kinds of column: first stage, recourse and uncertain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pypsa
from scipy import sparse

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import MAINTAINED, UNITS
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, present
from pypsa_jumuc.mip.program import Columns
from pypsa_jumuc.model.commitment import Tightening
from pypsa_jumuc.model.dispatch import SIDES
from pypsa_jumuc.model.open_branches import SHIFT
from pypsa_jumuc.model.pypsa_rows.flows import BALANCE, KIRCHHOFF
from pypsa_jumuc.robust.curves import Curves
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.reformulations.reduction import Determined
from pypsa_jumuc.rules.job_columns import OPEN, RUNNING, START
from pypsa_jumuc.study.branches import Grid
from pypsa_jumuc.study.forecasts import Forecast, curtailable
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.uncertainty.budget_set import BudgetSet

SCHEDULE = ("status", "start_up", "shut_down", "maintenance", "maintenance_start")
_BY_ASSET = {
    f"{c}-{variable}" for c in MAINTAINED for variable in (*SCHEDULE, "maintenance_status")
}
_PARTIAL = (
    RUNNING,
    *(f"{c}-{v}" for c in UNITS for v in ("status", "start_up", "shut_down", "maintenance_status")),
)
_OF_RULES = ("Job-", "Reserve", OPEN)
_GRID_VARIABLES = ("Line-s", "Transformer-s", "Bus-angle")
_GRID_CONSTRAINTS = (BALANCE, KIRCHHOFF, "Bus-angle-drop")


@dataclass(frozen=True)
class Layout:
    """The model's label of each column and row of the problem, in rising order but for `xi`."""

    x: np.ndarray
    y: np.ndarray
    xi: np.ndarray
    """ABSENT where that side of an error has no width."""
    rows: np.ndarray
    outputs: Determined
    """Of the curtailable generators: what is available, less what is not used."""
    flows: Determined

    def in_x(self, labels: np.ndarray) -> np.ndarray:
        return np.where(labels == ABSENT, ABSENT, np.searchsorted(self.x, labels))


def read_compact_form(
    m: LinearModel,
    study: Study,
    grid: Grid,
    own_variables: set[str],
    tightening: Tightening,
    curves: Curves,
) -> tuple[TwoStageProblem, Layout]:
    def marked(*labels: np.ndarray, axis: int) -> np.ndarray:
        marks = np.zeros(m.shape[axis], dtype=bool)
        marks[present(*labels)] = True
        return marks

    # PyPSA's other binaries order the pieces of a cost curve; a rising one needs none.
    of_rules = {name for name in m.variables if name.startswith(_OF_RULES)} - own_variables
    is_x = marked(m.all_labels(*_BY_ASSET, *of_rules), axis=1)
    is_x |= marked(m.all_labels(*own_variables), axis=1) & m.integer
    xi = _deviation_labels(m, study)
    is_y = ~is_x & ~marked(xi, axis=1)
    integer = m.integer & is_x & ~marked(*tightening.implied_integers, axis=1)
    partial = _PARTIAL if study.options.linearized_unit_commitment else ()
    is_whole = is_x & ~marked(m.all_labels(*partial), axis=1)
    lower = np.where(is_whole, np.ceil(m.lower - 1e-9) + 0.0, m.lower)
    upper = np.where(is_whole, np.floor(m.upper + 1e-9), m.upper)
    columns = Columns(m.cost, lower, upper, integer, m.snapshot)

    matrix = m.matrix()
    # An empty row that does not hold stays, and makes the problem infeasible.
    rows = (np.diff(matrix.indptr) > 0) | (m.row_lower > 1e-6) | (m.row_upper < -1e-6)
    output = m.labels("Generator-p", curtailable(study.sources))
    # An island's balances add up to one without flows, so one of them says nothing of those.
    redundant = m.rows(BALANCE, grid.buses[grid.reference_buses])
    layout = Layout(
        x=np.flatnonzero(is_x),
        y=np.flatnonzero(is_y),
        xi=xi,
        rows=np.flatnonzero(rows),
        outputs=Determined(
            marked(output, axis=1)[is_y], marked(m.all_rows("Generator-availability"), axis=0)[rows]
        ),
        flows=Determined(
            marked(m.all_labels(*_GRID_VARIABLES), axis=1)[is_y],
            (marked(m.all_rows(*_GRID_CONSTRAINTS), axis=0) & ~marked(redundant, axis=0))[rows],
        ),
    )
    matrix, used = matrix[rows], np.flatnonzero(xi != ABSENT)
    to_xi = sparse.csr_array((np.ones(len(used)), (xi[used], used)), (m.shape[1], len(xi)))
    problem = TwoStageProblem(
        x=columns.take(is_x),
        y=columns.take(is_y),
        uncertainty=uncertainty_set(study.network, study.forecasts),
        on_x=matrix[:, is_x],
        on_y=matrix[:, is_y],
        on_xi=matrix @ to_xi,
        lower=m.row_lower[rows],
        upper=m.row_upper[rows],
        is_shift=marked(m.all_labels(SHIFT), axis=1)[is_y],
        is_whole=is_whole[is_x],
        curves=curves.among(is_y),
        xi_cost=np.zeros(len(xi)),
        offset=0.0,
        tightening=marked(*tightening.rows, axis=0)[rows],
        implied=marked(*tightening.implied_rows, axis=0)[rows],
        outage_starts=tuple(map(layout.in_x, _free_starts(m, study))),
    )
    return problem, layout


def _deviation_labels(m: LinearModel, study: Study) -> np.ndarray:
    """In the order of a scenario: by snapshot, then loads and generators, then up and down."""
    per_component = [
        np.stack([m.labels(f"{component}-deviation_{s}", forecast.uncertain) for s in SIDES], -1)
        for component, forecast in study.forecasts.items()
    ]
    return np.concatenate(per_component, axis=1).ravel()


def _free_starts(m: LinearModel, study: Study) -> list[np.ndarray]:
    """Of each job that has exactly one start, and a choice; from the most energy lost down."""
    if START not in m.variables:
        return []
    jobs = [job for job in study.jobs if job.events == 1 and job.skip_cost is None]
    jobs.sort(key=lambda job: -job.size * job.derating * job.duration if job.derating else 0)
    starts = [present(m.labels(START, [job.key])) for job in jobs]
    return [labels for labels in starts if len(labels) > 1]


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
