"""A diving heuristic (Berthold, 2006): it fixes a few integers at a time, and solves again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.highs import Solution
from pypsa_jumuc.mip.program import Columns, Rows
from pypsa_jumuc.mip.start_pricing import StartPricing


class Diver:
    def __init__(
        self, solver: StartPricing, columns: Columns, broken_by: Callable[[np.ndarray], Rows]
    ) -> None:
        """`broken_by` gives the rows that a solution breaks and the solver lacks."""
        self._solver, self._broken_by, self._jobs = solver, broken_by, solver.free_starts()
        self._integer = columns.integer
        self._lower, self._upper = columns.lower.copy(), columns.upper.copy()

    def settle_outages(self, good_enough: float) -> Solution:
        """Settles the jobs in order, each at its most used start. Then the largest try others.

        They try last because a start looks too cheap while other jobs may still spread out.
        """
        for starts, free in self._jobs:
            self._solver.set_column_bounds(starts, np.zeros(len(starts)), free * 1.0)
        spread = best = self._solve()
        for job, (starts, _) in enumerate(self._jobs):
            if best.values is None:
                return best
            for position in np.argsort(-best.values[starts], kind="stable")[: tuning.DIVE_TRIES]:
                if (best := self._pinned(starts, position)).values is None:
                    best = self._with_all_starts_after(job)
                if best.values is not None:
                    break
        for starts, free in self._jobs[: tuning.DIVE_MOVED_JOBS]:
            if best.values is None or spread.values is None or best.value <= good_enough:
                break
            settled = int(best.values[starts].argmax())
            likely = np.lexsort((spread.reduced_costs[starts], -spread.values[starts].round(6)))
            for position in likely[free[likely] & (likely != settled)][: tuning.DIVE_OTHER_STARTS]:
                if (moved := self._pinned(starts, position, best.value)).value < best.value:
                    best, settled = moved, position
            best = self._pinned(starts, settled)
        return best

    def round_upward(self, values: np.ndarray | None) -> np.ndarray | None:
        """Switches on what is nearest to on, a few at a time, until nothing is fractional."""
        while values is not None:
            floor = np.floor(values + 1e-6)
            batch = np.flatnonzero(self._integer & (values - floor > 1e-6))
            if not batch.size:
                break
            batch = batch[np.argsort((floor - values)[batch], kind="stable")]
            values = self._raised(
                batch[: max(int(tuning.DIVE_BATCH_SHARE * len(batch)), tuning.DIVE_LEAST_BATCH)],
                floor,
            )
        return values

    def _raised(self, batch: np.ndarray, floor: np.ndarray) -> np.ndarray | None:
        """If the batch cannot go up, half of it does. A single one goes down instead."""
        solver, lower, upper = self._solver, self._lower, self._upper
        solver.set_column_bounds(batch, floor[batch] + 1, upper[batch])
        if (values := self._solve().values) is not None:
            lower[batch] = floor[batch] + 1
            return values
        if len(batch) == 1:
            upper[batch] = floor[batch]
        solver.set_column_bounds(batch, lower[batch], upper[batch])
        return (
            self._solve().values
            if len(batch) == 1
            else self._raised(batch[: len(batch) // 2], floor)
        )

    def _pinned(self, starts: np.ndarray, position: int, give_up: float = np.inf) -> Solution:
        only = (np.arange(len(starts)) == position) * 1.0
        self._solver.set_column_bounds(starts, only, only)
        return self._solve(give_up)

    def _with_all_starts_after(self, job: int) -> Solution:
        """A job may leave none of the later ones' promising starts."""
        for starts, _ in self._jobs[job + 1 :]:
            self._solver.set_column_bounds(starts, np.zeros(len(starts)), np.ones(len(starts)))
        return self._solve()

    def _solve(self, give_up: float = np.inf) -> Solution:
        for _ in range(tuning.DIVE_LIMIT_ROUNDS):
            solution = self._solver.solve_below(give_up)
            if solution.values is None or solution.value >= give_up:
                break
            rows = self._broken_by(solution.values)
            if not len(rows.rhs):
                break
            self._solver.add_rows(rows.matrix, rows.rhs, rows.rhs + np.inf)
        return solution
