"""Each feature of a PyPSA network: as `n.optimize()` without budgets, as enumeration with them."""

import linopy
import numpy as np
import pandas as pd
import pytest
from enumeration import assert_bounds_enclose
from features import FEATURES, with_features
from networks import add_job, one_bus, plain_objective, solve, triangle

# Features that do not mask each other share a network, because building one takes seconds.
GROUPS = [
    "storage_units uneven_weightings",
    "stores integer_snapshots",
    "links_and_islands inactive_assets",
    "processes must_run_and_set_points",
    "transformers rewarded_starts",
    "solar_and_hydro no_committable_units",
    "negative_loads_and_prices varying_and_piecewise_costs",
    "energy_and_emission_limits",
    "initial_states",
]


def test_every_feature_is_in_a_group():
    assert sorted(" ".join(GROUPS).split()) == sorted(FEATURES)


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.slow(after=3)
def test_features(group):
    n = with_features(*group.split())
    expected = plain_objective(n)
    assert solve(n, load_budget=0, renewable_budget=0).upper_bound == pytest.approx(
        expected, rel=2e-6
    )
    add_job(n, *(("chp", 1, "Link") if "links" in group else ("coal", 1)))
    budgets = {"load_budget": [1, 1, 0.5], "renewable_budget": [0, 1, 0]}
    assert_bounds_enclose(n, solve(n, **budgets), **budgets)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_mixtures_of_features(seed):
    rng = np.random.default_rng(seed)
    chosen = set(rng.choice(list(FEATURES), 5, replace=False)) - {"initial_states"}
    if "processes" in chosen:
        chosen -= {"links_and_islands"}  # both name a bus "fuel"
    n = with_features(*(name for name in FEATURES if name in chosen))
    budgets = {"load_budget": rng.permutation([0.6, 1, 0]), "renewable_budget": [0, 0.7, 1]}
    assert_bounds_enclose(n, solve(n, **budgets), **budgets)


def test_nothing_uncertain_gives_pypsas_prices():
    n = with_features("no_committable_units", "energy_and_emission_limits", "uneven_weightings")
    n.global_constraints.loc["co2", "constant"] = 300
    for table in (n.loads, n.generators):
        del table["forecast_error"]
    plain = n.copy()
    plain.optimize(include_objective_constant=False, log_to_console=False)
    assert solve(n).upper_bound == pytest.approx(plain.objective)
    # Several dispatches are optimal under the CO2 limit, so a power flow checks ours.
    flow = n.copy()
    flow.generators_t.p_set = n.generators_t.p
    flow.lpf()
    for output, other in (("marginal_price", plain), ("v_ang", flow), ("p", flow)):
        expected = other.buses_t[output][n.buses.index]
        np.testing.assert_allclose(n.buses_t[output][n.buses.index], expected, atol=1e-6)
    assert n.global_constraints.mu.co2 == pytest.approx(plain.global_constraints.mu.co2)
    assert n.statistics.opex().sum() == pytest.approx(plain.statistics.opex().sum())


def test_a_network_without_costs_or_loads():
    n = one_bus([5])
    n.add("Generator", "free", bus="a", p_nom=10)
    assert solve(n).upper_bound == 0
    n.remove("Load", "town")
    assert solve(n).upper_bound == 0


def test_a_subset_of_snapshots_repeats_and_continues():
    n = triangle(hours=6)
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_start_up"]] = 0.2
    certain = {"load_budget": 0, "renewable_budget": 0}
    middle, end = n.snapshots[1:4], n.snapshots[4:]
    expected = plain_objective(n, snapshots=middle)
    for _ in range(2):
        assert solve(n, snapshots=middle, **certain).upper_bound == pytest.approx(expected)
    before = n.generators_t.p.loc[middle].copy()
    expected = plain_objective(n, snapshots=end)
    assert solve(n, snapshots=end, **certain).upper_bound == pytest.approx(expected)
    pd.testing.assert_frame_equal(n.generators_t.p.loc[middle], before)


def own_rules(n, snapshots):
    m = n.model
    output = m["Generator-p"].sel(name="coal")
    peak = m.add_variables(lower=0, name="peak")
    m.add_constraints(output - peak <= 0, name="peak-definition")
    m.add_constraints(output.sum() <= 170, name="fuel-contract")
    m.add_constraints(m["Generator-start_up"].sel(name="gas").sum() >= 2, name="test-starts")
    m.add_objective(m.objective.expression + 12 * peak, overwrite=True)


def test_extra_functionality_holds_in_every_scenario():
    n = triangle()
    own = {"extra_functionality": own_rules}
    deterministic = solve(n, load_budget=0, renewable_budget=0, **own)
    assert deterministic.upper_bound == pytest.approx(plain_objective(n, **own))
    assert n.generators_t.start_up.gas.sum() >= 2

    def continuous_part(n, snapshots):
        own_rules(n, snapshots)
        n.model.remove_constraints("test-starts")

    own = {"extra_functionality": continuous_part}
    assert_bounds_enclose(n, solve(n, load_budget=1, renewable_budget=1, **own), 1, 1, **own)
    assert n.jumuc.worst_case().generators_t.p.coal.sum() <= 170 + 1e-6
    with pytest.raises(ValueError, match="Pass it again"):
        n.jumuc.simulate(2)


def test_an_own_integer_variable_is_decided_ahead():
    def rental(n, snapshots):
        rent = n.model.add_variables(binary=True, name="rent")
        n.model.add_constraints(n.model["Generator-p"].sel(name="spare") - 50 * rent <= 0)
        n.model.add_objective(n.model.objective.expression + 400 * rent, overwrite=True)

    n = one_bus([100], forecast_error=0.1)
    n.add("Generator", ["main", "spare"], bus="a", p_nom=[100, 50], marginal_cost=[1, 2])
    summary = solve(n, load_budget=1, extra_functionality=rental)
    assert summary.upper_bound == pytest.approx(100 + 20 + 400, rel=2e-6)
    assert n.jumuc.assess(extra_functionality=rental).worst_case_cost == pytest.approx(520)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_other_solvers(solver):
    if solver not in linopy.available_solvers:
        pytest.skip(f"needs the optional extra '{solver}'")
    n = with_features("stores")
    add_job(n, "coal", 1)
    summary = solve(n, load_budget=1, renewable_budget=0, solver_name=solver)
    assert_bounds_enclose(n, summary, 1, 0)


def test_linopys_newer_semantics():
    n = with_features("transformers")
    add_job(n, "coal", 1, group="site")
    options = {"load_budget": 1, "crews": 1, "reserve_factor": 1.0, "max_bus_angle": 30}
    expected = solve(n, **options).upper_bound
    with linopy.options as settings:
        settings.set_value(semantics="v1")
        assert solve(n, **options).upper_bound == pytest.approx(expected, rel=2e-6)
