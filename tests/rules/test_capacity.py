"""What the reserve and the risk count, on networks as PyPSA's users write them."""

import logging

import numpy as np
import pandas as pd
import pytest
from networks import ask, blank, one_bus, solve

from pypsa_jumuc import InputError
from pypsa_jumuc.rules import reserve


def pair():
    """70 MW of load are lost only if both units fail. A reserve of 1.3 needs both on."""
    n = one_bus([70])
    unit = {"p_nom": 80, "committable": True, "stand_by_cost": 40, "forced_outage_rate": 0.2}
    n.add("Generator", ["old", "new"], bus="a", marginal_cost=[30, 20], **unit)
    return n


def shedding_in_kw(n):
    n.optimize.add_load_shedding()


def shedding_by_its_price(n):
    n.add("Generator", "last resort", bus="a", p_nom=500, marginal_cost=9000)


def distribution_grid(n):
    n.add("Bus", "homes", carrier="low voltage")
    n.add("Link", "substation", bus0="a", bus1="homes", p_nom=400)
    n.loads["bus"] = "homes"


def hydrogen_loop(n):
    n.add("Bus", "H2", carrier="H2")
    n.add("Store", "tank", bus="H2", e_nom=5)
    ends = {"bus0": ["a", "H2"], "bus1": ["H2", "a"]}
    n.add("Link", ["electrolysis", "fuel cell"], p_nom=200, efficiency=0.6, **ends)


def battery(n):
    n.add("StorageUnit", "battery", bus="a", p_nom=200)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (shedding_in_kw, "'a load shedding' (standing for shedding)"),
        (shedding_by_its_price, "'last resort' (standing for shedding)"),
        (distribution_grid, "2 units with up to 160 MW, against up to 70 MW of load."),
        (hydrogen_loop, "'fuel cell' (fed by storage alone)"),
        (battery, "'battery' (storage"),
    ],
)
def test_only_firm_capacity_and_all_electric_load_count(change, words, caplog):
    change(n := pair())
    with caplog.at_level(logging.INFO, "pypsa_jumuc"):
        assert n.jumuc.adequacy().lolp.tolist() == pytest.approx([0.04])
    assert words in caplog.text
    assert solve(n, reserve_factor=1.3).upper_bound == pytest.approx(70 * 20 + 2 * 40)
    with pytest.raises(InputError, match=r"probability is 0\.04"):
        n.jumuc_optimize(max_lolp=0.03)


def test_capacity_credit_overrules_us():
    battery(n := pair())
    n.storage_units["capacity_credit"] = 0.25
    assert solve(n, reserve_factor=1.3).upper_bound == pytest.approx(70 * 20 + 40)
    n.generators["capacity_credit"] = [0.125, None]
    assert n.jumuc.adequacy().loc[:, ["capacity", "lolp"]].iloc[0].tolist() == pytest.approx(
        [140, 0.2]
    )


def test_a_link_that_burns_a_fuel_is_firm():
    hydrogen_loop(n := pair())
    n.add("Generator", "imports", bus="H2", p_nom=999, marginal_cost=90)
    assert n.jumuc.adequacy().capacity.tolist() == pytest.approx([160 + 120])


def test_a_rule_without_any_electric_load_is_refused():
    distribution_grid(n := pair())
    n.buses.loc["homes", "carrier"] = "households"
    with pytest.raises(InputError, match=r"reserve_factor would be void.*'households'"):
        n.jumuc_optimize(reserve_factor=1.1)


def test_a_generator_that_stands_for_shedding_is_unserved_energy():
    shedding_in_kw(n := pair())
    n.loads_t.p_set["town"] = 190.0
    n.loads["shedding_cost"] = 2e5
    solve(n)
    assert n.jumuc.costs.shedding == pytest.approx(30 * 1e5)
    assert n.jumuc.shedding[["load", "shed_mw"]].to_numpy().tolist() == [["a load shedding", 30]]
    assert n.jumuc.simulate(1).unserved_energy.tolist() == pytest.approx([30])
    assert n.jumuc_optimize(max_unserved_energy=29) == ("warning", "infeasible")
    del n.loads["shedding_cost"]
    assert solve(n).upper_bound == pytest.approx(80 * 50 + 2 * 40 + 30 * 1e5)


def remote_plant(tie, own_load=0.0):
    """The peak of 120 MW needs the remote unit for its reserve. Its tie asks to go out then."""
    n = blank(2, "ab")
    n.add(
        tie,
        "tie",
        bus0="b",
        bus1="a",
        **({"x": 1, "s_nom": 99} if tie == "Line" else {"p_nom": 99}),
    )
    n.add(
        "Load", ["city", "camp"], bus=["a", "b"], p_set=np.array([[40, own_load], [120, own_load]])
    )
    n.add("Generator", ["near", "far"], bus=["a", "b"], p_nom=[130, 90], marginal_cost=[10, 10])
    n.generators["forced_outage_rate"] = [0.1, 0.5]
    return ask(n, {"name": "tie", "start": 1, "duration": 1, "shift_cost": 7})


@pytest.mark.parametrize("tie", ["Line", "Link"])
@pytest.mark.parametrize("way", ["up front", "learnt", "pieces"])
@pytest.mark.slow(after=2)
def test_a_unit_that_an_outage_cuts_off_is_no_reserve(tie, way, monkeypatch):
    if way == "learnt":
        monkeypatch.setattr(reserve, "_MOST_SETS_UP_FRONT", 0)
    n = remote_plant(tie, own_load=10)
    assert n.jumuc.draft(reserve_factor=1.2).shift_hours.tolist() == [-1]
    assert solve(n, reserve_factor=1.2, pieces=way == "pieces").upper_bound == pytest.approx(1807)
    assert "cut off, and the reserve would be 14 MW short" in n.jumuc.explain().reason.iloc[0]


def test_a_part_that_is_cut_off_counts_up_to_its_own_load_in_the_risk():
    n = remote_plant("Line", own_load=20)
    risk = n.jumuc.adequacy("reported").iloc[1]
    assert (risk.capacity, risk.lolp) == pytest.approx((130 + 20, 1 - 0.9 * 0.5))
    n = remote_plant("Line")
    assert solve(n, max_lolp=pd.Series([0.06, 0.2], n.snapshots)).upper_bound == pytest.approx(1600)
    n = ask(n, {"name": "tie", "start": 0, "duration": 1, "shift_cost": 7})
    assert solve(n, max_lolp=pd.Series([0.06, 0.2], n.snapshots)).upper_bound == pytest.approx(1607)


def test_a_draft_keeps_the_reserve_where_a_units_capacity_varies():
    n = one_bus([60, 100, 60, 60])
    n.add("Generator", "gas", bus="a", p_nom=70, marginal_cost=40)
    n.add("Generator", "solar", bus="a", p_nom=50, p_max_pu=pd.Series([0, 1.0, 0, 1], n.snapshots))
    ask(n, {"name": "solar", "start": 0, "duration": 2, "start_every": 2, "shift_cost": 1e6})
    assert n.jumuc.draft(reserve_factor=1).shift_hours.tolist() == [2]


def test_the_risk_as_requested_ignores_the_stored_plan():
    n = remote_plant("Line")
    before = n.jumuc.adequacy("reported", n.snapshots[1:])
    solve(n, reserve_factor=1.2)
    assert before.capacity.tolist() == [130]
    assert n.jumuc.adequacy("reported", n.snapshots[1:]).equals(before)
