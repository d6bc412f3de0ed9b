"""One measurement in a process of its own: `python measure.py KIND CASE CAP` prints JSON.

The plans use only the public surface, so that they run on any release.
"""

from __future__ import annotations

import json
import logging
import math
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from baselines import egret, plain_dispatch_seconds, plain_pypsa, secure_pypsa
from cases import CASES, SHARED, recorded

_CERTAIN = {"load_budget": 0, "renewable_budget": 0}
_PAPER = {"accelerate": False, "certify": False}
PLANS = {
    "robust": {},
    "deterministic": _CERTAIN,
    "robust-1%": {"gap": 0.01},
    "robust-reported": {"maintenance": "reported"},
    "deterministic-reported": {"maintenance": "reported", **_CERTAIN},
    **{
        f"i-C&CG {gap} {factor}": _PAPER | {"master_gap": gap, "master_gap_factor": factor}
        for gap in (0.008, 0.001)
        for factor in (0.9, 0.2)
    },
    "C&CG": _PAPER | {"method": "ccg", "master_gap": 0.0001},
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
        steps = n.jumuc.iterations
        result["first_plan"] = min(steps.seconds[steps.upper_bound < math.inf], default=math.nan)
        result["iterations"] = len(steps)
        result["paths"] = [
            path for path, count in n.meta["jumuc"].get("paths", {}).items() if count
        ]
        result["efforts"] = n.meta["jumuc"].get("efforts", [])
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


def explain(path: str) -> dict[str, Any]:
    n, started = pypsa.Network(path), time.monotonic()
    verdicts = ", ".join(n.jumuc.explain().verdict)
    seconds = time.monotonic() - started
    return {"seconds": seconds, "ratio": seconds / n.jumuc.summary.runtime, "verdicts": verdicts}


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


def read_requests(rows: int) -> dict[str, Any]:
    """A list with tickets, steps and remarks on the units of RTS-79, and then an update of it."""
    n, random = recorded(51), np.random.default_rng(0)
    n.set_snapshots(pd.date_range("2025-01-01", periods=8760, freq="h"))
    start = n.snapshots[0] + pd.to_timedelta(random.integers(0, 8000 * 4, rows) * 15, "min")
    table = pd.DataFrame({"Ticket": [f"T{row}" for row in range(rows)], "Start": start})
    table["End"] = start + pd.to_timedelta(random.integers(4, 100, rows) * 15, "min")
    table["Unit"], table["Remark"] = random.choice(n.generators.index, rows), "boiler"
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "list.csv", index=False)
        for step in ("seconds", "update_seconds"):
            started = time.monotonic()
            n.jumuc.add_requests(path, end_is="return")
            seconds[step] = time.monotonic() - started
    return seconds


def help_seconds() -> dict[str, Any]:
    started, command = time.monotonic(), Path(sys.executable).with_name("pypsa-jumuc")
    subprocess.run([command, "--help"], check=True, capture_output=True, cwd=tempfile.gettempdir())
    return {"seconds": time.monotonic() - started}


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(kind: str, case: str, cap: float, save: str | None = None) -> dict[str, Any]:
    if kind.startswith("without "):
        from internals import switch_off

        switch_off(kind.removeprefix("without "))
        return plan("robust", case, cap, None)
    if kind in PLANS:
        return plan(kind, case, cap, save)
    return {
        "A": lambda: plain_pypsa(*CASES[case](), cap),
        "A-n-1": lambda: secure_pypsa(*CASES[case](), cap),
        "Egret": lambda: egret(case, cap),
        "help": help_seconds,
        "requests": lambda: read_requests(int(case)),
        "missed": missed_worst_case,
        "explain": lambda: explain(case),
        "out-of-sample": lambda: out_of_sample(case),
    }[kind]()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False
    # The package loads on its first use, which is not to be timed.
    assert callable(pypsa.Network().jumuc_optimize)
    result = measure(sys.argv[1], sys.argv[2], float(sys.argv[3]), *sys.argv[4:])
    print("\n" + json.dumps(result | {"peak_MB": _peak_megabytes()}))
