"""A rating that is far beyond what a plan can use gives the same plan as an ample one."""

import numpy as np
import pandas as pd
import pytest
from networks import one_bus, solve
from scipy import sparse

from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import Goal, solve_with_highs
from pypsa_jumuc.mip.program import Columns, Program, propagated

AMPLE = 2e3


def town(hours=5):
    n = one_bus(np.resize([120, 185, 70, 180, 95], hours), forecast_error=0.1)
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10)
    units = {"committable": True, "p_min_pu": 0.3, "stand_by_cost": 50, "up_time_before": 0}
    n.add("Generator", ["gas", "oil"], bus="a", p_nom=[70, 45], marginal_cost=[45, 55], **units)
    return n


def ask(n, *names):
    job = {"start": n.snapshots[1], "duration": 2, "shift_cost": 1}
    n.jumuc.add_requests(pd.DataFrame([{"name": name, **job} for name in names]))


def cavern(n, size):
    n.add("Store", "x", bus="a", e_nom=size, e_initial=min(size, 1e10), marginal_cost=20)


def twin_stores(n, size):
    """They can trade any amount at no cost, so no cost limits their big-Ms."""
    n.add("Store", ["x", "twin"], bus="a", e_nom=size, e_cyclic=True)
    ask(n, "twin")


def battery(n, size):
    losses = {"cyclic_state_of_charge": True, "efficiency_store": 0.9}
    n.add("StorageUnit", "x", bus="a", p_nom=size, **losses)


def unit(n, size):
    ramps = {"ramp_limit_up": 1, "ramp_limit_down": 1, "committable": True, "stand_by_cost": 900}
    n.add("Generator", "x", bus="a", p_nom=size, marginal_cost=20, **ramps)


def wind(n, size):
    n.add("Generator", "x", bus="a", p_nom=size, marginal_cost=20, p_max_pu=0.5, forecast_error=0.1)


def link(n, size):
    n.add("Bus", "b", v_nom=100)
    n.add("Generator", "far", bus="b", p_nom=size, marginal_cost=20)
    n.add("Link", "x", bus0="b", bus1="a", p_nom=size, efficiency=0.9)


def ring(n, size, reactance=1, ratings=None):
    n.add("Bus", ["b", "c"], v_nom=100)
    n.add("Generator", "far", bus="b", p_nom=size, marginal_cost=20)
    ends = {"bus0": list("bbc"), "bus1": list("aca"), "x": [reactance, 10, 10]}
    n.add("Line", ["x", "bc", "ca"], s_nom=ratings or [30, size, size], **ends)


def ring_with_two_jobs(n, size):
    ring(n, size)
    ask(n, "bc")


def coupler(n, size):
    ring(n, AMPLE, reactance=1e-2 / size, ratings=[60, 200, 20])


def planned(add, size, hours=5, **options):
    n = town(hours)
    add(n, size)
    ask(n, "x")
    summary = solve(n, **{"load_budget": 1, "gap": 1e-5, "time_limit": 60, **options})
    assert "self-check alarm" not in n.meta["jumuc"]["paths"]
    return summary


@pytest.mark.parametrize(
    "add", [cavern, twin_stores, battery, unit, wind, link, ring_with_two_jobs, coupler]
)
@pytest.mark.slow(after=2)
def test_a_huge_rating_changes_nothing(add):
    ample = planned(add, AMPLE).upper_bound
    for size, accelerate in ((1e8, False), (1e12, True)):
        huge = planned(add, size, accelerate=accelerate)
        assert (huge.lower_bound, huge.upper_bound) == pytest.approx((ample, ample), rel=3e-5)


@pytest.mark.parametrize("add", [battery, ring])
def test_the_fast_steps_see_small_big_ms(add, tune):
    ample = planned(add, AMPLE, hours=10).upper_bound
    tune(few_integers=10, window_snapshots=(4, 6))
    huge = planned(add, 1e11, hours=10)
    assert (huge.lower_bound, huge.upper_bound) == pytest.approx((ample, ample), rel=3e-5)


def flat():
    """An hour costs 500 without the asset."""
    n = one_bus([50] * 4)
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10)
    return n


def test_a_huge_rating_that_pays_is_used_in_full():
    n = flat()
    n.add("Generator", "x", bus="a", p_nom=2e7, marginal_cost=5)
    n.add("Generator", "export", bus="a", p_nom=1e8, p_min_pu=-1, p_max_pu=0, marginal_cost=6)
    ask(n, "x")
    assert solve(n, gap=1e-8).upper_bound == pytest.approx(2 * (50 * 6 - 2e7) + 2 * 500, abs=0.5)


def test_a_huge_flow_that_is_forced_is_paid_for():
    """The store has to be emptied, which costs far more than the first ceiling."""
    n = flat()
    n.add("Store", "x", bus="a", e_nom=1e8, e_initial=1e6)
    n.stores_t.e_set["x"] = [np.nan] * 3 + [0]
    ask(n, "x")
    assert solve(n, gap=1e-8).upper_bound == pytest.approx(3000 * (1e6 - 100) + 2 * 500, abs=30)


def test_a_huge_unit_counts_for_the_reserve_only_while_it_is_in():
    n = flat()
    n.add("Generator", "x", bus="a", p_nom=1e10, marginal_cost=5)
    n.add(
        "Generator", "spare", bus="a", p_nom=60, committable=True, stand_by_cost=7, marginal_cost=90
    )
    ask(n, "x")
    assert solve(n, reserve_factor=3).upper_bound == pytest.approx(2 * 250 + 2 * 507)


def test_a_search_keeps_its_precision_beside_huge_values():
    """A level of 1e12 may fall by 10, and each of three items draws its weight from it."""
    whole = np.array([True, True, True, False])
    columns = Columns(
        np.array([-7, -5, -4, 0.0]), 0.0 * whole, np.where(whole, 1, 1e12), whole, 0 * whole
    )
    matrix = sparse.csr_array([[6.1, 5.3, 4.7, 1], [0, 0, 0, 1]])
    program = Program(columns, matrix, np.array([1e12, 1e12 - 10]), np.array([1e12, np.inf]))
    found = solve_with_highs(program, Goal(), Clock().within(20))
    assert found.bound == pytest.approx(-9) and found.values.round().tolist() == [
        0,
        1,
        1,
        1e12 - 10,
    ]


def test_propagated_bounds_are_true_and_narrow():
    """a + b = c, with c at most 5 and the others not negative."""
    columns = Columns.continuous(
        np.zeros(3), np.array([0, 0, -np.inf]), np.array([1e12, np.inf, 5])
    )
    bounds = propagated(
        Program(columns, sparse.csr_array([[1.0, 1, -1]]), np.zeros(1), np.zeros(1))
    )
    assert (bounds.lower <= 0).all() and (bounds.upper >= 5).all()
    assert np.r_[bounds.lower, bounds.upper] == pytest.approx([0, 0, 0, 5, 5, 5], abs=1e-4)
