"""The pieces' plans as one plan of the whole horizon."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.outputs import Tables
from pypsa_jumuc.results import shedding
from pypsa_jumuc.results.store import Plan
from pypsa_jumuc.runs.year.horizon import Horizon, Span
from pypsa_jumuc.runs.year.upper import YearPlan


def joined(horizon: Horizon, year: YearPlan) -> Plan:
    study, pieces = horizon.study, year.pieces
    starts = horizon.rules.starts.by_job(year.calendar.starts)
    costs = dict(pd.DataFrame([piece.costs for piece in pieces.values()]).sum())
    costs |= {"maintenance": year.calendar.cost, "total": year.worst_case_cost}
    shed = [
        row | {"snapshot": study.snapshots[first + row["snapshot"]]}
        for (first, _), piece in pieces.items()
        for row in piece.shedding
    ]
    forecast = _stacked(study, {span: piece.forecast for span, piece in pieces.items()})
    return Plan(
        forecast=forecast | _outage_tables(study, starts),
        worst=_stacked(study, {span: piece.worst for span, piece in pieces.items()}),
        costs=costs,
        limit_prices={},
        starts=starts,
        shedding=pd.DataFrame(shed, columns=shedding.COLUMNS),
        contingencies=[
            row | {"snapshot": first + row["snapshot"]}
            for (first, _), piece in pieces.items()
            for row in piece.contingencies
        ],
    )


def _stacked(study: Study, parts: dict[Span, Tables]) -> Tables:
    """A series that a piece has no need of is zero there."""
    columns = {key: table.columns for tables in parts.values() for key, table in tables.items()}
    whole = {key: np.zeros((len(study.snapshots), len(names))) for key, names in columns.items()}
    for span, tables in parts.items():
        for key, table in tables.items():
            whole[key][slice(*span)] = table.reindex(columns=columns[key], fill_value=0.0)
    return {key: pd.DataFrame(whole[key], study.snapshots, columns[key]) for key in whole}


def _outage_tables(study: Study, starts: dict[str, np.ndarray]) -> Tables:
    tables = {
        (job.component, attribute): pd.DataFrame(
            0.0, study.snapshots, study.network.c[job.component].static.index
        )
        for job in study.jobs
        for attribute in ("maintenance", "maintenance_start")
    }
    for job in study.jobs:
        for start in starts[job.key]:
            tables[job.component, "maintenance"].loc[job.covered(start), job.name] = 1.0
            if not job.in_progress:
                tables[job.component, "maintenance_start"].loc[study.snapshots[start], job.name] = (
                    1.0
                )
    return tables
