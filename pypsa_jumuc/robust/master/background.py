"""Lets the second core raise the lower bound while the first improves and proves schedules."""

from __future__ import annotations

from pypsa_jumuc.robust.program import Program
from pypsa_jumuc.robust.record import Record
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, IntegerSolve
from pypsa_jumuc.robust.solving.presets import BOUND_ONLY


class BackgroundBound:
    """The root of branch and bound. Its bound is read at fixed points, so that runs repeat."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._solve: IntegerSolve | None = None

    @property
    def running(self) -> bool:
        return self._solve is not None

    def start(self, program: Program, clock: Clock) -> None:
        self.cancel()
        self._solve = IntegerSolve(program, Goal(), clock, BOUND_ONLY)

    def collect(self, clock: Clock) -> None:
        """Waits until the bound suffices, or the root is done."""
        if self._solve is not None:
            level = self._record.sufficient_bound
            self._record.raise_lower(self._solve.first_bound_above(level, clock))
            self._solve = None

    def cancel(self) -> None:
        """Ends the solve, and keeps the bound that it has reached if the gap is still open."""
        if self._solve is not None and not self._record.closed:
            self._record.raise_lower(self._solve.bound)
        self.discard()

    def discard(self) -> None:
        if self._solve is not None:
            self._solve.cancel()
            self._solve = None
