"""Under N-1, no outage gains by leaving a single circuit. The values are worked out on paper."""

import pandas as pd
import pytest
from networks import ask, blank, solve

from pypsa_jumuc.rules import single_circuits

N_1 = {"contingencies": "all"}


def corridor(load, ratings, *jobs):
    """Hydro at 5 reaches a city over parallel lines. The city has diesel at 80."""
    n = blank(len(load), "ab")
    names = [f"L{i}" for i in range(1, len(ratings) + 1)]
    n.add("Line", names, bus0="a", bus1="b", x=8, s_nom=ratings)
    n.add("Generator", ["hydro", "diesel"], bus=["a", "b"], p_nom=300, marginal_cost=[5, 80])
    n.add("Load", "city", bus="b", p_set=pd.Series(load, n.snapshots, float))
    return ask(n, *jobs) if jobs else n


def job(name, start, duration=1, **more):
    return {"name": name, "start": start, "duration": duration, "shift_cost": 2} | more


@pytest.mark.parametrize("options", [{}, {"pieces": True}, {"accelerate": False}])
def test_a_single_circuit_keeps_its_limit_and_goes_to_low_load(options):
    n = corridor([90, 30, 70, 90], [50, 120], job("L1", 3))
    summary = solve(n, **N_1, **options)
    assert n.jumuc.schedule.start.tolist() == [n.snapshots[1]]
    assert n.jumuc.costs.single_circuit == pytest.approx(3 * 30)
    assert summary.upper_bound == pytest.approx(5 * 180 + 80 * 100 + 3 * 30 + 2 * 2)


def test_the_price_is_an_option_and_holds_in_every_scenario_and_in_assess():
    n = corridor([30, 30], [50, 120], job("L1", 0, fixed=True))
    n.loads["forecast_error"] = 0.1
    expected = 2 * 33 * 5 + 33 * 20
    summary = solve(n, **N_1, single_circuit_cost=20, load_budget=1)
    assert (summary.upper_bound, n.jumuc.assess().upper_bound) == pytest.approx((expected,) * 2)
    assert n.jumuc.assess(single_circuit_cost=0).upper_bound == pytest.approx(2 * 33 * 5)


@pytest.mark.parametrize("way", ["up front", "learnt", "pieces"])
@pytest.mark.slow(after=1)
def test_two_jobs_do_not_make_a_single_circuit_together(way, monkeypatch):
    if way == "learnt":
        monkeypatch.setattr(single_circuits, "_MOST_SETS_UP_FRONT", 0)
    n = corridor([40] * 4, [50] * 3, job("L1", 0, 2, fixed=True), job("L2", 1, 2, shift_cost=900))
    assert solve(n, **N_1, pieces=way == "pieces").upper_bound == pytest.approx(4 * 40 * 5 + 900)
    assert n.jumuc.splitting_contingencies.empty
    reason = n.jumuc.explain().reason["Line:L2"]
    assert "together with Line L1, Line L3 would be a single circuit" in reason
    assert n.jumuc.draft(**N_1).shift_hours.tolist() == [0, 1]


@pytest.mark.parametrize("pieces", [False, True])
def test_jobs_that_must_overlap_do_so_as_little_as_they_can(pieces, caplog):
    n = corridor([40] * 4, [50] * 3, job("L1", 0, 3), job("L2", 0, 2, shift_cost=900))
    solve(n, **N_1, pieces=pieces)
    assert n.lines_t.maintenance[["L1", "L2"]].all(axis=1).sum() == 1
    assert n.objective == pytest.approx(4 * 40 * 5 + 3 * 40 + 2)
    assert "with Line L1 and Line L2 out, Line L3 is a single circuit" in caplog.text


def test_the_rule_gives_way_where_it_would_leave_no_dispatch(caplog):
    n = corridor([40, 90], [50] * 3, job("L1", 0), job("L2", 1))
    n.generators.loc["diesel", "p_nom"] = 0
    solve(n, **N_1, max_unserved_energy=0)
    assert n.jumuc.schedule.start.tolist() == [n.snapshots[0]] * 2
    assert "keep these jobs apart" in caplog.text


def test_requested_dates_are_priced_as_they_are():
    n = corridor([40] * 2, [50] * 3, job("L1", 0), job("L2", 0, skip_cost=500))
    assert solve(n, **N_1, maintenance="reported").upper_bound == pytest.approx(400 + 3 * 40)


@pytest.mark.parametrize(("circuits", "carried"), [(2, 60), (3, 80), (1, 120)])
def test_a_contingency_takes_one_circuit(circuits, carried):
    n = corridor([150], [120])
    n.lines["num_parallel"] = float(circuits)
    assert solve(n, **N_1).upper_bound == pytest.approx(5 * carried + 80 * (150 - carried))
    assert n.jumuc.splitting_contingencies.empty == (circuits > 1)
    assert n.jumuc.contingencies.limit.tolist() == pytest.approx([carried] * 2 * (circuits > 1))


def test_a_line_without_circuits_is_not_there():
    n = corridor([90, 90], [50, 50], job("L1", 0, fixed=True))
    kind = "243-AL1/39-ST1A 110.0"
    n.add("Line", "planned", bus0="a", bus1="b", type=kind, length=9, num_parallel=0)
    assert solve(n, **N_1).upper_bound == pytest.approx(2 * (250 + 40 * 80) + 3 * 50)


def test_shedding_for_a_contingency_names_both_lines():
    n = corridor([90], [50, 70])
    n.generators.loc["diesel", "p_nom"] = 0
    solve(n, **N_1)
    assert n.jumuc.shedding.behind.tolist() == ["Line L1 if Line L2 is lost"]
