"""What a PyPSA user would run without the plugin."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr


def plain_pypsa(n: pypsa.Network, crews: int, reserve_factor: float, cap: float) -> dict[str, Any]:
    """The deterministic problem with native maintenance and the same rules, to a gap of 0.2 %.

    It has no shedding or spill, which the forecast does not need, so it is a little smaller.
    """
    started = time.monotonic()
    units = n.generators.query("committable")
    jobs, wind = units.query("maintainable"), n.generators.query("not committable")
    available = n.generators_t.p_max_pu[wind.index] * wind.p_nom
    n.generators.loc[wind.index, "marginal_cost"] -= wind.curtailment_cost

    m = n.optimize.create_model(include_objective_constant=False)
    status, out = m["Generator-status"], m["Generator-maintenance"].sel(name=jobs.index)
    m.add_constraints(status.sel(name=jobs.index) + out <= 1, name="off")
    m.add_constraints(out.sum("name") <= crews, name="crews")
    net_load = xr.DataArray(n.loads_t.p_set.sum(axis=1) - available.sum(axis=1))
    running = (status.sel(name=units.index) * xr.DataArray(units.p_nom)).sum("name")
    m.add_constraints(running >= reserve_factor * net_load, name="reserve")
    reported = n.snapshots.get_indexer(jobs.maintenance_reported_start)
    shift = pd.DataFrame(
        np.abs(np.arange(len(n.snapshots))[:, None] - reported), n.snapshots, jobs.index
    )
    cost = xr.DataArray(shift * jobs.maintenance_shift_cost + jobs.maintenance_cost)
    starts = (m["Generator-maintenance_start"].sel(name=jobs.index) * cost).sum()
    # Without the constant of the curtailment cost, the relative gap would not be the same gap.
    constant = (available * wind.curtailment_cost).sum(axis=None)
    one = m.add_variables(1, 1, name="one")
    m.add_objective(m.objective.expression + starts + constant * one, overwrite=True)

    left = max(cap - (time.monotonic() - started), 1)
    options = {"mip_rel_gap": 0.002, "time_limit": left, "output_flag": False}
    _, condition = n.optimize.solve_model(solver_options=options, io_api="direct")
    info = m.solver_model.getInfo()
    return {
        "condition": condition,
        "seconds": time.monotonic() - started,
        "lower": info.mip_dual_bound,
        "upper": info.objective_function_value,
    }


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
