"""From a study and its division to the stored plan of the whole horizon."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition import kept
from pypsa_jumuc.decomposition.benders_cuts import Cut
from pypsa_jumuc.decomposition.boundaries import Boundary, UnitBoundary
from pypsa_jumuc.decomposition.division import Division
from pypsa_jumuc.decomposition.horizon import Horizon, Subhorizon
from pypsa_jumuc.decomposition.loop import DecompositionLoop
from pypsa_jumuc.decomposition.tasks import PiecePlan
from pypsa_jumuc.decomposition.upper import JoinedPlan
from pypsa_jumuc.execution.checkpoint import Checkpoint
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model.outputs import WATER_VALUE, Tables
from pypsa_jumuc.results import shedding
from pypsa_jumuc.results.store import Plan, Result
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.scheduling.coarse import Allocation
from pypsa_jumuc.scheduling.program import PricedCalendar
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

# Joining and storing take about this many times as long as reading the study took.
_STORING_SHARE = 2.0


def horizon_of(study: Study, division: Division, state: RunState) -> Horizon:
    kinds = (PricedCalendar, Cut, PiecePlan, Boundary, UnitBoundary, Allocation)
    may_change = ("gap", "time_limit", "max_iterations", "pieces")
    checkpoint = Checkpoint(study, study.options.checkpoint, kinds, may_change)
    return Horizon(study, division, checkpoint, state)


def keeping_time_to_store(clock: Clock) -> Clock:
    """And for the pieces that hand in their plan after the deadline."""
    late = min(tuning.ASSESSING_SECONDS, 2 * tuning.OVERTIME_SHARE * clock.remaining)
    storing = min(_STORING_SHARE * clock.phases["read"], clock.remaining / 10)
    return clock.keeping_back(storing + late)


def plan_in_pieces(
    study: Study, division: Division, clock: Clock, state: RunState
) -> Result | Ending:
    """An ending alone says why there is no plan."""
    horizon = horizon_of(study, division, state)
    state.paths["pieces"] += len(horizon.spans)
    loop = DecompositionLoop(horizon, keeping_time_to_store(clock))
    ending = loop.run()
    if (best := loop.best) is None:
        return ending
    return Result(joined(horizon, best), ending, loop.bounds)


def joined(horizon: Horizon, year: JoinedPlan) -> Plan:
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
    # A piece's own prices are those of its fixed levels and shares, and say little.
    water_values: Tables = {}
    limit_prices: dict[str, float] = {}
    if horizon.sharing and year.allocation:
        limit_prices = horizon.sharing.limit_prices(year.allocation)
        for component, table in year.allocation.water_values.items():
            if (key := (component, WATER_VALUE)) in forecast:
                own = pd.DataFrame(table, *Assets(study, component).coords)
                water_values[key] = own.reindex(columns=forecast[key].columns, fill_value=0.0)
    worst = _stacked(study, {span: piece.worst for span, piece in pieces.items()})
    return Plan(
        forecast=forecast | water_values | _outage_tables(study, starts),
        worst=worst | water_values,
        costs=costs,
        limit_prices=dict.fromkeys(("forecast", "worst case"), limit_prices),
        starts=starts,
        shedding=pd.DataFrame(shed, columns=shedding.COLUMNS),
        contingencies=[
            row | {"snapshot": first + row["snapshot"]}
            for (first, _), piece in pieces.items()
            for row in piece.contingencies
        ],
        pieces=kept.as_stored(study, pieces, year.boundaries),
    )


def _stacked(study: Study, parts: dict[Subhorizon, Tables]) -> Tables:
    """A series that a piece has no need of is zero there."""
    columns: dict[tuple[str, str], pd.Index] = {}
    for key, table in (item for tables in parts.values() for item in tables.items()):
        columns[key] = columns.get(key, table.columns).union(table.columns, sort=False)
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
