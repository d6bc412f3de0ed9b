"""The same jobs through `maintenance()` in a plain `n.optimize()`, against the planner."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from typing import Any

import pypsa

import pypsa_jumuc
from soak.case import Case
from soak.draw.national import BEYOND_PLAIN_PYPSA

_RULES = ("maintenance", "crews", "max_unavailable", "reserve_factor", "cover_largest_unit")
_BEYOND_PYPSA = {"huge_rating", "no_circuits", *BEYOND_PLAIN_PYPSA}
_SLACKS = ["shedding", "spill"]


def applies(case: Case) -> bool:
    """PyPSA has no price on curtailment, and no guard against huge or tiny numbers."""
    plain = not (case.past_solved_by or case.user_rules or _BEYOND_PYPSA & set(case.features))
    priced = any("curtailment_cost" in asset.given for asset in case.assets)
    usual = case.money == case.power == 1 and case.weightings["objective"].all()
    return bool(case.jobs and plain and usual and not priced)


def judge(n: pypsa.Network, snapshots: Any, options: dict[str, Any]) -> Iterator[str]:
    """The planner may shed and spill, so it costs no more; and the same if it does neither."""
    rules, planned = {name: options[name] for name in _RULES if name in options}, n.copy()
    certain = {"load_budget": 0, "renewable_budget": 0, "gap": 1e-7, "progress": False}
    try:
        if planned.jumuc_optimize(snapshots, **rules, **certain)[1] != "optimal":
            return
        status, _ = n.optimize(
            snapshots,
            extra_functionality=pypsa_jumuc.maintenance(**rules),
            solver_options={"output_flag": False, "mip_rel_gap": 0},
            include_objective_constant=False,
        )
    except ValueError as error:
        if isinstance(error, pypsa_jumuc.InputError) or _is_pypsas(error):
            return  # We or PyPSA refuse this network by name.
        raise
    cost, ours = n.objective if status == "ok" else float("inf"), planned.objective
    tolerance, has_slack = 0.05 + 1e-6 * abs(ours), planned.jumuc.costs[_SLACKS].sum() > 1e-6
    if cost < ours - tolerance or (cost > ours + tolerance and not has_slack):
        yield f"With maintenance(), PyPSA's optimum is {cost:,.4f}, and the planner's {ours:,.4f}."
    if status == "ok" and len(breaches := n.jumuc.validate()):
        yield f"validate() objects to the plan of maintenance():\n{breaches.head().to_string()}"


def _is_pypsas(error: BaseException) -> bool:
    """Whether it was raised outside our two parts of the solve."""
    frames = traceback.extract_tb(error.__traceback__)
    return not {"_add_jobs", "_store", "optimize"} & {frame.name for frame in frames}
