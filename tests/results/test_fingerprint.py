"""Every change of an input or output makes a plan stale, and no file format does."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
from networks import blank

from pypsa_jumuc.digest import Indigestible, digest
from pypsa_jumuc.results import old_fingerprint
from pypsa_jumuc.results.views import why_stale

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def _varied():
    n = blank(3, ["a", "b", "h2"])
    n.add("Carrier", ["coal", "gas"], pm10=[2, 1])
    n.add("GlobalConstraint", "dust", carrier_attribute="pm10", sense="<=", constant=1e7)
    n.add("Line", "ab", bus0="a", bus1="b", type="243-AL1/39-ST1A 110.0", length=5, s_nom=200)
    n.add("Transformer", "t", bus0="a", bus1="b", type="160 MVA 380/110 kV")
    n.add("Load", "town", bus="b", p_set=pd.Series([60, 100 / 3, 90], n.snapshots))
    n.loads["forecast_error"] = 0.1
    units = {"carrier": ["coal", "gas"], "p_nom": 100, "marginal_cost": [10, 30]}
    n.add("Generator", ["coal", "gas"], bus=["a", "b"], **units)
    n.generators_t.p_max_pu["gas"] = [1, 0.5, 1]
    n.generators_t.p_set["coal"] = [20, np.nan, 20]
    curve = {0.0: 0.0, 0.5: 50.0, 1.0: 70.0}
    n.add("Generator", "oil", bus="b", p_nom=10, marginal_cost=curve)
    n.add("Generator", "peat", bus="b", p_nom=10, p_max_pu=0)
    n.add("Link", "plant", bus0="a", bus1="h2", bus2="b", efficiency2=0.1, p_nom=5)
    n.add("Store", "tank", bus="h2", e_nom=20, e_initial=3)
    n.add("StorageUnit", "battery", bus="a", p_nom=5, inflow=1)
    jobs = [
        {"name": "gas", "start": n.snapshots[1], "duration": 1, "group": "12", "fixed": True},
        {"name": "battery", "start": n.snapshots[0], "duration": 1},
    ]
    n.jumuc.add_requests(pd.DataFrame(jobs))
    assert n.jumuc_optimize(load_budget=1, max_bus_angle=30, time_limit=60) == ("ok", "optimal")
    return n


@pytest.fixture
def n(_varied):
    return _varied.copy()


def test_no_file_format_makes_a_plan_stale(n, tmp_path):
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "n")
    for again in (pickle.loads(pickle.dumps(n)), *map(pypsa.Network, sorted(tmp_path.iterdir()))):
        assert why_stale(again) == ""
    n.determine_network_topology()
    n.consistency_check()
    n.generators_t.p_min_pu["coal"] = 0.0
    with np.printoptions(legacy="1.25", precision=2):
        assert why_stale(n) == ""


def renamed(tables, attribute, old, new):
    tables[attribute] = tables[attribute].rename(columns={old: new})


def cell(table, row, column, value):
    table.loc[row, column] = value


CHANGES = {
    "Generator p_max_pu": lambda n: renamed(n.generators_t, "p_max_pu", "gas", "coal"),
    "Generator p_set": lambda n: cell(n.generators_t.p_set, n.snapshots[1], "coal", 20),
    "Generator piecewise marginal_cost": lambda n: renamed(
        n.c["Generator"].piecewise, "marginal_cost", "oil", "peat"
    ),
    "Generator maintenance_group": lambda n: cell(n.generators, "gas", "maintenance_group", "13"),
    "Carrier pm10": lambda n: setattr(n.carriers, "index", n.carriers.index[::-1]),
    "slack buses": lambda n: cell(n.generators, "gas", "control", "Slack"),
    "Transformer types": lambda n: cell(n.transformer_types, "160 MVA 380/110 kV", "tap_side", 1),
    "budgets": lambda n: n.meta.update(
        jumuc_budgets={"format_version": 3, "budgets": {"load_budget": 0.5}}
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_input_is_found(n, name):
    CHANGES[name](n)
    assert why_stale(n).endswith(f": {name}")


def test_snapshots_that_are_large_numbers_are_told_apart():
    n = blank(2)
    n.set_snapshots([2025010601, 2025010602])
    n.add("Load", "town", bus="a", p_set=5)
    n.add("Generator", "coal", bus="a", p_nom=5, marginal_cost=1)
    n.jumuc_optimize()
    n.snapshots = n.snapshots + 2
    assert "snapshots" in why_stale(n)


def test_labels_differ_where_they_name_different_things():
    n = blank(4, ["007", "7", "x"])
    n.add("Line", ["one", "two"], bus0=["007", "7"], bus1="x", x=1, s_nom=[10, 20])
    n.add("Load", "town", bus="x", p_set=15)
    job = {"maintainable": True, "maintenance_duration": 1, "maintenance_group": "01"}
    n.add("Generator", ["007", "7", "last"], bus=["007", "7", "x"], p_nom=20, **job)
    n.generators["marginal_cost"] = [1, 2, 3]
    n.generators.loc["last", "maintenance_after"] = "007"
    n.jumuc_optimize(time_limit=60)
    n.generators["maintenance_group"] = 1  # as a CSV file returns it
    assert why_stale(n) == ""
    n.generators.loc["007", "bus"], n.generators.loc["last", "maintenance_after"] = "7", "7"
    assert "Generator bus and Generator maintenance_after" in why_stale(n)


def test_every_changed_output_is_found(n):
    tried = 0
    for c in n.components.values():
        for attribute, table in c.dynamic.items():
            if table.size and "Input" not in c.defaults["status"].get(attribute, ""):
                before = table.copy()
                table.iloc[1, 0] = np.nan_to_num(table.iloc[1, 0]) + 1
                assert "dispatch" in why_stale(n), (c.name, attribute)
                c.dynamic[attribute], tried = before, tried + 1
    assert tried > 30 and why_stale(n) == ""


@pytest.mark.parametrize("name", ["format-1.nc", "format-2.nc"])
def test_an_old_plan_still_goes_stale(name):
    n = pypsa.Network(DATA / name)
    assert why_stale(n) == ""
    n.generators_t.p.iloc[0, 0] += 1
    assert "dispatch" in why_stale(n)
    n.generators["p_nom"] += 1
    assert "Generator p_nom" in why_stale(n)


@pytest.mark.parametrize("numpy", ["2.2", "2.3"])
def test_an_old_plan_is_fresh_whichever_numpy_wrote_it(numpy):
    """Release 0.2 wrote these digests of a plan with a rating and a cost above a million."""
    n = pypsa.Network(DATA / "format-2-millions.nc")
    n.meta["jumuc"] |= json.loads(n.meta["digests"])[numpy]
    assert why_stale(n) == ""


def test_old_digests_print_numbers_as_numpy_did():
    numbers = (0, -2.5, 1e-4, 1.5e-5, 999_999, 1.3e6, 2e16, 1e39)
    small, large = ["0.0", "-2.5", "1e-04", "1.5e-05", "999999.0"], ["2e+16", "inf"]
    assert [old_fingerprint._text(v, 1e6) for v in numbers] == [*small, "1.3e+06", *large]
    assert [old_fingerprint._text(v, 1e16) for v in numbers] == [*small, "1300000.0", *large]


def test_the_digest_is_exact_and_never_changes():
    table = pd.DataFrame({"a": np.arange(100.0)})
    others = [table.rename(columns={"a": "b"}), table.set_axis(table.index + 1), table + 1e-13]
    values = [table, *others, "007", "7", 7, None, ["a", "b"], [["a"], "b"], {1: 2}, {2: 1}]
    assert len(set(map(digest, values))) == len(values)
    assert digest({"a": 1, "b": -np.nan}) == digest({"b": np.nan, "a": np.float32(1)})
    assert digest([{"a": 0.1}, np.array([-0.0, np.nan]), ("x", None)]) == "b088e782b22ccae9ddf3f70e"
    with pytest.raises(Indigestible):
        digest([object()])
