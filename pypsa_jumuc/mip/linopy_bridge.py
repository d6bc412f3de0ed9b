"""Programs as linopy models, for solvers other than HiGHS and for the outer approximation."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr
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


def expression(
    m: linopy.Model, matrix: sparse.csr_array, labels: np.ndarray, dim: str
) -> linopy.LinearExpression:
    sizes = row_sizes(matrix)
    filled = np.arange(max(sizes.max(initial=0), 1)) < sizes[:, None]
    coefficients, variables = np.zeros(filled.shape), np.full(filled.shape, -1)
    coefficients[filled], variables[filled] = matrix.data, labels[matrix.indices]
    data = {"coeffs": ([dim, "_term"], coefficients), "vars": ([dim, "_term"], variables)}
    return linopy.LinearExpression(xr.Dataset(data, {dim: np.arange(len(sizes))}), m)


def add_rows(
    m: linopy.Model,
    name: str,
    matrix: sparse.csr_array,
    labels: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """Returns the row that each new constraint stands for."""
    # linopy pads every row of a constraint to the longest, so long rows get their own.
    sizes, equal = row_sizes(matrix), lower == upper
    length_class = np.log2(np.maximum(sizes, 8)).astype(int) // 3
    added = [np.empty(0, dtype=int)]
    for word, sign, side, wanted in (
        ("equal", "=", lower, equal),
        ("lower", ">=", lower, ~equal & np.isfinite(lower)),
        ("upper", "<=", upper, ~equal & np.isfinite(upper)),
    ):
        for length in np.unique(length_class[wanted & (sizes > 0)]):
            rows = wanted & (sizes > 0) & (length_class == length)
            full_name = f"{name}-{word}-{length}"
            lhs = expression(m, matrix[rows], labels, f"{full_name}-index")
            rhs = xr.DataArray(side[rows], [lhs.indexes[f"{full_name}-index"]])
            m.add_constraints(lhs, sign, rhs, name=full_name)
            added.append(np.flatnonzero(rows))
    return np.concatenate(added)


def set_objective(m: linopy.Model, cost: np.ndarray, labels: np.ndarray, sense: str) -> None:
    """Zero costs stay in, so that a model file mentions every variable."""
    data = xr.Dataset({"coeffs": ("_term", cost), "vars": ("_term", labels)})
    m.add_objective(linopy.LinearExpression(data, m), sense=sense)


def solution_of(m: linopy.Model, labels: np.ndarray) -> np.ndarray:
    values = np.zeros(m.shape[1])
    for _, variable in m.variables.items():
        values[variable.labels.to_numpy()] = variable.solution.to_numpy()
    return np.nan_to_num(values[labels])


def relaxation_of(m: linopy.Model) -> Program:
    """The model's matrices. linopy's own hand-over to HiGHS would print the solver's banner."""
    matrices = m.matrices
    columns = Columns.continuous(matrices.c, matrices.lb, matrices.ub)
    if matrices.A is None:
        return Program(columns, sparse.csr_array((0, len(columns))), np.empty(0), np.empty(0))
    lower = np.where(matrices.sense == "<", -np.inf, matrices.b)
    upper = np.where(matrices.sense == ">", np.inf, matrices.b)
    return Program(columns, sparse.csr_array(matrices.A), lower, upper)
