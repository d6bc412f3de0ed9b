"""The upper bound holds for every scenario in the set."""

import os

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration, assert_bounds_enclose
from networks import add_job, blank, hidden_pocket, one_bus, solve, triangle
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import linprog

import pypsa_jumuc
from pypsa_jumuc.robust.subproblem import refinements
from pypsa_jumuc.robust.subproblem.decision_rules.program import DecisionRuleProgram
from pypsa_jumuc.uncertainty.budget_set import SignedPart


def random_network(seed):
    """Congestion, tight ramps, one-sided errors, zero wind and storage, each now and then."""
    rng = np.random.default_rng(seed)
    n = blank(3, "abc")
    lines = {"bus0": list("abc"), "bus1": list("bca"), "x": rng.uniform(5, 20, 3)}
    n.add("Line", ["ab", "bc", "ca"], s_nom=rng.choice([20, 35, 200], 3), **lines)
    for bus in "bc":
        up, down = rng.permutation([rng.uniform(0.1, 0.4), rng.choice([0, 0.3])])
        n.add(
            "Load", f"L{bus}", bus=bus, p_set=pd.Series(rng.uniform(20, 60, 3), n.snapshots),
            forecast_error_up=up, forecast_error_down=down, shedding_cost=rng.choice([200, 3000]),
        )  # fmt: skip
    for name in ("one", "two"):
        ramp, least = rng.choice([0.08, 0.2, 1.0]), rng.uniform(0.1, 0.4)
        n.add(
            "Generator", name, bus=rng.choice(list("abc")), p_nom=rng.uniform(50, 110),
            committable=True, p_min_pu=least, marginal_cost=rng.uniform(5, 50),
            stand_by_cost=rng.uniform(0, 200), start_up_cost=rng.uniform(0, 400),
            min_up_time=rng.integers(0, 4), min_down_time=rng.integers(0, 3), up_time_before=5,
            ramp_limit_up=ramp, ramp_limit_down=ramp, ramp_limit_start_up=least + 0.1,
            ramp_limit_shut_down=least + 0.2,
        )  # fmt: skip
    n.add(
        "Generator", "wind", bus=rng.choice(list("abc")), p_nom=40, forecast_error=0.5,
        p_max_pu=pd.Series(rng.permutation([0, 0.5, 0.9]), n.snapshots),
        curtailment_cost=rng.choice([0, 300]),
    )  # fmt: skip
    if seed % 2:
        cyclic = {"cyclic_state_of_charge": bool(rng.integers(2))}
        n.add("StorageUnit", "battery", bus="b", p_nom=15, efficiency_store=0.9, **cyclic)
    if seed % 3 == 0:
        add_job(n, "one", 1, reported_start=n.snapshots[1], shift_cost=30)
    return n, {"load_budget": rng.choice([0.6, 1, 1.5]), "renewable_budget": rng.choice([0.4, 1])}


@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_NETWORKS", 6))))
@pytest.mark.slow(after=2)
def test_random_networks(seed):
    # `solve` asserts that the gap closes, and that the reported scenario is in the set.
    n, budgets = random_network(seed)
    assert_bounds_enclose(n, solve(n, **budgets), **budgets)


def test_the_exact_subproblem_proves_the_bound_without_any_rule(monkeypatch):
    monkeypatch.setattr(DecisionRuleProgram, "solve", lambda *_: None)
    n, _ = random_network(1)
    assert_bounds_enclose(n, solve(n, load_budget=0.6, renewable_budget=0), 0.6, 0)
    assert solve(hidden_pocket(), load_budget=1).worst_case_cost == pytest.approx(11520)


def kinked():
    """No affine rule is optimal here: each load is served locally only beyond a threshold."""
    n = blank(1, "abcd")
    n.add("Generator", "hub", bus="a", p_nom=1000, marginal_cost=1)
    for bus, rating in zip("bcd", (104, 105, 106), strict=True):
        n.add("Line", bus, bus0="a", bus1=bus, x=1, s_nom=rating)
        n.add("Load", bus, bus=bus, p_set=100, forecast_error=0.1)
    return n


def test_a_loose_bound_is_reported_as_loose(tune, caplog):
    # One load rises by 10 and sheds 6; the other rises by 5, which its line can carry.
    truth = 300 + 4 + 6 * 3000 + 5
    assert solve(kinked(), load_budget=1.5).upper_bound == pytest.approx(truth, rel=2e-6)
    tune(exact_errors=0)
    n = kinked()
    assert n.jumuc_optimize(load_budget=1.5) == ("ok", "suboptimal")
    summary = n.jumuc.summary
    assert summary.lower_bound <= truth + 1e-6 < summary.upper_bound < np.inf
    assert "too large for the exact subproblem" in caplog.text


def remote_farm(curtailment_cost):
    """The far farm may give anything from 0 to 40 MW, over a line that carries 30."""
    n = blank(1, "ab")
    n.add("Line", "feeder", bus0="b", bus1="a", x=1, s_nom=30)
    n.add("Load", "town", bus="a", p_set=100)
    n.add("Generator", "gas", bus="a", p_nom=200, marginal_cost=10)
    farms = {"p_max_pu": 0.5, "forecast_error": 1.0, "curtailment_cost": curtailment_cost}
    n.add("Generator", ["far", "near"], bus=["b", "a"], p_nom=[40, 20], **farms)
    return n


@pytest.mark.parametrize(("curtailment_cost", "names"), [(0, []), (15, ["largest errors"])])
def test_errors_as_large_as_the_forecast_need_no_dear_refinement(
    curtailment_cost, names, monkeypatch
):
    monkeypatch.setattr(
        refinements,
        "QUICK",
        [refinement for refinement in refinements.QUICK if refinement.name in names],
    )
    monkeypatch.setattr(refinements, "THOROUGH", [])
    result = remote_farm(curtailment_cost).jumuc.assess(renewable_budget=1.5, gap=1e-6)
    # The far farm fails, and the near one gives half of its 10 MW.
    assert result[["worst_case_cost", "upper_bound"]].tolist() == pytest.approx([95 * 10] * 2)


def test_splitting_the_set_proves_what_no_single_rule_can(tune):
    tune(exact_errors=0)
    n = one_bus([100, 100, 100], forecast_error=0.1)
    n.add("Generator", "slow", bus="a", p_nom=200, marginal_cost=10, ramp_limit_up=0.05)
    n.add("Generator", "peaker", bus="a", p_nom=200, marginal_cost=60)
    # The load goes 90, 110, 110, and the peaker fills what the ramp of 10 MW leaves.
    truth = (90 + 100 + 110) * 10 + 10 * 60
    assert n.jumuc.assess(load_budget=1, gap=1e-6).upper_bound == pytest.approx(truth)
    tune(most_partitions=0)
    assert n.jumuc.assess(load_budget=1, gap=1e-6).upper_bound > truth + 50


@pytest.mark.parametrize("seed", range(5))
def test_the_maximum_over_a_signed_part_is_that_of_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    net_load = rng.uniform(1, 9, (3, 5, 2)) * [1, -1] * (rng.random((3, 5, 2)) < 0.8)
    budgets = rng.choice([0, 0.6, 1, 2.5], (3, 2))
    part = SignedPart(net_load, np.array([0, 0, 0, 1, 1]), budgets, rng.permutation([-1, 0, 1]))
    table, limit = part.inequalities()
    signs = -block_diag(*(part.sign[:, None] * net_load.reshape(3, -1)))
    rows = {"A_ub": np.vstack([table.toarray(), signs]), "b_ub": np.r_[limit, 0, 0, 0]}
    gradients = rng.normal(size=(8, part.size))
    bounds = [(0, float(moves)) for moves in part.can_move]
    expected = [-linprog(-gradient, **rows, bounds=bounds).fun for gradient in gradients]
    assert part.support(sparse.csr_array(gradients)) == pytest.approx(expected, abs=1e-9)


def test_assess_takes_a_schedule_from_plain_pypsa():
    n = triangle(rating=45)
    n.optimize(include_objective_constant=False, log_to_console=False)
    before = n.generators_t.p.copy()
    result = n.jumuc.assess(load_budget=1, renewable_budget=1, gap=1e-6)
    truth = Enumeration(_without_solver(n), 1, 1).worst_case_of(n)
    assert result[["worst_case_cost", "upper_bound"]].tolist() == pytest.approx(
        [truth] * 2, rel=2e-6
    )
    pd.testing.assert_frame_equal(n.generators_t.p, before)


def _without_solver(n):
    n.model.solver_model = None
    return n


def test_assess_accepts_a_unit_that_pypsa_leaves_on_during_its_outage():
    n = one_bus([50, 50, 50])
    unit = {"committable": True, "start_up_cost": 900, "shut_down_cost": 900}
    n.add("Generator", ["main", "spare"], bus="a", p_nom=60, marginal_cost=[1, 2], **unit)
    add_job(n, "main", 1)
    n.optimize(include_objective_constant=False, log_to_console=False)
    assert set(n.jumuc.validate().rule) == {"off_in_maintenance"}
    assert n.jumuc.assess().upper_bound == pytest.approx(200)


def test_assess_says_when_where_and_behind_which_line(planned, caplog):
    shedding = planned.jumuc.assess().shedding
    row = {"snapshot": planned.snapshots[2], "load": "village", "bus": "v", "behind": "Line weak"}
    assert shedding.to_dict("records") == [row | {"shed_mw": pytest.approx(2)}]
    assert "2.0 MWh of load is shed at bus v (behind Line weak)" in caplog.text
    pd.testing.assert_frame_equal(planned.jumuc.shedding, shedding, check_dtype=False)


def test_assess_needs_a_schedule():
    with pytest.raises(pypsa_jumuc.InputError, match="coal and gas: there is no status"):
        triangle().jumuc.assess()


@pytest.mark.slow
def test_the_missed_worst_case_of_the_reference_week(shared, reference_wind):
    n = pypsa_jumuc.examples.rts79(wind=reference_wind)
    status = pd.read_csv(shared / "cases" / "missed-worst-case" / "status.csv", index_col=0)
    n.generators_t.status = status.set_axis(n.snapshots)
    n.generators_t.maintenance = pd.DataFrame(0.0, n.snapshots, ["G8", "G10", "G24"])
    for column, (first, hours) in enumerate([(4, 12), (49, 12), (144, 24)]):
        n.generators_t.maintenance.iloc[first : first + hours, column] = 1
    result = n.jumuc.assess(time_limit=120)
    assert 4_315_863 <= result.worst_case_cost <= result.upper_bound
    assert result.upper_bound <= 1.0005 * result.worst_case_cost
    assert set(result.shedding.behind) == {"Line A12-1"}
