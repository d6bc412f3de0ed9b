"""`check()` against values on paper, and against full solves with the request at each start."""

import copy

import numpy as np
import pandas as pd
import pytest
from networks import TOWN_OPTIONS, ask, blank, one_bus, solve, triangle

from pypsa_jumuc import InputError

LOAD = [40, 50, 70, 110, 90, 130, 60, 45]


def planned_units(**rules):
    """A, B and C give 60 MW each, at 10, 20 and 30. C is out in the hours 2 and 3."""
    n = one_bus(LOAD)
    units = {"bus": "a", "p_nom": 60, "marginal_cost": [10, 20, 30], "forced_outage_rate": 0.1}
    n.add("Generator", list("ABC"), **units)
    ask(n, {"id": "c", "name": "C", "start": 2, "duration": 2, "shift_cost": 500})
    solve(n, **rules)
    return n


def check(n, *rows, **options):
    table = pd.DataFrame([{"id": f"T{number}"} | row for number, row in enumerate(rows)])
    for column in table.columns.intersection(["start", "earliest", "latest"]):
        table[column] = n.snapshots[0] + pd.to_timedelta(table[column], unit="h")
    return n.jumuc.check(table, **options)


def hours(n, times):
    return n.snapshots.get_indexer(times).tolist()


def test_each_request_is_judged_alone_and_nothing_changes():
    n = planned_units(crews=1)
    meta, jobs = copy.deepcopy(n.meta), n.jumuc.jobs
    found = check(
        n,
        {"name": "A", "start": 0, "duration": 2, "cost": 7},
        {"name": "B", "start": 1, "duration": 2},
        {"name": "B", "start": 5, "duration": 1},
    )
    assert found.verdict.tolist() == ["fits", "rule", "sheds"]
    assert found.added_cost.tolist() == pytest.approx([907, np.nan, 30_300], nan_ok=True)
    assert found.shed_mwh.tolist() == pytest.approx([0, np.nan, 10], nan_ok=True)
    assert found.added_lole_hours[0] == pytest.approx(2 * (0.01 - 0.001))
    assert "B (60 MW)" in found.reason[1]
    assert (
        "together with C, it needs 2 crews, with 1 at hand on Mon 2025-01-06 02:00"
        in found.reason[1]
    )
    assert "10 MW on Mon 2025-01-06 05:00" in found.reason[2]
    assert n.meta == meta and n.jumuc.jobs.equals(jobs) and not n.jumuc.stale


def test_the_alternatives_keep_the_rules_and_are_the_cheapest():
    n = planned_units(crews=1)
    found = check(n, {"name": "A", "start": 3, "duration": 1, "shift_cost": 10, "earliest": 1})
    assert hours(n, found.alternatives.start) == [7, 1, 6]
    assert found.alternatives.added_cost.tolist() == pytest.approx([490, 520, 630])
    assert "The best other start is Mon 2025-01-06 07:00, where it adds 490." in found.reason[0]


def test_on_a_larger_network_the_alternatives_are_estimates_and_say_so(tune):
    tune(small_check=0)
    n = planned_units(crews=1)
    found = check(n, {"name": "A", "start": 0, "duration": 1, "shift_cost": 10})
    assert hours(n, found.alternatives.start) == [1, 7, 6] and found.margin[0] < 1e-3
    assert found.alternatives.added_cost.tolist() == pytest.approx([510, 520, 660])
    assert found.alternatives.margin.isna().all() and "by an estimate" in found.reason[0]


@pytest.mark.parametrize(
    ("name", "component"), [("oil", "Generator"), ("ca", "Line"), ("battery", "StorageUnit")]
)
@pytest.mark.slow(after=1)
def test_verdicts_costs_and_alternatives_are_those_of_full_solves(planned, name, component):
    row = {"id": "new", "component": component, "name": name, "duration": 2, "crews": 0}
    pinned = planned.copy()
    dates = planned.jumuc.schedule.set_index("name").start
    pinned.generators["maintenance_reported_start"] = dates
    pinned.generators["maintenance_shift_cost"] = 0.0
    before, added = solve(pinned, **TOWN_OPTIONS, maintenance="reported").upper_bound, {}
    for start in range(5):
        trial = ask(pinned.copy(), row | {"start": start})
        try:
            added[start] = solve(trial, **TOWN_OPTIONS, maintenance="reported").upper_bound - before
        except InputError:
            continue
    found = check(planned, row | {"start": 3})
    assert (found.verdict[0] == "rule") == (3 not in added)
    assert found.added_cost[0] == pytest.approx(added.pop(3, np.nan), abs=0.1, nan_ok=True)
    cheapest = sorted(added.values())[:3]
    assert cheapest and found.alternatives.added_cost.tolist() == pytest.approx(cheapest, abs=0.1)


def test_a_request_that_sheds_only_under_errors_and_n_minus_1_names_the_contingency():
    n = blank(2, "ab")
    n.add("Line", ["one", "two", "three"], bus0="a", bus1="b", x=1, s_nom=52)
    n.add("Generator", "plant", bus="a", p_nom=400, marginal_cost=10)
    n.add("Load", "town", bus="b", p_set=pd.Series([40, 50.0], n.snapshots), forecast_error=0.1)
    solve(n, contingencies="all", load_budget=1)
    found = check(n, {"name": "three", "start": 1, "duration": 1})
    assert (found.verdict[0], found.shed_mwh[0]) == ("sheds", pytest.approx(3))
    assert "3 MW on Mon 2025-01-06 01:00" in found.reason[0]
    assert "emergency rating of 52 MW if Line" in found.reason[0]
    assert found.alternatives.added_cost.tolist() == [0]


def test_a_known_ticket_is_a_change_of_that_job():
    n = planned_units()
    moved = check(n, {"id": "c", "name": "C", "start": 5, "duration": 1})
    assert moved.verdict[0] == "sheds" and "It replaces C (60 MW) from Mon" in moved.reason[0]
    assert moved.added_cost[0] == pytest.approx(10 * (3000 - 30))
    longer = check(n, {"id": "c", "name": "C", "start": 2, "duration": 3})
    assert (longer.verdict[0], longer.added_cost[0]) == ("fits", 0)


def test_rows_that_belong_together_are_tried_together():
    n = planned_units()
    both = {"start": 0, "duration": 1, "together": "bay"}
    found = check(n, {"name": "A"} | both, {"name": "B"} | both)
    assert found.added_cost.tolist() == pytest.approx([800, 800])
    assert found.alternatives.request.tolist() == [0, 0, 0]


def test_its_own_rules_its_own_asset_and_a_missing_date_are_judged_too():
    n = planned_units()
    found = check(
        n,
        {"name": "C", "start": 3, "duration": 1},
        {"name": "A", "start": 0, "duration": 1, "earliest": 6},
        {"name": "A", "duration": 1},
        {"name": "A", "duration": 20},
        {"name": "A", "start": 0, "duration": 1, "events": 2},
    )
    assert found.verdict.tolist() == ["rule", "rule", "fits", "rule", "fits"]
    assert "same asset" in found.reason[0] and "must lie between" in found.reason[1]
    assert (found.start[2], found.added_cost[2]) == (n.snapshots[0], pytest.approx(400))
    assert "cannot fit" in found.reason[3]


def test_after_a_replan_it_starts_from_the_past_and_its_waivers():
    n = planned_units(crews=1)
    ask(n, {"id": "trip", "name": "B", "start": 3, "duration": 1, "fixed": True})
    n.jumuc.replan(n.snapshots[3])
    found = check(
        n, {"name": "A", "start": 7, "duration": 1}, {"name": "A", "start": 0, "duration": 1}
    )
    assert found.verdict.tolist() == ["fits", "rule"] and found.added_cost[0] == pytest.approx(450)
    assert "outside the snapshots that are planned" in found.reason[1]


def test_other_crews_may_be_tried_but_not_other_budgets_or_a_stale_plan():
    n, row = planned_units(crews=1), {"name": "B", "start": 2, "duration": 1}
    assert check(n, row, crews=2).verdict[0] == "sheds"
    with pytest.raises(InputError, match="would change the plan itself"):
        check(n, row, load_budget=2)
    with pytest.raises(InputError, match="'X' is not a generator"):
        check(n, row | {"name": "X"})
    n.generators.loc["A", "p_nom"] = 70
    with pytest.raises(InputError, match=r"stale.*replan"):
        check(n, row)
    with pytest.raises(InputError, match="no robust plan"):
        check(triangle(), row)
