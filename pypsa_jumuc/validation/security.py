"""The N-1 rules: the flows after each contingency, and the single circuits that outages leave."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pypsa_jumuc.validation.grid import by_branch, flag, flows, lost_shares
from pypsa_jumuc.validation.outages import ObservedOutages
from pypsa_jumuc.validation.reader import Reader
from pypsa_jumuc.validation.requests import SLACK_HOURS
from pypsa_jumuc.validation.tables import times, unless_unset
from pypsa_jumuc.validation.topology import Topology, alike

_CONTINGENCIES_AT_ONCE = 256


class SecurityCheck:
    """The contingencies that these options list. Arrays are by branch."""

    def __init__(self, grid: Topology, options: dict[str, Any]) -> None:
        self._grid = grid
        wanted = set(map(tuple, options.get("contingencies") or []))
        self._listed = np.array([branch in wanted for branch in grid.branches], bool)
        # Plans of the first two formats have no price. They lost whole lines, and dropped bridges.
        counts_circuits = options.get("single_circuit_cost", 0) is not None
        self._circuits = np.fmax(grid.static("num_parallel") * counts_circuits, 1)
        self._may_be_single = self._listed & (self._circuits == 1) & counts_circuits
        if self._may_be_single.any():
            self._may_be_single &= ~grid.loops(grid.every).bridges

    def single_circuits(self, reader: Reader) -> np.ndarray:
        """By snapshot, the listed branches that only outages have made bridges."""
        single = np.zeros((len(reader.rows), len(self._listed)), bool)
        for in_service, rows in alike(lost_shares(reader) < 1) if self._may_be_single.any() else ():
            single[rows] = self._may_be_single & self._grid.loops(in_service).bridges
        return single

    def check_flows(self, reader: Reader) -> None:
        if not self._listed.any():
            return
        lost = lost_shares(reader)
        normal = by_branch(lambda c: reader.given(c, "s_max_pu"))
        per_unit = unless_unset(by_branch(lambda c: reader.given(c, "s_max_pu_emergency")), normal)
        # An open branch carries nothing, unless it stands in for a single circuit.
        rating = times(per_unit * (1 - lost % 1), self._grid.static("s_nom"))
        flow, overload = flows(reader) * (lost < 1), np.zeros(lost.shape)
        for in_service, rows in alike(lost < 1):
            turned = (np.ascontiguousarray(table[rows].T) for table in (flow, rating))
            overload[rows] = self._overload(in_service, *turned).T
        flag(reader, "contingency", overload)

    def check_exposure(self, reader: Reader, calendar: ObservedOutages) -> None:
        """Outages do not join to leave a single circuit, beyond what the pinned ones do."""
        if not self._may_be_single.any():
            return
        pinned = calendar.lost(reader, calendar.pinned(reader))
        exposed = self._jointly_exposed(lost_shares(reader) == 1)
        exposed &= ~self._jointly_exposed(by_branch(pinned.__getitem__) == 1)
        hours = reader.weights("generators") @ exposed.sum(axis=1)
        if (allowed := reader.options.get("joint_exposure_hours")) is None:
            flag(reader, "joint_single_circuit", exposed, 0)
        elif (over := hours - float(allowed)) > SLACK_HOURS:
            reader.note("joint_single_circuit", "", "", None, over)

    def _overload(self, in_service: np.ndarray, flow: np.ndarray, rating: np.ndarray) -> np.ndarray:
        """By branch and snapshot, the most by which a contingency takes a flow past its rating."""
        overload, peak = np.zeros(flow.shape), np.abs(flow).max(axis=1)
        room = (rating - np.abs(flow)).min(axis=1)
        for failing, moved in self._contingencies(in_service):
            at_risk = np.flatnonzero(np.abs(moved) * peak[failing] > room)
            at_risk = at_risk[at_risk != failing]
            after = np.abs(flow[at_risk] + moved[at_risk, None] * flow[failing])
            overload[at_risk] = np.fmax(overload[at_risk], after - rating[at_risk])
            if (left := 1 - 1 / self._circuits[failing]) > 0:
                own = np.abs((1 + moved[failing]) * flow[failing]) - left * rating[failing]
                overload[failing] = np.fmax(overload[failing], own)
        return overload

    def _contingencies(self, in_service: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each branch that may fail, and the share of its flow that each branch then gains."""
        grid = self._grid
        bridges = grid.loops(in_service).bridges
        plain = np.flatnonzero(self._listed & in_service & (~bridges | (self._circuits > 1)))
        for first in range(0, len(plain), _CONTINGENCIES_AT_ONCE):
            yield from self._losses(in_service, plain[first : first + _CONTINGENCIES_AT_ONCE])
        for single in np.flatnonzero(self._may_be_single & bridges):
            # Its flow goes through the open branches that join what its loss would leave apart.
            parts = grid.parts(in_service & (np.arange(len(in_service)) != single))
            yield from self._losses(in_service | (parts[grid.start] != parts[grid.end]), [single])

    def _losses(self, in_service: np.ndarray, failing: Any) -> Iterator[tuple[int, np.ndarray]]:
        """Losing a circuit adds impedance, whose drop of angle drives flows around the loops."""
        drops = np.arange(len(in_service))[:, None] == failing
        driven = self._grid.loops(in_service).circulating(1.0 * drops)
        for branch, around in zip(failing, driven.T, strict=True):
            others = self._circuits[branch] - 1
            added = others / self._grid.impedance[branch] if others else 0.0
            yield branch, -around / (added + around[branch])

    def _jointly_exposed(self, out: np.ndarray) -> np.ndarray:
        """By snapshot, the branches that are bridges even without the outages that do it alone."""
        grid, exposed = self._grid, np.zeros(out.shape, bool)
        # One branch's outage makes another a bridge if the two lie on just the same loops.
        loops = grid.loops(grid.every).matrix
        patterns = np.split(loops.indices, loops.indptr[1:-1])
        kin = np.unique([str(sorted(p.tolist())) for p in patterns], return_inverse=True)[1]
        for is_out, rows in alike(out):
            bridges = grid.loops(~is_out).bridges
            for family in np.unique(kin[is_out]):
                without = grid.loops(~is_out | (kin == family)).bridges
                bridges = np.where(kin == family, without, bridges)
            exposed[rows] = bridges & self._may_be_single
        return exposed
