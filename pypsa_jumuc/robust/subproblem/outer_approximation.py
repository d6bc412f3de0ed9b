"""Outer approximation (Bertsimas, Litvinov, Sun, Zhao and Zheng, 2013) finds bad scenarios.

It ends at a local maximum, so its cost is no upper bound.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, Recourse

_NOTICEABLE = 1e-6


class OuterApproximation:
    """Alternates the dispatch of one scenario with the maximum of its cost's linearisation.

    Only the newest linearisation is kept. Its maximum over the budgets is then a sort, and a
    step costs one warm solve of the `DispatchModel`.
    """

    def __init__(self, recourse: Recourse, scenario: np.ndarray, tolerance: float = 0.0) -> None:
        """A climb ends once a step promises less than `tolerance` of the cost."""
        self.recourse, self._tolerance = recourse, tolerance
        self._set = recourse.stage.uncertainty
        self._started_from: set[int] = set()
        self.worst = recourse.dispatch(scenario)
        self._least, self._most = self.worst.y, self.worst.y

    @property
    def moving(self) -> np.ndarray:
        """The recourse columns that differ between the scenarios seen."""
        return self._most - self._least > _NOTICEABLE

    def movers_beside_storage(self, scenarios: Iterable[np.ndarray]) -> np.ndarray:
        """The columns that these scenarios move while storage runs as in the worst one."""
        stage, y = self.recourse.stage, self.worst.y
        lower, upper = (np.where(stage.is_stored, y, b) for b in (stage.y.lower, stage.y.upper))
        held, moves = replace(stage.y, lower=lower, upper=upper), np.zeros(len(y), dtype=bool)
        for scenario in scenarios:
            if (found := self.recourse.dispatch(scenario, held)).feasible:
                moves |= np.abs(found.y - y) > _NOTICEABLE
        return moves

    def climb(self, here: Dispatch) -> Dispatch:
        for step in range(tuning.MOST_OA_STEPS):
            if not here.feasible:
                break
            vertex = self._set.maximiser(here.gradient)
            gain = self._set.by_snapshot(here.gradient * (vertex - here.scenario))
            rises = gain > _NOTICEABLE
            if not rises.any() or (step and gain.sum() < self._tolerance * abs(here.cost)):
                break
            here = self.visit(self._set.mix(rises, vertex, here.scenario))
        return here

    def from_extremes(self) -> None:
        """Steady extremes, and alternating ones, which strain the ramps."""
        high, low = self._set.highest, self._set.lowest
        starts = [high, low]
        stage = self.recourse.stage
        if (stage.couples_snapshots & (stage.lower < stage.upper)).any():
            even = np.arange(self._set.snapshots) % 2 == 0
            starts += [self._set.mix(even, high, low), self._set.mix(even, low, high)]
        for start in starts if self._set.can_move.any() else []:
            self.start_from(start)

    def from_suspects(self, suspects: Iterable[tuple[int, np.ndarray]]) -> None:
        """Each is a snapshot with its errors, the most suspect first."""
        by_snapshot: dict[int, dict[bytes, np.ndarray]] = {}
        for snapshot, errors in suspects:
            by_snapshot.setdefault(snapshot, {})[errors.tobytes()] = errors
        for rank in range(min(max(map(len, by_snapshot.values()), default=0), tuning.PROBES)):
            start = self.worst.scenario.reshape(self._set.snapshots, -1).copy()
            for snapshot, options in by_snapshot.items():
                if rank < len(options):
                    start[snapshot] = list(options.values())[rank]
            self.start_from(start.ravel())

    def flip(self, snapshots: np.ndarray) -> None:
        """Restart from the worst scenario with these snapshots at either extreme."""
        here = np.isin(np.arange(self._set.snapshots), snapshots)
        for extreme in (self._set.lowest, self._set.highest):
            self.start_from(self._set.mix(here, extreme, self.worst.scenario))

    def start_from(self, scenario: np.ndarray) -> None:
        """Climb from `scenario`, then keep the worse of it and the worst so far, snapshot by
        snapshot.
        """
        key = hash(scenario.tobytes())
        if key in self._started_from or not self.worst.feasible:
            return
        self._started_from.add(key)
        before = self.worst
        found = self.climb(self.visit(scenario))
        if found.feasible:
            worse = found.cost_by_snapshot > before.cost_by_snapshot + _NOTICEABLE
            if (
                worse.any()
                and (found.cost_by_snapshot < before.cost_by_snapshot - _NOTICEABLE).any()
            ):
                self.climb(self.visit(self._set.mix(worse, found.scenario, before.scenario)))

    def visit(self, scenario: np.ndarray) -> Dispatch:
        if np.array_equal(scenario, self.worst.scenario):
            return self.worst
        dispatch = self.recourse.dispatch(scenario)
        if dispatch.feasible and self.worst.feasible:
            self._least = np.minimum(self._least, dispatch.y)
            self._most = np.maximum(self._most, dispatch.y)
        if dispatch.cost > self.worst.cost:
            self.worst = dispatch
        return dispatch


class LocalMaximum:
    """The paper's subproblem: one climb from the forecast, whose end is taken on trust."""

    def __init__(self, recourse: Recourse, tolerance: float) -> None:
        forecast = np.zeros(recourse.stage.uncertainty.size)
        search = OuterApproximation(recourse, forecast, tolerance)
        search.climb(search.worst)
        self.x, self.worst, self.upper = recourse.x, search.worst, search.worst.cost
        self.model = recourse.model
