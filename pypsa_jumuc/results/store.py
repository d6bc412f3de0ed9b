"""Puts the outcome of a run onto the user's network, all at once or not at all."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.build import BuiltModel
from pypsa_jumuc.model.solution import SolutionWriter, Tables, realised
from pypsa_jumuc.results import fingerprint, record
from pypsa_jumuc.results.shedding import find_shedding
from pypsa_jumuc.robust.iccg import Outcome
from pypsa_jumuc.robust.problem import relative_gap
from pypsa_jumuc.robust.solving.clock import Clock

_SHARED_BY_SCENARIOS = ("status", "start_up", "shut_down", "maintenance", "maintenance_start")


def store_outcome(
    n: pypsa.Network, built: BuiltModel, outcome: Outcome, had_history: bool, clock: Clock
) -> None:
    best, study, solved = outcome.best, built.study, built.network
    assert best is not None
    writer = SolutionWriter(built, best.x)
    worst, costs = writer.write_required(best.worst.scenario)
    shedding = find_shedding(solved, study.snapshots)
    forecast = worst
    if best.worst.scenario.any():
        forecast, _ = writer.write_required(0 * best.worst.scenario)
    tables = forecast | _worst_case_tables(built, worst, best.worst.scenario)

    upper = best.upper
    stored: dict[str, Any] = {
        "format_version": record.FORMAT_VERSION,
        "condition": outcome.condition,
        "reason": outcome.reason,
        "options": _stored_options(n, study),
        "had_history": had_history,
        "summary": {
            "lower_bound": outcome.lower,
            "upper_bound": upper,
            "worst_case_cost": best.worst.cost,
            "gap": relative_gap(outcome.lower, upper),
            "certified": bool(study.options.certify and np.isfinite(upper)),
            "iterations": len(outcome.steps),
        },
        "costs": costs,
        "schedule": _events(study, forecast),
        "iterations": outcome.steps,
        "shedding": shedding.assign(
            snapshot=study.snapshots.get_indexer(shedding.snapshot)
        ).to_dict("records"),
        "inputs": fingerprint.input_digests(n),
    }

    # Nothing below can fail, so the network is never left half written.
    for c in n.components.values():
        for attribute in [key for key in c.dynamic if key.startswith(record.WORST_CASE)]:
            del c.dynamic[attribute]
        for attribute in c.static.columns.intersection(
            ["p_nom_opt", "s_nom_opt", "e_nom_opt", "mu"]
        ):
            c.static[attribute] = solved.c[c.name].static[attribute]
    for (component, attribute), table in tables.items():
        n.c[component].dynamic[attribute] = table
    n._model, n._objective, n._objective_constant = None, float(upper), 0.0
    stored["outputs"] = fingerprint.output_digest(n)
    stored["summary"]["runtime"] = clock.elapsed
    stored["phases"] = dict(clock.phases)
    n.meta = {**n.meta, record.KEY: record.to_json(stored)}


def _worst_case_tables(built: BuiltModel, worst: Tables, scenario: np.ndarray) -> Tables:
    n, study, megawatts = built.network, built.study, realised(built, scenario)
    tables = {key: table for key, table in worst.items() if key[1] not in _SHARED_BY_SCENARIOS}
    for component, attribute in (("Load", "p_set"), ("Generator", "p_max_pu")):
        names = study.forecasts[component].uncertain
        size = n.c[component].static.p_nom[names] if component == "Generator" else 1.0
        table = n.get_switchable_as_dense(component, attribute)[names].astype(float)
        table.update(megawatts[component][names] / size)
        tables[component, attribute] = table
    return {(c, record.WORST_CASE + a): table for (c, a), table in tables.items() if table.size}


def _stored_options(n: pypsa.Network, study: Study) -> dict[str, Any]:
    def compact(series: np.ndarray | None) -> Any:
        return series if series is None or np.ptp(series) else series[0]

    options, whole = study.options, len(study.snapshots) == len(n.snapshots)
    plain = ("maintenance", "max_bus_angle", "method", "gap", "certify", "solver_name")
    return {
        "snapshots": None if whole else n.snapshots.get_indexer(study.snapshots),
        "load_budget": compact(study.loads.budget),
        "renewable_budget": compact(study.sources.budget),
        "crews": compact(study.crews),
        "reserve_factor": compact(study.reserve_factor),
        "spill_cost": study.spill_cost,
        "extra_functionality": options.extra_functionality is not None,
        **{name: getattr(options, name) for name in plain},
    }


def _events(study: Study, tables: Tables) -> list[dict[str, Any]]:
    """Times are positions among the planned snapshots."""
    events = []
    for job in study.jobs:
        starts: pd.Series = tables[job.component, "maintenance_start"].loc[
            study.snapshots, job.name
        ]
        for count, start in enumerate(np.flatnonzero(starts > 0.5)):
            reported = job.reported if count == 0 else None
            shift = np.nan if reported is None else study.shift_hours(job)[start]
            events.append(
                {
                    "component": job.component,
                    "name": job.name,
                    "start": start,
                    "end": job.end[start],
                    "reported_start": reported,
                    "shift_hours": shift,
                    "cost": job.cost[start] + job.shift_cost * abs(np.nan_to_num(shift)),
                }
            )
    return events
