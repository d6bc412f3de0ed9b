"""The result against enumeration, plain PyPSA and values worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from enumeration import assert_bounds_enclose
from networks import add_job, blank, hidden_pocket, one_bus, solve, triangle

RAMPS = ["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"]


def congested():
    n = triangle(rating=38)
    add_job(n, "coal", 1, cost=40, reported_start=n.snapshots[1], shift_cost=15)
    return n


def slow():
    n = triangle()
    n.generators.loc["coal", RAMPS] = [0.1, 0.1, 0.3, 0.3]
    n.generators.loc["wind", "curtailment_cost"] = 30
    return n


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (congested, {}),
        (congested, {"method": "ccg", "accelerate": False}),
        (slow, {"method": "ccg"}),
        (slow, {"accelerate": False}),
    ],
)
@pytest.mark.slow(after=2)
def test_optimum_equals_enumeration(make, options):
    n = make()
    summary = solve(n, load_budget=1, renewable_budget=0.5, **options)
    assert summary.upper_bound == pytest.approx(assert_bounds_enclose(n, summary, 1, 0.5), rel=2e-6)
    worst = n.jumuc.worst_case()
    if make is congested:
        assert worst.lines_t.p0.abs().max().max() == pytest.approx(38)
    else:
        assert worst.generators_t.p.coal.diff().abs().max() == pytest.approx(10)


def knapsack():
    """Many on-or-off blocks, so that a master with a loose gap stops early."""
    n = one_bus([187.0], forecast_error=0.1)
    size = np.array([61, 53, 47, 43, 37, 31, 29, 23.0])
    n.add(
        "Generator", [f"block {i}" for i in range(8)], bus="a", p_nom=size, committable=True,
        p_min_pu=0.8, marginal_cost=2, stand_by_cost=10 * size + [9, 4, 8, 1, 7, 3, 6, 5],
    )  # fmt: skip
    return n


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.slow(after=1)
def test_a_loose_master_forces_exploitation(accelerate):
    n = knapsack()
    loose = {"master_gap": 0.9, "master_gap_factor": 0.3, "solver_options": {"presolve": "off"}}
    summary = solve(n, load_budget=1, accelerate=accelerate, **loose)
    optimum = assert_bounds_enclose(n, summary, 1, 0)
    steps = n.jumuc.iterations
    assert "exploit" in set(steps.step)
    after = steps.master_gap.shift(-1)[steps.step == "exploit"]
    assert (after < steps.master_gap[after.index]).all()
    assert (steps.lower_bound <= optimum + 1e-6).all()
    assert (steps.upper_bound >= optimum - 1e-6).all()


def test_outer_approximation_alone_is_wrong_and_the_default_is_right():
    trusted, proven = hidden_pocket(), hidden_pocket()
    assert solve(trusted, load_budget=1, certify=False).upper_bound == pytest.approx(2700)
    assert not trusted.jumuc.summary.certified
    assert solve(proven, load_budget=1).upper_bound == pytest.approx(2500 + 20 + 9000, rel=2e-6)
    assert trusted.jumuc.assess().worst_case_cost == pytest.approx(11520)


def test_the_papers_method_agrees_where_nothing_is_hidden():
    paper, ours = triangle(), triangle()
    budgets = {"load_budget": 1.4, "renewable_budget": 1}
    estimate = solve(paper, certify=False, accelerate=False, oa_gap=1e-7, **budgets)
    assert estimate.upper_bound == pytest.approx(solve(ours, **budgets).upper_bound, rel=1e-5)


def test_costs_split_on_paper():
    n = one_bus([10, 100, 80], forecast_error=0.1, shedding_cost=1000)
    n.add(
        "Generator", "unit", bus="a", p_nom=100, p_min_pu=0.5, committable=True, marginal_cost=10,
        stand_by_cost=7, start_up_cost=30,
    )  # fmt: skip
    wind = pd.Series([1.0, 0, 0], n.snapshots)
    n.add("Generator", "wind", bus="a", p_nom=20, p_max_pu=wind, curtailment_cost=5)
    add_job(n, "unit", 1, cost=11, reported_start=n.snapshots[2], shift_cost=3)
    solve(n, load_budget=1)
    # The worst loads are 9, 110 and 88 MW, and the unit is out in the first hour.
    expected = {
        "maintenance": 11 + 2 * 3,
        "commitment": 30 + 2 * (7 + 50 * 10),
        "dispatch": (50 + 38) * 10,
        "shedding": 10 * 1000,
        "curtailment": 11 * 5,
        "spill": 0,
    }
    expected["total"] = sum(expected.values())
    assert n.jumuc.costs.to_dict() == pytest.approx(expected, abs=1e-6)
    assert n.jumuc.worst_case().loads_t.p_set.town.tolist() == pytest.approx([9, 110, 88])
    assert n.generators_t.p.unit.tolist() == pytest.approx([0, 100, 80])


def test_minimum_output_above_a_low_load_is_spilled_and_reported(caplog):
    n = one_bus([50], forecast_error=0.2)
    n.add("Generator", "must run", bus="a", p_nom=100, p_min_pu=0.45, marginal_cost=1)
    assert solve(n, load_budget=1, spill_cost=500).upper_bound == pytest.approx(45 + 2500, rel=2e-6)
    assert "5.0 MWh that no load can take is spilled at bus a" in caplog.text


def test_bus_angle_limit():
    n = blank(1, "ab")
    n.add("Line", "ab", bus0="a", bus1="b", x=100, s_nom=500)  # 100 MW per radian
    n.add("Generator", ["far", "near"], bus=["a", "b"], p_nom=100, marginal_cost=[1, 10])
    n.add("Load", "town", bus="b", p_set=50)
    flow = 100 * np.radians(10)
    assert solve(n, max_bus_angle=10).upper_bound == pytest.approx(flow + 10 * (50 - flow))
    assert np.degrees(n.buses_t.v_ang.b.iloc[0]) == pytest.approx(-10)


def test_an_uncertain_generator_stays_within_p_nom():
    n = one_bus([10])
    n.add(
        "Generator", "wind", bus="a", p_nom=100, p_max_pu=0.95, forecast_error=0.2,
        curtailment_cost=10,
    )  # fmt: skip
    assert solve(n, renewable_budget=1).upper_bound == pytest.approx(90 * 10, rel=2e-6)


@pytest.mark.parametrize("committable", [False, True])
def test_a_derated_uncertain_generator(committable):
    n = one_bus([100, 100])
    n.add("Generator", "gas", bus="a", p_nom=100, marginal_cost=10)
    n.add(
        "Generator", "hydro", bus="a", p_nom=100, p_max_pu=pd.Series([0.8, 0.4], n.snapshots),
        forecast_error=0.25, curtailment_cost=1, committable=committable,
    )  # fmt: skip
    add_job(n, "hydro", 1, pu=0.5)
    # At worst 60 and 30 MW are available, and the outage halves the smaller.
    assert solve(n, renewable_budget=1).upper_bound == pytest.approx((40 + 85) * 10, rel=2e-6)


def test_a_scenario_without_a_dispatch_changes_the_schedule():
    n = blank(1, "ab")
    n.add("Link", "contract", bus0="a", bus1="b", p_nom=50, p_set=40)
    n.add("Load", "town", bus="b", p_set=40)
    n.add("Generator", "wind", bus="a", p_nom=100, p_max_pu=0.5, forecast_error_down=0.4)
    n.add(
        "Generator", "gas", bus="a", p_nom=50, committable=True, stand_by_cost=99, marginal_cost=2
    )
    assert solve(n, renewable_budget=1).upper_bound == pytest.approx(99 + 20, rel=2e-6)
    n.generators.loc["gas", "active"] = False
    assert n.jumuc_optimize(renewable_budget=1) == ("warning", "infeasible")
