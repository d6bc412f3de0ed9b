"""Times the report of a year with 500 jobs: writing it, and using it in headless Chromium.

Run `python -m benchmarks.report [FOLDER]`. A folder keeps the plan and the page.
"""

from __future__ import annotations

import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from playwright.sync_api import sync_playwright

import pypsa_jumuc  # noqa: F401

UNITS, JOBS_EACH, BUSES = 125, 4, 8
PAINTED = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def year_of_jobs() -> pypsa.Network:
    """Daily snapshots, and units on a ring that each ask for an outage in every quarter."""
    n, dice = pypsa.Network(name="500 jobs"), np.random.RandomState(0)
    n.set_snapshots(pd.date_range("2026-01-01", periods=365, freq="D"))
    n.snapshot_weightings.loc[:, :] = 24.0
    buses, angle = [f"B{i}" for i in range(BUSES)], np.arange(BUSES) * 2 * np.pi / BUSES
    n.add("Bus", buses, x=10 + 3 * np.cos(angle), y=50 + 2 * np.sin(angle))
    n.add(
        "Line", [f"L{i}" for i in range(BUSES)], bus0=buses, bus1=np.roll(buses, 1), x=1, s_nom=900
    )
    shape = pd.Series(1050 + 150 * np.cos(np.arange(365) * 2 * np.pi / 365), n.snapshots)
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=shape * np.where(n.snapshots.weekday < 5, 1, 0.85))
    carriers = np.resize(["coal", "gas", "hydro"], UNITS)
    names = [f"{carrier.title()} {i + 1}" for i, carrier in enumerate(carriers)]
    n.add(
        "Generator", names, bus=np.resize(buses, UNITS), carrier=carriers, forced_outage_rate=0.05,
        p_nom=dice.choice([50, 100, 150], UNITS), marginal_cost=dice.randint(10, 60, UNITS),
    )  # fmt: skip
    count = UNITS * JOBS_EACH
    day = np.tile(91 * np.arange(JOBS_EACH), UNITS) + dice.randint(7, 70, count)
    requests = {
        "id": [f"OUT-{1000 + i}" for i in range(count)],
        "name": np.repeat(names, JOBS_EACH),
        "start": n.snapshots[day],
        "earliest": n.snapshots[day - 7],
        "latest": n.snapshots[day + 20],
        "duration": 24 * dice.randint(2, 12, count),
        "shift_cost": 100,
        "fixed": dice.rand(count) < 0.7,
    }
    n.jumuc.add_requests(pd.DataFrame(requests), end_is="last_snapshot")
    return n


def timed(what: str, action: Callable[[], object]) -> None:
    began = time.perf_counter()
    action()
    print(f"{what}: {time.perf_counter() - began:.2f} s", flush=True)


def main(folder: Path) -> None:
    saved, report = folder / "500-jobs.nc", folder / "500-jobs.html"
    if not saved.exists():
        n = year_of_jobs()
        n.jumuc_optimize(gap=0.02, time_limit=60)
        n.export_to_netcdf(saved)
    n = pypsa.Network(saved)
    explanation = n.jumuc.explain(time_limit=10)
    timed("write", lambda: n.jumuc.report(report, explanation=explanation))
    print(f"size: {report.stat().st_size / 1e6:.2f} MB")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        actions = {
            "open": lambda: page.goto(report.resolve().as_uri()),
            "zoom": lambda: page.click("#zoom-in"),
            "group by place": lambda: page.select_option("#group", "place"),
            "filter": lambda: page.fill("#find", "gas"),
            "next day on the map": lambda: page.press("#day", "ArrowRight"),
        }
        for what, action in actions.items():
            timed(what, lambda action=action: (action(), page.evaluate(PAINTED)))
        timed("print to PDF", lambda: page.pdf(format="A4"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
