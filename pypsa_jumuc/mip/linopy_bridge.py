"""Programs as linopy models, and linopy models as programs."""

from __future__ import annotations

from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.scaling import constraint_scaling_lookup
from scipy import sparse

from pypsa_jumuc.mip.program import Columns, Program, row_sizes


def add_columns(m: linopy.Model, name: str, columns: Columns) -> np.ndarray:
    """Returns the labels of the new variables."""
    labels = np.full(len(columns), -1)
    for integer in (False, True):
        chosen = columns.integer == integer
        if chosen.any():
            full_name = name + "-integer" * integer
            coords = [pd.RangeIndex(chosen.sum(), name=f"{full_name}-index")]
            lower, upper = (xr.DataArray(b[chosen], coords) for b in (columns.lower, columns.upper))
            variable = m.add_variables(lower, upper, name=full_name, integer=integer)
            labels[chosen] = variable.labels.to_numpy()
    return labels


def padded(matrix: sparse.csr_array, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the variables of each row, as wide as the longest."""
    sizes = row_sizes(matrix)
    filled = np.arange(max(sizes.max(initial=0), 1)) < sizes[:, None]
    coefficients, variables = np.zeros(filled.shape), np.full(filled.shape, -1)
    coefficients[filled], variables[filled] = matrix.data, labels[matrix.indices]
    return coefficients, variables


def table_of_sums(
    m: linopy.Model, like: xr.DataArray, coefficients: np.ndarray, variables: np.ndarray
) -> linopy.LinearExpression:
    """A sum for each entry of `like`. Its terms lie along the arrays' last axis."""
    dims = [*like.dims, "_term"]
    data = {"coeffs": (dims, coefficients), "vars": (dims, variables)}
    return linopy.LinearExpression(xr.Dataset(data, like.coords), m)


def linear_sum(m: linopy.Model, factors: np.ndarray, labels: np.ndarray) -> linopy.LinearExpression:
    return table_of_sums(m, xr.DataArray(0), factors, labels)


def add_rows(
    m: linopy.Model,
    name: str,
    matrix: sparse.csr_array,
    labels: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """Returns the label of a constraint for each row, or -1 if the row needs none."""
    # linopy pads every row of a constraint to the longest, so long rows get their own.
    sizes, equal = row_sizes(matrix), lower == upper
    length_class = np.log2(np.maximum(sizes, 8)).astype(int) // 3
    added = np.full(len(sizes), -1)
    for word, sign, side, wanted in (
        ("equal", "=", lower, equal),
        ("lower", ">=", lower, ~equal & np.isfinite(lower)),
        ("upper", "<=", upper, ~equal & np.isfinite(upper)),
    ):
        for length in np.unique(length_class[wanted & (sizes > 0)]):
            rows = wanted & (sizes > 0) & (length_class == length)
            full_name = f"{name}-{word}-{length}"
            rhs = xr.DataArray(side[rows], [pd.RangeIndex(rows.sum(), name=f"{full_name}-index")])
            lhs = table_of_sums(m, rhs, *padded(matrix[rows], labels))
            added[rows] = m.add_constraints(lhs, sign, rhs, name=full_name).labels.to_numpy()
    return added


def set_objective(m: linopy.Model, cost: np.ndarray, labels: np.ndarray) -> None:
    """Zero costs stay in, so that a model file mentions every variable."""
    m.add_objective(linear_sum(m, cost, labels), overwrite=True)
    m.objective.scaling = 1.0


def solution_of(m: linopy.Model, labels: np.ndarray) -> np.ndarray:
    values = np.zeros(m.shape[1])
    for _, variable in m.variables.items():
        values[variable.labels.to_numpy()] = variable.solution.to_numpy()
    return np.nan_to_num(values[labels])


def program_of(m: linopy.Model) -> tuple[Program, np.ndarray, np.ndarray]:
    """The model in the user's units, and the label of each column and of each row.

    linopy's own matrices are scaled as the user asks. A quadratic objective is left out.
    """
    matrices = m.matrices
    per_column, zero = matrices.var_scaling, np.zeros(len(matrices.vlabels))
    cost = matrices.c * per_column / m.objective.scaling if m.is_linear else zero
    columns = Columns.continuous(cost, matrices.lb / per_column, matrices.ub / per_column)
    columns = replace(columns, integer=matrices.vtypes != "C")
    if matrices.A is None:
        nothing = np.empty(0, dtype=int)
        empty = Program(columns, sparse.csr_array((0, len(zero))), zero[:0], zero[:0])
        return empty, matrices.vlabels, nothing
    per_row = constraint_scaling_lookup(m)[matrices.clabels]
    lower = np.where(matrices.sense == "<", -np.inf, matrices.b / per_row)
    upper = np.where(matrices.sense == ">", np.inf, matrices.b / per_row)
    matrix = sparse.csr_array(
        sparse.diags_array(1 / per_row) @ matrices.A @ sparse.diags_array(per_column * 1.0)
    )
    is_free = (lower == -np.inf) & (upper == np.inf)
    program = Program(columns, matrix, lower, upper).without_rows(is_free)
    return program, matrices.vlabels, matrices.clabels[~is_free]


def program_beginning_with(m: linopy.Model, first: np.ndarray) -> tuple[Program, np.ndarray]:
    """The model with the variables of these labels in front, and the label of each column."""
    program, labels, _ = program_of(m)
    order = pd.Index(labels).get_indexer(np.r_[first, np.setdiff1d(labels, first)])
    columns, matrix = program.columns.take(order), program.matrix[:, order]
    return replace(program, columns=columns, matrix=matrix), labels[order]
