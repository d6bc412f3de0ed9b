"""Raises the lower bound by Lagrangian decomposition in time."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip import lagrangian, neighbourhoods
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, LinearSolver, Solution
from pypsa_jumuc.mip.presets import MASTER_RELAXATION, QUICK
from pypsa_jumuc.mip.program import Program
from pypsa_jumuc.robust.master.start_ranges import only_starting_in, ranges_of
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, View, Workspace


class LagrangianRanges:
    """Bounds each range of the largest outage's start by searching blocks of about a day apart.

    Once that outage is placed, the days hardly depend on each other. Branch and bound over all of
    them multiplies their trees, where a search of each alone only adds them up. The step is
    repeated while it finds cheaper schedules, since each may bring a new scenario.
    """

    name = "Lagrangian ranges"

    def __init__(self) -> None:
        self._times_left = tuning.MOST_RANGE_PASSES
        self._bad_edges: list[int] = []

    def applies(self, space: Workspace) -> bool:
        wanted = space.last.x is not None and self._times_left > 0
        return wanted and space.by_windows and space.ranges_are_quick

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal | None:
        if self._times_left == tuning.MOST_RANGE_PASSES:
            space.add_cuts(request)
        self._times_left -= 1
        view = space.view()
        start = space.start(view, request.clock)
        if not view.jobs or start is None:
            return None
        search = _RangeSearch(space, view, start, self._bad_edges, request.clock)
        with suppress(OutOfTime):
            search.run()
        if search.best is not start:
            return space.proposal(view, search.best, request.clock)
        if space.bound_suffices:
            return Proposal()
        self._times_left = 0
        return None


@dataclass(frozen=True)
class _Range:
    starts: np.ndarray
    relaxed: Solution
    halvings: int


class _RangeSearch:
    """Takes the range with the least bound, until all are searched or one stays far too low."""

    def __init__(
        self, space: Workspace, view: View, start: np.ndarray, bad_edges: list[int], clock: Clock
    ) -> None:
        """`bad_edges` are snapshots near which no block may begin. It adds to them."""
        self._bad_edges = bad_edges
        self._space, self._view, self._clock, self.best = space, view, clock, start
        self._program, self._starts = view.program, view.jobs[0]
        self._solver = LinearSolver(view.program, clock, **MASTER_RELAXATION)
        self._margin = view.program.value(start) - space.record.sufficient_bound

    def run(self) -> None:
        """Improves `best`. Bounds go to the workspace."""
        far = self._space.share_of_gap(tuning.RANGE_TOO_LOW)
        waiting = self._relaxed(ranges_of(self._starts), 0)
        while waiting := [one for one in waiting if len(self._open(one.starts))]:
            waiting.sort(key=lambda one: self._bounds(one.starts).min())
            lowest, waiting = waiting[: tuning.RANGES_AT_ONCE], waiting[tuning.RANGES_AT_ONCE :]
            self._search(lowest)
            for one in lowest:
                left = self._open(one.starts)
                if len(left) and one.halvings < tuning.MOST_HALVINGS:
                    waiting += self._relaxed(np.array_split(left, 2), one.halvings + 1)
                elif self._bounds(one.starts).min() < self._sufficient - far:
                    return

    @property
    def _sufficient(self) -> float:
        return self._program.value(self.best) - self._margin

    def _bounds(self, starts: np.ndarray) -> np.ndarray:
        return self._space.start_bounds.of(self._view.unmerged_columns(starts))

    def _open(self, starts: np.ndarray) -> np.ndarray:
        return starts[self._bounds(starts) < self._sufficient]

    def _raise(self, starts: np.ndarray, bounds: np.ndarray | float) -> None:
        self._space.start_bounds.raise_to(self._view.unmerged_columns(starts), bounds)
        self._space.record.raise_lower(float(self._bounds(self._starts).min()))

    def _relaxed(self, ranges: list[np.ndarray], halvings: int) -> list[_Range]:
        solved = []
        for starts in filter(len, map(self._open, ranges)):
            limits = only_starting_in(self._program, self._starts, starts).columns
            self._solver.set_column_bounds(
                self._starts, limits.lower[self._starts], limits.upper[self._starts]
            )
            relaxed = self._solver.solve_below(self._program.value(self.best))
            self._raise(starts, relaxed.bound)
            if relaxed.values is not None:
                to_choose = relaxed.reduced_costs[starts].clip(min=0) * (1 - relaxed.values[starts])
                self._raise(starts, relaxed.bound + to_choose)
                solved.append(_Range(starts, relaxed, halvings))
        return solved

    def _search(self, ranges: list[_Range]) -> None:
        space, edges, splits, enough = self._space, [], [], []
        open_starts = [self._open(one.starts) for one in ranges]
        for one, starts in zip(ranges, open_starts, strict=True):
            relaxed = one.relaxed
            assert relaxed.values is not None
            program = only_starting_in(self._program, self._starts, starts)
            edges.append(self._edges(program, relaxed.values))
            splits.append(lagrangian.split(program, relaxed.duals, self._view.jobs, edges[-1]))
            lacking = self._sufficient - relaxed.bound + space.share_of_gap(tuning.BLOCKS_HEADROOM)
            enough.append([part.value(relaxed.values[own]) + lacking for own, part in splits[-1]])
        slack, cores = space.share_of_gap(tuning.BLOCKS_SLACK), space.settings.cores
        searched = lagrangian.search_each(splits, self.best, enough, slack, self._clock, cores)
        for starts, found in zip(open_starts, searched, strict=True):
            self._raise(starts, found.bound)
        for starts, found, own in zip(open_starts, searched, edges, strict=True):
            if len(self._open(starts)):
                self._mend(found.stitched, own)
            if len(self._open(starts)):
                self._drop_worst_edge(found.discord, own)

    def _edges(self, program: Program, relaxed: np.ndarray) -> np.ndarray:
        width = tuning.WINDOW_SNAPSHOTS[0]
        edges = lagrangian.quiet_edges(program, relaxed, width)
        return edges[(np.abs(edges[:, None] - self._bad_edges) > width // 3).all(axis=1)]

    def _drop_worst_edge(self, discord: np.ndarray, edges: np.ndarray) -> None:
        """Where two blocks disagree, their bounds fall short. From now on they are one block."""
        snapshot, width = self._program.columns.snapshot, tuning.WINDOW_SNAPSHOTS[0]
        following = np.searchsorted(edges, snapshot, side="right")
        by_edge = np.bincount(following, discord * (snapshot >= 0), len(edges) + 1)[:-1]
        # Three blocks in one would take as long as the whole search.
        by_edge *= (np.abs(edges[:, None] - self._bad_edges) > 1.5 * width).all(axis=1)
        if by_edge.any():
            self._bad_edges.append(int(edges[by_edge.argmax()]))

    def _mend(self, stitched: np.ndarray, edges: np.ndarray) -> None:
        """Looks for a cheaper solution between the Lagrangian blocks' own and the best so far."""
        program, best = self._program, self.best
        at_an_edge = (
            np.abs(program.columns.snapshot[:, None] - edges + 0.5) < tuning.BLOCK_EDGE
        ).any(axis=1)
        between = neighbourhoods.between(program, [stitched.round(), best.round()], but=at_an_edge)
        goal = Goal(self._space.settings.gap / 50, start=best)
        found = neighbourhoods.search(program, [between], goal, self._clock, QUICK)
        self.best = best if found is None else found
