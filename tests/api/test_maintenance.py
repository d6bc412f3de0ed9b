"""`maintenance()` in a plain `n.optimize()`: against values on paper, and against the planner."""

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from networks import blank, one_bus, plain_objective, solve, triangle

import pypsa_jumuc
from pypsa_jumuc import InputError, maintenance

QUIET = {"include_objective_constant": False, "log_to_console": False}
LOAD = [100, 40, 70, 100, 100, 100]


def optimise(n, *, keywords=None, **rules):
    keywords = {"solver_options": {"mip_rel_gap": 0}} | QUIET | (keywords or {})
    assert n.optimize(extra_functionality=maintenance(**rules), **keywords) == ("ok", "optimal")
    breaches = n.jumuc.validate()
    assert breaches.empty, breaches.to_string()
    return n.objective


def ask(n, *rows):
    table = pd.DataFrame([{"duration": 1} | row for row in rows])
    if "start" in table:
        table["start"] = n.snapshots[0] + pd.to_timedelta(table.start, "h")
    n.jumuc.add_requests(table)
    return n


def plants(load=LOAD, **load_attributes):
    n = one_bus(load, **load_attributes)
    n.add("Generator", list("ab"), bus="a", p_nom=50, marginal_cost=10, forced_outage_rate=0.1)
    n.add("Generator", "dear", bus="a", p_nom=200, marginal_cost=50)
    return ask(n, {"name": "a", "start": 0}, {"name": "b", "start": 4})


def hours(n):
    return n.jumuc.schedule.start.dt.hour.tolist()


def everything():
    """Several jobs on a unit, partial outages, storage, a line, and most rules."""
    n = triangle(rating=70, hours=8)
    n.add("StorageUnit", "battery", bus="b", p_nom=15, max_hours=2, state_of_charge_initial=20)
    n.add("Store", "tank", bus="c", e_nom=20, e_initial=10)
    return ask(
        n,
        {"name": "coal", "start": 1, "shift_cost": 3, "group": "site"},
        {"name": "coal", "start": 4, "unavailable": 30, "duration": 2, "cost": 7},
        {"name": "gas", "start": 1, "events": 2, "spacing": 2, "group": "site"},
        {"name": "oil", "start": 2, "after": "gas", "skip_cost": 5},
        {"name": "wind", "start": 2, "together": "x"},
        {"name": "ab", "start": 3, "together": "x"},
        {"name": "bc", "start": 5, "unavailable": 150},
        {"name": "battery", "start": 1, "duration": 2},
        {"name": "tank", "start": 6, "fixed": True},
    )


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"crews": 2, "reserve_factor": 1.05},
        {"max_unavailable": 260, "cover_largest_unit": True, "reserve_factor": 0.4},
    ],
)
@pytest.mark.slow(after=1)
def test_it_finds_the_planners_deterministic_optimum(rules):
    planned = solve(everything(), load_budget=0, renewable_budget=0, **rules).upper_bound
    assert optimise(everything(), **rules) == pytest.approx(planned, rel=2e-6)


def test_without_rules_it_finds_pypsas_own_optimum():
    n = plants()
    n.generators.loc["a", ["maintenance_pu", "maintenance_events"]] = 0.6, 2
    assert optimise(n.copy()) == pytest.approx(plain_objective(n))


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_any_solver_will_do(solver):
    if solver not in linopy.available_solvers:
        pytest.skip(f"{solver} is not installed")
    n, keywords = plants(), {"solver_name": solver, "solver_options": {}, "log_to_console": None}
    assert optimise(n, crews=1, keywords=keywords) == pytest.approx(5100 + 20 * 40)
    assert sorted(hours(n)) == [1, 2]


@pytest.mark.parametrize("model_kwargs", [{}, {"freeze_constraints": True}])
def test_users_build_on_its_variables(model_kwargs):
    def extra(n, snapshots):
        maintenance(crews=1)(n, snapshots)
        assert n.model.constraints["Job-crews"].labels.dims == ("snapshot", "name")
        n.model.add_constraints(n.model["Job-start"].sel(name="Generator:a")[1:].sum() == 0)
        n.model.add_constraints(n.model["Generator-maintenance"].sel(name="b")[1] == 0)

    n = plants()
    n.optimize(extra_functionality=extra, model_kwargs=model_kwargs, **QUIET)
    assert hours(n) == [0, 2] and n.objective == pytest.approx(5100 + 70 * 40)


def expansion(**peaker):
    """A MW of peaker costs 100. With one crew, 20 MW are needed; with none, 40."""
    n = plants()
    n.generators.loc["dear", ["p_nom", "p_nom_extendable", "capital_cost"]] = 0, True, 100
    for attribute, value in peaker.items():
        n.generators.loc["dear", attribute] = value
    return n


@pytest.mark.parametrize(("rules", "built"), [({"crews": 1}, 20), ({"reserve_factor": 1.2}, 34)])
def test_outages_are_planned_inside_an_expansion(rules, built):
    n = expansion()
    assert optimise(n, **rules) == pytest.approx(5100 + 20 * 40 + built * 100)
    assert n.generators.p_nom_opt["dear"] == pytest.approx(built)
    assert n.jumuc.adequacy().capacity.iloc[0] == pytest.approx(100 + built)
    assert n.jumuc.assess().upper_bound == pytest.approx(5100 + 20 * 40)
    assert not n.jumuc.stale and n.generators.p_nom["dear"] == 0


def test_a_line_goes_out_beside_one_that_is_built():
    n = blank(3, "ab")
    n.add("Load", "town", bus="b", p_set=[50, 20, 50])
    n.add("Generator", "hydro", bus="a", p_nom=99, marginal_cost=1)
    n.add("Line", "old", bus0="a", bus1="b", x=1, s_nom=30)
    n.add("Line", "new", bus0="a", bus1="b", x=1, s_nom_extendable=True, capital_cost=10)
    ask(n, {"name": "old"})
    with pytest.raises(InputError, match="s_nom_max"):
        optimise(n)
    n.lines.loc["new", "s_nom_max"] = 80
    assert optimise(n) == pytest.approx(120 + 25 * 10) and hours(n) == [1]


def weather_years():
    """Alone, each year would use its own low hour. The third hour is low in both."""
    n = plants(forecast_error=0.1)
    n.jumuc.remove_jobs("Generator:b")
    n.generators.loc["a", "maintenance_cost"] = 7
    n.set_scenarios({"wet": 0.25, "dry": 0.75})
    n.loads_t.p_set["dry", "town"] = [40.0, 100, 55, 100, 100, 100]
    return n


def test_all_scenarios_share_one_calendar(tmp_path):
    n = weather_years()
    assert optimise(n, crews=1) == pytest.approx(7 + (5100 + 800) / 4 + (4950 + 200) * 3 / 4)
    n.export_to_netcdf(tmp_path / "plan.nc")
    for solved in (n, pypsa.Network(tmp_path / "plan.nc")):
        assert hours(solved) == [2] and not solved.jumuc.stale
        assert solved.jumuc.adequacy().load.iloc[0] == pytest.approx(100 / 4 + 40 * 3 / 4)
        assert solved.jumuc.plot.maintenance().patches
        assert solved.jumuc.assess(load_budget=0).upper_bound == pytest.approx(7 + 5900)
    assert not solved.get_scenario("dry").jumuc.stale
    assert set(n.jumuc.validate(crews=0).scenario) == {"wet", "dry"}


def test_the_result_can_be_read_judged_and_saved(tmp_path):
    n = everything()
    cost = optimise(n, crews=2)
    assert n.jumuc.assess(load_budget=0, renewable_budget=0).upper_bound == pytest.approx(cost)
    assert n.jumuc.assess().worst_case_cost > cost
    assert "crews" in set(n.jumuc.validate(crews=0.5).rule)
    n.export_to_netcdf(tmp_path / "plan.nc")
    saved = pypsa.Network(tmp_path / "plan.nc")
    assert saved.jumuc.schedule.astype(str).equals(n.jumuc.schedule.astype(str))
    assert saved.jumuc.validate().empty and not saved.jumuc.stale
    assert saved.jumuc.export_schedule(tmp_path / "plan.csv").exists()
    with pytest.raises(InputError, match="has no bounds"):
        _ = saved.jumuc.summary


def test_it_replaces_a_robust_plan_only_if_it_is_solved():
    n = plants(forecast_error=0.1)
    bound = solve(n, load_budget=1).upper_bound
    n.generators.loc["dear", "p_nom"] = 0
    assert n.optimize(extra_functionality=maintenance(), **QUIET)[1] == "infeasible"
    assert n.jumuc.summary.upper_bound == bound
    n.generators.loc["dear", "p_nom"] = 200
    optimise(n, maintenance="reported")
    assert hours(n) == [0, 4] and not [key for key in n.generators_t if "worst" in key]
    assert solve(n, load_budget=1).upper_bound == pytest.approx(bound)


def test_windows_carry_their_jobs_over():
    n = ask(plants(), {"name": "a", "start": 2, "duration": 2, "fixed": True})
    optimise(n, keywords={"snapshots": n.snapshots[:3]})
    optimise(n, keywords={"snapshots": n.snapshots[3:]})
    assert n.generators_t.maintenance.a.tolist() == [0, 0, 1, 1, 0, 0]


def test_pypsas_other_features_stay():
    n = triangle(hours=4)
    n.lines["r"] = 1.0
    ask(n, {"name": "ab"}, {"name": "coal", "unavailable": 50})
    keywords = {"transmission_losses": {"mode": "tangents", "segments": 2}}
    n.optimize(
        extra_functionality=maintenance(), linearized_unit_commitment=True, **keywords, **QUIET
    )
    out = n.lines_t.maintenance.ab > 0.5
    assert out.sum() == 1 and n.lines_t.p0.ab[out].abs().max() < 1e-6 < n.lines_t.loss.ab.max()


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"contingencies": "all"}, "cannot take contingencies"),
        ({"max_lolp": 0.1}, "cannot take max_lolp"),
        ({"load_budget": 1}, "load_budget, which is no rule"),
        ({"crew": 1}, "Did you mean 'crews'"),
    ],
)
def test_other_keywords_are_refused_at_once(rules, words):
    with pytest.raises(InputError, match=words):
        maintenance(**rules)


def test_what_cannot_be_honoured_is_named():
    def refused(n, words, extra=None, **rules):
        with pytest.raises(InputError, match=words):
            n.optimize(extra_functionality=extra or maintenance(**rules), **QUIET)

    def too_late(n, snapshots):
        n.model.add_constraints(n.model["Generator-maintenance"].sum() >= 0, name="mine")
        maintenance()(n, snapshots)

    refused(plants(), "(?s)cannot fit.*crews", crews=0)
    refused(plants(), "used in mine. Call it first", too_late)
    refused(ask(expansion(p_nom_max=99), {"name": "dear"}), "'dear' is extendable")
    refused(
        expansion(), "cover_largest_unit cannot count Generator 'dear'", cover_largest_unit=True
    )
    n = ask(triangle(), {"name": "ab"})
    n.add(
        "Line",
        "planned",
        bus0="a",
        bus1="b",
        type="149-AL1/24-ST1A 110.0",
        length=9,
        num_parallel=0,
    )
    refused(n, "'planned': with num_parallel=0")
    n = weather_years()
    n.generators.loc[("dry", "a"), "maintenance_duration"] = 2
    refused(n, "their jobs differ")
    with pytest.raises(InputError, match=r"before n\.set_scenarios"):
        n.jumuc.remove_jobs("Generator:a")
    with pytest.raises(InputError, match="has its jobs already"):
        plants().jumuc_optimize(extra_functionality=maintenance())


def test_a_unit_that_is_out_at_the_start_needs_its_state_if_that_matters():
    n = ask(triangle(), {"name": "coal", "start": -2, "duration": 3})
    with pytest.raises(InputError, match="up_time_before=0, down_time_before=2"):
        optimise(n)
    planned = solve(n.copy(), load_budget=0, renewable_budget=0).upper_bound
    free = n.copy()
    n.generators.loc["coal", ["up_time_before", "down_time_before"]] = 0, 2
    assert optimise(n) == pytest.approx(planned)
    free.generators.loc["coal", "start_up_cost"] = 0
    assert optimise(free) == pytest.approx(planned - 300)


def test_a_network_without_jobs_and_other_solves_are_left_alone():
    n = triangle()
    assert optimise(n.copy(), reserve_factor=1.7) > plain_objective(n)
    n.optimize(**QUIET)
    assert not n.meta and np.isfinite(n.objective) and "maintenance" in pypsa_jumuc.__all__
