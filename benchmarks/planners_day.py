"""The daily questions on the year of RTS-79, against the time of its first plan.

    python benchmarks/planners_day.py [--plan SAVED.nc]

Without a saved plan, it plans the year first, to 2 %.
"""

import argparse
import logging
import sys
import time
import warnings

import pandas as pd
import pypsa
import year

WEEK = pd.Timedelta(weeks=1)


def timed(title, first_plan, work):
    begun = time.monotonic()
    result = work()
    seconds = time.monotonic() - begun
    print(f"| {title} | {seconds:.1f} | {seconds / first_plan:.1%} | {result} |", flush=True)


def request(n, name, weeks, days):
    """From the first Monday, after so many weeks, on which a crew is free and the unit is in."""
    out, hours = n.generators_t.maintenance, 24 * days
    is_open = (out.sum(axis=1) < year.RULES["crews"]) & (out[name] == 0)
    starts = (t for t in n.snapshots[168 * weeks :: 168] if is_open[t:][:hours].all())
    return pd.DataFrame([{"id": "new", "name": name, "start": next(starts), "duration": hours}])


def checked(n, asked):
    row = n.jumuc.check(asked).iloc[0]
    return f"{row.verdict}: {row.added_cost:,.0f} ± {row.margin:,.0f}"


def replanned(n, now, requests=None, load=1.0):
    revised = n.copy()
    if requests is not None:
        revised.jumuc.add_requests(requests)
    revised.loads_t.p_set.loc[now + WEEK : now + 2 * WEEK - pd.Timedelta("1h")] *= load
    revised.jumuc.replan(now, time_limit=300)
    paths, summary = revised.meta["jumuc"]["paths"], revised.jumuc.summary
    moved = revised.jumuc.compare(n).change.str.contains("moved").sum()
    solved = paths["pieces"] - paths["pieces kept"]
    return f"{solved} of {paths['pieces']} pieces, {moved} jobs moved, {summary.condition}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plan", help="the year's plan, as year.py --output saves it")
    given = parser.parse_args()
    if not year.CASES.is_dir():
        sys.exit(f"Skipped: the recorded wind is not at {year.CASES.parent}.")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    n = pypsa.Network(given.plan) if given.plan else year.network(52)
    if not given.plan:
        n.jumuc_optimize(**year.RULES, gap=0.02, time_limit=2400)
    first, schedule = n.jumuc.summary.runtime, n.jumuc.schedule.sort_values("start")
    print(
        f"The first plan took {first:.0f} s.\n\n| Question | Seconds | Of the first plan | Answer |"
    )

    timed("headroom()", first, lambda: f"{n.jumuc.headroom().mw.min():.0f} MW at the least")
    for name, weeks, days in (("G12", 20, 3), ("G21", 30, 14), ("G12", 10, 42)):
        asked = request(n, name, weeks, days)
        timed(f"check(), {days} days of {name}", first, lambda asked=asked: checked(n, asked))
    now = n.snapshots[168 * 8 + 60]
    asked = request(n, "G21", 30, 14).assign(fixed=True)
    timed("replan(), a new request", first, lambda: replanned(n, now, asked))
    job = schedule[schedule.start > now].iloc[0]
    hours = (job.end - job.start + WEEK) / pd.Timedelta("1h") + 1
    longer = pd.DataFrame([{"name": job["name"], "start": job.start, "duration": hours}])
    timed("replan(), a week's overrun", first, lambda: replanned(n, job.end, longer))
    running = n.generators.p_nom[n.generators_t.status.loc[now] * n.generators.committable > 0]
    failed = {"id": "trip", "name": running.idxmax(), "start": now, "duration": 240, "fixed": True}
    timed(
        "replan(), the largest unit fails", first, lambda: replanned(n, now, pd.DataFrame([failed]))
    )
    timed("replan(), a week's load 3 % higher", first, lambda: replanned(n, now, load=1.03))


if __name__ == "__main__":
    main()
