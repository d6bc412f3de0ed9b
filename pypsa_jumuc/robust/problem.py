"""The two-stage problem in matrix form.

    min over x of  x.cost @ x + offset + max over xi of  xi_cost @ xi + min over y of  y.cost @ y
    subject to     lower <= on_x @ x + on_y @ y + on_xi @ xi <= upper

`is_whole` marks the columns of x that take whole values, and `x.integer` those among them for which
that must be enforced.
Throughout this package, a snapshot is known by its position.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc.grid.flow_limits import FlowModel
from pypsa_jumuc.mip.program import Columns, Program, reduce_rows, row_sizes
from pypsa_jumuc.robust.curves import Curves
from pypsa_jumuc.uncertainty.budget_set import BudgetSet

RowSpan = tuple[np.ndarray, np.ndarray]
"""The first and last snapshot in which each row has a recourse or uncertain column."""


@dataclass(frozen=True)
class TwoStageProblem:
    x: Columns
    y: Columns
    uncertainty: BudgetSet
    on_x: sparse.csr_array
    on_y: sparse.csr_array
    on_xi: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    tightening: np.ndarray
    """Marks the rows that are not the model's. They cut off fractions, and no best schedule."""
    implied: np.ndarray
    """Marks the model's rows that follow from the tightening ones."""
    is_shift: np.ndarray
    """Marks the recourse columns that are free across an open branch, and so hold its flow at 0."""
    is_whole: np.ndarray
    curves: Curves
    xi_cost: np.ndarray
    offset: float
    outage_starts: tuple[np.ndarray, ...]
    """By one-event job, the largest first: its starts among x, of which exactly one is 1."""
    grid: FlowModel | None = None
    """Further rows, too many to write down: each is made when a dispatch breaks it."""

    @cached_property
    def is_first_stage(self) -> np.ndarray:
        return (row_sizes(self.on_y) == 0) & (row_sizes(self.on_xi) == 0)

    @cached_property
    def span(self) -> RowSpan:
        snapshots = self.uncertainty.snapshots
        parts = ((self.on_y, self.y.snapshot), (self.on_xi, self.uncertainty.snapshot))
        first = [
            reduce_rows(np.minimum, a, snapshot[a.indices], snapshots) for a, snapshot in parts
        ]
        last = [reduce_rows(np.maximum, a, snapshot[a.indices], -1) for a, snapshot in parts]
        return np.minimum(*first), np.maximum(*last)

    @cached_property
    def couples_snapshots(self) -> np.ndarray:
        return self.span[0] < self.span[1]

    @cached_property
    def is_ramp(self) -> np.ndarray:
        """Limits between one snapshot and the next. Few of them bind, so solvers add them late."""
        return (self.span[1] - self.span[0] == 1) & (self.lower < self.upper)

    @cached_property
    def has_one_schedule(self) -> bool:
        x = self.x
        return np.array_equal(x.lower, x.upper) and self.first_stage().is_met_by(x.lower)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        """The schedule that a solution begins with, rid of the solver's noise."""
        x = values[: len(self.x)]
        is_whole = self.is_whole | (np.abs(x - x.round()) < 1e-9)
        return np.where(is_whole, x.round(), x.clip(self.x.lower, self.x.upper)) + 0.0

    def first_stage(self) -> Program:
        rows = self.is_first_stage & ~self.implied
        return Program(self.x, self.on_x[rows], self.lower[rows], self.upper[rows], self.offset)

    def with_rows(self, keep: np.ndarray) -> TwoStageProblem:
        return replace(
            self,
            on_x=self.on_x[keep],
            on_y=self.on_y[keep],
            on_xi=self.on_xi[keep],
            lower=self.lower[keep],
            upper=self.upper[keep],
            tightening=self.tightening[keep],
            implied=self.implied[keep],
        )

    def untightened(self) -> TwoStageProblem:
        """The model's own rows. The tightening ones keep their places, and limit nothing."""
        if not self.tightening.any():
            return self
        return replace(
            self,
            x=replace(self.x, integer=self.is_whole),
            lower=np.where(self.tightening, -np.inf, self.lower),
            upper=np.where(self.tightening, np.inf, self.upper),
            tightening=self.tightening & False,
            implied=self.implied & False,
        )


def snapshot_blocks(span: RowSpan, rows: np.ndarray, snapshots: int) -> np.ndarray:
    """For each snapshot, its run of snapshots that the marked rows tie together."""
    rows = rows & (span[0] < span[1])
    first, last = (np.bincount(edge[rows], minlength=snapshots) for edge in span)
    return np.r_[0, np.cumsum(np.cumsum(first - last)[:-1] == 0)].astype(int)
