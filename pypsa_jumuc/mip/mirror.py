"""A linopy model read as a `LinearModel`, so that what is added there can be handed back.

Every rule writes its rows once, on a `LinearModel`. This is how they reach linopy.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_jumuc.mip import linopy_bridge
from pypsa_jumuc.mip.linear_model import ABSENT, Block, LinearModel, pick, present, values_at
from pypsa_jumuc.mip.program import Program, row_sizes, selection

_NOTHING = "always-zero"


class Mirror:
    """`model` has the columns and rows of `source`, without any scaling that linopy applies."""

    def __init__(self, source: linopy.Model, snapshots: pd.Index) -> None:
        program, self.labels, row_labels = linopy_bridge.program_of(source)
        """`labels` has the linopy label of each column, as far as linopy knows it."""
        m = self.model = LinearModel(snapshots)
        columns, entries = program.columns, program.matrix.tocoo()
        self._column, self._row = np.full(source.shape[1], ABSENT), np.full(source.shape[0], ABSENT)
        self._column[self.labels] = m.append_columns(
            np.zeros(len(columns), dtype=int), columns.integer, columns.lower, columns.upper
        )
        m.cost += columns.cost
        self._row[row_labels] = m.append_rows(program.lower, program.upper)
        m.add_terms(entries.row, [(entries.data, entries.col)])
        self.source, self._as_read = source, program.matrix
        self._views: dict[Hashable, tuple[dict[str, Block], dict[str, Block]]] = {}
        self._discarded: set[str] = set()
        self._stripped: list[str] = []

    def view(self, scenario: Hashable = None) -> LinearModel:
        """Lets the model's names stand for the variables and constraints of this scenario."""
        m, source = self.model, self.source

        def blocks(named: Mapping[str, Any], position: np.ndarray) -> dict[str, Block]:
            tables = {name: named[name].labels for name in named if name not in self._discarded}
            return {
                name: _block(_in_scenario(table, scenario), position, m.snapshots)
                for name, table in tables.items()
            }

        m.variables, m.constraints = self._views[scenario] = (
            blocks(source.variables, self._column),
            blocks(source.constraints, self._row),
        )
        for block in (block for block in m.variables.values() if block.by_snapshot):
            there = block.labels != ABSENT
            m.snapshot[block.labels[there]] = np.nonzero(there)[0]
        return m

    def discard(self, variables: Collection[str], constraints: Collection[str]) -> list[str]:
        """Returns the other constraints that lose terms, and the objective if it has any.

        Call this before `view`. The source stays as it is until `hand_back`.
        """
        columns, known = self._columns_of(variables), self.source.constraints
        entries, labels = self._as_read[:, columns].tocoo(), self.labels[columns]
        self.model.add_terms(entries.row, [(-entries.data, columns[entries.col])])
        self._discarded |= {*variables, *constraints}
        # By label, as linopy counts a term with a factor of 0 too.
        others = (name for name in known if name not in constraints)
        users = [name for name in others if np.isin(known[name].vars, labels).any()]
        self._stripped += users
        return users + ["the objective"] * bool(self.model.cost[columns].any())

    def hand_back(self, target: linopy.Model, is_readable: Callable[[str], bool]) -> np.ndarray:
        """Gives `target`, which is the source or a copy of it, all that `model` has gained.

        Returns the linopy label of each column. A readable variable is held at 0 where it does not
        exist, since linopy would drop a user's row on a masked one in silence.
        """
        m, (height, width) = self.model, self._as_read.shape
        program = m.program()
        known_rows = program.matrix[:height]
        is_changed = (known_rows[:, :width] != self._as_read).sum(axis=1) > 0
        is_changed |= row_sizes(known_rows[:, width:]) > 0
        changed = {
            name: self.source.constraints[name].labels
            for name in dict.fromkeys([*self._constraints_with(is_changed), *self._stripped])
            if name not in self._discarded
        }
        for name in [n for n in target.constraints if n in changed or n in self._discarded]:
            target.remove_constraints(name)
        for name in self._discarded.intersection(target.variables):
            target.remove_variables(name)

        labels = np.r_[self.labels, np.full(m.shape[1] - width, ABSENT)]
        for name, table in self._new_tables(0, set(target.variables)).items():
            if is_readable(name) or (table != ABSENT).any():
                _add_variable(target, name, table, m, labels, is_readable(name))
        tables = {name: t.copy(data=pick(self._row, t.to_numpy())) for name, t in changed.items()}
        for name, table in (tables | self._new_tables(1, {*target.constraints, *tables})).items():
            _add_constraint(target, name, table, program, labels)
        if (priced := width + np.flatnonzero(m.cost[width:])).size:
            added = linopy_bridge.linear_sum(target, m.cost[priced], labels[priced])
            target.objective.expression = target.objective.expression + added
        return labels

    def _columns_of(self, variables: Collection[str]) -> np.ndarray:
        tables = (self.source.variables[name].labels.to_numpy() for name in variables)
        return present(*(pick(self._column, table) for table in tables))

    def _constraints_with(self, rows: np.ndarray) -> list[str]:
        """The names of the source's constraints that have one of the marked rows."""
        marked = np.r_[np.r_[rows, False][self._row], False]
        constraints = self.source.constraints
        return [name for name in constraints if marked[constraints[name].labels.to_numpy()].any()]

    def _new_tables(self, kind: int, known: set[str]) -> dict[str, xr.DataArray]:
        """The variables (0) or constraints (1) that the views have gained, over all scenarios."""
        first_new, tables = self._as_read.shape[1 - kind], {}
        views = {scenario: view[kind] for scenario, view in self._views.items()}
        for name in dict.fromkeys(name for view in views.values() for name in view):
            own = {scenario: view[name] for scenario, view in views.items() if name in view}
            # A constraint that only joins some of the source's under another name is not new.
            is_alias = kind == 1 and all((b.labels < first_new).all() for b in own.values())
            if name not in known and not is_alias:
                parts = {s: _as_table(block, self.model.snapshots) for s, block in own.items()}
                tables[name] = parts[None] if None in parts else _stacked(parts, list(views))
        return tables


def _in_scenario(table: xr.DataArray, scenario: Hashable) -> xr.DataArray:
    is_by_scenario = scenario is not None and "scenario" in table.dims
    return table.sel(scenario=scenario, drop=True) if is_by_scenario else table


def _block(table: xr.DataArray, position: np.ndarray, snapshots: pd.Index) -> Block:
    others = [dim for dim in table.dims if dim != "snapshot"]
    names = table.indexes.get(others[0]) if len(others) == 1 else None
    labels = pick(position, table.transpose("snapshot", ..., missing_dims="ignore").to_numpy())
    if "snapshot" in table.indexes:
        # A user's table may cover some snapshots only, or label them in a way of its own.
        snapshot = snapshots.get_indexer(table.indexes["snapshot"])
        if (snapshot < 0).any() or len(set(snapshot)) < len(snapshot):
            return Block(labels, None, by_snapshot=False)
        labels, given = np.full((len(snapshots), *labels.shape[1:]), ABSENT), labels
        labels[snapshot] = given
    elif "snapshot" in table.dims:
        return Block(labels, None, by_snapshot=False)
    unique = names is not None and names.is_unique
    return Block(np.asarray(labels), names if unique else None, "snapshot" in table.dims)


def _as_table(block: Block, snapshots: pd.Index) -> xr.DataArray:
    coords = [snapshots.rename("snapshot")] * block.by_snapshot
    if block.names is not None:
        coords.append(block.names.rename(block.names.name or "name"))
    return xr.DataArray(block.labels, coords)


def _stacked(parts: dict[Hashable, xr.DataArray], scenarios: list[Hashable]) -> xr.DataArray:
    index = pd.Index(list(parts), name="scenario")
    table = xr.concat(list(parts.values()), index, join="outer", fill_value=ABSENT)
    return table.reindex(scenario=scenarios, fill_value=ABSENT)


def _add_variable(
    target: linopy.Model,
    name: str,
    table: xr.DataArray,
    m: LinearModel,
    labels: np.ndarray,
    is_readable: bool,
) -> None:
    """Fills in `labels`. Where a column has one already, the new variable is held equal to it."""
    columns = table.to_numpy()
    lower, upper = (table.copy(data=values_at(bound, columns)) for bound in (m.lower, m.upper))
    is_new = (columns != ABSENT) & (labels[columns] == ABSENT)
    mask, integer = None if is_readable else table != ABSENT, bool(m.integer[columns[is_new]].any())
    variable = target.add_variables(lower, upper, name=name, mask=mask, integer=integer)
    own = variable.labels.transpose(*table.dims).to_numpy()
    labels[columns[is_new]] = own[is_new]
    if (is_shared := (columns != ABSENT) & ~is_new).any():
        pair = np.stack([own, pick(labels, columns)], axis=-1)
        same = linopy_bridge.table_of_sums(
            target, table, np.broadcast_to([1.0, -1.0], pair.shape), pair
        )
        target.add_constraints(same, "=", 0, f"{name}-same", mask=table.copy(data=is_shared))


def _add_constraint(
    target: linopy.Model, name: str, table: xr.DataArray, program: Program, labels: np.ndarray
) -> None:
    rows = table.to_numpy()
    lower, upper = values_at(program.lower, rows), values_at(program.upper, rows)
    own = selection(rows.ravel().clip(min=0), len(program.lower)) @ program.matrix
    factors, variables = (t.reshape(*rows.shape, -1) for t in linopy_bridge.padded(own, labels))
    is_empty = variables[..., 0] == ABSENT
    # linopy drops a row without terms, even one that cannot hold.
    if (is_broken := is_empty & (np.maximum(lower, -upper) > 1e-7)).any():
        if _NOTHING not in target.variables:
            target.add_variables(0, 0, name=_NOTHING)
        factors[is_broken, 0], variables[is_broken, 0] = 1, target[_NOTHING].labels.item()
    sign = np.where(lower == upper, "=", np.where(np.isfinite(upper), "<=", ">="))
    if (exists := (rows != ABSENT) & (is_broken | ~is_empty)).any():
        lhs = linopy_bridge.table_of_sums(target, table, factors, variables)
        rhs = table.copy(data=np.where(np.isfinite(upper), upper, lower))
        target.add_constraints(lhs, table.copy(data=sign), rhs, name, mask=table.copy(data=exists))
