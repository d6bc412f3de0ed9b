"""What a user would run without the plugin: plain PyPSA, or Egret."""

from __future__ import annotations

import re
import subprocess
import time
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from cases import SHARED
from runner import APART, python_with

EGRET = SHARED / "peers" / "egret_peer.py"


def egret(start: str, cap: float) -> dict[str, Any]:
    """A deterministic week of RTS-GMLC without jobs, to 1 %, by its tight formulation on HiGHS."""
    python = python_with("egret", "pypsa", "highspy", "gridx-egret==0.6.2")
    command = [python, EGRET, f"2020-{start}", "--gap", "0.01", "--limit", str(cap)]
    output = subprocess.check_output(command, text=True, env=APART)
    said = dict(re.findall(r"^(wall|objective|bound|ended) +(.*)", output, re.MULTILINE))
    has_plan = re.fullmatch(r"[\d.]+", said["objective"])
    return {
        "condition": "optimal" if said["ended"] == "gap reached" else said["ended"],
        "seconds": float(said["wall"].split()[0]),
        "lower": float(said["bound"].split(",")[0]),
        "upper": float(said["objective"]) if has_plan else np.inf,
    }


def plain_pypsa(n: pypsa.Network, options: dict[str, Any], cap: float) -> dict[str, Any]:
    """The deterministic problem with native maintenance, the same rules and the same gap.

    It has no shedding or spill, which the forecast does not need, so it is a little smaller.
    """
    started, generators = time.monotonic(), n.generators
    jobs, units = generators.query("maintainable"), generators.query("committable")
    available = n.get_switchable_as_dense("Generator", "p_max_pu") * generators.p_nom
    penalty = _column(generators, "curtailment_cost")
    generators["marginal_cost"] -= penalty

    m = n.optimize.create_model(include_objective_constant=False)
    out = m["Generator-maintenance"].sel(name=jobs.index)
    m.add_constraints(out.sum("name") <= options["crews"], name="crews")
    if len(units):
        status, factor = m["Generator-status"], options["reserve_factor"]
        m.add_constraints(status.sel(name=jobs.index) + out <= 1, name="off")
        uncertain = generators.forecast_error > 0
        need = factor * (n.loads_t.p_set.sum(axis=1) - available.loc[:, uncertain].sum(axis=1))
        need -= available.loc[:, ~uncertain & ~generators.committable].sum(axis=1)
        running = (status.sel(name=units.index) * xr.DataArray(units.p_nom)).sum("name")
        m.add_constraints(running >= xr.DataArray(need), name="reserve")
    # Without the constant of the curtailment cost, the relative gap would not be the same gap.
    cost = m.objective.expression + (available * penalty).sum(axis=None) * m.add_variables(1, 1)
    if "maintenance_reported_start" in jobs:
        reported = n.snapshots.get_indexer(jobs.maintenance_reported_start)
        shift = np.abs(np.arange(len(n.snapshots))[:, None] - reported)
        price = pd.DataFrame(shift, n.snapshots, jobs.index) * jobs.maintenance_shift_cost
        starts = m["Generator-maintenance_start"].sel(name=jobs.index)
        cost += (starts * xr.DataArray(price + jobs.maintenance_cost)).sum()
    m.add_objective(cost, overwrite=True)

    left = max(cap - (time.monotonic() - started), 1)
    limits = {"mip_rel_gap": options.get("gap", 0.002), "time_limit": left, "output_flag": False}
    _, condition = n.optimize.solve_model(solver_options=limits, io_api="direct")
    info = m.solver_model.getInfo()
    return {
        "condition": condition,
        "seconds": time.monotonic() - started,
        "lower": info.mip_dual_bound,
        "upper": info.objective_function_value,
    }


def secure_pypsa(n: pypsa.Network, options: dict[str, Any], cap: float) -> dict[str, Any]:
    """PyPSA's own N-1 dispatch, with shedding and spill as generators at our prices."""
    demand = n.loads_t.p_set.clip(lower=0).add_suffix(" shed")
    buses = n.loads.bus[n.loads_t.p_set.columns].to_numpy()
    n.add("Generator", demand.columns, bus=buses, p_nom=1, p_max_pu=demand, marginal_cost=3000)
    everywhere = {"bus": n.buses.index.to_numpy(), "p_nom": 1e5, "marginal_cost": 3000}
    n.add("Generator", n.buses.index + " spill", sign=-1, **everywhere)
    started = time.monotonic()
    _, condition = n.optimize.optimize_security_constrained(
        branch_outages=pd.Index([name for _, name in options["contingencies"]]),
        solver_options={"time_limit": cap, "output_flag": False},
    )
    return {"condition": condition, "seconds": time.monotonic() - started, "upper": n.objective}


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    return table.get(name, pd.Series(0.0, table.index)).fillna(0)


def plain_dispatch_seconds(n: pypsa.Network, status: pd.DataFrame) -> float:
    """One dispatch of a fixed commitment, as a linear program, model building included."""
    n = n.copy()
    least = status * n.generators.p_min_pu[status.columns]
    n.generators[["committable", "maintainable"]] = False
    # Ramps apply between hours in which the unit is on; a start or stop may jump.
    n.generators_t.p_max_pu[status.columns] = status
    n.generators_t.p_min_pu[status.columns] = least
    for ramp in ("ramp_limit_up", "ramp_limit_down"):
        limit = pd.DataFrame(1.0, status.index, status.columns) * n.generators[ramp][status.columns]
        n.generators_t[ramp][status.columns] = limit.where(status.diff() == 0, 1.0)
    started = time.monotonic()
    ending = n.optimize(include_objective_constant=False, log_to_console=False, io_api="direct")
    assert ending == ("ok", "optimal")
    return time.monotonic() - started
