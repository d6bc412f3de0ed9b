"""Windows that are planned in turn continue from each other."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from networks import add_job, one_bus, solve, triangle, write_jobs


def coal_and_gas(load, **coal):
    """Coal has 100 MW at 10, and gas 200 MW at 50."""
    n = one_bus(load)
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10, **coal)
    n.add("Generator", "gas", bus="a", p_nom=200, marginal_cost=50)
    return n


def cost(n, first, last=None):
    return pytest.approx(solve(n, snapshots=n.snapshots[first:last]).upper_bound, rel=1e-5)


def ask(n, *rows):
    table = pd.DataFrame([{"component": "Generator", "name": "coal"} | row for row in rows])
    write_jobs(n, table.assign(start=n.snapshots[0] + pd.to_timedelta(table.start, "h")))


def hours_out(n, name="coal"):
    return np.flatnonzero(n.generators_t.maintenance[name]).tolist()


def test_a_ramp_holds_from_a_window_that_pypsa_solved():
    n = coal_and_gas(
        [20, 20, 100, 100], committable=True, ramp_limit_up=0.5, ramp_limit_shut_down=0
    )
    n.optimize(n.snapshots[:2], include_objective_constant=False, log_to_console=False)
    assert cost(n, 2) == (70 + 100) * 10 + 30 * 50


def test_unsolved_snapshots_are_no_past():
    n = coal_and_gas([90] * 6, p_min_pu=0.8, ramp_limit_up=0.1)
    assert [cost(n, 0, 2), cost(n, 3, 5), cost(n, 3, 5)] == [1800] * 3


def test_snapshots_that_are_added_after_a_plan_are_unsolved():
    n = coal_and_gas([90] * 2, p_min_pu=0.8, ramp_limit_up=0.1)
    cost(n, 0)
    n.set_snapshots(pd.date_range(n.snapshots[0], periods=5, freq="h"))
    n.loads_t.p_set["town"] = 90.0
    assert cost(n, 3) == 1800


def test_storage_carries_its_level_unless_the_user_sets_another():
    n = coal_and_gas([120] * 4)
    n.add("StorageUnit", "battery", bus="a", p_nom=20, max_hours=3, state_of_charge_initial=50)
    assert cost(n, 0, 2) == 2000
    assert cost(n, 2) == 2000 + 30 * 50
    n.storage_units["state_of_charge_initial"] = 25.0
    assert cost(n, 2) == 2000 + 15 * 50
    assert cost(n, 2) == 2000 + 15 * 50


@pytest.mark.parametrize("how", ["netcdf", "csv"])
def test_an_outage_goes_on_after_a_file_and_is_not_done_again(how, tmp_path):
    n = coal_and_gas([90, 20, 20, 20, 90, 90, 5, 5, 5], committable=True)
    add_job(n, "coal", 3, cost=100)
    assert cost(n, 0, 5) == 180 * 10 + 60 * 50 + 100
    path = tmp_path / ("n.nc" if how == "netcdf" else "n")
    (n.export_to_netcdf if how == "netcdf" else n.export_to_csv_folder)(path)
    n = pypsa.Network(path)
    assert cost(n, 2, 6) == 40 * 50 + 180 * 10
    assert cost(n, 6) == 15 * 10
    assert hours_out(n) == [1, 2, 3]
    assert not n.jumuc.stale


def test_an_outage_in_progress_takes_a_longer_duration():
    n = coal_and_gas([50] * 8)
    ask(n, {"start": 2, "duration": 3})
    cost(n, 0, 4)
    n.generators["maintenance_duration"] = 4.0
    assert cost(n, 4) == 100 * 50 + 100 * 10


def test_a_job_that_was_moved_into_the_overlap_is_still_done():
    n = coal_and_gas([90, 90, 90, 20, 90, 10, 90, 90])
    ask(n, {"start": 0, "duration": 1, "shift_cost": 1}, {"start": 7, "duration": 1, "fixed": True})
    cost(n, 0, 4)
    assert hours_out(n) == [3]
    cost(n, 2, 6)
    assert n.jumuc.schedule.shift_hours.tolist() == [5]
    cost(n, 6)
    assert hours_out(n) == [5, 7]


def test_planning_the_same_windows_again_changes_nothing():
    n = coal_and_gas([50, 50, 10, 50, 50, 20])
    rows = [{"start": -9, "duration": 1}, {"start": -1, "duration": 2}, {"start": 4, "duration": 1}]
    ask(n, *rows)
    for first in (0, 0, 3, 0, 3):
        assert cost(n, first, first + 3) == (50 * 50 + 600 if first == 0 else 20 * 50 + 1000)
    assert hours_out(n) == [0, 5]


def test_a_skipped_job_is_named_and_paid_for_once(caplog):
    n = coal_and_gas([50] * 4)
    ask(n, {"start": 1, "duration": 2, "skip_cost": 70})
    assert cost(n, 0, 2) == 1070
    assert n.jumuc.skipped.cost.tolist() == [70]
    assert "The maintenance of coal is skipped" in caplog.text
    assert cost(n, 2) == 1000


def test_validate_sees_a_breach_in_an_earlier_window_and_at_the_seam():
    n = coal_and_gas([50] * 4, ramp_limit_up=0.3)
    cost(n, 0, 2)
    cost(n, 2)
    n.generators_t.p.loc[n.snapshots[1], ["coal", "gas"]] = [10.0, 41.0]
    breaches = n.jumuc.validate().query("scenario == 'forecast'").set_index("rule").snapshot
    assert breaches.to_dict() == {"power_balance": n.snapshots[1], "ramp_limit_up": n.snapshots[2]}


@pytest.mark.parametrize("overlap", [0, 12])
@pytest.mark.slow(after=1)
def test_a_week_as_seven_days_is_a_sound_week(overlap):
    n = triangle(hours=168)
    n.loads["forecast_error"] = n.generators["forecast_error"] = 0.0
    n.generators.loc["gas", ["min_up_time", "min_down_time"]] = 5
    n.add("StorageUnit", "battery", bus="a", p_nom=9, state_of_charge_initial=9, standing_loss=0.01)
    ask(
        n,
        {"start": -3, "duration": 30},
        {"start": 100, "duration": 6, "shift_cost": 1},
        {"name": "gas", "start": 30, "duration": 4, "events": 2, "spacing": 60},
        {"name": "oil", "start": 50, "duration": 3, "after": "gas", "gap_after": 2},
        {"name": "battery", "component": "StorageUnit", "start": 70, "duration": 5},
        {"name": "ab", "component": "Line", "start": 165, "duration": 9},
    )
    for first in range(0, 168, 24):
        assert n.jumuc_optimize(n.snapshots[first : first + 24 + overlap])[0] == "ok"
    assert n.generators_t.maintenance.sum()[["coal", "gas", "oil"]].tolist() == [27 + 6, 8, 3]
    assert n.storage_units_t.maintenance.battery.sum() == 5
    assert n.lines_t.maintenance.ab.sum() == 3
    assert n.jumuc.validate().empty
    # The series alone, as one week with no record of the windows, are sound too.
    del n.meta["jumuc"]
    assert n.jumuc.validate().empty


def test_a_line_outage_shows_in_the_worst_case_and_an_island_is_named(caplog):
    n = triangle()
    outage = {"component": "Line", "start": 1, "duration": 1, "fixed": True}
    ask(
        n,
        outage | {"name": "bc"},
        outage | {"name": "ca"},
        outage | {"name": "ab", "unavailable": 50},
    )
    solve(n, load_budget=1)
    assert n.jumuc.worst_case().lines_t.s_max_pu.iloc[1].to_dict() == {"ab": 0.75, "bc": 0, "ca": 0}
    assert "Each part then balances by itself. Cut off: bus c." in caplog.text
