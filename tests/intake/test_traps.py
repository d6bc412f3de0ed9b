"""Inputs that are legal and seldom meant get a warning, and those of the first release plan."""

import numpy as np
import pandas as pd
import pytest
from networks import ask, blank, plain_objective, solve, triangle, two_plants

from pypsa_jumuc import InputError
from pypsa_jumuc.decomposition.division import divide
from pypsa_jumuc.intake import traps
from pypsa_jumuc.intake.reading import read_study


@pytest.mark.parametrize(
    ("error", "options", "words"),
    [
        (0.1, {}, "default load_budget of 0.2 covers only 20 % of one load's stated error"),
        (10, {"load_budget": 1}, "10 is an error of 1000 %"),
        (0, {"reserve_factor": 0.05}, "For a reserve of 5 %, pass 1.05"),
        (0, {"max_lolp": 0.1}, "for max_lolp none can fail"),
        (0.1, {"load_budget": 0.2, "reserve_factor": 1.1}, None),
    ],
)
def test_doubtful_figures(error, options, words, caplog):
    n = two_plants([50])
    n.loads["forecast_error"] = error
    traps.warn(read_study(n, options))
    assert words in caplog.text if words else not caplog.text


def test_a_rating_of_zero_in_a_loop_and_a_unit_without_limit(caplog):
    n = triangle(rating=0)
    n.generators.loc["oil", "p_nom"] = np.inf
    traps.warn(read_study(n, {"reserve_factor": 1.1}))
    assert "Line ab and ca: s_nom or s_max_pu is 0" in caplog.text
    assert "Generator oil: with over 100 times the peak load" in caplog.text


def test_planning_again_names_the_rules_that_it_drops(planned, caplog):
    planned.jumuc_optimize(crews=1, renewable_budget=0.5)
    assert "had reserve_factor, max_bus_angle and load_budget, which this call" in caplog.text


def test_fitted_budgets_stay_on_the_network():
    n, times = two_plants([50]), pd.date_range("2024-01-01", periods=1000, freq="h")
    forecast = pd.DataFrame({"town": 50.0}, times)
    fitted = n.jumuc.fit_errors(
        forecast, forecast + np.random.default_rng(0).normal(0, 3, (1000, 1))
    )
    assert solve(n.copy()).load_budget == fitted["load_budget"] > 0.2
    assert solve(n, load_budget=0.1).load_budget == 0.1


@pytest.mark.parametrize("money", [1e-6, 1e6])
@pytest.mark.parametrize("options", [{}, {"pieces": True}, {"accelerate": False}])
@pytest.mark.slow(after=2)
def test_the_plan_is_the_same_in_any_currency(money, options):
    def planned(money):
        n = triangle()
        n.generators[["marginal_cost", "stand_by_cost", "start_up_cost"]] *= money
        n.loads["shedding_cost"] = 3000 * money
        ask(n, {"name": "coal", "start": 1, "duration": 1, "shift_cost": 9 * money, "cost": money})
        n.jumuc_optimize(load_budget=1, spill_cost=3000 * money, gap=1e-4, **options)
        assert n.jumuc.validate().empty
        plan, price = n.jumuc, n.buses_t.marginal_price.max(axis=None)
        figures = [n.objective, plan.costs.total, plan.schedule.cost.sum(), price]
        figures += [plan.explain().saving.sum(), plan.assess().upper_bound, *plan.simulate(1).cost]
        return np.array([*figures, plan.draft().summary.maintenance_cost]) / money

    assert planned(money) == pytest.approx(planned(1.0), rel=1e-3)


class TestOutBeforeTheHorizon:
    @pytest.mark.parametrize(
        "unit",
        [
            {"committable": True, "min_down_time": 9},
            {"committable": True, "min_up_time": 5, "shut_down_cost": 700},
            {"p_init": 100, "ramp_limit_down": 0.2},
        ],
    )
    def test_a_unit_that_is_out_was_not_running(self, unit):
        n = ask(two_plants([60] * 4, **unit), {"name": "coal", "start": -30, "duration": 31})
        assert solve(n).upper_bound == pytest.approx(60 * 50 + 3 * 60 * 10)

    def test_the_time_out_adds_up_over_rows_and_reaches_a_later_window(self):
        n = two_plants([60] * 4, committable=True, min_down_time=9)
        ask(n, *({"name": "coal", "start": start, "duration": 4} for start in (-10, -6, -2)))
        solve(n, snapshots=n.snapshots[:2])
        assert solve(n, snapshots=n.snapshots[2:]).upper_bound == pytest.approx(2 * 60 * 10)

    def test_only_the_hours_out_count_as_down_time(self):
        n = two_plants([60] * 6, committable=True, min_down_time=4, start_up_cost=9)
        ask(n, {"name": "coal", "start": 0, "duration": 2})
        assert solve(n, snapshots=n.snapshots[2:]).upper_bound == pytest.approx(
            2 * 60 * 50 + 2 * 60 * 10 + 9
        )


def test_no_job_waits_for_one_across_the_end_that_is_skipped():
    late = {"name": "gas", "start": 2, "duration": 5, "skip_cost": 4}
    n = ask(two_plants([60] * 3), late, {"name": "coal", "start": 0, "duration": 1, "after": "gas"})
    assert solve(n).upper_bound == pytest.approx(4 + 60 * 50 + 2 * 60 * 10)


def test_a_delay_may_be_as_long_as_the_horizon():
    n = two_plants([60, 30])
    n.add("Bus", "b")
    n.add("Link", "barge", bus0="a", bus1="b", p_nom=99, delay=2)
    n.add("Load", "port", bus="b", p_set=5)
    assert solve(n).upper_bound == pytest.approx(plain_objective(n))


class TestFirstRelease:
    def test_columns_of_the_users_own_data_do_not_stop_a_plan(self, caplog):
        n = triangle()
        n.lines["forced_outage_rate"], n.generators["capacity_credits"] = 0.01, 0.9
        assert read_study(n, {}).jobs == []
        assert caplog.text.count("not used as it stands") == 2

    def test_a_name_that_a_line_shares_means_the_unit(self):
        n = triangle()
        n.add("Line", "gas", bus0="a", bus1="b", x=1, s_nom=9)
        assert ask(n, {"name": "gas", "start": 0, "duration": 1}).jumuc.jobs.component.tolist() == [
            "Generator"
        ]

    def test_a_request_keeps_what_the_user_set_on_the_unit_and_not_what_a_request_set(self):
        n, job = (
            two_plants([60] * 6, maintenance_events=2),
            {"name": "coal", "start": 0, "duration": 1},
        )
        assert ask(n, job | {"unavailable": 30}).jumuc.jobs.unavailable.tolist() == [30]
        jobs = ask(n, job).jumuc.jobs
        assert jobs.events.tolist() == [2] and jobs.unavailable.isna().all()

    def test_an_end_without_a_time_may_be_its_midnight(self):
        table = pd.DataFrame(
            [{"name": "coal", "start": "2025-01-06", "end": "2025-01-07", "duration": 25}]
        )
        assert two_plants([60] * 60).jumuc.add_requests(table).duration.tolist() == [25]

    def test_pypsas_schedule_is_assessed_though_its_job_is_asked_for_across_the_end(self):
        n = two_plants([9, 9, 60], maintainable=True, maintenance_duration=2)
        n.generators["maintenance_reported_start"] = pd.Series({"coal": n.snapshots[2]})
        n.optimize(include_objective_constant=False, log_to_console=False)
        assert n.jumuc.assess().upper_bound == pytest.approx(18 * 50 + 600)


def test_only_what_one_model_solves_slowly_is_divided():
    n = blank(800)
    n.add("Load", [f"L{i}" for i in range(120)], bus="a", p_set=1)
    n.add("Generator", [f"G{i}" for i in range(12)], bus="a", p_nom=20, marginal_cost=9)

    def pieces(**options):
        division = divide(read_study(n, options))
        return len(division.edges) - 1 if division else 1

    assert (pieces(), pieces(pieces=True)) == (1, 5)
    n.generators["committable"] = True
    assert (pieces(), pieces(pieces=False)) == (5, 1)
    n.add("StorageUnit", "lake", bus="a", p_nom=9, max_hours=400)
    assert pieces(max_unserved_energy=1) == 5
    with pytest.raises(InputError, match="pieces=True cannot be honoured, as extra_func"):
        pieces(pieces=True, extra_functionality=lambda n, snapshots: None)
