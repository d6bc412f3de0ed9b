"""`headroom()` against a plan with that many MW out, and `compare()` against values on paper."""

import numpy as np
import pandas as pd
import pytest
from networks import ask, one_bus, solve

from pypsa_jumuc import InputError


def system(load=(100, 150, 120, 90), **rules):
    """400 MW in all, and 20 of wind. B is out in hour 1."""
    n = one_bus(load, forecast_error=0.1)
    n.add("Generator", list("ABC"), bus="a", p_nom=[200, 50, 150], marginal_cost=[10, 20, 30])
    n.generators["forced_outage_rate"] = [0.05, 0.1, 0.0]
    n.add("Generator", "wind", bus="a", p_nom=40, p_max_pu=0.5, forecast_error=0.5)
    ask(n, {"id": "b", "name": "B", "start": 1, "duration": 1, "shift_cost": 1000})
    solve(n, load_budget=1, renewable_budget=1, **rules)
    return n


@pytest.mark.parametrize(
    ("rules", "mw", "limits"),
    [
        ({}, [300, 195, 278, 311], ["net_load"] * 4),
        ({"reserve_factor": 2}, [240, 90, 200, 260], ["reserve_factor"] * 4),
        ({"cover_largest_unit": True}, [120, 20, 100, 130], ["reserve_factor"] * 4),
        (
            {"max_unavailable": 280},
            [280, 195, 278, 280],
            ["max_unavailable", *["net_load"] * 2, "max_unavailable"],
        ),
        ({"crews": 1}, [300, 0, 278, 311], ["net_load", "crews", "net_load", "net_load"]),
        ({"max_lolp": 0.01}, [120, 20, 100, 130], ["max_lolp"] * 4),
    ],
)
def test_headroom_is_that_of_the_tightest_rule(rules, mw, limits):
    table = system(**rules).jumuc.headroom("h")
    assert table.mw.tolist() == pytest.approx(mw) and table.limited_by.tolist() == limits


@pytest.mark.parametrize("rules", [{"reserve_factor": 2}, {"max_lolp": 0.01}, {}])
def test_just_so_many_mw_fit_and_no_more(rules):
    n = system((100, 250 if not rules else 150, 120, 90), **rules)
    room = n.jumuc.headroom(None).mw.iloc[1]
    asked = {"name": "C", "start": n.snapshots[1], "duration": 1, "latest": n.snapshots[1]}
    found = n.jumuc.check(
        pd.DataFrame([asked | {"id": k, "unavailable": room + k} for k in (0, 1)])
    )
    assert found.verdict.tolist() == ["fits", "rule" if rules else "sheds"]


def test_a_period_has_its_least_and_begins_on_its_first_day():
    n = one_bus(np.arange(10.0, 110, 10))
    n.set_snapshots(pd.date_range("2025-01-28 12:00", periods=10, freq="D"))
    n.loads_t.p_set["town"] = np.arange(10.0, 110, 10)
    n.add("Generator", "A", bus="a", p_nom=200)
    solve(n, max_unavailable=150)
    by = {freq: n.jumuc.headroom(freq).mw for freq in ("D", "W", "M", "MS", "5D")}
    assert by["D"].index[0] == pd.Timestamp("2025-01-28") and len(by["D"]) == 10
    assert by["W"].to_dict() == {pd.Timestamp("2025-01-27"): 140, pd.Timestamp("2025-02-03"): 100}
    assert by["M"].tolist() == by["MS"].tolist() == by["5D"].tolist() == [150, 100]
    with pytest.raises(InputError, match="freq is 'often'"):
        n.jumuc.headroom("often")
    n.set_snapshots(range(10))
    n.snapshot_weightings.loc[:, :], n.loads_t.p_set["town"] = 6.0, np.arange(10.0, 110, 10)
    solve(n)
    assert n.jumuc.headroom().mw.to_dict() == {0: 160, 4: 120, 8: 100}


def test_compare_names_each_change_and_its_cost(tmp_path):
    n = one_bus([50] * 10)
    n.add("Generator", list("ABCDE"), bus="a", p_nom=60, marginal_cost=[10, 20, 30, 40, 50])
    n.generators["forced_outage_rate"] = 0.5
    job = {"duration": 1, "fixed": True}
    ask(n, *({"id": name, "name": name, "start": at, **job} for at, name in enumerate("ABCD", 2)))
    solve(n)
    n.export_to_netcdf(tmp_path / "earlier.nc")
    assert n.jumuc.compare(n).empty and n.jumuc.compare(n).summary.added_cost == 0

    n.jumuc.remove_jobs("C")
    ask(n, {"id": "A", "name": "A", "start": 6, "duration": 3, "fixed": True})
    ask(n, {"id": "D", "name": "D", "start": 5, "duration": 2, "fixed": True})
    ask(n, {"id": "E", "name": "E", "start": 9, **job})
    n.jumuc.replan(n.snapshots[2])
    changes = n.jumuc.compare(tmp_path / "earlier.nc").set_index("id")
    assert changes.change.to_dict() == {
        "C": "gone",
        "D": "longer",
        "A": "moved and longer",
        "E": "new",
    }
    assert changes.added_hours.tolist() == [-1, 1, 2, 1] and changes.shift_hours["A"] == 4
    summary = n.jumuc.compare(tmp_path / "earlier.nc").summary
    assert summary.added_cost == pytest.approx(2 * 500) and np.isnan(summary.added_upper_bound)
    assert summary.added_lole_hours == pytest.approx((1 + 2) / 32 + 1 / 16 - 1 / 32)
    assert summary["first"] == n.snapshots[2]


def test_what_is_past_is_no_change():
    n = system()
    earlier = n.copy()
    n.jumuc.replan(n.snapshots[2])
    changes = n.jumuc.compare(earlier)
    assert changes.empty and changes.summary.added_cost == pytest.approx(0, abs=1e-4)
    with pytest.raises(InputError, match="holds a plan"):
        n.jumuc.compare(one_bus([1]))
