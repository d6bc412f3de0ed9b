"""linopy's persistent HiGHS: a linopy model stays on the solver, and only its changes are sent."""

from __future__ import annotations

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import linopy
import numpy as np
from scipy import sparse

from pypsa_jumuc.mip import linopy_bridge
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import LinearSolver, Solution
from pypsa_jumuc.mip.program import Columns, Program

_ONE_AT_A_TIME = threading.RLock()


def on_highs(model: linopy.Model, clock: Clock, options: Mapping[str, Any]) -> Any:
    """A silent solver that holds the model, and that stops when the clock does."""
    with _without_banner():
        solver = linopy.solvers.Solver.from_name(
            "highs", model, "direct", {"output_flag": False, **options}, True, set_names=False
        )
    solver.solver_model.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.expired))
    return solver


@contextlib.contextmanager
def quiet_linopy() -> Iterator[None]:
    """linopy logs each solve, and warns of endings that are routine here."""
    logger = logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


class LinopySolver:
    """A linear program as a live linopy model, with the methods of `LinearSolver` that it needs.

    A constraint of linopy's has one side, so each row is held equal to a variable with two bounds.
    """

    def __init__(self, program: Program, clock: Clock) -> None:
        self.model, self._program = (
            linopy.Model(),
            program.without_rows(np.ones(len(program.lower), dtype=bool)),
        )
        self._labels = linopy_bridge.add_columns(self.model, "column", program.columns)
        linopy_bridge.set_objective(self.model, program.columns.cost, self._labels)
        self._row_labels, self._batches = np.empty(0, dtype=int), dict[str, slice]()
        self._solver: Any = None
        self.add_rows(program.matrix, program.lower, program.upper)

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        if not len(lower):
            return
        first, zero, name = len(self._row_labels), np.zeros(len(lower)), f"row-{len(self._batches)}"
        activity = linopy_bridge.add_columns(
            self.model, name, Columns.continuous(zero, lower, upper)
        )
        terms = sparse.hstack([matrix, -sparse.eye_array(len(zero))], format="csr")
        new = linopy_bridge.add_rows(
            self.model, name, terms, np.r_[self._labels, activity], zero, zero
        )
        self._row_labels, self._batches[name] = (
            np.r_[self._row_labels, new],
            slice(first, first + len(new)),
        )
        self._program, self._solver = self._program.with_rows(matrix, lower, upper), None

    def set_row_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._program = replace(self._program, lower=lower, upper=upper)
        for name, rows in self._batches.items():
            self._update(name, lower[rows], upper[rows])

    def set_column_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        own = self._program.columns
        own = replace(own, lower=own.lower.copy(), upper=own.upper.copy())
        own.lower[columns], own.upper[columns] = lower, upper
        self._program = replace(self._program, columns=own)
        self._update("column", own.lower, own.upper)

    def solve(self, clock: Clock) -> Solution:
        clock.check()
        program, self._solver = self._program, self._solver or on_highs(self.model, Clock(), {})
        with quiet_linopy():
            result = self._solver.solve(self.model, disallow_rebuild=True)
        if result.status.termination_condition.value != "optimal":
            # linopy cannot tell an infeasible program from an unbounded one, or retry a failure.
            return LinearSolver(program, clock).solve()
        values, duals = result.solution.primal[self._labels], result.solution.dual[self._row_labels]
        value, reduced_costs = program.value(values), program.columns.cost - duals @ program.matrix
        return Solution("optimal", values, value, value, duals, reduced_costs)

    def _update(self, name: str, lower: np.ndarray, upper: np.ndarray) -> None:
        variable = self.model.variables[name]
        variable.update(
            lower=variable.lower.copy(data=lower), upper=variable.upper.copy(data=upper)
        )


@contextlib.contextmanager
def _without_banner() -> Iterator[None]:
    """linopy loads a model before it sets any option, so HiGHS would greet the user each time."""
    with _ONE_AT_A_TIME, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, AttributeError):  # There may be no standard output.
            sys.stdout.flush()
            kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
            for undo in (
                partial(os.close, kept),
                partial(os.close, nowhere),
                partial(os.dup2, kept, 1),
            ):
                stack.callback(undo)
            os.dup2(nowhere, 1)
        yield
