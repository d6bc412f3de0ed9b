"""Aggregates columns that a program cannot tell apart, such as identical units at one bus.

Colour refinement finds an equitable partition of the rows and columns, and one column then counts
each class (Grohe, Kersting, Mladenov and Selman, 2014).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_jumuc.mip.program import Columns, Program, reduce_rows, row_sizes


@dataclass(frozen=True)
class Aggregation:
    """A relaxation whose columns are sums of the original ones: counts of running units.

    Each of its rows is a sum of original rows, so its lower bounds hold for the original.
    """

    program: Program
    sums: sparse.csr_array
    """Maps an original solution to a folded one."""

    @staticmethod
    def unchanged(program: Program) -> Aggregation:
        return Aggregation(program, sparse.eye_array(len(program.columns), format="csr"))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Equal shares for the members of each class. That solves the relaxed original."""
        return (values / row_sizes(self.sums)) @ self.sums

    def on_equal_shares(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Original rows, for solutions that are `spread`. They hold for no others."""
        return sparse.csr_array(rows @ self.sums.T @ sparse.diags_array(1 / row_sizes(self.sums)))

    def splitting(self, original: Program, values: np.ndarray) -> Program:
        """The original, with its integer columns held to the counts in `values`."""
        columns, counted = original.columns, self.program.columns.integer
        counts = values.round()
        share = self.spread(counts)
        alone = (row_sizes(self.sums) == 1) @ self.sums > 0
        settled = columns.integer & (alone | (share <= columns.lower) | (share >= columns.upper))
        held = original.with_bounds(settled, share, share)
        return held.with_rows(self.sums[counted], counts[counted], counts[counted])


def aggregate(program: Program) -> Aggregation:
    """Colour refinement: columns stay together while all rows treat them alike."""
    columns, matrix = program.columns.rounded_inwards(program.columns.integer), program.matrix
    transposed = sparse.csr_array(matrix.T)
    weights, transposed_weights = _hash(matrix.data), _hash(transposed.data)
    column_colour = _hash(
        columns.cost, columns.lower, columns.upper, columns.integer, columns.snapshot
    )
    row_colour = _hash(program.lower, program.upper)
    count = 0
    while count < (count := len(pd.unique(column_colour)) + len(pd.unique(row_colour))):
        row_colour = _refined(row_colour, matrix, weights, column_colour)
        column_colour = _refined(column_colour, transposed, transposed_weights, row_colour)

    sums, first = _classes(column_colour)
    row_sums, _ = _classes(row_colour)
    summed = row_sums @ matrix
    aggregated = summed[:, first]
    # The hash only proposes classes. This check is what makes the result a relaxation.
    mismatch = np.abs((summed - aggregated @ sums).data).max(initial=0.0)
    alike = mismatch <= 1e-9 and (columns.cost[first] @ sums == columns.cost).all()
    if not alike or columns.integer[first].sum() == columns.integer.sum():
        return Aggregation.unchanged(program)
    merged = Columns(
        cost=columns.cost[first],
        lower=sums @ columns.lower,
        upper=sums @ columns.upper,
        integer=sums @ (~columns.integer).astype(float) == 0,
        snapshot=columns.snapshot[first],
    )
    lower, upper = row_sums @ program.lower, row_sums @ program.upper
    return Aggregation(Program(merged, aggregated, lower, upper, program.offset), sums)


def _hash(*arrays: np.ndarray) -> np.ndarray:
    result = np.zeros(len(arrays[0]), dtype=np.uint64)
    for array in arrays:
        result = pd.util.hash_array(result + np.uint64(1) + pd.util.hash_array(array + 0.0))
    return result


def _refined(
    colour: np.ndarray, matrix: sparse.csr_array, weights: np.ndarray, others: np.ndarray
) -> np.ndarray:
    neighbours = reduce_rows(np.add, matrix, (weights | np.uint64(1)) * others[matrix.indices], 0)
    return pd.util.hash_array(colour + neighbours)


def _classes(colour: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix that sums each class, and the first member of each."""
    code, distinct = pd.factorize(colour)
    members = np.arange(len(code))
    sums = sparse.csr_array((np.ones(len(code)), (code, members)), (len(distinct), len(code)))
    return sums, np.unique(code, return_index=True)[1]
