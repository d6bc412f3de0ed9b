"""Brackets the worst case of one schedule: a scenario from below, a proof from above."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.problem import TwoStageProblem, hour_blocks, relative_gap
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.robust.subproblem import exact
from pypsa_jumuc.robust.subproblem.policy import FEASIBILITY_TOLERANCE, Policy, Shape, Signals
from pypsa_jumuc.robust.subproblem.policy_program import PolicyProgram
from pypsa_jumuc.robust.subproblem.recourse import Dispatch, Recourse
from pypsa_jumuc.robust.subproblem.search import Search
from pypsa_jumuc.robust.subproblem.split import Split

# Windows keep the work linear in the horizon. Sizes count the rows of the policy's program.
_WINDOW_HOURS = 24
_WINDOW_SIZE = 12_000
_LARGEST_SIZE = 60_000
_PROBES = 4
_FLIPS = 48
_MAX_EXACT_ROUNDS = 30
_MAX_SPLITS = 8
_SPLIT_REACH = 4
_SPLIT_SHARE = 0.2

_MOVING, _IN_USE, _ALL = range(3)


@dataclass(frozen=True)
class _Freedom:
    """What the columns of a window may react to. More is tighter and slower."""

    columns: int = _MOVING
    """Which columns react: those seen to move, all but the idle slacks, or all."""
    reach: int = 0
    """For how many hours to either side they see the net load."""


class Certificate:
    """Starts from the dispatch of the worst scenario found, and replaces it window by window.

    Each replacement is feasible, in every scenario, against the policy of all other hours.
    Once every hour has had one, the policy's worst-case cost is an upper bound.
    """

    def __init__(self, problem: TwoStageProblem, x: np.ndarray, clock: Clock) -> None:
        self.x = x
        self._clock = clock
        with clock.phase("search"):
            self._search = Search(Recourse(problem, x, clock))
            self._search.from_extremes()
        self._stage = stage = self._search.recourse.problem
        self._set = stage.uncertainty
        hours = self._set.hours
        self._policy = Policy(self.worst.y, sparse.csr_array((len(stage.y), self._set.size)))
        self._covered = np.zeros(hours, dtype=bool)
        self._detailed = np.zeros(hours, dtype=bool)
        """Hours whose policy follows each error on its own."""
        self._congested = np.zeros(hours, dtype=bool)
        self._island = hour_blocks(stage, stage.couples_hours)
        self._island_bounds: dict[int, float] = {}
        self._signals = Signals(stage)
        self._tried: set[tuple[range, int]] = set()
        self._strained: list[sparse.csr_array] = []
        self._tolerance = 0.0
        self.upper = math.inf if self._set.can_move.any() else self.worst.cost
        """A proven bound on the schedule's total cost in every scenario."""

    @property
    def worst(self) -> Dispatch:
        return self._search.worst

    def first_bound(self, gap: float) -> None:
        """One quick pass over the horizon, and a search wherever it leaves more than `gap`."""
        self._tolerance = gap * max(abs(self.worst.cost), 1.0)
        try:
            if self.worst.feasible and math.isinf(self.upper):
                self._cover_all()
                for _ in self._detail(_Freedom(), np.zeros(self._set.hours, dtype=bool)):
                    pass
        finally:
            self._verify()

    def tighten(
        self, gap: float, clock: Clock, thorough: bool = True, goal: float | None = None
    ) -> None:
        """Until the bound is within `gap` of the worst scenario, or the steps run out.

        With a `goal`, it stops as soon as the bound is below it or a scenario above it.
        """
        self._clock = self._search.recourse.clock = clock
        self._tolerance = gap * max(abs(self.worst.cost), 1.0)
        steps = self._steps(thorough)
        try:
            while self.worst.feasible and relative_gap(self.worst.cost, self._claim()) > gap:
                decided = goal is not None and not self.worst.cost <= goal < self._claim()
                if decided or not next(steps, False):
                    break
        finally:
            self._verify()

    def _steps(self, thorough: bool) -> Iterator[bool]:
        """From cheap to dear. Each works only on the hours that are still loose."""
        hours = np.arange(self._set.hours)
        self._cover_all()
        yield True
        # Seeing other hours is cheap only before any of them follows each error.
        for reach in (1, 2):
            if self._room()[~self._congested].sum() > self._tolerance:
                yield from self._widen(_Freedom(reach=reach))
        for freedom in (_Freedom(), _Freedom(), _Freedom(_IN_USE)):
            yield from self._detail(freedom, self._congested)
        yield from self._widen(_Freedom(_IN_USE))
        if not thorough:
            return
        yield from self._split()
        for reach in (1, 2, 4):
            yield from self._widen(_Freedom(_IN_USE, reach))
        yield from self._detail(_Freedom(_ALL), hours >= 0)
        for island in np.unique(self._island[self._loose()]):
            together = hours[self._island == island]
            span = range(together[0], together[-1] + 1)
            self._improve(span, _Freedom(_ALL, len(span)), detailed=together)
            self._probe()
            yield True
            self._solve_exactly(span)
            yield True

    def _cover_all(self) -> None:
        for window in self._windows(np.flatnonzero(~self._covered), _Freedom()):
            self._cover(window)
        self._probe()

    def _cover(self, window: range) -> None:
        if not self._improve(window, _Freedom()) and len(window) > 1:
            self._cover(window[: len(window) // 2])
            self._cover(window[len(window) // 2 :])

    def _detail(self, freedom: _Freedom, wanted: np.ndarray) -> Iterator[bool]:
        """For congestion: loose hours follow each error, while their neighbours make room."""
        for hour in self._loose():
            if hour not in self._loose() or not (wanted[hour] or not self._covered[hour]):
                continue
            plain = np.r_[False, ~self._detailed, False]
            window = range(hour - int(plain[hour]), hour + 1 + int(plain[hour + 2]))
            self._improve(window, freedom, detailed=np.array([hour]))
            if hour in self._loose():
                self._probe()
            self._strained.clear()
            yield True

    def _widen(self, freedom: _Freedom) -> Iterator[bool]:
        """For ramps and storage: more columns react, and they see the hours around them."""
        if not self._stage.couples_hours.any():
            return
        if freedom.reach:
            with self._clock.phase("search"):
                for hour in self._loose()[:_FLIPS]:
                    self._search.flip(hour)
            yield True
        margin = np.arange(-freedom.reach - 1, freedom.reach + 2)
        near = np.unique((self._loose()[:, None] + margin).clip(0, self._set.hours - 1))
        for window in self._windows(near, freedom):
            self._improve(window, freedom)
            self._probe()
            yield True

    def _split(self) -> Iterator[bool]:
        """For costs that need two hours to go wrong together: a policy for each sign of one."""
        for island in np.unique(self._island[self._loose()]):
            inside = self._island == island
            if inside.sum() == 1 or not self._covered[inside].all():
                continue
            split = Split(self._stage, self._signals, self._policy, inside)
            for _ in range(_MAX_SPLITS):
                with self._clock.phase("search"):
                    weakness = split.weakness(self._search, _SPLIT_SHARE * self._tolerance)
                if weakness is None:
                    break
                costly, hour = weakness
                near = np.flatnonzero(inside)
                near = near[abs(near - costly) <= _SPLIT_REACH]
                window = range(near[0], near[-1] + 1)
                shape, size = self._window_shape(window, _Freedom(reach=2), np.zeros_like(inside))
                if size > _LARGEST_SIZE:
                    break
                with self._clock.phase("certify"):
                    split.divide(hour, window, shape, self._clock)
                self._prove(island, split.dearest.bound)
                yield True

    def _prove(self, island: int, bound: float) -> None:
        self._island_bounds[island] = min(bound, self._island_bounds.get(island, math.inf))

    def _room(self) -> np.ndarray:
        """By hour, how far the policy's bound lies above the worst scenario's cost."""
        scenario, gradient = self.worst.scenario, self._policy.cost_gradient(self._stage)
        unused = self._set.by_hour(gradient * (self._set.maximiser(gradient) - scenario))
        response = self._policy.dispatch(scenario)
        dearer = self._search.recourse.hourly_cost(response, scenario) - self.worst.hourly_cost
        return np.where(self._covered, unused + dearer, np.inf)

    def _loose(self) -> np.ndarray:
        """The hours worth more work, loosest first. The others use half the tolerance at most."""
        if not self.worst.feasible:
            return np.empty(0, dtype=int)
        room = self._room()
        order = np.argsort(room, kind="stable")
        return order[np.cumsum(room[order].clip(min=0)) > self._tolerance / 2][::-1]

    def _shape(self, hour: int, freedom: _Freedom, detailed: bool) -> tuple[Shape, int]:
        """The parameters of one hour, and about how many rows they bring."""
        y, signals = self._stage.y, self._signals
        here = np.flatnonzero((y.hour == hour) & (y.lower < y.upper))
        reacts = self._search.moving[here] | (np.diff(self._policy.response.indptr)[here] > 0)
        if freedom.columns == _IN_USE:
            reacts |= np.isfinite(y.upper[here]) | (self._policy.base[here] > y.lower[here])
        columns = here if freedom.columns == _ALL else here[reacts]
        own = signals.single[hour] if detailed else signals.balances[hour]
        around = np.arange(
            max(hour - freedom.reach, 0), min(hour + freedom.reach + 1, self._set.hours)
        )
        around = around[(around != hour) & (self._island[around] == self._island[hour])]
        seen = np.r_[own, signals.net_load[around]]
        seen = seen[seen >= 0]
        rows = 2 * len(around) + (len(signals.single[hour]) if len(own) > 1 else 2)
        shape = Shape(np.repeat(columns, len(seen)), np.tile(seen, len(columns)))
        return shape, 2 * len(columns) * rows

    def _window_shape(
        self, window: range, freedom: _Freedom, detailed: np.ndarray
    ) -> tuple[Shape, int]:
        shapes = [self._shape(hour, freedom, detailed[hour]) for hour in window]
        shape = Shape(
            np.concatenate([part.column for part, _ in shapes]),
            np.concatenate([part.signal for part, _ in shapes]),
        )
        return shape, sum(size for _, size in shapes)

    def _windows(self, hours: np.ndarray, freedom: _Freedom) -> list[range]:
        windows: list[range] = []
        total = 0
        for hour in hours if self.worst.feasible else []:
            size = self._shape(hour, freedom, bool(self._detailed[hour]))[1]
            fits = total + size <= _WINDOW_SIZE * (1 + freedom.reach)
            if windows and windows[-1].stop == hour and len(windows[-1]) < _WINDOW_HOURS and fits:
                windows[-1], total = range(windows[-1].start, hour + 1), total + size
            else:
                windows.append(range(hour, hour + 1))
                total = size
        return windows

    def _improve(
        self, window: range, freedom: _Freedom, detailed: np.ndarray | None = None
    ) -> bool:
        """Re-optimises the window's policy. Returns whether a better one was found."""
        if not self.worst.feasible:
            return False
        detail = self._detailed.copy()
        if detailed is not None:
            detail[detailed] = True
        shape, size = self._window_shape(window, freedom, detail)
        attempt = (window, hash((shape.column.tobytes(), shape.signal.tobytes())))
        if attempt in self._tried or (size > _LARGEST_SIZE and len(window) > 3):
            return False
        found = None
        # A numerical failure costs tightness only: the policy in hand stays valid.
        with self._clock.phase("certify"), contextlib.suppress(SolverFailure):
            program = PolicyProgram(self._stage, self._signals, self._policy, window, shape)
            found = program.solve(self._clock)
        self._tried.add(attempt)
        if found is None:
            return False
        self._strained.append(found.strained)
        self._congested[found.congested_hours] = True
        old, new = (p.hourly_bound(self._stage).sum() for p in (self._policy, found.policy))
        if new >= old and self._covered[window].all():
            return False
        self._policy, self._detailed = found.policy, detail
        self._covered[window] = True
        return True

    def _probe(self) -> None:
        """Restart the search from the scenarios that strain the policy most."""
        strained, self._strained = self._strained, []
        if not strained or not self._loose().size:
            return
        with self._clock.phase("search"):
            _, hour, gradient = self._set.split_by_hour(sparse.vstack(strained, format="csr"))
            corners = self._set.maximiser(gradient, hour)
            loose = set(self._loose())
            by_hour: dict[int, dict[bytes, np.ndarray]] = {}
            for t, corner in zip(hour, corners, strict=True):
                if t in loose:
                    by_hour.setdefault(t, {})[corner.tobytes()] = corner
            for rank in range(min(max(map(len, by_hour.values()), default=0), _PROBES)):
                start = self.worst.scenario.reshape(self._set.hours, -1).copy()
                for t, options in by_hour.items():
                    if rank < len(options):
                        start[t] = list(options.values())[rank]
                self._search.start_from(start.ravel())
            self._search.start_from(self._set.maximiser(self._policy.cost_gradient(self._stage)))

    def _solve_exactly(self, hours: range) -> None:
        part = exact.hours_alone(self._stage, hours)
        if part.uncertainty.can_move.sum() > exact.MAX_ENTRIES:
            return
        inside = np.isin(np.arange(self._set.hours), hours)
        for _ in range(_MAX_EXACT_ROUNDS):
            if not self.worst.feasible:
                return
            before = self.worst
            limit = before.hourly_cost[inside].sum() + 0.4 * self._tolerance * inside.mean()
            with self._clock.phase("certify"), contextlib.suppress(SolverFailure):
                proven, corner = exact.dearer_corner(part, limit, self._clock)
                if proven:
                    self._prove(self._island[hours.start], limit)
                if corner is not None:
                    self._search.start_from(self._set.mix(inside, corner, before.scenario))
            if self.worst is before:
                return

    def _claim(self) -> float:
        """The bound that the policy and the exact steps give, before it is verified."""
        if not self.worst.feasible or not self._set.can_move.any():
            return self.worst.cost
        hourly = np.where(self._covered, self._policy.hourly_bound(self._stage), np.inf)
        by_island = np.bincount(self._island, hourly)
        for island, bound in self._island_bounds.items():
            by_island[island] = min(by_island[island], bound)
        return self._stage.offset + float(by_island.sum())

    def _verify(self) -> None:
        claim = self._claim()
        if claim < self.upper:
            with self._clock.phase("certify"):
                whole = np.bincount(self._island, ~self._covered)[self._island] == 0
                if self._policy.violation(self._stage, whole) <= FEASIBILITY_TOLERANCE:
                    self.upper = claim
        # The two can cross by solver tolerance.
        self.upper = max(self.upper, self.worst.cost)
