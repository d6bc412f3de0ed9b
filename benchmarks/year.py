"""A year of RTS-79: the draft, the proven plan, and the calendar that levels the reserve.

    python benchmarks/year.py --cap 2400 --checkpoint FOLDER draft plan levelled safe

The checkpoint lets the comparison reuse the plan's pieces, so time only a run with an empty one.
"""

import argparse
import logging
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_jumuc.decomposition import division
from pypsa_jumuc.decomposition.run import horizon_of
from pypsa_jumuc.decomposition.upper import Fineness, UpperBound
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.scheduling.program import CalendarProgram
from pypsa_jumuc.scheduling.search import LocalSearch

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"
RULES = {"crews": 4, "reserve_factor": 1.05}
PIECE_GAP = 0.005


def network(weeks):
    """A shorter horizon begins in March, and has its share of the jobs."""
    sys.path.insert(0, str(CASES))
    from systems import rts79_year

    n = rts79_year()
    units = n.generators
    units["maintenance_start_every"] = 168.0
    if weeks < 52:
        n.set_snapshots(n.snapshots[168 * min(9, 52 - weeks) :][: 168 * weeks])
        jobs = units.index[units.maintainable & (units.maintenance_duration < 168 * weeks)]
        kept = jobs[np.linspace(0, len(jobs) - 1, round(32 * weeks / 52)).astype(int)]
        units["maintainable"] = units.index.isin(kept)
    units.loc[~units.maintainable, "maintenance_start_every"] = np.nan
    return n


class Unevenness:
    """The planners' usual rule: the least sum of squares of each week's lowest reserve."""

    def __init__(self, n, rules):
        reserve = n.jumuc.adequacy("none").reserve
        self._reserve = reserve.groupby(rules.starts.period).min().to_numpy()
        self._sizes = np.array([job.size for job in rules.study.jobs])

    def value(self, out):
        return float(((self._reserve - self._sizes @ out) ** 2).sum())

    def added(self, out, jobs):
        left = self._reserve - self._sizes @ out
        return (left - self._sizes[jobs, None]) ** 2 - left**2


def levelled_starts(n):
    rules = CalendarProgram(read_study(n, RULES))
    calendar = LocalSearch(
        rules, Unevenness(n, rules), Clock().within(20), Clock().within(60), 0
    ).run()
    starts = rules.starts.by_job(calendar.starts)
    return pd.Series({job.name: n.snapshots[starts[job.key][0]] for job in rules.study.jobs})


def risk_of(n, starts):
    asked = n.copy()
    asked.meta = {}
    asked.generators["maintenance_reported_start"] = starts
    return asked.jumuc.adequacy("reported").summary


def hour_by_hour(n, starts, given):
    """Each week with these outages to the same gap, whichever calendar it is."""
    study, clock = (
        read_study(n, RULES | {"checkpoint": given.checkpoint}),
        Clock().within(given.cap),
    )
    horizon = horizon_of(study, division.divide(study), RunState())
    table = horizon.rules.starts
    wanted = n.snapshots.get_indexer(starts[[job.name for job in study.jobs]])
    calendar = horizon.rules.completed(np.flatnonzero(table.snapshot == wanted[table.job]), clock)
    upper = UpperBound(horizon)
    upper.plan(calendar, Fineness(PIECE_GAP), clock)
    return {"upper_bound": upper.best.upper, "left_in_pieces": upper.best.unproven}


def show(title, begun, *figures):
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    so_far = f"{time.process_time():.0f} s of CPU and at most {memory:.2f} GB so far"
    print(f"\n{title}: {time.monotonic() - begun:.1f} s; {so_far}")
    for part in figures:
        print((pd.Series(part) if isinstance(part, dict) else part).to_string(), flush=True)


def plan(n, title, given, **rules):
    begun, solved = time.monotonic(), n.copy()
    limits = {"gap": given.gap, "time_limit": given.cap, "checkpoint": given.checkpoint}
    status, condition = solved.jumuc_optimize(**RULES, **rules, **limits, progress=True)
    if status != "ok":
        sys.exit(f"{title}: {condition}")
    phases = solved.meta["jumuc"]["phases"]
    show(title, begun, solved.jumuc.summary, solved.jumuc.costs, solved.jumuc.iterations, phases)
    begun = time.monotonic()
    show("its risk", begun, solved.jumuc.adequacy().summary)
    show("its validation", time.monotonic(), {"breaches": len(solved.jumuc.validate())})
    if given.output:
        solved.export_to_netcdf(given.output / f"{title}.nc")
    return solved.jumuc.schedule.set_index("name").start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=["draft", "plan", "levelled", "safe"])
    parser.add_argument("--weeks", type=int, default=52)
    parser.add_argument("--gap", type=float, default=0.02)
    parser.add_argument("--cap", type=float, default=2400, help="seconds for each part")
    parser.add_argument("--checkpoint")
    parser.add_argument("--output", type=Path, help="a folder for the solved networks")
    given = parser.parse_args()
    if not CASES.is_dir():
        sys.exit(f"Skipped: the recorded wind is not at {CASES.parent}.")
    logging.getLogger("pypsa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)
    n, calendars = network(given.weeks), {}

    if "plan" in given.parts:
        calendars["planned"] = plan(n, "plan", given)
    if {"draft", "levelled", "safe"} & set(given.parts):
        calendars["levelled"] = levelled_starts(n)
        highest = risk_of(n, calendars["levelled"]).highest_lolp
        print(f"\nThe levelled calendar's highest lolp is {highest:.4g}.")
    if "levelled" in given.parts:
        for name, starts in calendars.items():
            begun = time.monotonic()
            show(f"{name}, hour by hour", begun, hour_by_hour(n, starts, given), risk_of(n, starts))
    if "draft" in given.parts:
        for title, rules in (("draft", {}), ("draft within max_lolp", {"max_lolp": highest})):
            show(title, time.monotonic(), n.jumuc.draft(**RULES, **rules).summary)
    if "safe" in given.parts:
        plan(n, "plan within max_lolp", given, max_lolp=highest)


if __name__ == "__main__":
    main()
