"""The decision rule that a schedule's upper bound rests on, improved window by window."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.robust.problem import snapshot_blocks
from pypsa_jumuc.robust.subproblem.decision_rules.affine import DecisionRule
from pypsa_jumuc.robust.subproblem.decision_rules.program import (
    Charges,
    DecisionRuleProgram,
    Improvement,
)
from pypsa_jumuc.robust.subproblem.decision_rules.sparsity import (
    Absorbing,
    Freedom,
    Shapes,
    Sparsity,
)
from pypsa_jumuc.robust.subproblem.outer_approximation import OuterApproximation
from pypsa_jumuc.robust.subproblem.pinned import for_decision_rules
from pypsa_jumuc.robust.subproblem.recourse import Dispatch
from pypsa_jumuc.robust.subproblem.stage import Stage


class Proof:
    """Starts from the dispatch of the worst scenario found.

    Each window's new decision rule is feasible, in every scenario, against that of all other
    snapshots. Once every snapshot has had one, the decision rule's worst-case cost is an upper
    bound.
    """

    def __init__(self, search: OuterApproximation) -> None:
        self.search = search
        self.stage = for_decision_rules(search.recourse.stage, search.recourse.problem)
        self.set = self.stage.uncertainty
        snapshots = self.set.snapshots
        self.island = snapshot_blocks(self.stage.span, self.stage.couples_snapshots, snapshots)
        """For each snapshot, its run of snapshots that rows tie together."""
        base, y = self.worst.y, self.stage.y
        base = np.where(y.lower < y.upper, base, y.lower) if self.worst.feasible else base
        self.rule = DecisionRule.constant(base, self.set.size)
        self.covered = np.zeros(snapshots, dtype=bool)
        self.straining: list[tuple[int, ...]] = [()] * snapshots
        """By snapshot, the grid's limits that hold its decision rule back, the dearest first."""
        self.tolerance = 0.0
        """By how much the bound may lie above the worst scenario's cost."""
        self._shapes = Shapes(self.stage, self.island)
        # Storage evens out prices, so that the place of an error decides what it costs.
        by_bus = Freedom(absorbing=Absorbing.NONE, each_bus=True)
        self.freedoms = [
            by_bus if self.stage.is_stored.any() and self._has_few_buses else Freedom()
        ] * snapshots
        self._island_bounds: dict[int, float] = {}
        self._priced: tuple[Stage, Charges] | None = None
        self._tried: set[object] = set()
        self._suspects: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def worst(self) -> Dispatch:
        return self.search.worst

    @property
    def clock(self) -> Clock:
        return self.search.recourse.clock

    def room(self) -> np.ndarray:
        """By snapshot, how far the decision rule's bound lies above the worst scenario's cost."""
        scenario, gradient = self.worst.scenario, self.rule.cost_gradient(self.stage)
        unused = self.set.by_snapshot(gradient * (self.set.maximiser(gradient) - scenario))
        response = self.stage.cost_by_snapshot(self.rule.dispatch(scenario), scenario)
        return np.where(self.covered, unused + response - self.worst.cost_by_snapshot, np.inf)

    def loose(self) -> np.ndarray:
        """The snapshots worth more work, loosest first. The rest use up to half the tolerance."""
        if not self.worst.feasible:
            return np.empty(0, dtype=int)
        room = self.room()
        order = np.argsort(room, kind="stable")
        return order[np.cumsum(room[order].clip(min=0)) > self.tolerance / 2][::-1]

    def freer(
        self, snapshots: Iterable[int], change: Callable[[int, Freedom], Freedom]
    ) -> list[Freedom]:
        chosen = set(snapshots)
        return [
            change(snapshot, f) if snapshot in chosen else f
            for snapshot, f in enumerate(self.freedoms)
        ]

    def windows(
        self, snapshots: np.ndarray, freedoms: list[Freedom], factor: float = 1
    ) -> list[np.ndarray]:
        """The sorted `snapshots` in batches of `factor` times the size that solves fastest."""
        sizes = self._sizes(freedoms)
        windows: list[list[int]] = []
        for run in np.split(snapshots, np.flatnonzero(np.diff(snapshots) > 1) + 1):
            for place, snapshot in enumerate(run.tolist()):
                # A run of snapshots starts a batch of its own rather than be cut in two.
                joined = [*windows[-1], *(run if place == 0 else [snapshot])] if windows else []
                fits = sizes[joined].sum() <= factor * tuning.RULE_SIZE
                if joined and fits and len(joined) <= tuning.RULE_SNAPSHOTS:
                    windows[-1].append(snapshot)
                else:
                    windows.append([snapshot])
        return [np.array(window) for window in windows]

    def are_plain(self, snapshots: np.ndarray) -> np.ndarray:
        return np.array([self.freedoms[snapshot].is_plain for snapshot in snapshots], dtype=bool)

    def around(self, snapshots: np.ndarray, margin: int) -> np.ndarray:
        """With the snapshots nearby that rows tie to them."""
        near = (snapshots[:, None] + np.arange(-margin, margin + 1)).clip(0, self.set.snapshots - 1)
        return np.unique(near[self.island[near] == self.island[snapshots, None]])

    def shape(
        self, window: np.ndarray, freedoms: list[Freedom], rule: DecisionRule
    ) -> Sparsity | None:
        """None if its program would be too large."""
        size = self._sizes(freedoms)[window].sum()
        if size > tuning.RULE_OVERSIZE * tuning.RULE_SIZE and freedoms[window[0]] != Freedom():
            return None
        reacting = self._reacting(freedoms, rule)
        return self._shapes.shape(window, freedoms, reacting, rule, self.worst)

    def program(
        self, stage: Stage, shape: Sparsity, charges: Charges | None = None
    ) -> DecisionRuleProgram:
        keys, window = self.worst.limits, shape.window
        if self.stage.grid is not None:
            keys = keys[np.isin(self.stage.grid.grid.snapshot_of(keys), window)]
        known = [key for snapshot in window for key in self.straining[snapshot]]
        likely = np.union1d(keys, np.array(known, dtype=np.int64))
        slack = tuning.RULE_SLACK * self.tolerance / self.set.snapshots
        return DecisionRuleProgram(stage, shape, likely, slack, self.clock, charges)

    def improve(self, window: np.ndarray, freedoms: list[Freedom]) -> bool:
        """Re-optimises the window's decision rule. Returns whether a better one was found."""
        if not self.worst.feasible:
            return False
        with self.clock.phase("certify"):
            shape, found = self.shape(window, freedoms, self.rule), None
            stage, charges = self._priced or (self.stage, None)
            attempt = shape and (
                *(freedoms[snapshot] for snapshot in window),
                shape.column.tobytes(),
                charges is None,
            )
            if shape is None or attempt in self._tried:
                return False
            # A numerical failure costs tightness only: the decision rule in hand stays valid.
            with contextlib.suppress(SolverFailure):
                found = self.program(stage, shape, charges).solve()
            self._tried.add(attempt)
            return found is not None and self._adopt(found, window, freedoms)

    @contextlib.contextmanager
    def pricing_the_sums(self) -> Iterator[None]:
        """Windows pay for the limits on sums, and may break them.

        Each would else have to make up for its own excess, if need be by shedding load.
        """
        self._priced = self.stage.with_rows(~self.stage.is_sum), self._charges_for_sums()
        before, is_met = (self.rule, self.covered.copy()), False
        try:
            yield
            is_met = bool(self.covered.all()) and self.rebase(must_gain=False)
        finally:
            self._priced = None
            if not is_met:
                self.rule, self.covered = before

    def _charges_for_sums(self) -> Charges:
        """A limit that the worst scenario nearly meets binds a rule, even if it has no price."""
        sums, worst = self.stage.with_rows(self.stage.is_sum), self.worst
        dual = np.zeros(len(self.search.recourse.problem.lower))
        dual[worst.rows] = worst.prices
        sign = np.where(np.isfinite(sums.upper), 1.0, -1.0)
        limit = np.where(sign > 0, sums.upper, sums.lower)
        room = sign * (limit - sums.on_y @ worst.y - sums.on_xi @ worst.scenario)
        is_near = room <= tuning.NEAR_A_SUM * np.abs(limit)
        usual = tuning.SUM_PRICE * abs(worst.cost) / np.maximum(np.abs(limit), 1.0)
        usual = np.minimum(usual, np.abs(sums.y.cost).max())
        price = sign * np.maximum(-sign * dual[sums.rows], usual * is_near)
        paying = sparse.diags_array(price, format="csr")[price != 0]
        return paying @ sums.on_y, paying @ sums.on_xi

    def rebase(self, must_gain: bool = True) -> bool:
        """Keeps how the rule reacts, and chooses its base anew in all snapshots at once."""
        y, rule, nothing = self.stage.y, self.rule, np.empty(0, dtype=int)
        free, window = y.lower < y.upper, np.arange(self.set.snapshots)
        held, signals = replace(rule, base=rule.base * ~free), np.empty((0, self.set.per_snapshot))
        shape = Sparsity(window, free, held, nothing, nothing, signals, nothing)
        with self.clock.phase("certify"), contextlib.suppress(SolverFailure):
            if found := self.program(self.stage, shape).solve():
                self.covered &= must_gain
                return self._adopt(found, window, self.freedoms)
        return False

    def improve_snapshots(
        self, snapshots: np.ndarray, freedoms: list[Freedom], factor: float = 1
    ) -> Iterator[None]:
        """Batch by batch, the loosest first, and then a search from what strains them."""
        windows, room = self.windows(snapshots, freedoms, factor), self.room()
        for window in sorted(windows, key=lambda window: -room[window].sum()):
            self.improve(window, freedoms)
            yield
        if windows:
            self.probe()
            yield

    def probe(self) -> None:
        """Restart the search from the scenarios that strain the decision rule most."""
        suspects, self._suspects, loose = self._suspects, [], set(self.loose())
        if not suspects or not loose:
            return
        pairs = (pair for suspect in suspects for pair in zip(*suspect, strict=True))
        with self.clock.phase("search"):
            self.search.from_suspects(pair for pair in pairs if pair[0] in loose)
            self.search.start_from(self.set.maximiser(self.rule.cost_gradient(self.stage)))

    def bound_island(self, island: int, bound: float) -> None:
        """For a bound on the cost of a run of snapshots that was proven in another way."""
        self._island_bounds[island] = min(bound, self._island_bounds.get(island, math.inf))

    def claim(self) -> float:
        """The bound, if `is_sound`."""
        by_snapshot = np.where(self.covered, self.rule.bound_by_snapshot(self.stage), np.inf)
        by_island = np.bincount(self.island, by_snapshot + self.missed_curvature())
        anywhere = np.bincount(self.island, self._missed(self.stage.y.lower, self.stage.y.upper))
        for island, bound in self._island_bounds.items():
            by_island[island] = min(by_island[island], bound + anywhere[island])
        return self.stage.offset + float(by_island.sum())

    def missed_curvature(self) -> np.ndarray:
        """By snapshot, the most that the rule's quadratic costs exceed their tangents by."""
        rule, columns = self.rule, self.search.recourse.problem.curves.argument
        if not columns.size or not self.worst.feasible:
            return np.zeros(self.set.snapshots)
        low, high, slopes = rule.base.copy(), rule.base.copy(), rule.weights[columns] @ rule.signals
        low[columns] -= self.set.support(-slopes)
        high[columns] += self.set.support(slopes)
        return self._missed(low, high)

    def _missed(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        curves, y = self.search.recourse.problem.curves, self.stage.y
        missed = curves.missed(low[curves.argument], high[curves.argument])
        weight = y.cost[curves.height]
        cost = weight * np.where(weight > 0, missed, 0.0)
        return np.bincount(y.snapshot[curves.height], cost, self.set.snapshots)

    def is_sound(self) -> bool:
        complete = np.bincount(self.island, ~self.covered)[self.island] == 0
        return self.rule.is_feasible(self.stage, complete)

    def _reacting(self, freedoms: list[Freedom], rule: DecisionRule) -> np.ndarray:
        """Storage that sees its own snapshot alone can do little, and would slow a large rule."""
        is_idle = np.array([f.each_bus and not f.reach for f in freedoms])[self.stage.y.snapshot]
        moving = self.search.moving & ~(is_idle & self.stage.is_stored) | self._standing_in
        return self._shapes.reacting(freedoms, moving, rule)

    @cached_property
    def _standing_in(self) -> np.ndarray:
        """The units that take the errors where storage cannot.

        In the scenarios seen, storage may have taken them all, and so have hidden these units.
        """
        if not self.stage.is_stored.any():
            return self.stage.is_stored
        size, places = np.abs(self.set.net_load).ravel(), self._shapes.places.ravel()
        count = places.max() if self._has_few_buses else 0
        local = (self.set.maximiser(size * (places == k + 1)) for k in range(count))
        return self.search.movers_beside_storage([self.set.highest, self.set.lowest, *local])

    @cached_property
    def _has_few_buses(self) -> bool:
        return bool(self._shapes.places.max(initial=0) <= tuning.FEW_PLACES)

    def _sizes(self, freedoms: list[Freedom]) -> np.ndarray:
        return self._shapes.sizes(freedoms, self._reacting(freedoms, self.rule))

    def _adopt(self, found: Improvement, window: np.ndarray, freedoms: list[Freedom]) -> bool:
        self._suspects.append((found.strained_snapshots, found.straining))
        if self.stage.grid is not None:
            snapshot_of = self.stage.grid.grid.snapshot_of(found.limits)
            for snapshot in window:
                self.straining[snapshot] = tuple(found.limits[snapshot_of == snapshot].tolist())
        old, new = (p.bound_by_snapshot(self.stage).sum() for p in (self.rule, found.rule))
        if new >= old and self.covered[window].all():
            return False
        self.rule, self.covered[window] = found.rule, True
        self.freedoms = [freedoms[t] if t in window else f for t, f in enumerate(self.freedoms)]
        return True
