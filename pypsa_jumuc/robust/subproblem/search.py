"""Looks for bad scenarios. What it finds is a lower bound on a schedule's worst case."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust.subproblem.recourse import Dispatch, Recourse

_MAX_ASCENT_STEPS = 12


class Search:
    """Outer approximation from many starts.

    Only the newest linearisation is kept. The outer-approximation master then splits into the
    dispatch just solved and a sort over the budgets, so that a step costs one warm solve.
    """

    def __init__(self, recourse: Recourse) -> None:
        self.recourse = recourse
        self._set = recourse.problem.uncertainty
        self._started_from: set[int] = set()
        self.worst = recourse.dispatch(self._set.highest)
        self._least, self._most = self.worst.y, self.worst.y

    @property
    def moving(self) -> np.ndarray:
        """The recourse columns that differ between the scenarios seen."""
        return self._most - self._least > 1e-6

    def from_extremes(self) -> None:
        """Steady extremes, and alternating ones, which strain the ramps."""
        high, low = self._set.highest, self._set.lowest
        starts = [high, low]
        if self.recourse.problem.couples_hours.any():
            even = np.arange(self._set.hours) % 2 == 0
            starts += [self._set.mix(even, high, low), self._set.mix(even, low, high)]
        for start in starts:
            self.start_from(start)

    def flip(self, hour: int) -> None:
        """Restart from the worst scenario with one hour at either extreme."""
        here = np.arange(self._set.hours) == hour
        for extreme in (self._set.lowest, self._set.highest):
            self.start_from(self._set.mix(here, extreme, self.worst.scenario))

    def start_from(self, scenario: np.ndarray) -> None:
        """Climb from `scenario`, then keep the worse of it and the worst so far, hour by hour."""
        key = hash(scenario.tobytes())
        if key in self._started_from or not self.worst.feasible:
            return
        self._started_from.add(key)
        before = self.worst
        found = self._climb(scenario)
        if found.feasible:
            worse = found.hourly_cost > before.hourly_cost + 1e-6
            if worse.any() and (found.hourly_cost < before.hourly_cost - 1e-6).any():
                self._climb(self._set.mix(worse, found.scenario, before.scenario))

    def _climb(self, scenario: np.ndarray) -> Dispatch:
        here = self.visit(scenario)
        for _ in range(_MAX_ASCENT_STEPS):
            if not here.feasible:
                break
            corner = self._set.maximiser(here.gradient)
            gain = self._set.by_hour(here.gradient * (corner - here.scenario))
            if gain.max(initial=0.0) <= 1e-6:
                break
            here = self.visit(self._set.mix(gain > 1e-6, corner, here.scenario))
        return here

    def visit(self, scenario: np.ndarray) -> Dispatch:
        dispatch = self.recourse.dispatch(scenario)
        if dispatch.feasible and self.worst.feasible:
            self._least = np.minimum(self._least, dispatch.y)
            self._most = np.maximum(self._most, dispatch.y)
        if dispatch.cost > self.worst.cost:
            self.worst = dispatch
        return dispatch
