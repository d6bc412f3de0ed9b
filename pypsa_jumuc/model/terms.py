"""linopy expressions from arrays of variable labels.

Arithmetic on labelled arrays aligns differently under linopy's two `semantics` settings.
Positional arrays mean the same under both.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model

ABSENT = -1
Term = tuple[Any, np.ndarray]
"""Coefficients and variable labels. Axes beyond those of the constraint are summed."""


def labels(m: Model, variable: str, names: Sequence[str] | pd.Index) -> np.ndarray:
    """The labels of a (snapshot, name) variable, ABSENT for names that it lacks."""
    table = np.full((m.parameters["snapshots"].size, len(names)), ABSENT)
    if variable in m.variables:
        known = m.variables[variable].labels.transpose("snapshot", "name")
        positions = known.indexes["name"].get_indexer(names)
        table[:, positions >= 0] = known.to_numpy()[:, positions[positions >= 0]]
    return table


def earlier(table: np.ndarray, steps: int = 1) -> np.ndarray:
    """The labels of `steps` snapshots before; after, if negative."""
    source = np.arange(len(table)) - steps
    inside = (source >= 0) & (source < len(table))
    moved = np.full_like(table, ABSENT)
    moved[inside] = table[source[inside]]
    return moved


def named(names: Sequence[str] | pd.Index) -> pd.Index:
    return pd.Index(names, name="name")


def expression(m: Model, coords: Sequence[pd.Index], terms: Sequence[Term]) -> LinearExpression:
    shape = tuple(len(index) for index in coords)
    variables = np.concatenate([table.reshape(*shape, -1) for _, table in terms], axis=-1)
    coefficients = np.concatenate(
        [np.broadcast_to(factor, table.shape).reshape(*shape, -1) for factor, table in terms],
        axis=-1,
    ).astype(float)
    present = (variables != ABSENT) & (coefficients != 0)
    dims = [*(index.name for index in coords), "_term"]
    data = xr.Dataset(
        {
            "coeffs": (dims, np.where(present, coefficients, 0.0)),
            "vars": (dims, np.where(present, variables, ABSENT)),
        },
        coords={index.name: index for index in coords},
    )
    return LinearExpression(data, m)


def add_rows(
    m: Model,
    name: str,
    coords: Sequence[pd.Index],
    terms: Sequence[Term],
    sign: str,
    rhs: Any = 0.0,
    where: Any = True,
) -> None:
    """Add `terms sign rhs` wherever `where` holds and a term is present."""
    if any(index.empty for index in coords):
        return
    lhs = expression(m, coords, terms)
    mask = (lhs.vars != ABSENT).any("_term") & _array(coords, where)
    if mask.any():
        m.add_constraints(lhs, sign, _array(coords, rhs).astype(float), name=name, mask=mask)


def add_columns(
    m: Model, name: str, coords: Sequence[pd.Index], lower: Any, upper: Any, where: Any = True
) -> np.ndarray:
    """Add a continuous variable wherever `where` holds, and return its labels."""
    mask = _array(coords, where)
    if not mask.any():
        return np.full(mask.shape, ABSENT)
    variable = m.add_variables(_array(coords, lower), _array(coords, upper), name=name, mask=mask)
    return variable.labels.to_numpy()


def add_cost(m: Model, terms: Sequence[Term]) -> None:
    flat = [(np.broadcast_to(cost, table.shape).ravel(), table.ravel()) for cost, table in terms]
    if any(table.size for _, table in flat):
        present = m.objective.expression
        flat.append((present.coeffs.fillna(0).to_numpy().ravel(), present.vars.to_numpy().ravel()))
        m.add_objective(expression(m, [], [term for term in flat if term[1].size]), overwrite=True)


def _array(coords: Sequence[pd.Index], data: Any) -> xr.DataArray:
    shape = tuple(len(index) for index in coords)
    return xr.DataArray(np.broadcast_to(data, shape).copy(), coords=list(coords))
