"""Reads the commitment and the outages that are on a network as first-stage values."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.terms import labels
from pypsa_jumuc.robust.master.relaxation import Relaxation
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, solve_with_highs

_GIVEN = (("status", "committable"), ("maintenance", "maintainable"))


def read_schedule(n: pypsa.Network, snapshots: pd.Index) -> dict[str, pd.DataFrame]:
    """The tables, by the name of their variable."""
    faults, tables = Faults(), {}
    for component in UNITS:
        for attribute, flag in _GIVEN:
            names = values.flagged(n, component, flag)
            table = n.c[component].dynamic[attribute]
            missing = names.difference(table.columns)
            # Files leave out a unit that is always on, so a solved network may lack its column.
            if len(missing) and not (attribute == "status" and n.is_solved):
                faults.append(
                    f"{component} {listing(missing)}: there is no {attribute} to assess. Solve "
                    f"the network first, or fill n.{n.c[component].list_name}_t.{attribute}."
                )
            table = table.reindex(columns=names, fill_value=1.0).reindex(snapshots).astype(float)
            unclear = ~((table - 0.5).abs() - 0.5).abs().le(1e-4).all()
            if unclear.any():
                faults.append(
                    f"{component} {listing(names[unclear])}: {attribute} must be 0 or 1 in "
                    "every snapshot."
                )
            tables[f"{component}-{attribute}"] = table.round()
    faults.raise_if_any()
    return tables


def first_stage_values(built: BuiltModel, tables: dict[str, pd.DataFrame]) -> np.ndarray:
    """Completes the tables with the starts, stops and own variables that cost least."""
    problem, m = built.problem, built.network.model
    given = np.full(m.shape[1], np.nan)
    for variable, table in tables.items():
        given[labels(m, variable, table.columns)] = table.to_numpy()
    program = problem.first_stage()
    if built.study.options.extra_functionality is not None:
        # The user's integer variables may depend on the dispatch.
        program = Relaxation(problem, problem.uncertainty.highest, complete=True).program()
    fixed = np.full(len(program.columns), np.nan)
    fixed[: len(problem.x)] = given[built.layout.x]
    solution = solve_with_highs(
        program.with_bounds(~np.isnan(fixed), fixed, fixed), Goal(), Clock()
    )
    if solution.values is None:
        raise InputError(
            "The schedule on the network breaks an up or down time, the duration of an outage or "
            "one of your own constraints. n.jumuc.validate() lists breaches of the first two."
        )
    return solution.values[: len(problem.x)].round() + 0.0
