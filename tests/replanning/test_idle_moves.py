"""A job leaves its requested start only for a rule or a saving."""

import pandas as pd
import pytest
from networks import one_bus, solve, triangle


def ask(n, **starts):
    """Two hours each, from a position."""
    rows = [{"name": name, "start": n.snapshots[at], "duration": 2} for name, at in starts.items()]
    n.jumuc.add_requests(pd.DataFrame(rows))


def idle_spares(load=(50, 60, 90, 80, 70, 40, 50, 60), **attributes):
    """Coal serves all the load, so an outage of a spare unit costs nothing at any time."""
    n = one_bus(load, forecast_error=0.1)
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10)
    n.add("Generator", ["x", "y", "z"], bus="a", p_nom=50, marginal_cost=50, **attributes)
    return n


def shifts(n):
    return n.jumuc.schedule.set_index("name").shift_hours.to_dict()


@pytest.mark.parametrize("options", [{}, {"accelerate": False}, {"certify": False}])
def test_ties_go_back_even_where_jobs_took_each_others_place(options):
    n = idle_spares(committable=True, up_time_before=0, start_up_cost=5)
    ask(n, x=3, y=5, z=1)
    summary = solve(n, crews=1, load_budget=1, **options)
    assert shifts(n) == {"x": 0, "y": 0, "z": 0}
    assert (summary.lower_bound, summary.upper_bound) == pytest.approx((5500, 5500))


def test_of_two_requests_that_clash_one_stays():
    n = idle_spares()
    ask(n, x=3, y=3)
    solve(n, crews=1)
    assert list(shifts(n).values()).count(0) == 1


def test_a_move_that_pays_stays_beside_one_that_does_not():
    n = idle_spares()
    ask(n, coal=2, x=3)
    summary = solve(n, load_budget=1)
    assert shifts(n) == {"coal": 3, "x": 0}
    assert summary.upper_bound == pytest.approx(1.1 * (500 * 10 + 90 * 40))


def test_a_tie_in_the_known_worst_scenario_alone_is_no_tie():
    """More load costs most. But with less, only the pump can take the surplus of hour 2."""
    n = one_bus([80, 80, 52, 80, 80], forecast_error=0.1)
    n.add("Generator", "base", bus="a", p_nom=100, p_min_pu=0.5, marginal_cost=10)
    n.add("Generator", "pump", bus="a", p_nom=10, p_min_pu=-1, p_max_pu=0)
    n.jumuc.add_requests(pd.DataFrame([{"name": "pump", "start": n.snapshots[2], "duration": 1}]))
    assert solve(n, load_budget=1).upper_bound == pytest.approx(1.1 * 372 * 10)
    assert shifts(n)["pump"] != 0


@pytest.mark.parametrize("start", range(4))
def test_a_job_moves_just_when_its_requested_start_costs_more(start):
    n = triangle(hours=5)
    ask(n, oil=start)
    pinned = solve(n.copy(), maintenance="reported").upper_bound
    saves = solve(n).upper_bound < pinned - 1e-3
    assert (shifts(n)["oil"] != 0) == saves
