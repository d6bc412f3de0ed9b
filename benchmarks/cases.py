"""The networks of the benchmark. Each case gives a network and the options to plan it with."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.examples import rts79

SHARED = Path(__file__).resolve().parents[2] / "shared"
WIND = SHARED / "data" / "wind" / "wind.csv"
RULES = {"reserve_factor": 1.05, "crews": 2}
Case = tuple[pypsa.Network, dict[str, Any]]


def recorded(week: int, hours: int = 168) -> pypsa.Network:
    """RTS-79 with the RTS-GMLC wind of the same hours of the year."""
    if not WIND.exists():
        raise FileNotFoundError("this case needs the wind series in ../shared")
    wind = pd.read_csv(WIND, index_col=0).set_axis(["W1", "W3", "W9"], axis=1)
    return rts79(hours, week, wind.iloc[(week - 1) * 168 :][:hours])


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


def three_areas() -> Case:
    """Three copies of the reference week in a ring, with each unit's costs off by up to 5 %."""
    one, n, rng = recorded(51), pypsa.Network(), np.random.default_rng(3)
    n.set_snapshots(one.snapshots)
    for area in "ABC":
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
    for here, there in ("AB", "BC", "CA"):
        for start, end in (("13", "15"), ("23", "17")):
            ends = {"bus0": f"{here} {start}", "bus1": f"{there} {end}"}
            n.add("Line", f"{here}{there} {start}", x=40, s_nom=500, **ends)
    return n, RULES | {"crews": 6, "gap": 0.01}


CASES: dict[str, Callable[[], Case]] = {
    "reference": lambda: (recorded(51), RULES),
    "synthetic": lambda: (rts79(), RULES),
    "summer": lambda: (recorded(25), RULES),
    "spring": lambda: (recorded(13), RULES),
    "day": lambda: (rts79(24), RULES),
    "recorded-day": day,
    "ratings-70": lambda: day(rating=0.7),
    "ratings-50": lambda: day(rating=0.5),
    "ramps-0.15": lambda: day(ramp=0.15),
    "storage": storage,
    "four-weeks": four_weeks,
    "three-areas": three_areas,
}
