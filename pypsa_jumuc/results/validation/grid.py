"""The rules on flows, by a power flow of our own for each topology that the outages make."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_jumuc.results.topology import BRANCHES, Topology, by_topology
from pypsa_jumuc.results.validation.reader import Reader

# Stands in for an impedance of zero, as a share of the least other one.
_NEAR_ZERO = 1e-7


def check(reader: Reader) -> None:
    grid = Grid(reader)
    if grid.branches:
        grid.check_limits()
        grid.check_flows()
    if (limit := reader.options.get("max_bus_angle")) is not None:
        grid.check_angles(limit)


class Grid(Topology):
    """Tables are by snapshot and branch."""

    def __init__(self, reader: Reader) -> None:
        super().__init__(reader.n)
        self._reader = reader
        self.flow = self._table(lambda c: reader.result(c, "p0"))
        self.lost = self.joined(reader.lost)
        self.shift = np.radians(self._table(self._phase_shift))
        # PyPSA gives a part of the grid the carrier of its first bus, and only in AC parts does it
        # weigh flows by reactance.
        first_bus = np.unique(self.whole, return_index=True)[1][self.whole]
        self.carrier = reader.assets("Bus").carrier.to_numpy()[first_bus][self.start]
        self.reactance = self._static("x_pu_eff")
        self.impedance = np.where(self.carrier == "AC", self.reactance, self._static("r_pu_eff"))

    def check_limits(self) -> None:
        reader = self._reader
        self._flag(
            "flow_limit", np.abs(self.flow) - self._rating(lambda c: reader.given(c, "s_max_pu"))
        )
        across = np.degrees(np.abs(self.flow * self.reactance + self.shift))
        # PyPSA limits the angle across every transformer, and across lines whose carrier is AC.
        limited = np.r_[
            reader.assets("Line").carrier == "AC", [True] * len(self.names["Transformer"])
        ]
        applies = limited.astype(bool) & (self.reactance != 0) & (self.lost < 1)
        self._flag("v_ang_max", np.where(applies, across - self._static("v_ang_max"), 0))

    def check_flows(self) -> None:
        reader = self._reader
        listed = self.listed(reader.options.get("contingencies") or [])
        emergency = self._rating(
            lambda c: reader.given(c, "s_max_pu_emergency", reader.given(c, "s_max_pu"))
        )
        astray, overload = np.zeros((2, *self.flow.shape))
        for in_service, rows in by_topology(self.lost):
            incidence, susceptance, flows_of = self._power_flow(in_service)
            flow, driven = self.flow[rows] * in_service, self.shift[rows] * susceptance
            lawful = flows_of(incidence.T @ (flow + driven).T).T - driven
            astray[rows] = np.abs(flow - lawful) * (self.impedance != 0)

            failing = np.flatnonzero(listed & in_service)
            if failing.size:
                failing = failing[~self.bridges(in_service)[failing]]
            for branch in failing:
                # The flow that the branch had is sent between its ends through the others.
                detour = flows_of(incidence[[branch]].T.toarray())[:, 0]
                after = flow + np.outer(flow[:, branch], detour / (1 - detour[branch]))
                after[:, branch] = 0
                overload[rows] = np.fmax(overload[rows], np.abs(after) - emergency[rows])
        self._flag("power_flow", astray)
        self._flag("contingency", overload)

    def check_angles(self, limit: float) -> None:
        """A part that outages cut off from its slack bus may choose its reference."""
        reader = self._reader
        stored = reader.result("Bus", "v_ang")
        angle = np.nan_to_num(stored.to_numpy())
        drop = angle[:, self.start] - angle[:, self.end] - self.shift
        applies = (self.carrier == "AC") & (self.lost < 1) & (self.reactance != 0)
        implied = np.divide(drop, self.reactance, out=self.flow.copy(), where=applies)
        self._flag("bus_angle", np.abs(implied - self.flow))

        slacks, away = self._slack_buses(), np.abs(angle)
        for in_service, rows in by_topology(self.lost):
            parts = self.parts(in_service)
            for part in np.setdiff1d(parts, parts[slacks]):
                block = np.ix_(rows, parts == part)
                middle = (angle[block].max(axis=1) + angle[block].min(axis=1)) / 2
                away[block] = np.abs(angle[block] - middle[:, None])
        reader.flag("max_bus_angle", "Bus", pd.DataFrame(np.degrees(away) - limit, *stored.axes))

    def _slack_buses(self) -> np.ndarray:
        """PyPSA takes the bus of a slack generator, else of any generator, else any bus."""
        generators = self._reader.n.c["Generator"].static
        buses = [*generators.bus[generators.control == "Slack"], *generators.bus, *self.buses]
        order = self.buses.get_indexer(buses)
        return order[np.unique(self.whole[order], return_index=True)[1]]

    def _power_flow(
        self, in_service: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The incidence, the susceptances, and the flows as a function of the injections."""
        size = np.abs(self.impedance)
        tiny = _NEAR_ZERO * size[size > 0].min(initial=1.0)
        susceptance = in_service / np.where(size > 0, self.impedance, tiny)
        identity = sparse.eye_array(len(self.buses), format="csr")
        incidence = identity[self.start] - identity[self.end]
        free = np.ones(len(self.buses), bool)
        free[np.unique(self.parts(in_service), return_index=True)[1]] = False
        weighted = sparse.diags_array(susceptance) @ incidence[:, free]
        if not free.any():
            return incidence, susceptance, lambda injection: weighted @ injection[free]
        factors = splu((incidence[:, free].T @ weighted).tocsc())
        return incidence, susceptance, lambda injection: weighted @ factors.solve(injection[free])

    def _phase_shift(self, component: str) -> pd.DataFrame:
        given = self._reader.given(component, "phase_shift", 0.0)
        if component == "Line":
            return 0 * given
        assets = self._reader.assets(component)
        chosen = (assets.phase_shift_min < assets.phase_shift_max).to_numpy(bool)
        return given + chosen * (self._reader.result(component, "phase_shift_opt") - given)

    def _rating(self, per_unit: Callable[[str], pd.DataFrame]) -> np.ndarray:
        share = self._table(per_unit) * (1 - self.lost)
        return share * np.where(share == 0, 0.0, self._static("s_nom"))

    def _table(self, of: Callable[[str], pd.DataFrame]) -> np.ndarray:
        return self.joined({component: of(component) for component in BRANCHES})

    def _static(self, attribute: str) -> np.ndarray:
        return np.concatenate([self._reader.assets(c)[attribute].to_numpy(float) for c in BRANCHES])

    def _flag(self, rule: str, excess: np.ndarray) -> None:
        tables = np.split(excess, [len(self.names["Line"])], axis=1)
        for component, table in zip(BRANCHES, tables, strict=True):
            frame = pd.DataFrame(table, self._reader.snapshots, self.names[component])
            self._reader.flag(rule, component, frame)
