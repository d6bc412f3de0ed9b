"""Networks as they come: extendable, of zero size, with losses, partial units and curved costs."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from networks import add_job, blank, one_bus, plain_objective, refusal, solve, triangle, write_jobs

from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.model.build import build_model
from pypsa_jumuc.rules import RuleBook

CERTAIN = {"load_budget": 0, "renewable_budget": 0}
QUIET = {"include_objective_constant": False, "solver_options": {"output_flag": False}}


def breaches(n):
    return set(n.jumuc.validate().rule)


def expansion():
    n = one_bus([40, 100, 60])
    n.add(
        "Generator",
        "new",
        bus="a",
        p_nom=10,
        p_nom_extendable=True,
        capital_cost=1,
        marginal_cost=10,
    )
    n.add("Generator", "old", bus="a", p_nom=200, marginal_cost=50)
    return n


def test_an_unsolved_network_stands_at_its_given_sizes_however_often_it_is_planned(caplog):
    n = expansion()
    limit = {"type": "tech_capacity_expansion_limit", "sense": "<=", "constant": 1}
    n.add("GlobalConstraint", "cap", **limit)
    given = n.generators.drop(columns="p_nom_opt")
    assert solve(n).upper_bound == pytest.approx(30 * 10 + 170 * 50)
    assert caplog.text.count("1 extendable asset at *_nom,") == 1 and not n.jumuc.stale
    pd.testing.assert_frame_equal(n.generators[given.columns], given)
    n.generators.loc["new", "p_nom"] = 40
    assert n.jumuc.stale and solve(n).upper_bound == pytest.approx(120 * 10 + 80 * 50)


def test_a_solved_network_stands_at_its_optimal_sizes(caplog, tmp_path):
    n = expansion()
    n.optimize(**QUIET)
    n.generators["forced_outage_rate"] = 0.1
    n.jumuc.add_requests(pd.DataFrame({"name": ["new"], "duration": 1, "unavailable": 80}))
    cost = solve(n, reserve_factor=2.9).upper_bound
    assert cost == pytest.approx(180 * 10 + 20 * 50) and "at *_nom_opt," in caplog.text
    assert n.generators.loc["new", ["p_nom", "p_nom_opt"]].tolist() == [10, 100]
    n.export_to_netcdf(tmp_path / "plan.nc")
    n = pypsa.Network(tmp_path / "plan.nc")
    assert not n.jumuc.stale and n.jumuc.assess().upper_bound == pytest.approx(cost)
    n.generators.loc["new", "p_nom_opt"] = 90
    assert n.jumuc.stale


def test_assets_of_zero_size_add_no_column_and_keep_their_series():
    bare, n = triangle(), triangle()
    n.add("Bus", "hydrogen", carrier="H2")
    n.add("Store", "cavern", bus="hydrogen", e_nom_extendable=True, e_cyclic=True)
    n.add("Link", "cell", bus0="hydrogen", bus1="a", p_nom_extendable=True)
    n.add("StorageUnit", "battery", bus="a", p_nom_extendable=True)
    n.add("Generator", "unbuilt", bus="a", p_nom_extendable=True, forecast_error=0.2)
    shapes = {build_model(RuleBook(read_study(m, {}))).model.shape for m in (bare, n)}
    assert len(shapes) == 1
    assert solve(n, renewable_budget=1).upper_bound == pytest.approx(
        solve(bare, renewable_budget=1).upper_bound
    )
    series = (
        n.stores_t.e.cavern,
        n.links_t.p1.cell,
        n.storage_units_t.p.battery,
        n.generators_t.p.unbuilt,
    )
    assert not np.any(series) and n.generators_t.status.unbuilt.all()


def test_a_load_beside_nothing_but_an_unbuilt_unit_is_shed():
    n = one_bus([5, 5])
    n.add("Generator", "unbuilt", bus="a")
    assert solve(n).upper_bound == pytest.approx(10 * 3000)


def lossy():
    n = triangle(rating=70)
    n.lines["r"] = 8.0
    return n


@pytest.mark.filterwarnings("ignore:Passing an int")
@pytest.mark.parametrize("losses", [True, 2, {"mode": "tangents", "segments": 5}, {"atol": 0.05}])
@pytest.mark.slow(after=1)
def test_losses_cost_what_they_do_in_pypsa(losses):
    n = lossy()
    due = plain_objective(n, transmission_losses=losses)
    assert due > plain_objective(n) * 1.005
    assert solve(n, transmission_losses=losses, **CERTAIN).upper_bound == pytest.approx(due)
    assert np.allclose(n.lines_t.p0 + n.lines_t.p1, n.lines_t.loss)
    assert n.jumuc.assess().upper_bound == pytest.approx(due)
    n.lines["r"] *= 1.5
    assert "transmission_losses" in breaches(n)


def test_losses_are_refused_beside_contingencies_and_branch_jobs():
    n = lossy()
    assert "beside contingencies" in refusal(n, transmission_losses=True, contingencies="all")
    assert "max_segments=2" in refusal(n, transmission_losses={"atol": 1e-3, "max_segments": 2})
    assert "segments" in refusal(n, transmission_losses={"mode": "tangents"})
    write_jobs(n, pd.DataFrame({"component": ["Line"], "name": "ab", "duration": 1}))
    assert "job on a branch, which 'ab' has" in refusal(n, transmission_losses=True)


@pytest.mark.parametrize("shut_down_cost", [0, 300])
@pytest.mark.slow(after=1)
def test_linearized_commitment_costs_what_it_does_in_pypsa(shut_down_cost):
    n = one_bus([30, 90, 20, 70, 10])
    rules = {
        "committable": True,
        "p_min_pu": 0.5,
        "min_up_time": 2,
        "min_down_time": 2,
        "up_time_before": 0,
    }
    rules |= {"ramp_limit_up": 0.3, "ramp_limit_start_up": 0.6, "start_up_cost": 300}
    n.add(
        "Generator",
        "coal",
        bus="a",
        p_nom=100,
        marginal_cost=10,
        shut_down_cost=shut_down_cost,
        **rules,
    )
    n.add("Generator", "gas", bus="a", p_nom=100, marginal_cost=60)
    due = plain_objective(n, linearized_unit_commitment=True)
    assert solve(n, linearized_unit_commitment=True).upper_bound == pytest.approx(due)
    assert due < plain_objective(n) and n.jumuc.assess().upper_bound == pytest.approx(due)
    assert "status" in set(n.jumuc.validate(linearized_unit_commitment=False).rule)
    n.generators["min_up_time"] = 5
    assert "min_up_time" in breaches(n)


def test_a_partial_commitment_is_decided_ahead_and_an_outage_stays_whole():
    n = one_bus([40, 50], forecast_error=0.5)
    n.add(
        "Generator", "G", bus="a", p_nom=100, marginal_cost=10, stand_by_cost=200, committable=True
    )
    n.add("Generator", "backup", bus="a", p_nom=100, marginal_cost=100)
    add_job(n, "G", 1)
    summary = solve(n, linearized_unit_commitment=True, load_budget=1)
    assert summary.upper_bound == pytest.approx(60 * 100 + 75 * 10 + 0.75 * 200)
    assert n.generators_t.status.G.tolist() == pytest.approx([0, 0.75])


@pytest.mark.parametrize(("size", "money"), [(200, 1), (1e7, 1), (np.inf, 1e-6)])
@pytest.mark.slow(after=1)
def test_quadratic_costs_are_bracketed_to_the_gap(size, money):
    n = one_bus([90, 30], forecast_error=0.1, shedding_cost=3000 * money)
    costs = {"marginal_cost": 5 * money, "marginal_cost_quadratic": np.array([0.1, 0.2]) * money}
    n.add("Generator", ["A", "B"], bus="a", p_nom=size, **costs)
    # Two thirds of the load fall to A.
    due = sum(5 * load + load**2 / 15 for load in (99, 33)) * money
    summary = solve(n, load_budget=1, gap=1e-5, spill_cost=3000 * money)
    assert summary.lower_bound <= due * (1 + 1e-9) and due * (1 - 1e-9) <= summary.upper_bound
    assert summary.worst_case_cost == pytest.approx(due, rel=1e-7)
    assert n.generators_t.p.A.tolist() == pytest.approx([60, 20], abs=0.02)
    assert n.meta["jumuc"]["paths"]["more tangents"]
    n.generators["marginal_cost_quadratic"] *= 1.01
    assert "costs" in breaches(n)


def test_quadratic_costs_of_links_and_storage_are_pypsas():
    n = blank(3, "ab")
    n.add("Load", "town", bus="b", p_set=[20, 80, 50])
    n.add("Generator", "G", bus="a", p_nom=100, marginal_cost=[10, 40, 20])
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=100, marginal_cost_quadratic=0.05)
    n.add("StorageUnit", "battery", bus="b", p_nom=30, max_hours=2, marginal_cost_quadratic=0.4)
    n.add("Store", "tank", bus="b", e_nom=40, marginal_cost_quadratic=0.3)
    due, summary = plain_objective(n), solve(n, gap=1e-4)
    assert summary.lower_bound <= due * (1 + 1e-6) and summary.worst_case_cost == pytest.approx(
        due, rel=1e-5
    )
    assert n.jumuc.simulate(1).cost[0] == pytest.approx(due, rel=1e-5)


def test_the_largest_unit_counts_by_the_share_of_it_that_is_on():
    n = one_bus([30])
    n.add(
        "Generator",
        list("AB"),
        bus="a",
        p_nom=100,
        marginal_cost=1,
        stand_by_cost=100,
        committable=True,
    )
    summary = solve(n, linearized_unit_commitment=True, cover_largest_unit=True)
    assert summary.upper_bound == pytest.approx(30 + 2 * 0.3 * 100)
