"""One measurement in a process of its own: `python measure.py KIND CASE CAP` prints JSON."""

from __future__ import annotations

import json
import logging
import resource
import sys
import time
import warnings
from typing import Any

import pandas as pd
import pypsa
from baselines import plain_dispatch_seconds, plain_pypsa
from cases import CASES, RULES, SHARED, recorded

from pypsa_jumuc.inputs.study import read_study
from pypsa_jumuc.model.build import build_model
from pypsa_jumuc.model.given_schedule import first_stage_values, read_schedule
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.subproblem.certificate import Certificate

_CERTAIN = {"load_budget": 0, "renewable_budget": 0}
_PAPER = {"accelerate": False, "certify": False}
PLANS = {
    "robust": {},
    "deterministic": _CERTAIN,
    "robust-1%": {"gap": 0.01},
    "robust-reported": {"maintenance": "reported"},
    "deterministic-reported": {"maintenance": "reported", **_CERTAIN},
    "B-iccg": {**_PAPER, "master_gap": 0.001, "master_gap_factor": 0.9},
    "B-ccg": {**_PAPER, "method": "ccg"},
}


def plan(kind: str, case: str, cap: float, save: str | None) -> dict[str, Any]:
    n, options = CASES[case]()
    started = time.monotonic()
    status, condition = n.jumuc_optimize(**options | PLANS[kind], time_limit=cap)
    result = {"condition": condition, "seconds": time.monotonic() - started}
    if status == "ok":
        assert n.jumuc.validate().empty
        summary, schedule = n.jumuc.summary, n.jumuc.schedule
        result |= {"lower": summary.lower_bound, "upper": summary.upper_bound}
        result |= {"found": summary.worst_case_cost, **n.meta["jumuc"]["phases"]}
        result["starts"] = " ".join(map(str, n.snapshots.get_indexer(schedule.start) + 1))
        if save:
            n.export_to_netcdf(save)
    return result


def missed_worst_case() -> dict[str, Any]:
    n = recorded(51)
    status = pd.read_csv(SHARED / "cases" / "missed-worst-case" / "status.csv", index_col=0)
    n.generators_t.status = status = status.set_axis(n.snapshots).astype(float)
    dispatch = plain_dispatch_seconds(n, status)
    n.generators_t.maintenance = pd.DataFrame(0.0, n.snapshots, ["G8", "G10", "G24"])
    for column, (first, hours) in enumerate([(4, 12), (49, 12), (144, 24)]):
        n.generators_t.maintenance.iloc[first : first + hours, column] = 1
    result = n.jumuc.assess()
    return {**result.to_dict(), "dispatch": dispatch, "dispatches": result.runtime / dispatch}


def assess(path: str, cap: float) -> dict[str, Any]:
    return pypsa.Network(path).jumuc.assess(gap=0.005, time_limit=cap).to_dict()


def out_of_sample(path: str) -> dict[str, Any]:
    n, budgets = pypsa.Network(path), {"load_budget": None, "renewable_budget": None}
    names = n.generators.query("committable").index
    dispatch = plain_dispatch_seconds(
        n, n.generators_t.status.reindex(columns=names, fill_value=1.0)
    )
    started = time.monotonic()
    normal = n.jumuc.simulate(200, seed=1, distribution="normal", **budgets).summary
    per_sample = (time.monotonic() - started) / 200
    worst = n.jumuc.assess(**budgets)
    return {**normal.to_dict(), **worst.to_dict(), "dispatches_per_sample": per_sample / dispatch}


def growth(hours: int) -> dict[str, Any]:
    """Building, searching and certifying a schedule with every unit on."""
    n = recorded(48, hours)
    n.generators["maintainable"] = False
    n.generators_t.status = pd.DataFrame(1.0, n.snapshots, n.generators.query("committable").index)
    before, clock = _peak_megabytes(), Clock()
    with clock.phase("build"):
        built = build_model(n.copy(), read_study(n, {}))
        x, problem = first_stage_values(built, read_schedule(n, n.snapshots)), built.reduced
    certificate = Certificate(problem, x, clock)
    certificate.tighten(0.002, clock)
    gap = certificate.upper / certificate.worst.cost - 1
    return {**clock.phases, "gap": gap, "added_MB": _peak_megabytes() - before}


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(kind: str, case: str, cap: float, save: str | None = None) -> dict[str, Any]:
    if kind in PLANS:
        return plan(kind, case, cap, save)
    return {
        "A": lambda: plain_pypsa(CASES[case]()[0], **RULES, cap=cap),
        "missed": missed_worst_case,
        "assess": lambda: assess(case, cap),
        "out-of-sample": lambda: out_of_sample(case),
        "growth": lambda: growth(int(case)),
    }[kind]()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    result = measure(sys.argv[1], sys.argv[2], float(sys.argv[3]), *sys.argv[4:])
    print("\n" + json.dumps(result | {"peak_MB": _peak_megabytes()}))
