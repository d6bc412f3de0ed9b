"""Puts the outcome of a run onto the user's network, all at once or not at all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import internals
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import OUR_OUTPUTS, SIZES, UNITS
from pypsa_jumuc.jobs import Starts
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.compact import SCHEDULE
from pypsa_jumuc.model.outputs import WATER_VALUE, Tables
from pypsa_jumuc.model.solution import SolutionWriter, realised
from pypsa_jumuc.results import fingerprint, record
from pypsa_jumuc.results.shedding import find_shedding
from pypsa_jumuc.robust.bounds import Bounds, Ending
from pypsa_jumuc.robust.record import Assessed
from pypsa_jumuc.study.forecasts import BUDGET_OPTIONS
from pypsa_jumuc.study.network import scenarios_of
from pypsa_jumuc.study.study import Study

_BOUNDS = ("lower_bound", "calendar_lower_bound", "upper_bound", "worst_case_cost", "master_value")
_GAINS = ("lower_gain", "upper_gain")


@dataclass(frozen=True)
class Plan:
    """One schedule with its dispatches, for the study's snapshots and apart from any model."""

    forecast: Tables
    worst: Tables
    """The dispatch of the worst scenario, with its `p_set` and `p_max_pu`."""
    costs: dict[str, float]
    limit_prices: dict[str, dict[str, float]]
    """Of the global constraints, by scenario."""
    starts: dict[str, np.ndarray]
    shedding: pd.DataFrame
    contingencies: list[dict[str, Any]] = field(default_factory=list)
    """Those that bind, with the snapshot's position."""
    pieces: list[dict[str, Any]] = field(default_factory=list)
    """What a re-plan needs to keep each piece of a long horizon: see `decomposition/kept.py`."""


@dataclass(frozen=True)
class Result:
    """A plan, and the run that found it."""

    plan: Plan
    ending: Ending
    bounds: Bounds


def read_plan(built: BuiltModel, schedule: Assessed) -> Plan:
    writer, scenario = SolutionWriter(built, schedule), schedule.worst.scenario
    worst = writer.write(scenario)
    forecast = writer.write(0 * scenario) if scenario.any() else worst
    dispatch = {key: table for key, table in worst.tables.items() if key[1] not in SCHEDULE}
    return Plan(
        forecast=forecast.tables,
        worst=dispatch | _inputs_of_scenario(built, scenario),
        costs=worst.costs,
        limit_prices={"forecast": forecast.limit_prices, "worst case": worst.limit_prices},
        starts=built.starts(schedule.x),
        shedding=find_shedding(built.study, worst),
        contingencies=[
            row | {"scenario": name}
            for name, solved in (("forecast", forecast), ("worst case", worst))
            for row in solved.contingencies
        ],
    )


def write_plan(n: pypsa.Network, study: Study, result: Result, clock: Clock) -> None:
    figures = result.bounds.figures(result.ending, result.plan.costs["total"])
    plan, ending = _in_currency(result.plan, figures, study.money)
    positions = study.snapshots.get_indexer(plan.shedding.snapshot)
    stored = record.new(n, study, plan.starts) | ending
    stored["limit_prices"] = plan.limit_prices["worst case"]
    stored["sizes"] = "optimal" if values.has_optimal_sizes(n) else "given"
    stored["costs"], stored["contingencies"] = plan.costs, plan.contingencies
    stored["made"] = {"date": date.today().isoformat(), "version": version("pypsa-jumuc")}
    parts = [study.snapshots[piece["first"] : piece["end"]] for piece in plan.pieces]
    digests = fingerprint.digests_by_part(n, parts, stored["inputs"])
    stored["pieces"] = [p | {"inputs": own} for p, own in zip(plan.pieces, digests, strict=True)]
    stored["shedding"] = plan.shedding.assign(snapshot=positions).to_dict("records")
    tables = _cleared_outputs(n, study.snapshots)
    tables |= {key: _merged(n, key, table) for key, table in plan.forecast.items()}
    for (component, attribute), table in plan.worst.items():
        if table.size:
            merged = _merged(n, (component, attribute), table)
            tables[component, record.WORST_CASE + attribute] = merged

    # Nothing below can fail, so the network is never left half written.
    _drop_worst_case(n)
    for component, size in SIZES.items():
        n.c[component].static[f"{size}_opt"] = study.network.c[component].static[size]
    for name, price in plan.limit_prices["forecast"].items():
        n.c["GlobalConstraint"].static.loc[name, "mu"] = price
    for (component, attribute), table in tables.items():
        n.c[component].dynamic[attribute] = table
    internals.set_objective(n, float(stored["summary"]["upper_bound"]))
    stored["outputs"] = fingerprint.output_digest(n)
    stored["summary"] = stored["summary"] | {"runtime": clock.elapsed}
    stored["phases"] = dict(clock.phases)
    n.meta = {**n.meta, record.KEY: record.to_json(stored)}


def stored_tables(n: pypsa.Network, study: Study) -> tuple[Tables, Tables]:
    """The forecast and the worst scenario of the stored plan, as a `Plan` of the study has them."""
    forecast, worst = {}, {}
    for c in n.components.values():
        for attribute, table in ((a, table) for a, table in c.dynamic.items() if table.size):
            plain = attribute.removeprefix(record.WORST_CASE)
            unit = study.money if _is_price((c.name, plain)) else 1.0
            if plain != attribute:
                worst[c.name, plain] = table.loc[study.snapshots] / unit
            elif _is_output(c, attribute) and not attribute.startswith("maintenance"):
                forecast[c.name, plain] = record.output(n, c.name, plain, study.snapshots) / unit
        if c.name in UNITS and len(c.static):  # Files leave out a unit that is always on.
            forecast[c.name, "status"] = record.output(n, c.name, "status", study.snapshots)
    return forecast, worst


def with_stored_prices(plan: Plan, n: pypsa.Network, study: Study) -> Plan:
    """Of stored energy and of the global constraints, which a piece alone cannot tell."""
    water = {
        key: table for key, table in stored_tables(n, study)[1].items() if key[1] == WATER_VALUE
    }
    prices = {name: price / study.money for name, price in record.read(n)["limit_prices"].items()}
    return replace(
        plan,
        forecast=plan.forecast | water,
        worst=plan.worst | water,
        limit_prices=dict.fromkeys(plan.limit_prices, prices),
    )


def write_calendar(n: pypsa.Network, before: pypsa.Network, study: Study, starts: Starts) -> None:
    """Records the calendar of a plain `n.optimize()`. `before` is the network ahead of that."""
    stored = record.new(before, study, starts)
    stored["options"] |= dict.fromkeys([*BUDGET_OPTIONS.values(), "spill_cost"])
    _drop_worst_case(n)
    planned = {
        (job.component, name) for job in study.jobs for name in ("maintenance", "maintenance_start")
    }
    for c in n.components.values():
        for attribute in set(OUR_OUTPUTS).intersection(c.dynamic):
            is_pypsas = attribute == "spill" and c.name == "StorageUnit"
            if not is_pypsas and (c.name, attribute) not in planned and c.dynamic[attribute].size:
                c.dynamic[attribute].loc[study.snapshots] = 0.0
    digests = [
        {"inputs": fingerprint.input_digests(one), "outputs": fingerprint.output_digest(one)}
        for one in scenarios_of(n).values()
    ]
    stored |= digests[0] | {"other_scenarios": digests[1:]}
    n.meta = {**n.meta, record.KEY: record.to_json(stored)}


def _drop_worst_case(n: pypsa.Network) -> None:
    for c in n.components.values():
        for attribute in [key for key in c.dynamic if key.startswith(record.WORST_CASE)]:
            del c.dynamic[attribute]


def _is_price(series: tuple[str, str]) -> bool:
    return series[1] in ("marginal_price", WATER_VALUE)


def _is_output(c: Any, attribute: str) -> bool:
    declared = c.defaults["status"].get(attribute)
    return declared == "Output" or (declared is None and attribute in OUR_OUTPUTS)


def _in_currency(plan: Plan, ending: dict[str, Any], money: float) -> tuple[Plan, dict[str, Any]]:
    def converted(figures: dict[Any, Any], is_money: Callable[[Any], bool]) -> dict[Any, Any]:
        return {key: value * money if is_money(key) else value for key, value in figures.items()}

    plan = replace(
        plan,
        forecast=converted(plan.forecast, _is_price),
        worst=converted(plan.worst, _is_price),
        costs=converted(plan.costs, bool),
        limit_prices={
            name: converted(own, lambda _: True) for name, own in plan.limit_prices.items()
        },
    )
    steps = [converted(step, _BOUNDS.__contains__) for step in ending["iterations"]]
    summary = converted(ending["summary"], _BOUNDS.__contains__)
    efforts = [converted(effort, _GAINS.__contains__) for effort in ending["efforts"]]
    return plan, ending | {"summary": summary, "iterations": steps, "efforts": efforts}


def _inputs_of_scenario(built: BuiltModel, scenario: np.ndarray) -> Tables:
    study, megawatts = built.study, realised(built, scenario)
    loads, sources = study.loads.uncertain, study.sources.uncertain
    size = study.network.c["Generator"].static.p_nom[sources]
    given = values.dense(study.network, "Generator", "p_max_pu", study.snapshots, sources)
    per_unit = (megawatts["Generator"][sources] / size).fillna(given)
    return {
        ("Load", "p_set"): megawatts["Load"][loads],
        ("Generator", "p_max_pu"): per_unit,
    }


def _cleared_outputs(n: pypsa.Network, snapshots: pd.Index) -> Tables:
    """Results outside the planned snapshots stay; nothing old survives inside them."""
    tables = {}
    for c in n.components.values():
        for attribute in [key for key, table in c.dynamic.items() if table.size]:
            if _is_output(c, attribute):
                table = c.dynamic[attribute].astype(float).reindex(n.snapshots, fill_value=0.0)
                table.loc[snapshots] = 0.0
                tables[c.name, attribute] = (
                    table.iloc[:, :0] if len(snapshots) == len(table) else table
                )
    return tables


def _merged(n: pypsa.Network, key: tuple[str, str], table: pd.DataFrame) -> pd.DataFrame:
    """`table` within what the network has for its other snapshots; 0 in those never solved."""
    component, attribute = key
    if len(table) == len(n.snapshots):
        return table.set_axis(n.snapshots)
    if attribute in ("p_set", "p_max_pu"):
        whole = values.dense(n, component, attribute, n.snapshots, table.columns)
    else:
        # Files leave out a unit that is always on.
        is_status = attribute == "status" and component in UNITS
        whole = values.result(n, component, attribute, float(is_status and n.is_solved))
        whole = whole.reindex(columns=table.columns).fillna(0.0)
        if is_status:
            static = n.c[component].static
            whole.loc[:, static.active.to_numpy(bool) & ~static.committable.to_numpy(bool)] = 1.0
    whole.loc[table.index] = table.to_numpy()
    return whole
