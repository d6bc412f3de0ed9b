"""Runs the benchmark, one measurement at a time, and prints a table for each part."""

from __future__ import annotations

import argparse
import math
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from baselines import EGRET
from cases import GMLC_WEEKS, WEEKS, WIND
from internals import REFORMULATIONS
from measure import PLANS
from runner import Runner

Table = dict[str, dict[str, Any]]
# Where the optimum of the reference week is known to lie.
KNOWN = {"deterministic": (3_527_000, 3_536_503), "robust": (3_888_000, 3_894_303)}
REFERENCE = "week-51"
PAPER_CASE = "hours-12"
# A late step or refinement is reached only on some of these.
EFFORT_CASES = {
    "robust": ("week-11", "week-38", "week-51", "gmlc-02-24"),
    "robust-1%": ("ratings-50", "ramps-0.15", "storage-hvdc"),
}
SWITCHED_OFF = {
    "day-13": REFORMULATIONS,
    "week-25": (*REFORMULATIONS, "dive after cuts"),
}


class Parts:
    """Each public method is a part."""

    def __init__(self, runner: Runner, ratio: float, against: str | None) -> None:
        self._runner, self._ratio, self._against = runner, ratio, against
        self._measure = runner.measure

    def weeks(self) -> Table:
        """Against another commit, if one is given."""
        rows: Table = {}
        for case in (f"week-{week}" for week in WEEKS):
            rows[case] = ours = self._measure("robust", case)
            if self._against:
                theirs = self._measure("robust", case, commit=self._against)
                ours |= _as(self._against, theirs) | {"ratio": theirs["seconds"] / ours["seconds"]}
        return _with_mean(rows)

    def gmlc(self) -> Table:
        """Against Egret, which has no jobs and no errors. If stopped, its ratio is too low."""
        rows: Table = {}
        if not EGRET.exists():
            print("Skipped: Egret's driver, ../shared/peers/egret_peer.py, is absent.")
            return rows
        for start in GMLC_WEEKS:
            ours = self._measure("robust", f"gmlc-{start}")
            same = self._measure("deterministic", f"no-jobs-{start}")
            peer = self._measure("Egret", start, self._ratio * ours["seconds"])
            assert max(same["lower"], peer["lower"]) <= min(same["upper"], peer["upper"]), start
            rows[start] = ours | _as("deterministic", same) | _as("Egret", peer)
            rows[start]["ratio"] = peer["seconds"] / ours["seconds"]
            rows[start]["deterministic ratio"] = peer["seconds"] / same["seconds"]
        return _with_mean(rows)

    def small(self) -> Table:
        return {f"seed {s}": self._measure("robust", f"five-buses-{s}", 25) for s in range(6)}

    def help(self) -> Table:
        commits = filter(None, [self._against])
        return {c or "now": self._measure("help", "", commit=c) for c in (None, *commits)}

    def scigrid(self) -> Table:
        plain = self._measure("A", "scigrid")
        rows = {case: self._measure("robust", case, 171) for case in ("scigrid", "scigrid-1.5%")}
        return _with_ratios(rows | {"A": plain}, plain)

    def stressed(self) -> Table:
        cases = ("ratings-70", "ratings-50", "ramps-0.15", "storage-hvdc", "france-12", "hydrogen")
        return {case: self._measure("robust-1%", case, 60) for case in cases}

    def lines(self) -> Table:
        rows: Table = {}
        for plain, secured in (
            (REFERENCE, ("line-jobs",)),
            ("gmlc-day", ("gmlc-day-n-1",)),
        ):
            base = self._measure("robust", plain)
            own = {case: self._measure("robust", case, 90) for case in secured}
            rows |= _with_ratios({plain: base} | own, base)
        base = self._measure("A-n-1", "scigrid-n-1-ten")
        own = {
            case: self._measure("robust", case) for case in ("scigrid-n-1-ten", "scigrid-n-1-all")
        }
        assert math.isclose(own["scigrid-n-1-ten"]["upper"], base["upper"], rel_tol=1e-6)
        return rows | _with_ratios({"PyPSA, ten": base} | own, base)

    def cases(self) -> Table:
        """The paper's Table II."""
        kinds = ["deterministic-reported", "deterministic", "robust-reported", "robust"]
        rows = {kind: self._measure(kind, REFERENCE) for kind in kinds}
        for kind, (low, high) in KNOWN.items():
            joint, reported = rows[kind], rows[f"{kind}-reported"]
            assert joint["condition"] == "optimal"
            assert joint["lower"] <= high
            assert low <= joint["upper"] <= high / (1 - 0.002)
            assert joint["upper"] * (1 - 0.002) <= reported["upper"]
        assert rows["robust"]["lower"] > rows["deterministic"]["upper"]
        return rows

    def methods(self) -> Table:
        """The paper's Table III on its own path, beside the fast one."""
        rows = {kind: self._measure(kind, PAPER_CASE) for kind in PLANS if "C&CG" in kind}
        return _with_ratios(rows | {"fast path": self._measure("robust", PAPER_CASE)}, rows["C&CG"])

    def certificate(self) -> Table:
        return {"missed": self._measure("missed", REFERENCE)}

    def explain(self) -> Table:
        return {"explain": self._measure("explain", self._runner.saved_plan("robust", REFERENCE))}

    def out_of_sample(self) -> Table:
        plans = {kind: self._runner.saved_plan(kind, REFERENCE) for kind in KNOWN}
        return {kind: self._measure("out-of-sample", plan) for kind, plan in plans.items()}

    def scale(self) -> Table:
        return {c: self._measure("robust", c, 90) for c in ("storage", "four-weeks", "three-areas")}

    def time_limit(self) -> Table:
        """A gap that is out of reach, so that the whole limit is used."""
        return {"poland": self._measure("robust", "poland", 75)}

    def tables(self) -> Table:
        rows = {f"{size} rows": self._measure("requests", size) for size in ("1000", "10000")}
        return _with_ratios(rows, rows["1000 rows"])

    def efforts(self) -> Table:
        """The seconds of each step and refinement, and its gain in per cent of the cost."""
        rows: Table = {}
        for kind, case in ((kind, case) for kind, cases in EFFORT_CASES.items() for case in cases):
            run = self._measure(kind, case, 60)
            for effort in run["efforts"]:
                gain = 100 * (effort["lower_gain"] + effort["upper_gain"]) / run["upper"]
                if effort["calls"]:
                    text = f"{effort['seconds']:.1f} s, {gain:.2f}"
                    rows.setdefault(effort["name"], {})[case] = text
        return rows

    def fast_paths(self) -> Table:
        """Each switched off in turn: the time as a multiple of that with all of them."""
        rows: Table = {}
        for case, paths in SWITCHED_OFF.items():
            base = self._measure("robust", case)
            for path in (path for path in paths if path in base["paths"]):
                without = self._measure(f"without {path}", case, self._ratio * base["seconds"])
                mark = "" if without["condition"] == "optimal" else "> "
                rows.setdefault(path, {})[case] = (
                    f"{mark}{without['seconds'] / base['seconds']:.2f}"
                )
        return rows


def _as(name: str, run: dict[str, Any]) -> dict[str, Any]:
    return {f"{name} {key}": run.get(key) for key in ("condition", "seconds", "lower", "upper")}


def _with_mean(rows: Table) -> Table:
    figures = pd.DataFrame(rows).T.filter(regex="seconds|ratio$").astype(float)
    return rows | {"geometric mean": np.exp(np.log(figures).mean()).to_dict()}


def _with_ratios(rows: Table, base: dict[str, Any]) -> Table:
    return {name: row | {"ratio": row["seconds"] / base["seconds"]} for name, row in rows.items()}


def main() -> None:
    names = [name.replace("_", "-") for name in vars(Parts) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=names, default=names)
    parser.add_argument("--against", metavar="COMMIT", help="also time the weeks at this commit")
    parser.add_argument("--cap", type=float, default=900, help="seconds for any one solve")
    parser.add_argument(
        "--stop-at-ratio", type=float, default=math.inf,
        help="stop a baseline once it is this many times slower",
    )  # fmt: skip
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep results here, and resume")
    arguments = parser.parse_args()
    if not WIND.exists():
        print("Skipped: the benchmark needs the wind series and the systems in ../shared.")
        return
    packages = ", ".join(f"{name} {version(name)}" for name in ("pypsa", "linopy", "highspy"))
    print(f"{platform.platform()}, Python {platform.python_version()}, {packages}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        parts = Parts(Runner(folder, arguments.cap), arguments.stop_at_ratio, arguments.against)
        for name in arguments.parts:
            table = pd.DataFrame(getattr(parts, name.replace("-", "_"))()).T
            table = table.drop(columns=["paths", "efforts"], errors="ignore")
            print(f"\n{name}\n{table.to_string(float_format='{:,.4f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
