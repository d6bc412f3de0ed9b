"""Writes a schedule and the dispatch of one scenario onto the model's network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.model.angles import bus_angles
from pypsa_jumuc.model.build import BuiltModel, quiet_pypsa
from pypsa_jumuc.model.dispatch import is_nodal_balance
from pypsa_jumuc.model.terms import ABSENT, labels
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.robust.subproblem.recourse import Recourse

Tables = dict[tuple[str, str], pd.DataFrame]
"""Time series by component and attribute."""

SLACKS = {"shedding": "Load-shedding", "curtailment": "Generator-curtailment", "spill": "Bus-spill"}
_INTERNAL = ("deviation_up", "deviation_down", "lost", "angle")


class SolutionWriter:
    def __init__(self, built: BuiltModel, x: np.ndarray) -> None:
        self._built, self._x = built, x
        # The grid equations are needed here, for the flows and the nodal prices.
        self._recourse = Recourse(built.problem, x, Clock())
        n = built.network
        self._earlier = {key: table.copy() for key, table in _outputs(n, set()).items()}
        self._inputs = {(c.name, key) for c in n.components.values() for key in c.dynamic}
        self._inputs -= set(self._earlier)

    def write(self, scenario: np.ndarray) -> tuple[Tables, dict[str, float]] | None:
        """The output tables and the split of the cost; None if no dispatch is feasible."""
        built = self._built
        n, layout = built.network, built.layout
        dispatch = self._recourse.dispatch(scenario)
        if not dispatch.feasible:
            return None
        # The last entry serves the label ABSENT.
        solution, prices = np.zeros(n.model.shape[1] + 1), np.zeros(n.model.shape[0] + 1)
        solution[layout.x], solution[layout.y], solution[layout.xi] = self._x, dispatch.y, scenario
        solution[ABSENT] = 0
        prices[layout.rows[dispatch.rows]] = dispatch.prices
        with quiet_pypsa():
            self._assign(solution + 0.0, prices, dispatch.cost)
            self._account_for_slacks(realised(built, scenario)["Load"])
        return _outputs(n, self._inputs), self._costs(solution, dispatch.cost)

    def write_required(self, scenario: np.ndarray) -> tuple[Tables, dict[str, float]]:
        written = self.write(scenario)
        if written is None:
            raise SolverFailure("The schedule cannot be dispatched within the solver's tolerances.")
        return written

    def _assign(self, solution: np.ndarray, prices: np.ndarray, cost: float) -> None:
        n, snapshots = self._built.network, self._built.study.snapshots
        m = n.model
        for (component, attribute), table in self._earlier.items():
            # Results outside the planned snapshots stay; nothing old survives inside them.
            kept = table.iloc[:, :0] if len(snapshots) == len(n.snapshots) else table.astype(float)
            kept.loc[snapshots] = 0.0
            n.c[component].dynamic[attribute] = kept
        m.status = "ok"
        m.objective.set_value(cost)
        for _, variable in m.variables.items():
            variable.solution = xr.DataArray(
                solution[variable.labels.to_numpy()], variable.labels.coords, variable.dims
            )
        n.optimize.assign_solution()

        buses = n.c["Bus"]
        price = buses.dynamic["marginal_price"].reindex(columns=buses.static.index, fill_value=0.0)
        limits = n.c["GlobalConstraint"].static
        for name in m.constraints:
            if is_nodal_balance(name):
                rows = m.constraints[name].labels.transpose("snapshot", "name")
                price.loc[snapshots, rows.indexes["name"]] = prices[rows.to_numpy()]
            elif (limit := name.removeprefix("GlobalConstraint-")) in limits.index:
                limits.loc[limit, "mu"] = prices[m.constraints[name].labels.to_numpy()].sum()
        buses.dynamic["marginal_price"] = price
        n.optimize.post_processing()
        for component in ("Load", "Generator", "Bus"):
            for attribute in _INTERNAL:
                if (component, attribute) not in self._inputs:
                    n.c[component].dynamic.pop(attribute, None)

    def _account_for_slacks(self, demand: pd.DataFrame) -> None:
        """A load's `p` is what it is served, so that the stored tables balance at each bus."""
        n, snapshots = self._built.network, self._built.study.snapshots
        loads, buses = n.c["Load"], n.c["Bus"]
        injection = -buses.dynamic["spill"].loc[snapshots]
        if len(loads.static):
            shed = loads.dynamic.get("shedding", pd.DataFrame()).reindex(
                snapshots, columns=loads.static.index
            )
            sign = loads.static.sign
            served = demand.reindex(columns=loads.static.index, fill_value=0.0)
            served += shed.fillna(0.0) / sign.where(sign != 0, 1.0)
            change = (served - loads.dynamic["p"].loc[snapshots]) * sign
            injection = injection.add(change.T.groupby(loads.static.bus).sum().T, fill_value=0.0)
            loads.dynamic["p"].loc[snapshots, served.columns] = served
        buses.dynamic["p"] = buses.dynamic["p"].reindex(n.snapshots, fill_value=0.0)
        buses.dynamic["p"].loc[snapshots] += injection[buses.static.index]
        angle = self._earlier["Bus", "v_ang"].reindex(columns=buses.static.index, fill_value=0.0)
        angle.loc[snapshots] = bus_angles(n, snapshots)
        buses.dynamic["v_ang"] = angle

    def _costs(self, solution: np.ndarray, total: float) -> dict[str, float]:
        built = self._built
        n, m, problem, layout = built.network, built.network.model, built.problem, built.layout
        price = np.zeros(len(solution))
        price[layout.x], price[layout.y] = problem.x.cost, problem.y.cost

        def spent(*variables: str) -> float:
            tables = [
                m.variables[name].labels.to_numpy() for name in variables if name in m.variables
            ]
            return float(sum((price[table] * solution[table]).sum() for table in tables))

        at_minimum = 0.0
        for component in UNITS:
            names = values.flagged(n, component, "committable")
            static = n.c[component].static.loc[names]
            on, derated, output = (
                labels(m, f"{component}-{v}", names) for v in ("status", "maintenance_status", "p")
            )
            running = (
                solution[on] - static.maintenance_pu.fillna(1).to_numpy(float) * solution[derated]
            )
            least = (
                values.dense(n, component, "p_min_pu", built.study.snapshots, names) * static.p_nom
            )
            at_minimum += float(
                (price[output] * least.clip(lower=0).to_numpy(float) * running).sum()
            )
        switches = [f"{c}-{v}" for c in UNITS for v in ("status", "start_up", "shut_down")]
        ahead = {
            "maintenance": spent("Job-begun", *(f"{c}-maintenance_start" for c in UNITS)),
            "commitment": spent(*switches) + at_minimum,
        }
        slacks = {word: spent(variable) for word, variable in SLACKS.items()}
        dispatch = total - sum(ahead.values()) - sum(slacks.values())
        return {**ahead, "dispatch": dispatch, **slacks, "total": total}


def realised(built: BuiltModel, scenario: np.ndarray) -> dict[str, pd.DataFrame]:
    """The loads and the availability, in MW, of a scenario."""
    shares = scenario.reshape(built.problem.uncertainty.net_load.shape)
    tables, first = {}, 0
    for component, forecast in built.study.forecasts.items():
        names = forecast.uncertain
        up, down = np.moveaxis(shares[:, first : first + len(names)], -1, 0)
        change = forecast.up[names] * up + forecast.down[names] * down
        tables[component] = forecast.value + change.reindex(
            columns=forecast.value.columns, fill_value=0.0
        )
        first += len(names)
    return tables


def _outputs(n: pypsa.Network, inputs: set[tuple[str, str]]) -> Tables:
    """PyPSA's output series and our slacks; given `inputs`, also any series not among them."""
    tables = {}
    for c in n.components.values():
        declared = set(c.defaults.index[c.defaults["status"] == "Output"])
        for attribute, table in c.dynamic.items():
            ours = SLACKS.get(attribute) == f"{c.name}-{attribute}"
            if attribute in declared or ours or (inputs and (c.name, attribute) not in inputs):
                tables[c.name, attribute] = table.copy()
    return tables
