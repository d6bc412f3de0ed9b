"""The output series of a solution, as PyPSA would write them, for the study's snapshots."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes.schema import MAINTAINED, UNITS
from pypsa_jumuc.attributes.values import WITHOUT_SIZE
from pypsa_jumuc.mip.linear_model import ABSENT, values_at
from pypsa_jumuc.model.angles import bus_angles
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.dispatch import SLACKS, penalty_weights
from pypsa_jumuc.model.pypsa_rows.flows import BALANCE
from pypsa_jumuc.rules.job_columns import OPEN
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.past import LEVELS

Tables = dict[tuple[str, str], pd.DataFrame]
"""Time series by component and attribute."""

WATER_VALUE = "mu_energy_balance"
_STORAGE = ("p_dispatch", "p_store", "state_of_charge", "spill")
_OF_ANY_ASSET = ("p", "e", *_STORAGE[:3])
_AS_SOLVED = (
    *(f"{c}-{v}" for c in UNITS for v in ("p", "status", "start_up", "shut_down")),
    *(f"StorageUnit-{v}" for v in _STORAGE),
    *(f"{c}-maintenance" for c in MAINTAINED),
    *("Store-p", "Store-e", *SLACKS.values()),
)


def output_tables(
    built: BuiltModel, solution: np.ndarray, prices: np.ndarray, demand: pd.DataFrame
) -> Tables:
    """`solution` and `prices` are by label; `demand` is that of the scenario."""
    writer, n = _OutputWriter(built, solution), built.study.network
    for variable in _AS_SOLVED:
        component, attribute = variable.split("-")
        is_left_out = attribute in _OF_ANY_ASSET and WITHOUT_SIZE in n.c[component].static
        if built.model.all_labels(variable).size or is_left_out:
            writer.put_variable(variable)
    for component in {job.component for job in built.study.jobs}:
        writer.put_variable(f"{component}-maintenance")
        writer.put_variable(f"{component}-maintenance_start")
    writer.put_injections(demand)
    writer.put_grid(prices)
    writer.put_water_values(prices)
    return _left_to_pypsa(built, solution) | writer.tables


class _OutputWriter:
    def __init__(self, built: BuiltModel, solution: np.ndarray) -> None:
        self._built, self._study, self._solution = built, built.study, solution
        self.tables: Tables = {}

    def put_variable(self, variable: str) -> None:
        component, attribute = variable.split("-")
        static = self._study.network.c[component].static
        names = static.index
        labels = self._built.model.labels(variable, names)
        table = values_at(self._solution, labels)
        if attribute == "status":
            # A unit that is not committable is never off.
            table[(labels == ABSENT) & static.active.to_numpy(bool)] = 1.0
        self._put(component, attribute, names, table)

    def put_injections(self, demand: pd.DataFrame) -> None:
        """A load's `p` is what it is served, so that the stored tables balance at each bus."""
        study, buses = self._study, self._built.grid.buses
        injection = -self._values("Bus-spill", buses)
        for component in ("Generator", "Store", "StorageUnit", "Load"):
            assets = Assets(study, component)
            if not study.network.c[component].static.active.any():
                continue
            sign, names = assets.number("sign"), assets.names
            if component == "StorageUnit":
                dispatched, stored = (self._values(f"{component}-{v}", names) for v in _STORAGE[:2])
                power = dispatched - stored
            elif component == "Load":
                shed = self._values("Load-shedding", names)
                power = demand[names].to_numpy(float) + shed / np.where(sign == 0, 1.0, sign)
            else:
                power = self._values(f"{component}-p", names)
            self._put(component, "p", names, power)
            np.add.at(injection.T, assets.buses(), (sign * power).T)
        for component in ("Link", "Process"):
            assets = Assets(study, component)
            power = self._values(f"{component}-p", assets.names)
            if WITHOUT_SIZE in assets.static:
                for number in study.network.c[component].ports:
                    self._put(component, f"p{number}", assets.names, 0 * power)
            for port in assets.ports():
                fed = port.factor * port.arriving(power, 0.0)
                self._put(component, f"p{port.number}", assets.names, -fed)
                np.add.at(injection.T, port.bus, fed.T)
        self._put("Bus", "p", buses, injection)

    def put_grid(self, prices: np.ndarray) -> None:
        m, grid = self._built.model, self._built.grid
        flow = values_at(self._solution, grid.labels(m, "s"))
        shift = values_at(self._solution, grid.labels(m, "phase_shift")) + grid.set_shift(m)
        edge = len(grid.parts[0])
        for part, columns in zip(grid.parts, (slice(edge), slice(edge, None)), strict=True):
            if len(part):
                half = self._values(f"{part.component}-loss", part.names) / 2
                self._put(part.component, "p0", part.names, half + flow[:, columns])
                self._put(part.component, "p1", part.names, half - flow[:, columns])
                if self._study.options.transmission_losses:
                    self._put(part.component, "loss", part.names, 2 * half)
        if len(transformers := grid.parts[1]):
            self._put("Transformer", "phase_shift_opt", transformers.names, shift[:, edge:])
        is_open = self._values(OPEN, grid.keys) > 0.5
        self._put("Bus", "v_ang", grid.buses, bus_angles(grid, flow, shift, is_open))
        price = values_at(prices, m.rows(BALANCE, grid.buses))
        self._put(
            "Bus", "marginal_price", grid.buses, price / penalty_weights(self._study)[:, None]
        )

    def put_water_values(self, prices: np.ndarray) -> None:
        for component in LEVELS:
            if len(names := Assets(self._study, component).names):
                rows = self._built.model.rows(f"{component}-energy_balance", names)
                self._put(component, WATER_VALUE, names, values_at(prices, rows))

    def _values(self, variable: str, names: pd.Index) -> np.ndarray:
        return values_at(self._solution, self._built.model.labels(variable, names))

    def _put(self, component: str, attribute: str, names: pd.Index, table: np.ndarray) -> None:
        """Inactive assets get zeros."""
        every = self._study.network.c[component].static.index
        whole = np.zeros((len(table), len(every)))
        whole[:, every.get_indexer(names)] = table + 0.0
        self.tables[component, attribute] = pd.DataFrame(whole, self._study.snapshots, every)


def _left_to_pypsa(built: BuiltModel, solution: np.ndarray) -> Tables:
    """The series of piecewise curves, and of the user's variables that name a component."""
    source = built.linopy
    if source is None:
        return {}
    foreign = source.own_variables | {v for v in built.model.variables if "piecewise" in v}
    if not any("-" in variable for variable in foreign):
        return {}
    return {
        (c.name, attribute): table.copy()
        for c in source.assigned(solution).components.values()
        for attribute, table in c.dynamic.items()
        if table.size
        and (attribute.endswith("_piecewise_opt") or f"{c.name}-{attribute}" in foreign)
    }
