"""Unit and line outages under N-1: a week, months, a year, and a day of a large grid.

    python benchmarks/season.py week march june september december poland year

Each case runs in a process of its own. `--requested` plans the requested calendar instead, with the
fewest hours of shifts that the rules allow, in the same pieces. `--explain` times the reasons.
"""

import argparse
import json
import resource
import sys
import time
from functools import partial

import numpy as np
from cases import CASES, each_in_its_own_process, public_system

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.division import divide
from pypsa_jumuc.decomposition.run import horizon_of
from pypsa_jumuc.decomposition.upper import Fineness, UpperBound
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.robust.state import RunState

OPERATOR = {"max_unavailable": 3500, "reserve_factor": 1.05, "contingencies": "all"}
# Tuning used the week, March and Poland with its first seed.
MONTHS = {
    "march": ("03-02", 1),
    "june": ("06-08", 2),
    "september": ("09-07", 3),
    "december": ("11-30", 4),
}
NAMES = ("week", *MONTHS, "poland", "year")


def case(name):
    if name == "week":
        n, options = CASES["line-jobs-n-1"]()
        return n, options | {"gap": 0.02, "time_limit": 120}
    if name == "poland":
        return public_system("poland", 24, 10, 2), {
            "contingencies": "all",
            "gap": 0.01,
            "time_limit": 300,
        }
    if name == "year":
        n = public_system("rts_gmlc_outages", "2020-01-01", 52)
        return n, OPERATOR | {"gap": 0.04, "time_limit": 3600}
    start, seed = MONTHS[name]
    n = public_system("rts_gmlc_outages", f"2020-{start}", 4, seed)
    return n, OPERATOR | {"gap": 0.02, "time_limit": 480}


def figures(study, upper_bound, costs):
    """Of the worst scenario found."""
    return {
        "upper bound": upper_bound,
        "MWh shed": costs["shedding"] / (study.money * study.loads.penalty.to_numpy().min()),
        "MWh on single circuits": costs.get("single_circuit", 0)
        / (study.money * study.single_circuit_cost),
    }


def as_requested(study, seconds):
    horizon, clock = horizon_of(study, divide(study), RunState()), Clock().within(seconds)
    rules, upper = horizon.rules, UpperBound(horizon)
    calendar = rules.any_calendar(np.zeros(rules.starts.shape), clock)
    for fineness in (
        Fineness(tuning.QUICK_PIECE_GAP, tuning.QUICK_PIECE_SECONDS),
        Fineness(study.options.gap, 3 * tuning.QUICK_PIECE_SECONDS),
    ):
        upper.plan(calendar, fineness, clock)
    pieces = upper.best.pieces.values()
    costs = {
        key: study.money * sum(p.costs.get(key, 0) for p in pieces)
        for key in ("shedding", "single_circuit")
    }
    moved = {"jobs moved": len(rules.requests_left(calendar))}
    return figures(study, study.money * upper.best.upper, costs) | moved


def measure(name, given):
    def show(title, found):
        print(name, title, json.dumps(found, default=float), flush=True)

    n, options = case(name)
    options["time_limit"] = min(options["time_limit"], given.cap)
    study, begun = read_study(n, options), time.monotonic()
    if given.requested:
        show("requested", as_requested(study, 2 * options["time_limit"]))
        return
    if (ending := n.jumuc_optimize(**options, progress=given.progress))[0] != "ok":
        sys.exit(f"{name}: {ending}")
    seconds, steps, summary = time.monotonic() - begun, n.jumuc.iterations, n.jumuc.summary
    run = {
        "seconds": seconds,
        "first plan": steps.seconds[np.isfinite(steps.upper_bound)].min(),
        "first lower bound": steps.seconds[np.isfinite(steps.lower_bound)].min(),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "gap": summary.gap,
        "gap of the calendar alone": 1 - summary.calendar_lower_bound / summary.upper_bound,
        "jobs moved": int((n.jumuc.schedule.shift_hours != 0).sum()),
        "breaches": len(n.jumuc.validate()),
    }
    show("plan", run | figures(study, summary.upper_bound, n.jumuc.costs))
    show(
        "profile",
        {key: round(value) for key, value in n.meta["jumuc"]["phases"].items()}
        | n.meta["jumuc"]["paths"],
    )
    if given.explain:
        begun, verdicts = time.monotonic(), n.jumuc.explain().verdict.value_counts().to_dict()
        show(
            "explain", {"share of the plan's time": (time.monotonic() - begun) / seconds} | verdicts
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", choices=NAMES)
    parser.add_argument("--cap", type=float, default=3600, help="seconds for each plan, at most")
    for flag in ("--requested", "--explain", "--progress"):
        parser.add_argument(flag, action="store_true")
    given = parser.parse_args()
    each_in_its_own_process(given.names, partial(measure, given=given))


if __name__ == "__main__":
    main()
