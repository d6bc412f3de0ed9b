"""Column generation over the starts of outages, for the master's linear relaxation.

When every outage may spread over the whole horizon, all snapshots depend on one another and each
simplex step is slow. Holding most starts fixed avoids that, and their reduced costs give the bound.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import LinearSolver, Solution
from pypsa_jumuc.mip.presets import MASTER_RELAXATION
from pypsa_jumuc.mip.program import Program, relative_gap, with_implied_bounds

# A start held at zero could take any reduced cost. Held at a trace, it shows its true one.
_TRACE = 0.02


class StartPricing(LinearSolver):
    """`jobs` holds, for each outage, the columns of which exactly one is 1.

    `likely` is an earlier relaxed solution; the starts that it uses are free from the outset.
    """

    def __init__(
        self, program: Program, jobs: list[np.ndarray], likely: np.ndarray, gap: float, clock: Clock
    ) -> None:
        super().__init__(program, clock, **MASTER_RELAXATION)
        allowed = with_implied_bounds(program).columns.upper > 0.5
        self._jobs = [starts[allowed[starts]] for starts in jobs]
        if not all(map(len, self._jobs)):
            self._jobs = []  # The program is infeasible, as its solve will say.
        self._cost, self._matrix, self._gap = program.columns.cost, program.matrix, gap
        self._free = likely > _TRACE / 2

    def solve(self, clock: Clock | None = None) -> Solution:
        """The bound holds for all starts, and lies within about `gap` of the value."""
        bound = -math.inf
        for _ in range(tuning.PRICING_ROUNDS):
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

    def free_starts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each job's starts, and which of them pricing has found promising."""
        return [(starts, self._free[starts]) for starts in self._jobs]

    def _admit(self, starts: np.ndarray, reduced: np.ndarray) -> None:
        for _ in range(tuning.PRICING_NEW_STARTS):
            if np.isfinite(reduced).any():
                cheapest = int(reduced.argmin())
                self._free[starts[cheapest]] = True
                reduced[
                    max(cheapest - tuning.PRICING_APART, 0) : cheapest + tuning.PRICING_APART
                ] = np.inf

    def _with_all_starts(self, clock: Clock | None) -> Solution:
        """Some rule, such as a precedence, forbids even a trace of some start."""
        for starts in self._jobs:
            self.set_column_bounds(starts, np.zeros(len(starts)), np.ones(len(starts)))
            self._free[starts] = True
        self.forget_basis()
        return super().solve(clock)
