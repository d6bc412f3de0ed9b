"""A second opinion from plain PyPSA, on one schedule in one scenario. It checks the referee too."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd
import pypsa

from soak.case import BRANCHES, UNITS, Asset, Case
from soak.draw.national import BEYOND_PLAIN_PYPSA
from soak.network import build_network, extra_functionality
from soak.referee.before import as_it_starts
from soak.referee.calendars import Calendar
from soak.referee.corners import Scenario, forecast
from soak.referee.program import Key
from soak.referee.shedding import default_shedding_cost, spill_cost

_BEYOND_PYPSA = {"max_bus_angle", "max_unserved_energy", "contingencies"}


def can_state(case: Case) -> bool:
    return not (
        case.past_solved_by
        or BEYOND_PLAIN_PYPSA & set(case.features)
        or not case.weightings["objective"].all()
        or _BEYOND_PYPSA & set(case.options)
        or any(rule.needs_plugin for rule in case.user_rules)
        or any(job.asset.component in (*BRANCHES, "Store") for job in case.jobs)
    )


def with_slacks(case: Case) -> Case:
    """Without jobs, and with shedding and spill as generators."""
    plain = replace(case, assets=list(case.assets), jobs=[], jobs_in_table=False)
    for load in case.active("Load"):
        most = np.array([max(forecast(load, t), 0) for t in range(case.length)])
        price = load.given.get("shedding_cost", default_shedding_cost(case))
        shed = {"p_nom": 1, "p_max_pu": most, "marginal_cost": price}
        plain.add("Generator", f"{load.name} shed", bus=load["bus"], **shed)
    for bus in case.active("Bus"):
        spill = {"p_nom": 1e5, "sign": -1, "marginal_cost": spill_cost(case)}
        plain.add("Generator", f"{bus.name} spill", bus=bus.name, **spill)
    return plain


def _realised(case: Case, asset: Asset, calendar: Calendar, scenario: Scenario) -> Asset:
    """With the scenario and the outages in its series, and curtailment as a discount."""
    given, times = dict(as_it_starts(case, asset, {}).given), range(case.length)

    def realised() -> np.ndarray:
        return np.array(
            [scenario.get(("realised", asset.name, t), forecast(asset, t)) for t in times]
        )

    if asset.component == "Load":
        given["p_set"] = realised()
    elif asset.component in (*UNITS, "StorageUnit"):
        if ("realised", asset.name, case.window[0]) in scenario and asset["p_nom"]:
            given["p_max_pu"] = realised() / asset["p_nom"]
        left = np.array([calendar.left(asset, t) for t in times])
        given["p_max_pu"] = left * given.get("p_max_pu", 1)
        given["p_min_pu"] = left * asset["p_min_pu"]
        if np.any(asset["curtailment_cost"]):
            given["marginal_cost"] = asset["marginal_cost"] - asset["curtailment_cost"]
    return Asset(asset.component, asset.name, given)


def plain_cost(
    case: Case, calendar: Calendar, commitment: dict[Key, float], scenario: Scenario
) -> float:
    """Without the calendar's own cost."""
    # PyPSA would give a line without circuits an infinite reactance.
    there = [asset for asset in case.assets if asset.is_there or not asset["active"]]
    then = replace(case, assets=[_realised(case, a, calendar, scenario) for a in there])

    def rules(n: pypsa.Network, snapshots: pd.Index) -> None:
        extra_functionality(case, n, snapshots)
        for component in {unit.component for unit in case.committable()}:
            for attribute in ("status", "start_up", "shut_down"):
                variable = n.model[f"{component}-{attribute}"]
                names = variable.indexes["name"]
                given = [[commitment[attribute, name, t] for name in names] for t in case.window]
                n.model.add_constraints(variable == pd.DataFrame(given, snapshots, names))

    n = build_network(with_slacks(then))
    m = n.optimize.create_model(n.snapshots[case.window], include_objective_constant=False)
    rules(n, n.snapshots[case.window])
    status, _ = m.solve("highs", output_flag=False, mip_rel_gap=0, time_limit=120, progress=False)
    if status != "ok":
        return inf
    return m.objective.value + sum(
        unit.at("curtailment_cost", t) * forecast(unit, t) * case.weightings["objective"][t]
        for unit in then.active("Generator")
        for t in case.window
        if unit.at("curtailment_cost", t)
    )
