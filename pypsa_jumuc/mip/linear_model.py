"""A linear model in plain arrays, with named tables of columns and rows as in linopy.

A label is a position among all columns, or among all rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc.mip.program import Columns, Program

ABSENT = -1
Names: TypeAlias = Sequence[Any] | pd.Index
Term = tuple[Any, np.ndarray]
"""Coefficients and column labels. Axes beyond those of the rows are summed."""


@dataclass(frozen=True)
class Block:
    """The labels of one variable or constraint. `names` index the last axis, if any does."""

    labels: np.ndarray
    names: pd.Index | None
    by_snapshot: bool = True
    """Whether the first axis runs over the snapshots."""


class LinearModel:
    def __init__(self, snapshots: pd.Index) -> None:
        self.snapshots = snapshots
        self.variables: dict[str, Block] = {}
        self.constraints: dict[str, Block] = {}
        self.cost, self.lower, self.upper = np.empty(0), np.empty(0), np.empty(0)
        self.integer, self.snapshot = np.empty(0, dtype=bool), np.empty(0, dtype=int)
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self._entries = [(np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32), np.empty(0))]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_lower), len(self.cost)

    def labels(self, variable: str, names: Names) -> np.ndarray:
        """The columns of a variable by snapshot and name; ABSENT for names that it lacks."""
        return self._select(self.variables.get(variable), names)

    def rows(self, constraint: str, names: Names) -> np.ndarray:
        """The same for the rows of a constraint."""
        return self._select(self.constraints.get(constraint), names)

    def all_labels(self, *variables: str) -> np.ndarray:
        return present(*(self.variables[v].labels for v in variables if v in self.variables))

    def all_rows(self, *constraints: str) -> np.ndarray:
        return present(*(self.constraints[c].labels for c in constraints if c in self.constraints))

    def program(self) -> Program:
        columns = Columns(self.cost, self.lower, self.upper, self.integer, self.snapshot)
        return Program(columns, self.matrix(), self.row_lower, self.row_upper)

    def add_columns(
        self,
        name: str,
        coords: Sequence[pd.Index],
        lower: Any = -np.inf,
        upper: Any = np.inf,
        where: Any = True,
        integer: bool = False,
        reuse: Any = ABSENT,
    ) -> np.ndarray:
        """Adds a variable wherever `where` holds. Labels in `reuse` serve in place of new ones."""
        shape = tuple(len(index) for index in coords)
        labels = np.where(np.broadcast_to(where, shape), reuse, ABSENT)
        new = np.broadcast_to(where, shape) & (labels == ABSENT)
        snapshot = (
            np.nonzero(new)[0] if coords[0] is self.snapshots else np.zeros(new.sum(), dtype=int)
        )
        bounds = (np.broadcast_to(bound, shape)[new] for bound in (lower, upper))
        labels[new] = self.append_columns(snapshot, integer, *bounds)
        if labels.size:
            self.variables[name] = self._block(labels, coords)
        return labels

    def add_rows(
        self,
        name: str,
        coords: Sequence[pd.Index],
        terms: Sequence[Term],
        sign: str,
        rhs: Any = 0.0,
        where: Any = True,
    ) -> np.ndarray:
        """Adds `terms sign rhs` wherever `where` holds and the row limits anything."""
        shape = tuple(len(index) for index in coords)
        lower = np.broadcast_to(-np.inf if sign == "<=" else rhs, shape)
        upper = np.broadcast_to(np.inf if sign == ">=" else rhs, shape)
        new = where & ((lower > -np.inf) | (upper < np.inf))
        labels = np.full(shape, ABSENT)
        if new.any():
            labels[new] = self.append_rows(lower[new], upper[new])
            self.constraints[name] = self._block(labels, coords)
            self.add_terms(labels, terms)
        return labels

    def add_terms(self, rows: np.ndarray, terms: Sequence[Term]) -> None:
        """Rows and terms broadcast, so a row that repeats along an axis sums over it."""
        for factor, columns in terms:
            spread = rows.reshape(rows.shape + (1,) * (columns.ndim - rows.ndim))
            row, column, value = np.broadcast_arrays(spread, columns, factor)
            keep = (row != ABSENT) & (column != ABSENT) & (value != 0)
            self._entries.append(
                (row[keep].astype(np.int32), column[keep].astype(np.int32), value[keep] * 1.0)
            )

    def add_cost(self, terms: Sequence[Term]) -> None:
        for factor, columns in terms:
            keep = columns != ABSENT
            np.add.at(self.cost, columns[keep], np.broadcast_to(factor, columns.shape)[keep])

    def append_columns(self, snapshot: np.ndarray, integer: Any, *bounds: np.ndarray) -> np.ndarray:
        """Columns without a name, between a lower and an upper bound. Returns their labels."""
        self.cost = np.r_[self.cost, np.zeros(len(snapshot))]
        self.lower, self.upper = np.r_[self.lower, bounds[0]], np.r_[self.upper, bounds[1]]
        self.integer = np.r_[self.integer, np.broadcast_to(integer, len(snapshot))]
        self.snapshot = np.r_[self.snapshot, snapshot]
        return np.arange(len(self.cost) - len(snapshot), len(self.cost))

    def append_rows(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        self.row_lower, self.row_upper = np.r_[self.row_lower, lower], np.r_[self.row_upper, upper]
        return np.arange(len(self.row_lower) - len(lower), len(self.row_lower))

    def matrix(self) -> sparse.csr_array:
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((value, (row, column)), self.shape)
        matrix.eliminate_zeros()
        return matrix

    def implied_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of the columns, narrowed by the rows that hold one column only."""
        matrix, lower, upper = self.matrix(), self.lower.copy(), self.upper.copy()
        single = np.diff(matrix.indptr) == 1
        entries = matrix[single]
        ends = self.row_lower[single] / entries.data, self.row_upper[single] / entries.data
        np.maximum.at(lower, entries.indices, np.minimum(*ends))
        np.minimum.at(upper, entries.indices, np.maximum(*ends))
        return lower, upper

    def without_rows(self) -> LinearModel:
        """A model on the same variables, to write rows on for comparison."""
        other = LinearModel(self.snapshots)
        other.append_columns(self.snapshot, self.integer, self.lower, self.upper)
        other.variables = dict(self.variables)
        return other

    def _block(self, labels: np.ndarray, coords: Sequence[pd.Index]) -> Block:
        names = None if coords[-1] is self.snapshots else coords[-1]
        return Block(labels, names, coords[0] is self.snapshots)

    def _select(self, block: Block | None, names: Names) -> np.ndarray:
        if block is None or block.names is None:
            return np.full((len(self.snapshots), len(names)), ABSENT)
        return pick(block.labels, block.names.get_indexer(names))


def pick(table: np.ndarray, positions: Any) -> np.ndarray:
    """Labels by their position along the last axis; ABSENT at position -1."""
    nothing = np.full((*table.shape[:-1], 1), ABSENT)
    return np.concatenate([table, nothing], axis=-1)[..., positions]


def present(*tables: np.ndarray) -> np.ndarray:
    labels = np.concatenate([np.empty(0, dtype=int), *(np.ravel(table) for table in tables)])
    return labels[labels != ABSENT]


def values_at(values: np.ndarray, labels: np.ndarray, absent: Any = 0.0) -> np.ndarray:
    """One value for each column or row, arranged as a table of labels."""
    return np.append(values, absent)[labels]


def coefficients(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Entry by entry of two tables of labels; 0 where either is ABSENT."""
    found, there = np.zeros(rows.shape), (rows != ABSENT) & (columns != ABSENT)
    if there.any():
        found[there] = matrix[rows[there], columns[there]]
    return found


def earlier(table: np.ndarray, steps: int = 1) -> np.ndarray:
    """The labels of `steps` snapshots before; after, if negative."""
    source = np.arange(len(table)) - steps
    inside = (source >= 0) & (source < len(table))
    moved = np.full_like(table, ABSENT)
    moved[inside] = table[source[inside]]
    return moved


def named(names: Names) -> pd.Index:
    return pd.Index(names, name="name", dtype=object)
