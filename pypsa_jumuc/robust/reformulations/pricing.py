"""The relaxed master with many outages, solved over a few promising starts at a time.

When every outage may spread over the whole horizon, all hours depend on one another and each
simplex step is slow. Holding most starts fixed avoids that, and their reduced costs give the bound.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.robust.program import Program, relative_gap, with_implied_bounds
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import LinearSolver, Solution

# A start held at zero could take any reduced cost. Held at a trace, it shows its true one.
_TRACE = 0.02
_ROUNDS = 10
_NEW_STARTS = 3
_APART = 12
_MOVED_JOBS = 4
_TRIES = 4


class StartPricing(LinearSolver):
    """`jobs` holds, for each outage, the columns of which exactly one is 1.

    `likely` is an earlier relaxed solution; the starts that it uses are free from the outset.
    """

    def __init__(
        self, program: Program, jobs: list[np.ndarray], likely: np.ndarray, gap: float, clock: Clock
    ) -> None:
        super().__init__(program, clock)
        allowed = with_implied_bounds(program).columns.upper > 0.5
        self._jobs = [starts[allowed[starts]] for starts in jobs]
        if not all(map(len, self._jobs)):
            self._jobs = []  # The program is infeasible, as its solve will say.
        self._cost, self._matrix, self._gap = program.columns.cost, program.matrix, gap
        self._free = likely > _TRACE / 2

    def solve(self, clock: Clock | None = None) -> Solution:
        """The bound holds for all starts, and lies within about `gap` of the value."""
        bound = -math.inf
        for _ in range(_ROUNDS):
            spread = [not self._free[starts].any() for starts in self._jobs]
            for starts, evenly in zip(self._jobs, spread, strict=True):
                held = np.full(len(starts), (1 if evenly else _TRACE) / max(len(starts), 1))
                self.set_column_bounds(starts, held, np.where(self._free[starts], 1, held))
            solution = super().solve(clock)
            if solution.values is None:
                return self._with_all_starts(clock)
            # Weak duality: no other column can lower the cost, and each job has one start.
            reduced = self._cost - solution.duals @ self._matrix
            gains = (reduced[s].min() - reduced[s] @ solution.values[s] for s in self._jobs)
            bound = max(bound, solution.value + sum(gains))
            if not any(spread) and relative_gap(bound, solution.value) <= self._gap:
                break
            for starts in self._jobs:
                self._admit(starts, reduced[starts])
            if any(spread):
                self.forget_basis()
        return replace(solution, bound=bound)

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        super().add_rows(matrix, lower, upper)
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")

    def solve_as_held(self) -> Solution:
        return super().solve()

    def with_whole_outages(self, good_enough: float = -math.inf) -> Solution:
        """Settles the jobs in order, each at its most used start. Then the largest try others.

        They try last because a start looks too cheap while other jobs may still spread out.
        """
        for starts in self._jobs:
            self.set_column_bounds(starts, np.zeros(len(starts)), self._free[starts] * 1.0)
        best = super().solve()
        for done, starts in enumerate(self._jobs):
            if best.values is None:
                return best
            # The first job may leave none of the next one's most used starts.
            for position in np.argsort(-best.values[starts], kind="stable")[:_TRIES]:
                if (best := self._pinned(starts, position)).values is not None:
                    break
                for later in self._jobs[done + 1 :]:
                    self.set_column_bounds(later, np.zeros(len(later)), np.ones(len(later)))
                if (best := super().solve()).values is not None:
                    break
        for starts in self._jobs[:_MOVED_JOBS]:
            if best.values is None or best.value <= good_enough:
                return best
            settled = int(best.values[starts].argmax())
            for position in np.setdiff1d(np.flatnonzero(self._free[starts]), settled):
                moved = self._pinned(starts, position)
                if moved.values is not None and moved.value < best.value:
                    best, settled = moved, position
            best = self._pinned(starts, settled)
        return best

    def _pinned(self, starts: np.ndarray, position: int) -> Solution:
        only = (np.arange(len(starts)) == position) * 1.0
        self.set_column_bounds(starts, only, only)
        return super().solve()

    def _admit(self, starts: np.ndarray, reduced: np.ndarray) -> None:
        for _ in range(_NEW_STARTS):
            if np.isfinite(reduced).any():
                cheapest = int(reduced.argmin())
                self._free[starts[cheapest]] = True
                reduced[max(cheapest - _APART, 0) : cheapest + _APART] = np.inf

    def _with_all_starts(self, clock: Clock | None) -> Solution:
        """Some rule, such as a precedence, forbids even a trace of some start."""
        for starts in self._jobs:
            self.set_column_bounds(starts, np.zeros(len(starts)), np.ones(len(starts)))
            self._free[starts] = True
        self.forget_basis()
        return super().solve(clock)
