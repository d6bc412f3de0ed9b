"""A schedule and the dispatch of one scenario, in the network's terms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.mip.linear_model import ABSENT, present, values_at
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.dispatch import SLACKS
from pypsa_jumuc.model.outputs import Tables, output_tables
from pypsa_jumuc.model.security import binding_contingencies
from pypsa_jumuc.robust.record import Assessed
from pypsa_jumuc.robust.subproblem.redispatch import Redispatch
from pypsa_jumuc.rules import single_circuits
from pypsa_jumuc.rules.job_columns import RUNNING, SKIP, START, by_job, keys, of_assets
from pypsa_jumuc.study.assets import Assets


@dataclass(frozen=True)
class Solved:
    """For the study's snapshots."""

    tables: Tables
    costs: dict[str, float]
    limit_prices: dict[str, float]
    """Of the global constraints."""
    contingencies: list[dict[str, Any]]
    """Those that bind, with the snapshot's position."""


class SolutionWriter:
    def __init__(self, built: BuiltModel, schedule: Assessed) -> None:
        self._built, self._x = built, schedule.x
        self._redispatch = Redispatch(built.reduction, schedule.x, schedule.model)

    def write(self, scenario: np.ndarray) -> Solved:
        built = self._built
        m, layout = built.model, built.layout
        dispatch = self._redispatch(scenario)
        solution, prices = np.zeros(m.shape[1]), np.zeros(m.shape[0])
        solution[layout.x], solution[layout.y] = self._x, dispatch.y
        solution[layout.xi[layout.xi != ABSENT]] = scenario[layout.xi != ABSENT]
        prices[layout.rows] = dispatch.prices
        limits = built.study.network.c["GlobalConstraint"].static.index
        return Solved(
            output_tables(built, solution, prices, realised(built, scenario)["Load"]),
            _costs(built, solution, dispatch.cost),
            {name: float(prices[m.all_rows(f"GlobalConstraint-{name}")].sum()) for name in limits},
            self._binding(values_at(solution, built.grid.labels(m, "s"))),
        )

    def _binding(self, flow: np.ndarray) -> list[dict[str, Any]]:
        limits = self._built.problem.grid
        if limits is None or limits.security is None:
            return []
        return list(binding_contingencies(self._built.grid, limits.security, self._x, flow))


def _costs(built: BuiltModel, solution: np.ndarray, total: float) -> dict[str, float]:
    m, jobs = built.model, built.study.jobs

    def spent(*variables: str) -> float:
        labels = np.unique(m.all_labels(*variables))
        return float(m.cost[labels] @ solution[labels])

    # Running at the minimum is decided ahead, so its cost counts as commitment.
    running = np.zeros(len(solution) + 1)
    running[:-1] = solution
    lost = by_job(m, jobs, lambda job: job.loss) * values_at(
        solution, m.labels(RUNNING, keys(jobs))
    )
    np.subtract.at(running, of_assets(jobs, m.labels, "status"), lost)
    at_minimum = 0.0
    for component in UNITS:
        units = Assets(built.study, component)
        units = units.where(units.flag("committable"))
        on, output = (m.labels(f"{component}-{v}", units.names) for v in ("status", "p"))
        least = units.limits("p")[0].clip(min=0)
        at_minimum += float((values_at(m.cost, output) * least * running[on]).sum())

    switches = [f"{c}-{v}" for c in UNITS for v in ("status", "start_up", "shut_down")]
    starts = [f"{job.component}-maintenance_start" for job in jobs]
    ahead = {
        "maintenance": spent(START, SKIP, "Job-begun", *set(starts)),
        "commitment": spent(*switches) + at_minimum,
    }
    slacks = {word: spent(variable) for word, variable in SLACKS.items()}
    lost_load = present(m.labels("Generator-p", built.study.accreditation.shedding.index))
    slacks["shedding"] += float(m.cost[lost_load] @ solution[lost_load])
    if built.study.contingencies:
        slacks["single_circuit"] = spent(single_circuits.FLOW)
    dispatch = total - sum(ahead.values()) - sum(slacks.values())
    return {**ahead, "dispatch": dispatch, **slacks, "total": total}


def realised(built: BuiltModel, scenario: np.ndarray) -> dict[str, pd.DataFrame]:
    """The loads and the availability, in MW, of a scenario."""
    shares = scenario.reshape(built.problem.uncertainty.net_load.shape)
    tables, first = {}, 0
    for component, forecast in built.study.forecasts.items():
        names = forecast.uncertain
        up, down = np.moveaxis(shares[:, first : first + len(names)], -1, 0)
        change = forecast.up[names] * up + forecast.down[names] * down
        tables[component] = forecast.value + change.reindex(
            columns=forecast.value.columns, fill_value=0.0
        )
        first += len(names)
    return tables
