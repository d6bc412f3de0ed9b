"""Each planning rule changes the schedule to a value worked out on paper."""

import pandas as pd
import pytest
from networks import add_job, one_bus, solve, two_jobs

from pypsa_jumuc import InputError

# With both units in, the hours cost 0, 0, 300, 300, 500, 500. An hour of A's outage adds
# 10 per MW of load, and an hour with both out adds 90.
LOAD = (0, 0, 30, 30, 50, 50)
BASE = 1600


def starts(n):
    schedule = n.jumuc.schedule
    return {name: list(n.snapshots.get_indexer(e.start)) for name, e in schedule.groupby("name")}


def pulled_together():
    """Both jobs would rather start first: B pays 1000 for each hour later."""
    n = two_jobs(LOAD)
    add_job(n, "B", 2, reported_start=n.snapshots[0], shift_cost=1000)
    return n


def test_without_rules_both_go_in_the_idle_hours():
    n = pulled_together()
    assert solve(n).upper_bound == pytest.approx(BASE)
    assert starts(n) == {"A": [0], "B": [0]}


@pytest.mark.parametrize(
    ("attributes", "options", "start", "extra"),
    [
        ({}, {"crews": 1}, 2, 600),
        ({"A": {"crews": 2}}, {"crews": [2, 2, 1, 2, 2, 2]}, 3, 800),
        ({"A": {"group": "site"}, "B": {"group": "site"}}, {}, 2, 600),
        ({"A": {"after": "B"}}, {}, 2, 600),
        ({"A": {"earliest": "2025-01-06 02:30"}}, {}, 3, 800),
        ({"A": {"earliest": "2025-01-06 01:00", "latest": "2025-01-06 02:00"}}, {}, 1, 300),
        ({"A": {"reported_start": "2025-01-06 04:00"}}, {"maintenance": "reported"}, 4, 1000),
        ({"A": {"reported_start": "2025-01-06 04:00", "shift_cost": 240}}, {}, 0, 960),
        ({"A": {"reported_start": "2025-01-06 04:00", "shift_cost": 310}}, {}, 4, 1000),
    ],
)
def test_a_rule_moves_the_job(attributes, options, start, extra):
    n = pulled_together()
    for name, given in attributes.items():
        times = {k: pd.Timestamp(v) for k, v in given.items() if str(v).startswith("2025")}
        add_job(n, name, 2, **given | times)
    assert solve(n, **options).upper_bound == pytest.approx(BASE + extra)
    assert starts(n) == {"A": [start], "B": [0]}


def test_cost_by_start_time():
    n = pulled_together()
    n.generators_t["maintenance_cost"] = pd.DataFrame({"A": [900, 900, 900, 50, 0, 0]}, n.snapshots)
    assert solve(n).upper_bound == pytest.approx(BASE + 800 + 50)
    assert n.jumuc.schedule.set_index("name").cost.to_dict() == {"A": 50, "B": 0}


def test_several_events_with_a_shift_on_the_first_and_a_successor():
    n = two_jobs((10, 50, 20, 50, 30, 50))
    add_job(n, "A", 1, events=2, cost=7, reported_start=n.snapshots[1], shift_cost=3)
    add_job(n, "B", 1, after="A", latest=n.snapshots[3])
    assert solve(n).upper_bound == pytest.approx(2100 + 100 + 200 + 2 * 7 + 3)
    assert starts(n) == {"A": [0, 2], "B": [3]}
    assert n.jumuc.schedule.cost.tolist() == [10, 7, 0]


def test_partial_derating_keeps_the_unit_on():
    n = one_bus([50, 35, 50])
    n.add(
        "Generator", "A", bus="a", p_nom=60, marginal_cost=10, committable=True, start_up_cost=999
    )
    n.add("Generator", "backup", bus="a", p_nom=60, marginal_cost=100)
    add_job(n, "A", 1, pu=0.5)
    assert solve(n).upper_bound == pytest.approx(1300 + 5 * 100)
    assert starts(n) == {"A": [1]}


def test_a_full_outage_costs_a_restart():
    n = one_bus([50, 10, 20])
    n.add(
        "Generator", "A", bus="a", p_nom=60, marginal_cost=10, committable=True, start_up_cost=999
    )
    n.add("Generator", "backup", bus="a", p_nom=60, marginal_cost=100)
    add_job(n, "A", 1)
    assert solve(n).upper_bound == pytest.approx(600 + 2000)
    assert starts(n) == {"A": [2]}


def test_reserve_commits_a_second_unit():
    n = one_bus([50, 58])
    unit = {"bus": "a", "p_nom": 60, "committable": True, "stand_by_cost": 5}
    n.add("Generator", ["A", "B"], marginal_cost=[1, 2], **unit)
    assert solve(n, reserve_factor=1.1).upper_bound == pytest.approx(108 + 3 * 5)
    assert n.generators_t.status.B.tolist() == [0, 1]


def test_duration_is_in_hours_whatever_the_snapshots():
    n = two_jobs((40, 10, 10, 10, 40, 40))
    n.snapshot_weightings *= 0.25
    n.generators.loc["B", "maintainable"] = False
    add_job(n, "A", 0.75, reported_start=n.snapshots[0], shift_cost=8)
    assert solve(n).upper_bound == pytest.approx((1500 + 300) / 4 + 2)
    assert n.jumuc.schedule.loc[0, ["end", "shift_hours"]].tolist() == [n.snapshots[3], 0.25]


@pytest.mark.parametrize(
    ("errors", "budget", "start", "worst_loads"),
    [
        ({}, 1, 0, (40, 44)),
        ({"forecast_error": [0.25, 0]}, 1, 1, (50, 44)),
        ({"forecast_error_down": [0.25, 0]}, 1, 0, (40, 44)),
        ({"forecast_error_up": [0.25, 0.25]}, [0.8, 0], 1, (48, 44)),
    ],
)
def test_errors_and_budgets_move_the_job(errors, budget, start, worst_loads):
    n = two_jobs((40, 44))
    n.generators.loc["B", "maintainable"] = False
    add_job(n, "A", 1)
    for attribute, values in errors.items():
        n.loads_t[attribute] = pd.DataFrame({"town": values}, n.snapshots)
    expected = 10 * sum(worst_loads) + 10 * worst_loads[start]
    assert solve(n, load_budget=budget).upper_bound == pytest.approx(expected, rel=2e-6)
    assert starts(n) == {"A": [start]}


def test_shedding_cost_per_load_moves_the_job():
    n = one_bus([10, 0], shedding_cost=5000)
    n.add("Load", "smelter", bus="a", p_set=pd.Series([0, 30.0], n.snapshots), shedding_cost=100)
    n.add("Generator", "A", bus="a", p_nom=60, marginal_cost=1)
    add_job(n, "A", 1)
    assert solve(n).upper_bound == pytest.approx(10 + 3000)
    assert starts(n) == {"A": [1]}


def conflict(n, **options):
    with pytest.raises(InputError) as error:
        n.jumuc_optimize(**options)
    return str(error.value)


def test_a_conflict_names_only_the_jobs_and_rules_involved():
    n = two_jobs()
    add_job(n, "backup", 1, group="other")
    add_job(n, "A", 2, latest=n.snapshots[2], group="site")
    add_job(n, "B", 2, latest=n.snapshots[2], group="site")
    text = conflict(n, crews=3, reserve_factor=0.5)
    assert "The maintenance of A (2 h) and B (2 h) cannot fit" in text
    assert "group 'site' may not overlap" in text
    assert text.count("must lie between 2025-01-06 00:00:00 and 2025-01-06 02:00:00") == 2
    assert not any(word in text for word in ("backup", "crews", "reserve", "other"))


def test_conflicts_with_crews_precedence_and_reserve():
    n = two_jobs((50, 50, 50))
    assert "may not exceed the 1 at hand (crews)" in conflict(n, crews=1)
    text = conflict(n, reserve_factor=4.1)
    assert "A (2 h) and B (2 h)" in text
    assert "4.1 times the net load" in text
    add_job(n, "A", 2, after="B")
    assert "A must wait for B" in conflict(n)
    assert "10.0 MW more than all units together have" in conflict(n, reserve_factor=6.6)
