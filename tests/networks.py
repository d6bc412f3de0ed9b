"""Small networks for the tests."""

import functools

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_jumuc  # noqa: F401
from pypsa_jumuc.errors import Faults, InputError, Notes
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.joblist.job_table import asset_sizes
from pypsa_jumuc.joblist.request import read_request
from pypsa_jumuc.joblist.updates import Entry, JobList
from pypsa_jumuc.model.build import build_model
from pypsa_jumuc.rules import RuleBook

TIGHT = 1e-6
TOWN_OPTIONS = {
    "load_budget": 1.5,
    "renewable_budget": 0.5,
    "crews": 1,
    "reserve_factor": 1.1,
    "max_bus_angle": 20,
}


def solve(n, **options):
    """Solve to a tight gap. Every plan in the tests must pass the independent check."""
    ending = n.jumuc_optimize(**{"gap": TIGHT, "time_limit": 120, **options})
    assert ending == ("ok", "optimal" if options.get("certify", True) else "uncertified")
    breaches = n.jumuc.validate()
    assert breaches.empty, breaches.to_string()
    return n.jumuc.summary


def refusal(n, **options):
    with pytest.raises(InputError) as error:
        n.jumuc_optimize(**options)
    return str(error.value)


def plain_objective(n, **options):
    plain = n.copy()
    solver = {"output_flag": False, "mip_rel_gap": 0}
    ending = plain.optimize(include_objective_constant=False, solver_options=solver, **options)
    assert ending == ("ok", "optimal")
    return plain.objective


@functools.cache
def _empty():
    return pypsa.Network()


def blank(hours, buses="a"):
    n = _empty().copy()
    n.set_snapshots(pd.date_range("2025-01-06", periods=hours, freq="h"))
    n.add("Bus", list(buses), v_nom=100)
    return n


def one_bus(load, **load_attributes):
    n = blank(len(load))
    n.add("Load", "town", bus="a", p_set=pd.Series(load, n.snapshots, float), **load_attributes)
    return n


def two_jobs(load=(50, 50, 50, 50, 50, 50)):
    """A (60 MW at 10) and B (60 MW at 20) each need two hours; the backup costs 100."""
    n = one_bus(load)
    job = {"bus": "a", "p_nom": 60, "maintainable": True, "maintenance_duration": 2}
    n.add("Generator", "A", marginal_cost=10, **job)
    n.add("Generator", "B", marginal_cost=20, **job)
    n.add("Generator", "backup", bus="a", p_nom=200, marginal_cost=100)
    return n


def triangle(rating=200.0, hours=3):
    """Two committable units, a wind farm and two loads on a ring of three lines."""
    n = blank(hours, "abc")
    lines = {"bus0": list("abc"), "bus1": list("bca"), "x": [10, 20, 10]}
    n.add("Line", ["ab", "bc", "ca"], s_nom=[rating, 200, rating], **lines)
    shape = pd.Series(np.resize([0.7, 1.0, 0.8], hours), n.snapshots)
    n.add("Load", "Lb", bus="b", p_set=60 * shape, forecast_error=0.2)
    n.add("Load", "Lc", bus="c", p_set=50 * shape, forecast_error=0.1)
    unit = {"committable": True, "p_min_pu": 0.2}
    n.add(
        "Generator", "coal", bus="a", p_nom=100, marginal_cost=10, stand_by_cost=50,
        start_up_cost=300, **unit,
    )  # fmt: skip
    n.add(
        "Generator", "gas", bus="b", p_nom=80, marginal_cost=40, stand_by_cost=120,
        start_up_cost=100, up_time_before=0, **unit,
    )  # fmt: skip
    n.add("Generator", "oil", bus="c", p_nom=60, marginal_cost=150)
    wind = pd.Series(np.resize([0.5, 0.2, 0.8], hours), n.snapshots)
    n.add("Generator", "wind", bus="c", p_nom=30, p_max_pu=wind, forecast_error=0.4)
    return n


def add_job(n, name, duration, component="Generator", **attributes):
    static = n.c[component].static
    static.loc[name, "maintainable"] = True
    static.loc[name, "maintenance_duration"] = float(duration)
    for attribute, value in attributes.items():
        static.loc[name, f"maintenance_{attribute}"] = value


def town():
    """Six hours with two jobs, a battery and a village behind a weak line."""
    n = triangle(hours=6)
    n.add("Bus", "v", v_nom=100)
    n.add("Line", "weak", bus0="b", bus1="v", x=5, s_nom=11)
    village = pd.Series([5, 5, 10, 5, 5, 5.0], n.snapshots)
    n.add("Load", "village", bus="v", p_set=village, forecast_error=0.3)
    n.add("StorageUnit", "battery", bus="a", p_nom=5, max_hours=2, efficiency_store=0.9)
    ramps = ["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"]
    n.generators.loc["coal", ramps] = 0.8
    n.generators.loc["gas", ["min_up_time", "min_down_time"]] = 2
    first, last = n.snapshots[[0, -1]]
    window = {"earliest": n.snapshots[1], "latest": last, "group": "site", "after": "gas"}
    add_job(n, "gas", 1, reported_start=first, cost=10, group="site", latest=n.snapshots[3])
    add_job(n, "coal", 1, reported_start=n.snapshots[1], cost=20, shift_cost=5, **window)
    return n


def hidden_pocket():
    """One hour. The small load is behind a line that has no price at the forecast.

    Raising the large load costs 10 * 20 = 200. Raising the small one takes it 3 MW over the line,
    and costs 2 * 10 + 3 * 3000.
    """
    n = blank(1, "ab")
    n.add("Line", "feeder", bus0="a", bus1="b", x=1, s_nom=52)
    n.add("Generator", "plant", bus="a", p_nom=400, marginal_cost=10)
    n.add("Load", "large", bus="a", p_set=200, forecast_error=0.1)
    n.add("Load", "small", bus="b", p_set=50, forecast_error=0.1)
    return n


def fleet(hours=14):
    """Twin units with slow ramps, an outage, and a line that binds only in bad scenarios."""
    n = blank(hours, "ab")
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=62)
    shape = pd.Series(0.75 - 0.25 * np.cos(np.arange(hours) / 2), n.snapshots)
    n.add("Load", "city", bus="a", p_set=170 * shape, forecast_error=0.1)
    n.add("Load", "port", bus="b", p_set=60 * shape, forecast_error=0.2)
    n.add(
        "Generator", ["base", "twin 1", "twin 2", "peaker"], bus=list("aaab"), committable=True,
        p_nom=[120, 70, 70, 40], p_min_pu=0.3, marginal_cost=[10, 25, 25, 60],
        stand_by_cost=[200, 300, 300, 150], start_up_cost=[900, 400, 400, 50],
        min_up_time=[4, 3, 3, 1], min_down_time=[3, 2, 2, 0], up_time_before=9,
        ramp_limit_up=0.35, ramp_limit_down=0.35, ramp_limit_start_up=0.4, ramp_limit_shut_down=0.5,
    )  # fmt: skip
    add_job(n, "base", 2, reported_start=n.snapshots[6], shift_cost=20)
    return n


def model_of(n, options):
    return build_model(RuleBook(read_study(n, options)).anticipating())


def ask(n, *rows):
    """Adds requests whose `start`, `earliest` and `latest` are hours from the first snapshot."""
    table = pd.DataFrame(list(rows))
    for column in table.columns.intersection(["start", "earliest", "latest"]):
        table[column] = n.snapshots[0] + pd.to_timedelta(table[column], unit="h")
    n.jumuc.add_requests(table)
    return n


def two_plants(load, **coal):
    """Coal has 100 MW at 10, and gas 200 MW at 50."""
    n = one_bus(load)
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10, **coal)
    n.add("Generator", "gas", bus="a", p_nom=200, marginal_cost=50)
    return n


def write_jobs(n, table):
    """Straight into the list of jobs, past the table reader and its rounding."""
    faults, entries = Faults(), []
    for row, given in enumerate(table.to_dict("records")):
        if pd.notna(lost := given.get("unavailable")):
            given["share"] = lost / asset_sizes(n, given["component"])[given["name"]]
        given = {field: value for field, value in given.items() if pd.notna(value)}
        entries.append(Entry(read_request(given, n.snapshots, f"Row {row}", faults), "", row))
    faults.raise_if_any()
    jobs = JobList(n, Notes())
    jobs.update(entries, [])
    jobs.save()
