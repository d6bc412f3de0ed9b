"""A network that uses every supported feature. Set points leave its plan little choice."""

import numpy as np
import pandas as pd
from networks import blank

UNITS = ("Generator", "Link", "Process")
OPTIONS = {
    "load_budget": 2,
    "renewable_budget": 2,
    "crews": 20,
    "contingencies": ["bc", "double", "fixed"],
}


def every_feature():
    n = blank(6, "abcvw")
    n.snapshot_weightings["objective"] = [1, 2, 1, 1, 3, 1.0]
    n.add("Bus", ["m", "n"], v_nom=20)
    n.add("Bus", ["plus", "minus", "fuel", "heat"], carrier=["DC", "DC", "gas", "heat"])
    _add_grid(n)
    _add_units(n)
    _add_storage(n)
    loads = {"village": 12, "radiators": 3, "city": 110, "mill": 20, "farm": 10, "smelter": 6}
    n.add(
        "Load", list(loads), bus=["v", "heat", "b", "m", "n", "minus"], p_set=list(loads.values()),
        forecast_error=[0.2, 0.2, 0, 0, 0, 0],
    )  # fmt: skip
    n.add("Carrier", ["coal", "oil"], co2_emissions=[1, 0], soot=[50, 0])
    n.add("GlobalConstraint", "co2", sense="<=", constant=230)
    quota = {"type": "operational_limit", "carrier_attribute": "coal", "constant": 110}
    n.add("GlobalConstraint", "quota", sense="==", **quota)
    _add_jobs(n)
    return n


def at(n, **by_hour):
    """A set point for some hours."""
    return pd.Series({n.snapshots[int(hour[1:])]: x for hour, x in by_hour.items()}, n.snapshots)


def _add_grid(n):
    n.add(
        "Line", ["bc", "ab", "ca", "to v", "to w", "cable", "unbuilt"], bus0=list("bacbbaa"),
        bus1=list("cbavwbb"), x=[20, 10, 10, 5, 5, 40, 1], s_nom=[300, 300, 300, 11, 10, 300, 300],
        active=[True] * 6 + [False],
    )  # fmt: skip
    n.lines.loc["cable", ["carrier", "v_ang_max"]] = ["buried", 0.001]
    n.add(
        "Line", "double", bus0="a", bus1="c", type="149-AL1/24-ST1A 110.0", length=60,
        num_parallel=2, s_nom=300,
    )  # fmt: skip
    n.add("Line", "pole", bus0="plus", bus1="minus", r=0.01, x=0.01, s_nom=50)
    n.add(
        "Transformer", ["fixed", "shifter"], bus0="b", bus1="m", x=0.1, s_nom=60,
        tap_ratio=[1.05, 1], phase_shift=[0.2, 0], phase_shift_min=[0, 0.3],
        phase_shift_max=[0, 0.6],
    )  # fmt: skip
    n.add("Transformer", ["typed", "twin"], bus0="b", bus1="n", type="40 MVA 110/20 kV")
    n.add("Transformer", "chopper", bus0="plus", bus1="minus", r=0.5, x=0.1, s_nom=50)


def _add_units(n):
    """Each kind has a `unit` that stops for its job, an `idle` one and an `old` one."""
    ports = {
        "Generator": {"bus": "a"},
        "Link": {"bus0": "fuel", "bus1": "b", "bus2": "heat", "efficiency2": 0.3, "delay2": 1},
        "Process": {"bus0": "fuel", "bus1": "c", "rate0": -2.0, "delay0": 2},
    }
    for component, ends in ports.items():
        n.add(
            component, "unit", p_nom=50, p_min_pu=0.2, committable=True, marginal_cost=12,
            stand_by_cost=30, start_up_cost=200, shut_down_cost=70, min_up_time=2, min_down_time=2,
            up_time_before=3, p_init=20, ramp_limit_up=0.5, ramp_limit_down=0.7,
            ramp_limit_start_up=0.5, ramp_limit_shut_down=0.7,
            p_set=pd.Series([20, 30, 0, 0, 20, 40.0], n.snapshots), **ends,
        )  # fmt: skip
        n.add(component, ["idle", "old"], p_nom=0, **ends)
    n.generators.loc["unit", ["carrier", "efficiency"]] = ["coal", 0.5]
    n.add("Generator", "backup", bus="b", p_nom=200, marginal_cost=90, carrier="oil")
    n.add("Generator", "curved", bus="c", p_nom=20, marginal_cost={0: 0, 0.5: 5, 1: 25})
    n.add("Generator", ["well", "cell"], bus=["fuel", "plus"], p_nom=[np.inf, 9], marginal_cost=4)
    n.add(
        "Generator", ["wind", "sun"], bus=["w", "b"], p_nom=[40, 10], p_max_pu=0.5,
        forecast_error=0.2, curtailment_cost=[7, 0],
    )  # fmt: skip
    n.add("Generator", "retired", bus="b", p_nom=30, p_min_pu=0.5, active=False)


def _add_storage(n):
    shared = {"bus": "b", "standing_loss": 0.02, "marginal_cost": 2, "marginal_cost_storage": 0.1}
    n.add(
        "StorageUnit", "battery", p_nom=5, max_hours=2, state_of_charge_initial=4, spill_cost=1,
        efficiency_store=0.9, efficiency_dispatch=0.8, inflow=at(n, h3=30).fillna(0),
        p_dispatch_set=at(n, h1=2), p_store_set=at(n, h2=3), p_set=at(n, h4=1),
        state_of_charge_set=at(n, h5=6), capacity_credit=1.0, **shared,
    )  # fmt: skip
    n.add("Store", "tank", e_nom=20, e_initial=10, p_set=at(n, h1=2), e_set=at(n, h5=5), **shared)


def _add_jobs(n):
    def job(component, name, start, duration, **more):
        row = {"component": component, "name": name, "duration": duration}
        return row | {"start": n.snapshots[start], **more}

    rows = [
        job("StorageUnit", "battery", 0, 1, fixed=True),
        job("Store", "tank", 0, 1, fixed=True),
        job("Line", "ab", 2, 2, fixed=True, group="site"),
        job("Transformer", "fixed", 2, 1, fixed=True, unavailable=10),
    ]
    for component in UNITS:
        rows += [
            job(component, "unit", 1, 2, cost=40, shift_cost=5, after="battery"),
            job(component, "idle", 0, 1, events=2, fixed=True),
            job(component, "old", 0, 1, cost=100, skip_cost=9),
        ]
    n.jumuc.add_requests(pd.DataFrame(rows))
