"""Runs the benchmark, one measurement at a time, and prints a table for each part."""

from __future__ import annotations

import argparse
import json
import math
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from cases import WIND

from pypsa_jumuc.robust.solving.timekeeper import KEPT_BACK

WEEKS = ("reference", "synthetic", "summer", "spring")
PARTS = (*WEEKS, "day", "cases", "certificate", "out-of-sample", "scale", "growth")
# Where the optimum of the reference week is known to lie.
KNOWN = {"deterministic": (3_527_000, 3_536_503), "robust": (3_888_000, 3_894_303)}


class Benchmark:
    def __init__(self, arguments: argparse.Namespace, folder: Path) -> None:
        self.cap, self.ratio, self.folder = arguments.cap, arguments.stop_at_ratio, folder
        self.baselines = arguments.baselines
        self.results: dict[tuple[str, str], dict[str, Any]] = {}

    def measure(self, kind: str, case: str, cap: float | None = None) -> dict[str, Any]:
        if (kind, case) not in self.results:
            script, cap = Path(__file__).with_name("measure.py"), cap or self.cap
            saved = self.folder / f"{kind}-{Path(case).name}.nc"
            command = [sys.executable, script, kind, case, str(cap), saved]
            output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
            self.results[kind, case] = json.loads(output.splitlines()[-1])
            print(kind, Path(case).name, self.results[kind, case], file=sys.stderr, flush=True)
        return self.results[kind, case]

    def saved_plan(self, kind: str, case: str, cap: float | None = None) -> str:
        self.measure(kind, case, cap)
        return str(self.folder / f"{kind}-{case}.nc")

    def part(self, name: str) -> dict[str, dict[str, Any]]:
        if name in WEEKS:
            kinds = ["robust", "deterministic"] + ["robust-1%"] * (name == "reference")
            rows = {kind: self.measure(kind, name) for kind in kinds}
            ours = rows["robust"]["seconds"]
            for kind in self.baselines:
                # B runs through the plugin, whose master stops before the time limit.
                enough = (self.ratio or math.inf) * ours / (1 if kind == "A" else 1 - KEPT_BACK)
                rows[kind] = self.measure(kind, name, min(self.cap, enough))
            return {kind: row | {"ratio": row["seconds"] / ours} for kind, row in rows.items()}
        if name == "day":
            return {
                f"{case} {kind}": self.measure(kind, case)
                for case in ("day", "recorded-day")
                for kind in ("robust", "A")
            }
        if name == "cases":
            kinds = ["deterministic-reported", "deterministic", "robust-reported", "robust"]
            rows = {kind: self.measure(kind, "reference") for kind in kinds}
            _check_cases(rows)
            return rows
        if name == "certificate":
            hard = ("ratings-70", "ratings-50", "ramps-0.15")
            rows = {
                case: self.measure("assess", self.saved_plan("robust", case, 40), 300)
                for case in hard
            }
            return {"missed": self.measure("missed", "reference"), **rows}
        if name == "out-of-sample":
            return {kind: self.measure(name, self.saved_plan(kind, "reference")) for kind in KNOWN}
        if name == "scale":
            return {
                case: self.measure("robust", case)
                for case in ("storage", "four-weeks", "three-areas")
            }
        return {hours: self.measure("growth", hours) for hours in ("67", "670")}


def _check_cases(rows: dict[str, dict[str, Any]]) -> None:
    for kind, (low, high) in KNOWN.items():
        joint, reported = rows[kind], rows[f"{kind}-reported"]
        assert joint["condition"] == "optimal"
        assert joint["lower"] <= high
        assert low <= joint["upper"] <= high / (1 - 0.002)
        assert joint["upper"] * (1 - 0.002) <= reported["upper"]
    assert rows["robust"]["lower"] > rows["deterministic"]["upper"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    baselines = ("A", "B-iccg", "B-ccg")
    parser.add_argument("--baselines", nargs="*", choices=baselines, default=baselines)
    parser.add_argument("--cap", type=float, default=900, help="seconds for any one solve")
    parser.add_argument(
        "--stop-at-ratio", type=float, help="stop a baseline once it is this many times slower"
    )
    arguments = parser.parse_args()
    packages = ", ".join(f"{name} {version(name)}" for name in ("pypsa", "linopy", "highspy"))
    print(f"{platform.platform()}, Python {platform.python_version()}, {packages}")
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(arguments, Path(folder))
        for name in arguments.parts:
            if name != "synthetic" and not WIND.exists():
                print(f"\n{name}: skipped, as it needs the wind series in ../shared")
                continue
            table = pd.DataFrame(benchmark.part(name)).T
            print(f"\n{name}\n{table.to_string(float_format='{:,.4f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
