"""What `validate()` counts as capacity, as load, and as unserved energy."""

import itertools

import numpy as np
import pytest
from by_hand import breaches, calendar, put, rules
from networks import blank, one_bus, solve

from pypsa_jumuc import internals

LOAD = 100


@pytest.fixture(scope="module")
def _town():
    n = one_bus([LOAD])
    n.add("Bus", ["home", "cells", "fuel", "tank"], carrier=["Low Voltage", "battery", "gas", "H2"])
    n.add("Generator", "plant", bus="a", p_nom=60)
    n.add("Store", "cells", bus="cells", e_nom=10)
    return n


@pytest.fixture
def n(_town):
    return _town.copy()


def excess(n, rule, **options):
    return breaches(n, **options).query("rule == @rule").excess.sum()


def counted(n):
    """The MW of capacity beside the plant's."""
    return 10 * LOAD - 60 - excess(n, "reserve_factor", reserve_factor=10)


@pytest.mark.parametrize(
    ("name", "attributes", "megawatts"),
    [
        ("G", {}, 200),
        ("G", {"carrier": "Load"}, 0),
        ("G", {"carrier": "base load"}, 200),
        ("G", {"carrier": "VoLL"}, 0),
        ("a Load_Shed", {}, 0),
        ("not-served", {}, 0),
        ("Vollenhove", {}, 200),
        ("G", {"marginal_cost": 3000}, 0),
        ("G", {"marginal_cost": 2999}, 200),
        ("G", {"marginal_cost": 3000, "p_nom": 99}, 99),
        ("G", {"marginal_cost": 3, "sign": 1e-3, "p_nom": 1e9}, 0),
        ("G", {"marginal_cost": 3, "sign": 1e-3, "p_nom": 5e4}, 50),
        ("G", {"marginal_cost": 3000, "bus": "home", "p_nom": 99}, 99),
        ("G", {"marginal_cost": 3000, "bus": "home", "p_nom": 100}, 0),
        ("shedding", {"committable": True}, 200),
        ("shedding", {"capacity_credit": 0.25}, 50),
        ("G", {"capacity_credit": 0}, 0),
        ("G", {"bus": "fuel"}, 0),
    ],
)
def test_which_generators_count(n, name, attributes, megawatts):
    n.add("Generator", name, **{"bus": "a", "p_nom": 200} | attributes)
    assert counted(n) == pytest.approx(megawatts)


def test_a_dear_generator_is_real_if_shedding_is_dearer(n):
    n.add("Generator", "G", bus="a", p_nom=200, marginal_cost=4000)
    n.loads["shedding_cost"] = 5000.0
    assert counted(n) == 200


@pytest.mark.parametrize(
    ("carrier", "is_electric"),
    [("low voltage", True), ("20 kV", True), ("HVDC", True), ("heat", False), ("fuel", False)],
)
def test_which_loads_count(n, carrier, is_electric):
    n.buses.loc["home", "carrier"] = carrier
    n.add("Load", "flat", bus="home", p_set=1)
    assert counted(n) == -10 * is_electric
    n.add("Line", "feeder", bus0="a", bus1="home", x=1)
    assert counted(n) == -10


def test_storage_counts_only_with_a_credit(n):
    n.add("StorageUnit", "A", bus="a", p_nom=200, p_max_pu=0.8)
    n.add("Link", ["in", "out"], bus0=["a", "cells"], bus1=["cells", "a"], p_nom=20, efficiency=0.9)
    assert counted(n) == 0
    n.storage_units["capacity_credit"], n.links["capacity_credit"] = 0.5, 1.0
    assert counted(n) == 80 + 18
    assert excess(n, "cover_largest_unit", cover_largest_unit=True) == LOAD - 60 - 18
    assert counted(calendar(n, [{"duration": 1, "unavailable": 50}], "StorageUnit", A="x")) == 78


@pytest.mark.parametrize(
    ("well", "way", "megawatts"),
    [
        ({}, ("Link", {"bus0": "fuel", "bus1": "tank", "p_nom": 1}), 10),
        ({}, ("Link", {"bus0": "fuel", "bus1": "tank", "p_nom": 0}), 0),
        ({}, ("Link", {"bus0": "tank", "bus1": "fuel", "p_nom": 1}), 0),
        ({}, ("Link", {"bus0": "tank", "bus1": "fuel", "p_nom": 1, "p_min_pu": -1}), 10),
        ({}, ("Link", {"bus0": "a", "bus1": "tank", "p_nom": 1}), 0),
        ({}, ("Line", {"bus0": "tank", "bus1": "fuel", "r": 1}), 10),
        ({}, ("Process", {"bus0": "fuel", "bus1": "tank", "p_nom": 1}), 10),
        ({"carrier": "load"}, ("Link", {"bus0": "fuel", "bus1": "tank", "p_nom": 1}), 0),
        ({"sign": -1}, ("Link", {"bus0": "fuel", "bus1": "tank", "p_nom": 1}), 0),
    ],
)
def test_a_turbine_counts_if_a_generator_supplies_its_fuel(n, well, way, megawatts):
    n.add("Link", "turbine", bus0="tank", bus1="a", p_nom=20, efficiency=0.5)
    n.add("Generator", "well", bus="fuel", p_nom=1, **well)
    n.add(way[0], "way", **way[1])
    assert counted(n) == megawatts


def test_a_generator_that_stands_for_shedding_gives_unserved_energy(n):
    n.add("Generator", "kW", bus="a", carrier="load", sign=1e-3, p_nom=1e9)
    put(n, "Generator", "p", plant=60, kW=30e3)
    put(n, "Load", "p", town=90)
    put(n, "Load", "shedding", town=10)
    assert rules(n, max_unserved_energy=40) == []
    assert excess(n, "max_unserved_energy", max_unserved_energy=39) == pytest.approx(1)


def test_it_is_billed_as_shedding_and_sets_the_price_of_ours():
    n = one_bus([LOAD], shedding_cost=5000)
    n.add("Generator", "G", bus="a", p_nom=60, marginal_cost=5000)
    n.add("Generator", "plant", bus="a", p_nom=30, marginal_cost=10)
    n.generators["p_set"] = n.generators.p_nom
    solve(n)
    n.generators.loc["G", "carrier"], n.loads["shedding_cost"] = "load", np.nan
    found = n.jumuc.validate().set_index(["rule", "name"]).excess.to_dict()
    assert found == {("shedding", "a"): 60, ("costs", "dispatch"): 3e5, ("costs", "shedding"): 3e5}

    record = n.meta["jumuc"]
    old = n.copy()
    old.meta["jumuc"]["format_version"], old.loads["shedding_cost"] = 2, 5000.0
    assert old.jumuc.validate().empty
    record["costs"] |= {"dispatch": 300, "shedding": 70 * 5000}
    record["shedding"].append({"snapshot": 0, "load": "G", "bus": "a", "shed_mw": 60})
    assert n.jumuc.validate().empty


def star(loads, units, out):
    """Spurs from the first bus to each other one. `units` has the sizes at each bus."""
    buses = "abcd"[: len(loads)]
    n = blank(1, buses)
    n.add("Line", list(buses[1:]), bus0="a", bus1=list(buses[1:]), x=1, s_nom=500)
    n.add("Load", list(buses), bus=list(buses), p_set=loads)
    at = [bus for bus, sizes in zip(buses, units, strict=True) for _ in sizes]
    n.add("Generator", range(len(at)), bus=at, p_nom=[*itertools.chain(*units)])
    internals.set_objective(n, 0.0)
    jobs = [{"name": name, "duration": 1} for name in out]
    return calendar(n, jobs, "Line", **dict.fromkeys(out, "x")) if out else n


@pytest.mark.parametrize(
    ("loads", "units", "out", "short", "short_without_largest"),
    [
        ([100, 0], [[60, 30], [50]], "", 0, 20),
        ([100, 0], [[60, 30], [50]], "b", 10, 70),
        ([0, 100], [[50], [60, 30]], "b", 10, 70),
        ([100, 30], [[60, 50], []], "b", 20, 80),
        # Worst is to keep b, which lacks 20, and to lose c, which has 40 to spare.
        ([100, 30, 10], [[60, 50], [10], [50]], "bc", 10, 70),
        # Each half is cut off from the other, and one of them stays.
        ([50, 50], [[60, 60], [70, 10]], "b", 0, 40),
        # The part's unit is the largest, and nothing there covers its load.
        ([100, 80], [[50, 50, 50], [200]], "b", 0, 30),
    ],
)
def test_the_reserve_holds_without_parts_that_are_cut_off(
    loads, units, out, short, short_without_largest
):
    found = star(loads, units, out).jumuc.validate(reserve_factor=1, cover_largest_unit=True)
    totals = [
        found.excess[found.rule == rule].sum() for rule in ("reserve_factor", "cover_largest_unit")
    ]
    assert totals == [short, short_without_largest]


def test_a_link_between_electric_buses_keeps_a_part_joined():
    n = star([100, 0], [[90], []], "b")
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=99)
    n.add("Link", "turbine", bus0="fuel", bus1="b", p_nom=50)
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=0)
    assert excess(n, "reserve_factor", reserve_factor=1) == 10
    n.links.loc["cable", "p_nom"] = 1
    assert excess(n, "reserve_factor", reserve_factor=1) == 0


def test_a_part_that_is_cut_off_serves_no_more_than_its_positive_loads():
    n = star([100, 30, 10], [[60, 50, 20], [20, 40], [50]], "bc")
    n.add("Load", "roofs", bus="b", p_set=-25)
    rates = n.generators["forced_outage_rate"] = np.array([0.1, 0.05, 0.2, 0.3, 0.15, 0.02])
    states = np.array(list(itertools.product([0, 1], repeat=6)))
    left = states * n.generators.p_nom.to_numpy()
    useful = left[:, :3].sum(1) + left[:, 3:5].sum(1).clip(max=30) + left[:, 5].clip(max=10)
    risk = np.where(states, 1 - rates, rates).prod(axis=1)[useful < 115].sum()
    assert excess(n, "max_lolp", max_lolp=0) == pytest.approx(risk)
