"""The networks of the benchmark. Each case gives a network and the options to plan it with."""

from __future__ import annotations

import importlib.util
import logging
import string
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.examples import rts79

SHARED = Path(__file__).resolve().parents[2] / "shared"
WIND = SHARED / "data" / "wind" / "wind.csv"
RULES = {"reserve_factor": 1.05, "crews": 2}
# Tuning used other weeks, and of these only 3, 11, 38, 51 and RTS-GMLC's in January.
WEEKS = (3, 7, 11, 16, 20, 24, 29, 33, 38, 42, 47, 51)
GMLC_WEEKS = ("01-13", "02-24", "03-16", "05-25", "07-13", "08-24", "10-05", "11-23")
_LINE_JOBS = {"A3": 12, "A19": 24, "A27": 12}
Case = tuple[pypsa.Network, dict[str, Any]]


def recorded(week: int, hours: int = 168) -> pypsa.Network:
    """RTS-79 with the RTS-GMLC wind of the same hours of the year."""
    if not WIND.exists():
        raise FileNotFoundError("this case needs the wind series in ../shared")
    wind = pd.read_csv(WIND, index_col=0).set_axis(["W1", "W3", "W9"], axis=1)
    return rts79(hours, week, wind.iloc[(week - 1) * 168 :][:hours])


def public_system(name: str, *arguments: Any) -> pypsa.Network:
    """One of the systems that ../shared builds from public data."""
    spec = importlib.util.spec_from_file_location("systems", SHARED / "cases" / "systems.py")
    systems = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(systems)
    return getattr(systems, name)(*arguments)


def each_in_its_own_process(names: list[str], measure: Callable[[str], None]) -> None:
    """For a script whose arguments begin with these names: it calls itself for each."""
    if not SHARED.exists():
        print("Skipped: the systems in ../shared are absent.")
    elif len(names) == 1:
        warnings.simplefilter("ignore")
        logging.disable(logging.WARNING)
        measure(names[0])
    else:
        flags = [word for word in sys.argv[1:] if word not in names]
        for name in names:
            subprocess.run([sys.executable, sys.argv[0], name, *flags], check=False)


def gmlc(start: str, hours: int = 168) -> Case:
    return public_system("rts_gmlc", start, hours), RULES | {"gap": 0.01}


def without_jobs(start: str) -> Case:
    """A week of RTS-GMLC as Egret is given it, but that the battery may start at any level."""
    n, options = gmlc(f"2020-{start}")
    n.generators["maintainable"] = False
    return n, options


def twelve_days_of_france() -> Case:
    n = public_system("france")
    n.set_snapshots(n.snapshots[:12])
    n.generators["maintenance_duration"], n.generators["maintenance_start_every"] = 24.0, 24.0
    return n, {"crews": 12}


def with_hydrogen(seed: int = 0, buses: int = 10, steps: int = 24) -> Case:
    """A made-up ring in steps of three hours, sized by PyPSA: sun, wind, gas and two storages."""
    random, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2025-04-07", periods=steps, freq="3h"))
    n.snapshot_weightings.loc[:, :] = 3.0
    at, hour = pd.Index([f"b{i}" for i in range(buses)]), np.arange(steps)[:, None] * 3
    sun = np.sin((hour - 6) * np.pi / 12).clip(0) * random.uniform(0.5, 0.9, buses)
    gusts = np.sin(hour / 11 + random.uniform(0, 2, buses)) + random.normal(0, 0.3, sun.shape)
    load = (1 + 0.2 * np.sin((hour - 9) * np.pi / 12)) * random.uniform(300, 1500, buses)

    def add(component: str, kind: str, per_year: float, **given: Any) -> None:
        size = "e_nom" if component == "Store" else "s_nom" if component == "Line" else "p_nom"
        given |= {f"{size}_extendable": True, "capital_cost": per_year * 3 * steps / 8760}
        n.add(component, at + f" {kind}", **{k: np.asarray(v)[()] for k, v in given.items()})

    n.add("Bus", at, v_nom=380)
    n.add("Load", at, bus=at, p_set=load, forecast_error=0.03)
    add("Line", "line", 15e3, bus0=at, bus1=np.roll(at, 1), x=30, s_nom_min=300)
    add("Generator", "solar", 35e3, bus=at, p_max_pu=sun, forecast_error=0.15)
    add(
        "Generator",
        "wind",
        110e3,
        bus=at,
        p_max_pu=(0.35 + 0.3 * gusts).clip(0, 1),
        forecast_error=0.15,
    )
    n.add(
        "Generator",
        at + " gas",
        bus=at,
        p_nom=load.max(axis=0) / 3,
        marginal_cost=random.uniform(90, 150, buses),
    )
    for kind, (energy, power, there, back) in {
        "battery": (12e3, 10e3, 0.96, 0.96),
        "H2": (150, 25e3, 0.7, 0.5),
    }.items():
        n.add("Bus", own := at + f" {kind}", carrier=kind)
        add("Store", kind, energy, bus=own, e_cyclic=True)
        add("Link", f"{kind} in", power, bus0=at, bus1=own, efficiency=there)
        add("Link", f"{kind} out", power / 4, bus0=own, bus1=at, efficiency=back)
    n.optimize(log_to_console=False, include_objective_constant=False)
    return n, {}


def with_line_jobs(case: Case, hours: dict[str, int], secure: bool, gap: float) -> Case:
    """Jobs on lines that ask for evenly spread starts; and N-1 at the short-term ratings."""
    n, options = case
    starts = n.snapshots[(np.arange(len(hours)) * 2 + 1) * len(n.snapshots) // (2 * len(hours) + 1)]
    jobs = {"component": "Line", "name": list(hours), "duration": list(hours.values())}
    n.jumuc.add_requests(pd.DataFrame(jobs | {"start": starts, "shift_cost": 30}))
    if secure:
        # The first area of RTS-GMLC has the branches of RTS-79, under the same names.
        ratings = pd.read_csv(SHARED / "data" / "rts-gmlc" / "branch.csv", index_col=0)
        for branches in (n.lines, n.transformers):
            branches["s_max_pu_emergency"] = ratings["STE Rating"] / ratings["Cont Rating"]
    return n, options | {"gap": gap} | ({"contingencies": "all"} if secure else {})


def secure_scigrid(count: int | None) -> Case:
    """No errors and no jobs; `count` of the lines that are no bridges may fail, or all."""
    n = public_system("scigrid")
    n.generators["maintainable"] = False
    # PyPSA's contingency takes all circuits of a line, and ours takes one.
    n.calculate_dependent_values()
    n.lines["type"], n.lines["num_parallel"] = "", 1.0
    bridges = set(map(frozenset, nx.bridges(n.graph())))
    ends = map(frozenset, zip(n.lines.bus0, n.lines.bus1, strict=True))
    lines = n.lines.index[[pair not in bridges for pair in ends]]
    lines = lines if count is None else lines[:: len(lines) // count][:count]
    return n, {
        "load_budget": 0,
        "renewable_budget": 0,
        "contingencies": [("Line", x) for x in lines],
    }


def day(rating: float = 1.0, ramp: float | None = None) -> Case:
    n = recorded(51, 24)
    for branches in (n.lines, n.transformers):
        branches["s_max_pu"] = rating
    if ramp is not None:
        n.generators.loc[n.generators.committable, ["ramp_limit_up", "ramp_limit_down"]] = ramp
    return n, RULES


def storage() -> Case:
    n = recorded(51, 48)
    n.add(
        "StorageUnit", ["B8", "B18"], bus=["8", "18"], p_nom=[50, 100], max_hours=4,
        efficiency_store=0.93, efficiency_dispatch=0.93, cyclic_state_of_charge=True,
    )  # fmt: skip
    n.add("Link", "HVDC", bus0="22", bus1="6", p_nom=150, p_min_pu=-1)
    return n, RULES | {"gap": 0.005}


def five_buses(seed: int = 0) -> Case:
    """A made-up meshed grid for two days, with six units, wind, a job on a line, and N-1."""
    random, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2025-01-06", periods=48, freq="h"))
    n.add("Bus", list("abcde"), v_nom=220)
    ends = ["ab", "bc", "cd", "de", "ea", "ac", "bd"]
    lines = {"bus0": [e[0] for e in ends], "bus1": [e[1] for e in ends]}
    n.add("Line", ends, x=random.uniform(10, 30, 7), s_nom=random.uniform(130, 200, 7), **lines)
    shape = 0.8 - 0.2 * np.cos((np.arange(48) - 3) * np.pi / 12)
    load = np.outer(shape, random.uniform(80, 160, 4))
    n.add("Load", list("bcde"), bus=list("bcde"), p_set=load, forecast_error=0.08)
    n.add(
        "Generator", [f"unit {k}" for k in range(6)], bus=list("aabcde"), committable=True,
        p_nom=[200, 150, 100, 100, 80, 60], marginal_cost=[15, 22, 40, 48, 70, 95], p_min_pu=0.3,
        stand_by_cost=[500, 400, 300, 300, 200, 100], start_up_cost=[4000, 2500, 900, 900, 300, 90],
        min_up_time=[8, 6, 3, 3, 2, 1], min_down_time=[6, 4, 2, 2, 1, 1], up_time_before=10,
        ramp_limit_up=0.5, ramp_limit_down=0.5,
    )  # fmt: skip
    wind = (0.4 + 0.3 * np.sin(np.arange(48) / 7 + seed) + random.normal(0, 0.05, 48)).clip(0, 1)
    n.add("Generator", "wind", bus="e", p_nom=120, p_max_pu=wind, forecast_error=0.2)
    jobs = {"name": ["ac", "unit 2"], "duration": [8, 10], "start": n.snapshots[[10, 30]]}
    n.jumuc.add_requests(pd.DataFrame(jobs))
    return n, {"contingencies": "all", "load_budget": 2, "renewable_budget": 1}


def four_weeks() -> Case:
    n = recorded(48, 672)
    more = pd.DataFrame(
        {"start": [200, 260, 300, 380, 440, 520, 600], "hours": [24, 36, 48, 24, 48, 24, 36]},
        ["G3", "G12", "G23", "G21", "G33", "G9", "G31"],
    )
    n.generators.loc[more.index, "maintainable"] = True
    n.generators.loc[more.index, "maintenance_duration"] = more.hours.astype(float)
    n.generators.loc[more.index, "maintenance_reported_start"] = n.snapshots[more.start]
    n.generators.loc[more.index, ["maintenance_cost", "maintenance_shift_cost"]] = [2000.0, 30.0]
    return n, RULES | {"gap": 0.01}


def areas(count: int, hours: int = 168) -> Case:
    """Copies of the reference week in a ring, with each unit's costs off by up to 5 %."""
    one, n, rng = recorded(51, hours), pypsa.Network(), np.random.default_rng(3)
    letters = string.ascii_uppercase[:count]
    n.set_snapshots(one.snapshots)
    for area in letters:
        for component in ("Bus", "Line", "Transformer", "Load", "Generator"):
            c = one.c[component]
            static = c.static.rename(index=lambda name, area=area: f"{area} {name}")
            for port in static.columns.intersection(["bus", "bus0", "bus1"]):
                static[port] = f"{area} " + static[port]
            if component == "Generator":
                for cost in ("marginal_cost", "stand_by_cost", "start_up_cost"):
                    static[cost] *= rng.uniform(0.95, 1.05, len(static))
            series = {key: t.add_prefix(f"{area} ") for key, t in c.dynamic.items() if t.size}
            n.add(component, static.index, **static)
            for key, table in series.items():
                n.c[component].dynamic[key][table.columns] = table
    for here, there in zip(letters, letters[1:] + letters[0], strict=True) if count > 1 else ():
        for start, end in (("13", "15"), ("23", "17")):
            ends = {"bus0": f"{here} {start}", "bus1": f"{there} {end}"}
            n.add("Line", f"{here}{there} {start}", x=40, s_nom=500, **ends)
    return n, RULES | {"crews": 2 * count, "gap": 0.01}


CASES: dict[str, Callable[[], Case]] = {
    "synthetic": lambda: (rts79(), RULES),
    **{f"week-{week}": lambda week=week: (recorded(week), RULES) for week in range(1, 53)},
    **{f"day-{week}": lambda week=week: (recorded(week, 24), RULES) for week in range(1, 53)},
    **{
        f"hours-{count}": lambda count=count: (recorded(51, count), RULES) for count in range(1, 49)
    },
    **{f"gmlc-{start}": partial(gmlc, f"2020-{start}") for start in (*GMLC_WEEKS, "04-13")},
    "scigrid": lambda: (public_system("scigrid"), {"crews": 1, "gap": 0.15}),
    "scigrid-1.5%": lambda: (public_system("scigrid"), {"crews": 1, "gap": 0.015}),
    "poland": lambda: (public_system("poland"), {"contingencies": "all", "gap": 1e-4}),
    "storage-hvdc": lambda: (public_system("storage_hvdc"), {}),
    "france-12": twelve_days_of_france,
    "hydrogen": with_hydrogen,
    "line-jobs": lambda: with_line_jobs((recorded(51), RULES), _LINE_JOBS, False, 0.005),
    "line-jobs-n-1": lambda: with_line_jobs((recorded(51), RULES), _LINE_JOBS, True, 0.01),
    "gmlc-day": lambda: gmlc("2020-07-13", 24),
    "gmlc-day-n-1": lambda: with_line_jobs(
        gmlc("2020-07-13", 24), {"A19": 4, "B27": 4}, True, 0.01
    ),
    "scigrid-n-1-ten": partial(secure_scigrid, 10),
    "scigrid-n-1-all": partial(secure_scigrid, None),
    "ratings-70": lambda: day(rating=0.7),
    "ratings-50": lambda: day(rating=0.5),
    "ramps-0.15": lambda: day(ramp=0.15),
    "storage": storage,
    **{f"five-buses-{seed}": partial(five_buses, seed) for seed in range(6)},
    **{f"no-jobs-{start}": partial(without_jobs, start) for start in GMLC_WEEKS},
    "four-weeks": four_weeks,
    "three-areas": partial(areas, 3),
}
