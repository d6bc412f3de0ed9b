"""Plans days of RTS-GMLC on the day-ahead forecast, and redispatches each on the wind that came.

    python benchmarks/backtest.py results.jsonl --days 24 --gap 0.01 --cap 60

Each finished plan is a line of the results file, and a second run goes on where the first ended.
Only the wind has a record of what came, so load and sun are certain in every plan.
"""

import argparse
import json
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_jumuc import InputError

SHARED = Path(__file__).resolve().parents[2] / "shared"
RESERVE = 1.05
MARGINS = (1.1, 1.2, 1.3, 1.5, 2)
COVERAGES = (0.5, 0.8, 0.95)
# Errors last for days, so the history leaves out this many on both sides of the day planned.
DAYS_APART = 3


def recorded_wind():
    tables = (SHARED / f"data/rts-gmlc/{kind}_wind.csv" for kind in ("DAY_AHEAD", "ACTUAL"))
    hours = pd.date_range("2020-01-01", "2020-12-31 23:00", freq="h")
    return [pd.read_csv(table).iloc[:, 4:].set_axis(hours) for table in tables]


def plans(margins, coverages):
    """By name: a function that sets a network's errors, and returns the options of its plan."""

    def deterministic(factor):
        return lambda n, forecast, actual: {"reserve_factor": factor}

    def flat(n, forecast, actual):
        n.generators.loc[forecast.columns, "forecast_error"] = 0.1
        # The whole band: the default budget would hold still fewer of the errors.
        return {"renewable_budget": len(forecast.columns)}

    def fitted(coverage):
        return lambda n, forecast, actual: n.jumuc.fit_errors(forecast, actual, coverage)

    return {
        "deterministic": deterministic(RESERVE),
        **{f"margin {factor:g}": deterministic(factor) for factor in margins},
        "flat 10 %": flat,
        **{f"fitted {100 * coverage:g} %": fitted(coverage) for coverage in coverages},
    }


def run(n, prepare, wind, gap, cap):
    forecast, actual = wind
    n.loads["forecast_error"] = n.generators["forecast_error"] = 0.0
    # The reserve rule counts an uncertain generator differently, so the wind is so in every plan.
    n.generators.loc[forecast.columns, "forecast_error"] = 0.1
    others = abs((forecast.index.normalize() - n.snapshots[0]).days) > DAYS_APART
    options = {"crews": 2, "reserve_factor": RESERVE, "renewable_budget": 0}
    options |= prepare(n, forecast[others], actual[others])
    try:
        status, condition = n.jumuc_optimize(gap=gap, time_limit=cap, progress=False, **options)
    except InputError as error:
        return {"condition": str(error)}
    if status != "ok":
        return {"condition": condition}
    came = (actual.loc[n.snapshots] / n.generators.p_nom[actual.columns]).clip(0, 1)
    outcome, summary = n.jumuc.simulate(came).iloc[0], n.jumuc.summary
    return {
        "condition": outcome.error or condition,
        "bound": summary.upper_bound,
        "gap": 1 - summary.lower_bound / summary.upper_bound,
        "seconds": summary.runtime,
        "cost": outcome.cost,
        "unserved": outcome.unserved_energy,
    }


def with_lower_margins(results):
    """On a day on which a margin cannot be met, a planner takes the highest one that can."""
    certain = results.plan.str.match("deterministic|margin")
    figures = ["bound", "gap", "seconds", "cost", "unserved"]
    results.loc[certain, figures] = results[certain].groupby("day")[figures].ffill()
    return results


def with_best_margin(results):
    """Adds, for each day, the deterministic plan whose margin cost least on the other days."""
    certain = results[results.plan.str.match("deterministic|margin")]
    cost = certain.pivot(index="day", columns="plan", values="cost").fillna(np.inf)
    if len(cost) < 2:
        return results
    best = [(day, cost.drop(day).mean().idxmin()) for day in cost.index]
    chosen = certain.set_index(["day", "plan"]).loc[best].reset_index()
    return pd.concat([results, chosen.assign(plan="margin best on other days")])


def table(results):
    """Over the days on which every plan has a cost, so that the rows compare."""
    results = with_best_margin(with_lower_margins(results))
    failed = results[~np.isfinite(results.cost)]
    for row in failed.itertuples():
        print(f"{row.day} is left out: {row.plan}: {row.condition}")
    kept = results[~results.day.isin(failed.day)]
    if kept.empty:
        return "No day has all its plans."
    by_plan = kept.assign(over=kept.cost > kept.bound * (1 + 1e-6)).groupby("plan", sort=False)
    figures = {
        "days": by_plan.size(),
        "mean cost": by_plan.cost.mean(),
        "median cost": by_plan.cost.median(),
        "worst cost": by_plan.cost.max(),
        "unserved MWh": by_plan.unserved.sum(),
        "days shedding": by_plan.unserved.agg(lambda energy: (energy > 0.01).sum()),
        "days over bound": by_plan.over.sum(),
        "mean bound": by_plan.bound.mean(),
        "widest gap %": 100 * by_plan.gap.max(),
        "mean seconds": by_plan.seconds.mean(),
    }
    return pd.DataFrame(figures).round(1).to_string()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path, help="a file of JSON lines, read and extended")
    parser.add_argument("--days", type=int, default=24, help="spread evenly over 2020")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--cap", type=float, default=60, help="seconds for each plan")
    parser.add_argument("--margins", type=float, nargs="*", default=MARGINS)
    parser.add_argument("--coverages", type=float, nargs="*", default=COVERAGES)
    given = parser.parse_args()
    if not SHARED.is_dir():
        sys.exit(f"Skipped: RTS-GMLC is not at {SHARED}.")
    sys.path.insert(0, str(SHARED / "cases"))
    from systems import rts_gmlc

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    lines = given.results.read_text().splitlines() if given.results.exists() else []
    done = {(r["day"], r["plan"], *r["settings"]): r for r in map(json.loads, lines)}
    wind, settings, rows = recorded_wind(), (given.gap, given.cap), []
    for number in range(given.days):
        day = f"{wind[0].index[24 * int((number + 0.5) * 366 / given.days)]:%Y-%m-%d}"
        for plan, prepare in plans(given.margins, given.coverages).items():
            if (row := done.get((day, plan, *settings))) is None:
                figures = run(rts_gmlc(day, 24), prepare, wind, *settings)
                row = {"day": day, "plan": plan, "settings": settings, **figures}
                with given.results.open("a") as file:
                    print(json.dumps(row), file=file)
                print(row, file=sys.stderr)
            rows.append(row)
    print(table(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
