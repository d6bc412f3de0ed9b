"""The cost of outages by day, against values on paper and against plans with the asset out."""

import json

import numpy as np
import pandas as pd
import pytest
from networks import blank, solve

from pypsa_jumuc import InputError, cli

DAYS = [30, 70, 100]


def corridor(days=DAYS, hours=24):
    """Hydro at 5 reaches a city over three lines of 40 MW. The city has diesel at 80."""
    n = blank(hours * len(days), "ab")
    n.add("Load", "city", bus="b", p_set=np.repeat(days, hours) * 1.0)
    n.add("Generator", ["hydro", "diesel"], bus=list("ab"), p_nom=[200, 90], marginal_cost=[5, 80])
    n.add("Line", list("ABC"), bus0="a", bus1="b", x=1, s_nom=40)
    return n


def ask(n, name, day, **columns):
    row = {"name": name, "start": n.snapshots[24 * day], "duration": 24, "fixed": True} | columns
    n.jumuc.add_requests(pd.DataFrame([row]))
    return n


def mwh_moved(table):
    return (table / 75 / 24).round(6).to_dict("list")


def test_it_needs_no_plan_and_sees_n_minus_1():
    n = corridor()
    table = n.jumuc.outage_costs(["A", "Generator:diesel"])
    assert table.index.equals(n.snapshots[::24].rename("day")) and not n.meta
    assert mwh_moved(table) == {"A": [0, 0, 20], "diesel": [0, 0, 0]}
    assert mwh_moved(n.jumuc.outage_costs("A", contingencies="all")) == {"A": [0, 30, 40]}
    assert n.jumuc.outage_costs("hydro").hydro.iloc[2] == pytest.approx(24 * (90 * 75 + 10 * 2995))


def test_planned_outages_are_out_too_and_their_options_hold():
    n = ask(ask(corridor(), "B", 1), "diesel", 2, unavailable=40)
    solve(n, contingencies="all", single_circuit_cost=1)
    table = n.jumuc.outage_costs(["A", "B", "diesel"])
    # Beside B, A leaves C as a single circuit, which carries its 40 MW at a price.
    assert table.A.tolist() == pytest.approx([0, 24 * 40, 24 * (30 * 75 + 10 * 2995)])
    assert table.B.iloc[1] == pytest.approx(24 * 30 * 75)
    assert table.diesel.iloc[2] == pytest.approx(24 * 20 * 2920)
    assert list(n.jumuc.outage_costs()) == ["diesel", "B"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow(after=1)
def test_a_day_of_four_snapshots_costs_what_a_plan_with_the_outage_adds(seed):
    random, n = np.random.default_rng(seed), blank(4, "abcd")
    n.add(
        "Line",
        list("VWXYZ"),
        bus0=list("abcda"),
        bus1=list("bcdac"),
        x=random.uniform(1, 3, 5),
        s_nom=45,
    )
    n.add("Generator", list("pqr"), bus=list("abd"), p_nom=70, marginal_cost=[5, 30, 60])
    for bus in "cd":
        n.add("Load", bus, bus=bus, p_set=random.uniform(20, 60, 4))
    table, base = (
        n.jumuc.outage_costs(list("VXZp"), contingencies="all"),
        solve(n.copy(), contingencies="all"),
    )
    for name in table:
        out = solve(ask(n.copy(), name, 0, duration=4), contingencies="all")
        assert table[name].item() == pytest.approx(out.upper_bound - base.upper_bound, abs=0.5)


def test_commitment_ramps_and_storage_are_left_out_and_errors_count():
    n = corridor([60])
    n.loads["forecast_error"] = 0.5
    n.generators.loc["diesel", ["committable", "p_min_pu", "stand_by_cost"]] = True, 0.9, 900
    n.generators["ramp_limit_up"] = 0.01
    n.add("StorageUnit", "battery", bus="b", p_nom=50, state_of_charge_initial=50)
    assert n.jumuc.outage_costs("A", load_budget=1).A.item() == pytest.approx(24 * 10 * 85)


def test_a_varying_day_is_weighted_in_full():
    n = corridor([0])
    n.loads_t.p_set["city"] = np.linspace(20, 66, 24)
    added = n.jumuc.outage_costs("hydro").hydro.item()
    assert added == pytest.approx(75 * n.loads_t.p_set.city.sum(), rel=0.02)


@pytest.mark.parametrize(
    ("assets", "options", "words"),
    [
        ("hydra", {}, "Did you mean 'hydro'"),
        (["battery"], {}, "'battery' cannot be priced"),
        (None, {}, "No unit or branch has a job"),
        ([], {}, "assets is empty"),
        ("A", {"crews": 1}, "'crews' has no bearing"),
    ],
)
def test_what_cannot_be_priced_is_named(assets, options, words):
    n = corridor(hours=2)
    n.add("StorageUnit", "battery", bus="b", p_nom=5)
    with pytest.raises(InputError, match=words):
        n.jumuc.outage_costs(assets, **options)


def test_the_command_names_the_cheapest_day_and_draws_the_table(tmp_path, capsys):
    corridor([100, 30, 70]).export_to_netcdf(tmp_path / "n.nc")
    files = ["--output", str(tmp_path / "t.csv"), "--figure", str(tmp_path / "t.png")]
    flags = ["--asset", "A", "--contingencies", "all", "--json", *files]
    assert cli.main(["outage-costs", str(tmp_path / "n.nc"), *flags]) == 0
    (row,) = json.loads(capsys.readouterr().out)["outage_costs"]
    assert row["cheapest_day"].startswith("2025-01-07") and row["most"] == pytest.approx(72_000)
    assert len(pd.read_csv(tmp_path / "t.csv")) == 3 and (tmp_path / "t.png").stat().st_size
