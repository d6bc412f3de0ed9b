"""The policy that a schedule's upper bound rests on, improved window by window."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.problem import hour_blocks
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.robust.subproblem.outer_approximation import OuterApproximation
from pypsa_jumuc.robust.subproblem.policy.affine import Policy
from pypsa_jumuc.robust.subproblem.policy.program import Improvement, PolicyProgram
from pypsa_jumuc.robust.subproblem.policy.shape import Freedom, Shape, Shapes
from pypsa_jumuc.robust.subproblem.recourse import Dispatch
from pypsa_jumuc.robust.subproblem.stage import Stage


class Proof:
    """Starts from the dispatch of the worst scenario found.

    Each window's new policy is feasible, in every scenario, against that of all other hours.
    Once every hour has had one, the policy's worst-case cost is an upper bound.
    """

    def __init__(self, search: OuterApproximation) -> None:
        self.search, self.stage = search, search.recourse.stage
        self.set = self.stage.uncertainty
        hours = self.set.hours
        self.island = hour_blocks(self.stage.span, self.stage.couples_hours, hours)
        """For each hour, its run of hours that rows tie together."""
        self.policy = Policy.constant(self.worst.y, self.set.size)
        self.covered = np.zeros(hours, dtype=bool)
        self.freedoms = [Freedom()] * hours
        self.straining: list[tuple[int, ...]] = [()] * hours
        """By hour, the grid's limits that hold its policy back, the dearest first."""
        self.tolerance = 0.0
        """By how much the bound may lie above the worst scenario's cost."""
        self._shapes = Shapes(self.stage, self.island)
        self._island_bounds: dict[int, float] = {}
        self._tried: set[object] = set()
        self._suspects: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def worst(self) -> Dispatch:
        return self.search.worst

    @property
    def clock(self) -> Clock:
        return self.search.recourse.clock

    def room(self) -> np.ndarray:
        """By hour, how far the policy's bound lies above the worst scenario's cost."""
        scenario, gradient = self.worst.scenario, self.policy.cost_gradient(self.stage)
        unused = self.set.by_hour(gradient * (self.set.maximiser(gradient) - scenario))
        response = self.stage.hourly_cost(self.policy.dispatch(scenario), scenario)
        return np.where(self.covered, unused + response - self.worst.hourly_cost, np.inf)

    def loose(self) -> np.ndarray:
        """The hours worth more work, loosest first. The others use half the tolerance at most."""
        if not self.worst.feasible:
            return np.empty(0, dtype=int)
        room = self.room()
        order = np.argsort(room, kind="stable")
        return order[np.cumsum(room[order].clip(min=0)) > self.tolerance / 2][::-1]

    def freer(
        self, hours: Iterable[int], change: Callable[[int, Freedom], Freedom]
    ) -> list[Freedom]:
        chosen = set(hours)
        return [change(hour, f) if hour in chosen else f for hour, f in enumerate(self.freedoms)]

    def windows(
        self, hours: np.ndarray, freedoms: list[Freedom], factor: float = 1
    ) -> list[np.ndarray]:
        """The sorted `hours` in batches, each of `factor` times the size that solves fastest."""
        sizes = self._sizes(freedoms)
        windows: list[list[int]] = []
        for run in np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1):
            for place, hour in enumerate(run.tolist()):
                # A run of hours starts a batch of its own rather than be cut in two.
                joined = [*windows[-1], *(run if place == 0 else [hour])] if windows else []
                fits = sizes[joined].sum() <= factor * tuning.RULE_SIZE
                if joined and fits and len(joined) <= tuning.RULE_SNAPSHOTS:
                    windows[-1].append(hour)
                else:
                    windows.append([hour])
        return [np.array(window) for window in windows]

    def are_plain(self, hours: np.ndarray) -> np.ndarray:
        return np.array([self.freedoms[hour].is_plain for hour in hours], dtype=bool)

    def around(self, hours: np.ndarray, margin: int) -> np.ndarray:
        """With the hours nearby that rows tie to them."""
        near = (hours[:, None] + np.arange(-margin, margin + 1)).clip(0, self.set.hours - 1)
        return np.unique(near[self.island[near] == self.island[hours, None]])

    def shape(self, window: np.ndarray, freedoms: list[Freedom], policy: Policy) -> Shape | None:
        """None if its program would be too large."""
        size = self._sizes(freedoms)[window].sum()
        if size > tuning.RULE_OVERSIZE * tuning.RULE_SIZE and freedoms[window[0]] != Freedom():
            return None
        reacting = self._shapes.reacting(freedoms, self.search.moving, policy)
        return self._shapes.shape(window, freedoms, reacting, policy, self.worst)

    def program(self, stage: Stage, shape: Shape) -> PolicyProgram:
        keys, window = self.worst.limits, shape.window
        if self.stage.grid is not None:
            keys = keys[np.isin(self.stage.grid.grid.hour_of(keys), window)]
        known = [key for hour in window for key in self.straining[hour]]
        likely = np.union1d(keys, np.array(known, dtype=np.int64))
        slack = tuning.RULE_SLACK * self.tolerance / self.set.hours
        return PolicyProgram(stage, shape, likely, slack, self.clock)

    def improve(self, window: np.ndarray, freedoms: list[Freedom]) -> bool:
        """Re-optimises the window's policy. Returns whether a better one was found."""
        if not self.worst.feasible:
            return False
        with self.clock.phase("certify"):
            shape, found = self.shape(window, freedoms, self.policy), None
            attempt = shape and (*(freedoms[hour] for hour in window), shape.column.tobytes())
            if shape is None or attempt in self._tried:
                return False
            # A numerical failure costs tightness only: the policy in hand stays valid.
            with contextlib.suppress(SolverFailure):
                found = self.program(self.stage, shape).solve()
            self._tried.add(attempt)
            return found is not None and self._adopt(found, window, freedoms)

    def improve_hours(
        self, hours: np.ndarray, freedoms: list[Freedom], factor: float = 1
    ) -> Iterator[None]:
        """Batch by batch, the loosest first, and then a search from what strains them."""
        windows, room = self.windows(hours, freedoms, factor), self.room()
        for window in sorted(windows, key=lambda window: -room[window].sum()):
            self.improve(window, freedoms)
            yield
        if windows:
            self.probe()
            yield

    def probe(self) -> None:
        """Restart the search from the scenarios that strain the policy most."""
        suspects, self._suspects, loose = self._suspects, [], set(self.loose())
        by_hour: dict[int, dict[bytes, np.ndarray]] = {}
        for suspect in suspects:
            for hour, errors in zip(*suspect, strict=True):
                if hour in loose:
                    by_hour.setdefault(hour, {})[errors.tobytes()] = errors
        if not suspects or not loose:
            return
        with self.clock.phase("search"):
            for rank in range(min(max(map(len, by_hour.values()), default=0), tuning.PROBES)):
                start = self.worst.scenario.reshape(self.set.hours, -1).copy()
                for hour, options in by_hour.items():
                    if rank < len(options):
                        start[hour] = list(options.values())[rank]
                self.search.start_from(start.ravel())
            self.search.start_from(self.set.maximiser(self.policy.cost_gradient(self.stage)))

    def bound_island(self, island: int, bound: float) -> None:
        """For a bound on the cost of a run of hours that was proven in another way."""
        self._island_bounds[island] = min(bound, self._island_bounds.get(island, math.inf))

    def claim(self) -> float:
        """The bound, if `is_sound`."""
        hourly = np.where(self.covered, self.policy.hourly_bound(self.stage), np.inf)
        by_island = np.bincount(self.island, hourly)
        for island, bound in self._island_bounds.items():
            by_island[island] = min(by_island[island], bound)
        return self.stage.offset + float(by_island.sum())

    def is_sound(self) -> bool:
        whole = np.bincount(self.island, ~self.covered)[self.island] == 0
        return self.policy.is_feasible(self.stage, whole)

    def _sizes(self, freedoms: list[Freedom]) -> np.ndarray:
        reacting = self._shapes.reacting(freedoms, self.search.moving, self.policy)
        return self._shapes.sizes(freedoms, reacting)

    def _adopt(self, found: Improvement, window: np.ndarray, freedoms: list[Freedom]) -> bool:
        self._suspects.append((found.strained_hours, found.straining))
        if self.stage.grid is not None:
            hour_of = self.stage.grid.grid.hour_of(found.limits)
            for hour in window:
                self.straining[hour] = tuple(found.limits[hour_of == hour].tolist())
        old, new = (p.hourly_bound(self.stage).sum() for p in (self.policy, found.policy))
        if new >= old and self.covered[window].all():
            return False
        self.policy, self.covered[window] = found.policy, True
        self.freedoms = [freedoms[t] if t in window else f for t, f in enumerate(self.freedoms)]
        return True
