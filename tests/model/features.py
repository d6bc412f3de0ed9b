"""Changes to a small network, one for each feature of PyPSA."""

import numpy as np
import pandas as pd
from networks import triangle

FEATURES = {}


def feature(function):
    FEATURES[function.__name__] = function
    return function


def series(n, *values):
    return pd.Series(values, n.snapshots, float)


@feature
def storage_units(n):
    n.add(
        "StorageUnit", ["battery", "dam"], bus=["b", "c"], p_nom=15, max_hours=2,
        efficiency_store=0.9, efficiency_dispatch=0.95, standing_loss=0.02, inflow=[0, 4],
        cyclic_state_of_charge=[True, False], state_of_charge_initial=[0, 5], spill_cost=1,
    )  # fmt: skip


@feature
def stores(n):
    n.add(
        "Store", ["tank", "ring"], bus=["a", "b"], e_nom=20, e_initial=[8, 0], e_min_pu=0.1,
        e_cyclic=[False, True], marginal_cost_storage=0.3,
    )  # fmt: skip


@feature
def links_and_islands(n):
    n.add("Bus", ["heat", "fuel"], carrier=["heat", "gas"])
    n.add("Load", "radiators", bus="heat", p_set=9)
    n.add(
        "Generator",
        ["well", "boiler"],
        bus=["fuel", "heat"],
        p_nom=[np.inf, 20],
        marginal_cost=[8, 35],
    )
    n.add(
        "Link", "chp", bus0="fuel", bus1="b", bus2="heat", p_nom=40, efficiency=0.4,
        efficiency2=0.3, committable=True, p_min_pu=0.3, start_up_cost=20,
    )  # fmt: skip
    n.add("Link", "hvdc", bus0="a", bus1="c", p_nom=20, efficiency=0.97, delay=1)
    n.generators.loc["gas", "committable"] = False


@feature
def processes(n):
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=100, marginal_cost=6)
    n.add("Process", "engine", bus0="fuel", bus1="b", rate0=-2.5, p_nom=12)


@feature
def transformers(n):
    n.add(
        "Transformer", "fixed", bus0="a", bus1="b", x=0.1, s_nom=30, tap_ratio=1.05, phase_shift=1
    )
    n.add(
        "Transformer", "shifter", bus0="a", bus1="c", x=0.1, s_nom=30, phase_shift_min=-2,
        phase_shift_max=2,
    )  # fmt: skip
    n.lines.loc["ab", "v_ang_max"] = 1.8


@feature
def must_run_and_set_points(n):
    n.add("Generator", "waste", bus="a", p_nom=10, p_min_pu=0.8, marginal_cost=60)
    n.add(
        "Generator", "contract", bus="b", p_nom=10, p_set=series(n, 3, np.nan, 6), marginal_cost=70
    )


@feature
def solar_and_hydro(n):
    n.generators.loc["wind", "forecast_error"] = 0
    n.add(
        "Generator", "solar", bus="b", p_nom=30, p_max_pu=series(n, 0, 0.9, 0), forecast_error=0.3
    )
    n.add(
        "Generator", "river", bus="a", p_nom=20, p_max_pu=0.6, p_min_pu=0.1, forecast_error_down=0.5
    )


@feature
def inactive_assets(n):
    off = {"bus": "a", "active": False, "forecast_error": 0.5}
    n.add("Generator", "retired", p_nom=500, committable=True, curtailment_cost=9, **off)
    n.add("Load", "closed", p_set=80, **off)
    n.add("Line", "spare", bus0="a", bus1="b", x=1, s_nom=100, active=False)


@feature
def negative_loads_and_prices(n):
    n.loads_t.p_set["Lc"] = series(n, -10, 30, -15)
    n.add("Generator", "subsidised", bus="a", p_nom=12, marginal_cost=series(n, -20, 5, -8))


@feature
def varying_and_piecewise_costs(n):
    n.generators_t.marginal_cost["gas"] = series(n, 30, 55, 5)
    n.generators_t.start_up_cost["gas"] = series(n, 10, 200, 50)
    n.generators.loc["coal", "shut_down_cost"] = 25
    n.remove("Generator", "coal")
    curve = {0: 0, 0.4: 8, 0.7: 25, 1: 60}
    n.add(
        "Generator", "coal", bus="a", p_nom=100, p_min_pu=0.2, committable=True, marginal_cost=curve
    )


@feature
def energy_and_emission_limits(n):
    n.add("Carrier", ["lignite", "diesel"], co2_emissions=[1.0, 0.3])
    n.generators.loc[["coal", "oil"], "carrier"] = ["lignite", "diesel"]
    n.generators.loc["oil", "e_sum_min"] = 5
    n.generators.loc["gas", "e_sum_max"] = 130
    n.add("GlobalConstraint", "co2", sense="<=", constant=150)


@feature
def initial_states(n):
    n.generators.loc["gas", ["min_up_time", "up_time_before", "p_init"]] = [3, 1, 70]
    n.generators.loc["gas", ["ramp_limit_down", "ramp_limit_shut_down"]] = [0.4, 0.5]
    n.generators.loc["coal", ["min_down_time", "up_time_before", "down_time_before"]] = [2, 0, 1]
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_start_up"]] = [0.3, 0.4]


@feature
def uneven_weightings(n):
    n.snapshot_weightings = n.snapshot_weightings.mul([0.25, 3, 1.5], axis=0)
    n.snapshot_weightings["objective"] *= 2


@feature
def integer_snapshots(n):
    tables = {(c, k): t for c in ("Load", "Generator") for k, t in n.c[c].dynamic.items() if t.size}
    n.set_snapshots([10, 20, 30])
    for (component, key), table in tables.items():
        n.c[component].dynamic[key] = table.set_axis(n.snapshots)


@feature
def no_committable_units(n):
    n.generators["committable"] = False


@feature
def rewarded_starts(n):
    n.generators.loc["gas", "start_up_cost"] = -5


def with_features(*names):
    n = triangle(rating=55)
    for name in names:
        FEATURES[name](n)
    return n
