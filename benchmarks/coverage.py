"""Does a fitted set hold the share of errors that was asked for, on weeks that it never saw?

python benchmarks/coverage.py
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
COVERAGES = (0.8, 0.9, 0.95)


def wind():
    tables = [pd.read_csv(DATA / f"rts-gmlc/{kind}_wind.csv") for kind in ("DAY_AHEAD", "ACTUAL")]
    hours = pd.date_range("2020-01-01", periods=len(tables[0]), freq="h")
    forecast, actual = (table.iloc[:, 4:].set_axis(hours) for table in tables)
    size = pd.read_csv(DATA / "rts-gmlc/gen.csv", index_col=0)["PMax MW"][forecast.columns]
    n = one_bus(hours)
    n.add("Generator", size.index, bus="bus", p_nom=size, p_max_pu=(forecast / size).clip(0, 1))
    return n, forecast, actual.clip(0, size, axis=1)


def loads():
    forecast = pd.read_csv(DATA / "ercot-load/forecast.csv", index_col=1, parse_dates=True)
    actual = pd.read_csv(DATA / "ercot-load/actual.csv", index_col=0, parse_dates=True)
    forecast, actual = forecast.tz_localize(None).align(actual.tz_localize(None), join="inner")
    n = one_bus(forecast.index)
    n.add("Load", forecast.columns, bus="bus", p_set=forecast)
    return n, forecast, actual


def both():
    """The wind's year beside the loads' first, hour for hour: the coverage is joint."""
    (n, *winds), (_, *demands) = wind(), loads()
    demands = [table.iloc[: len(n.snapshots)].set_axis(n.snapshots) for table in demands]
    n.add("Load", demands[0].columns, bus="bus", p_set=demands[0])
    return n, *(pd.concat(pair, axis=1) for pair in zip(winds, demands, strict=True))


def one_bus(snapshots):
    n = pypsa.Network()
    n.set_snapshots(snapshots)
    n.add("Bus", "bus")
    return n


def inside(n, budgets, error):
    """By snapshot, from the attributes on the network alone."""
    held = np.ones(len(error), bool)
    for component, option in (("Load", "load_budget"), ("Generator", "renewable_budget")):
        if len(names := n.c[component].static.index):
            up, down = (n.c[component].dynamic[f"forecast_error_{s}_mw"] for s in ("up", "down"))
            share = (error[names].abs() / up.where(error[names] > 0, down)).fillna(0)
            held &= (share.max(axis=1) <= 1 + 1e-6) & (share.sum(axis=1) <= budgets[option])
    return np.asarray(held)


def measure(n, forecast, actual, coverage):
    """Percentages inside: each fourth week unseen in turn, and the second half from the first."""
    week = np.asarray((forecast.index - forecast.index[0]).days // 7)

    def unseen(rows):
        budgets = n.jumuc.fit_errors(forecast[~rows], actual[~rows], coverage)
        return 100 * inside(n, budgets, actual - forecast)[rows]

    turns = [unseen(week % 4 == turn) for turn in range(4)]
    return {
        "unseen weeks": np.concatenate(turns).mean(),
        "lowest turn": min(turn.mean() for turn in turns),
        "highest turn": max(turn.mean() for turn in turns),
        "second half": unseen(week > week.max() / 2).mean(),
    }


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"Skipped: the recorded errors are not at {DATA}.")
    logging.disable(logging.WARNING)
    rows = {
        (case.__name__, f"{coverage:.0%}"): measure(*data, coverage)
        for case in (wind, loads, both)
        for data in [case()]
        for coverage in COVERAGES
    }
    print(pd.DataFrame(rows).T.round(1).to_string())
