"""Each feature of a PyPSA network: as `n.optimize()` without budgets, as enumeration with them."""

import linopy
import numpy as np
import pandas as pd
import pytest
from enumeration import assert_bounds_enclose
from networks import add_job, one_bus, plain_objective, solve, triangle

FEATURES = {}


def feature(function):
    FEATURES[function.__name__] = function
    return function


def series(n, *values):
    return pd.Series(values, n.snapshots, float)


@feature
def storage_units(n):
    n.add(
        "StorageUnit", ["battery", "dam"], bus=["b", "c"], p_nom=15, max_hours=2,
        efficiency_store=0.9, efficiency_dispatch=0.95, standing_loss=0.02, inflow=[0, 4],
        cyclic_state_of_charge=[True, False], state_of_charge_initial=[0, 5], spill_cost=1,
    )  # fmt: skip


@feature
def stores(n):
    n.add(
        "Store", ["tank", "ring"], bus=["a", "b"], e_nom=20, e_initial=[8, 0], e_min_pu=0.1,
        e_cyclic=[False, True], marginal_cost_storage=0.3,
    )  # fmt: skip


@feature
def links_and_islands(n):
    n.add("Bus", ["heat", "fuel"], carrier=["heat", "gas"])
    n.add("Load", "radiators", bus="heat", p_set=9)
    n.add(
        "Generator",
        ["well", "boiler"],
        bus=["fuel", "heat"],
        p_nom=[np.inf, 20],
        marginal_cost=[8, 35],
    )
    n.add(
        "Link", "chp", bus0="fuel", bus1="b", bus2="heat", p_nom=40, efficiency=0.4,
        efficiency2=0.3, committable=True, p_min_pu=0.3, start_up_cost=20,
    )  # fmt: skip
    n.add("Link", "hvdc", bus0="a", bus1="c", p_nom=20, efficiency=0.97, delay=1)
    n.generators.loc["gas", "committable"] = False


@feature
def processes(n):
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=100, marginal_cost=6)
    n.add("Process", "engine", bus0="fuel", bus1="b", rate0=-2.5, p_nom=12)


@feature
def transformers(n):
    n.add(
        "Transformer", "fixed", bus0="a", bus1="b", x=0.1, s_nom=30, tap_ratio=1.05, phase_shift=1
    )
    n.add(
        "Transformer", "shifter", bus0="a", bus1="c", x=0.1, s_nom=30, phase_shift_min=-2,
        phase_shift_max=2,
    )  # fmt: skip
    n.lines.loc["ab", "v_ang_max"] = 1.8


@feature
def must_run_and_set_points(n):
    n.add("Generator", "waste", bus="a", p_nom=10, p_min_pu=0.8, marginal_cost=60)
    n.add(
        "Generator", "contract", bus="b", p_nom=10, p_set=series(n, 3, np.nan, 6), marginal_cost=70
    )


@feature
def solar_and_hydro(n):
    n.generators.loc["wind", "forecast_error"] = 0
    n.add(
        "Generator", "solar", bus="b", p_nom=30, p_max_pu=series(n, 0, 0.9, 0), forecast_error=0.3
    )
    n.add(
        "Generator", "river", bus="a", p_nom=20, p_max_pu=0.6, p_min_pu=0.1, forecast_error_down=0.5
    )


@feature
def inactive_assets(n):
    off = {"bus": "a", "active": False, "forecast_error": 0.5}
    n.add("Generator", "retired", p_nom=500, committable=True, curtailment_cost=9, **off)
    n.add("Load", "closed", p_set=80, **off)
    n.add("Line", "spare", bus0="a", bus1="b", x=1, s_nom=100, active=False)


@feature
def negative_loads_and_prices(n):
    n.loads_t.p_set["Lc"] = series(n, -10, 30, -15)
    n.add("Generator", "subsidised", bus="a", p_nom=12, marginal_cost=series(n, -20, 5, -8))


@feature
def varying_and_piecewise_costs(n):
    n.generators_t.marginal_cost["gas"] = series(n, 30, 55, 5)
    n.generators_t.start_up_cost["gas"] = series(n, 10, 200, 50)
    n.generators.loc["coal", "shut_down_cost"] = 25
    n.remove("Generator", "coal")
    curve = {0: 0, 0.4: 8, 0.7: 25, 1: 60}
    n.add(
        "Generator", "coal", bus="a", p_nom=100, p_min_pu=0.2, committable=True, marginal_cost=curve
    )


@feature
def energy_and_emission_limits(n):
    n.add("Carrier", ["lignite", "diesel"], co2_emissions=[1.0, 0.3])
    n.generators.loc[["coal", "oil"], "carrier"] = ["lignite", "diesel"]
    n.generators.loc["oil", "e_sum_min"] = 5
    n.generators.loc["gas", "e_sum_max"] = 130
    n.add("GlobalConstraint", "co2", sense="<=", constant=150)


@feature
def initial_states(n):
    n.generators.loc["gas", ["min_up_time", "up_time_before", "p_init"]] = [3, 1, 70]
    n.generators.loc["gas", ["ramp_limit_down", "ramp_limit_shut_down"]] = [0.4, 0.5]
    n.generators.loc["coal", ["min_down_time", "up_time_before", "down_time_before"]] = [2, 0, 1]
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_start_up"]] = [0.3, 0.4]


@feature
def uneven_weightings(n):
    n.snapshot_weightings = n.snapshot_weightings.mul([0.25, 3, 1.5], axis=0)
    n.snapshot_weightings["objective"] *= 2


@feature
def integer_snapshots(n):
    tables = {(c, k): t for c in ("Load", "Generator") for k, t in n.c[c].dynamic.items() if t.size}
    n.set_snapshots([10, 20, 30])
    for (component, key), table in tables.items():
        n.c[component].dynamic[key] = table.set_axis(n.snapshots)


@feature
def no_committable_units(n):
    n.generators["committable"] = False


@feature
def rewarded_starts(n):
    n.generators.loc["gas", "start_up_cost"] = -5


def with_features(*names):
    n = triangle(rating=55)
    for name in names:
        FEATURES[name](n)
    return n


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
