"""`replan()` against values on paper, and against a full solve of every calendar."""

import itertools

import numpy as np
import pandas as pd
import pypsa
import pytest
from networks import TIGHT, ask, fleet, one_bus, solve

from pypsa_jumuc import InputError


def three_units(load=50, hours=12, **rules):
    """A, B and C give 60 MW each, at 10, 20 and 30. A is out from hour 2, and B from hour 6."""
    n = one_bus(np.resize(load, hours))
    n.add("Generator", list("ABC"), bus="a", p_nom=60, marginal_cost=[10, 20, 30])
    job = {"duration": 2, "shift_cost": 1000}
    ask(n, {"id": "a", "name": "A", "start": 2, **job}, {"id": "b", "name": "B", "start": 6, **job})
    solve(n, **rules)
    return n


def starts(n):
    schedule = n.jumuc.schedule
    return dict(zip(schedule.id, n.snapshots.get_indexer(schedule.start), strict=True))


def replan(n, now=None, *, breaks=(), **options):
    ending = n.jumuc.replan(None if now is None else n.snapshots[now], **options)
    assert ending == ("ok", "optimal") and not n.jumuc.stale
    assert set(n.jumuc.validate().rule) == set(breaks)
    assert bool(n.jumuc.summary.breaches) == bool(breaks)
    return n.jumuc.summary


def set_load(n, **by_hour):
    for hour, megawatts in by_hour.items():
        n.loads_t.p_set.iloc[int(hour[1:]), 0] = megawatts


def test_nothing_changes_where_nothing_has_changed():
    n = three_units(crews=1)
    before = n.jumuc.summary.upper_bound
    assert replan(n).upper_bound == pytest.approx(before) and starts(n) == {"a": 2, "b": 6}


def test_the_past_stays_and_the_bounds_are_for_the_rest():
    n = three_units(crews=1)
    past = n.generators_t.p.iloc[:5].copy()
    set_load(n, t0=0, t8=55)
    summary = replan(n, 5)
    pd.testing.assert_frame_equal(n.generators_t.p.iloc[:5], past)
    assert summary.upper_bound == pytest.approx(10 * (7 * 50 + 5))
    assert "Mon 2025-01-06 05:00" in summary.scope and starts(n) == {"a": 2, "b": 6}
    assert n.jumuc.explain().verdict.tolist() == ["past", "as requested"]


def test_a_new_request_gives_way_to_approved_jobs():
    n = three_units(crews=1)
    ask(n, {"id": "c", "name": "C", "start": 5, "duration": 2, "shift_cost": 5000})
    replan(n)
    assert starts(n) == {"a": 2, "b": 6, "c": 4}


def test_a_fixed_request_moves_as_few_jobs_as_it_can():
    n = three_units(crews=1)
    ask(n, {"id": "c", "name": "C", "start": 5, "duration": 2, "fixed": True})
    replan(n)
    assert starts(n) == {"a": 2, "b": 7, "c": 5}


@pytest.mark.parametrize("now", [3, 4, 5])
@pytest.mark.parametrize("start", [2, None])
@pytest.mark.slow(after=2)
def test_an_overrun_goes_on_even_if_it_is_reported_late(now, start):
    n = three_units(crews=1)
    row = {"id": "a", "name": "A", "duration": 5}
    ask(n, row if start is None else row | {"start": start})
    replan(n, now)
    assert starts(n) == {"a": 2, "b": 7} and n.jumuc.schedule.end[0] == n.snapshots[6]
    assert n.generators_t.maintenance.A.iloc[now:].tolist() == [1] * (7 - now) + [0] * 5


def test_a_ticket_may_name_the_start_that_the_plan_gave_it():
    n = three_units(crews=1)
    ask(n, {"id": "c", "name": "C", "start": 5, "duration": 2, "fixed": True})
    replan(n)
    ask(n, {"id": "b", "name": "B", "start": 7, "duration": 4})
    replan(n, 8)
    assert starts(n) == {"a": 2, "c": 5, "b": 7} and n.jumuc.schedule.end.max() == n.snapshots[10]


def test_an_early_return_and_a_withdrawn_job_keep_their_past(tmp_path):
    n = three_units(crews=1)
    n.jumuc.remove_jobs("a")
    ask(n, {"id": "b", "name": "B", "start": 6, "duration": 1})
    replan(n, 7)
    assert n.snapshots.get_indexer(n.jumuc.schedule.end).tolist() == [3, 6]
    assert not n.generators_t.maintenance.iloc[7:].to_numpy().any()
    replan(n, 9)
    assert starts(n) == {"a": 2, "b": 6}
    assert pd.read_csv(n.jumuc.export_schedule(tmp_path / "plan.csv")).id.tolist() == ["b"]


def test_new_forecasts_move_a_job_only_for_shed_load():
    n = three_units()
    set_load(n, t2=100, t3=100)
    replan(n)
    assert starts(n) == {"a": 2, "b": 6}
    set_load(n, t2=150)
    replan(n)
    assert starts(n)["b"] == 6 and starts(n)["a"] != 2 and n.jumuc.shedding.empty


def test_a_saving_alone_moves_no_job_while_another_moves_for_shed_load():
    n = three_units()
    ask(n, {"id": "a", "name": "A", "start": 2, "duration": 2})
    ask(n, {"id": "b", "name": "B", "start": 6, "duration": 2})
    set_load(n, t2=115, t3=115, t6=120.1)
    replan(n)
    assert starts(n)["a"] == 2 and starts(n)["b"] != 6 and n.jumuc.shedding.empty


@pytest.mark.parametrize(("move_cost", "moves"), [(0, True), (790, True), (810, False)])
def test_a_job_moves_if_that_saves_more_than_move_cost(move_cost, moves):
    """Without A, the 100 MW cost 1,000 more in each hour, and the 50 MW only 500."""
    n = three_units()
    ask(n, {"id": "a", "name": "A", "start": 2, "duration": 2, "shift_cost": 100})
    set_load(n, t2=100, t3=100)
    summary = replan(n, move_cost=move_cost)
    assert (starts(n)["a"] != 2) == moves
    assert summary.upper_bound == pytest.approx(7800 + (1200 if moves else 2000))


@pytest.mark.parametrize("seed", range(4))
def test_the_fewest_moves_and_their_cost_are_those_of_trying_every_calendar(seed):
    random = np.random.default_rng(seed)
    load, price = random.integers(30, 100, 7), np.array([10, 20, 30, 40, 90])
    n = one_bus(load)
    n.add("Generator", list("ABCDE"), bus="a", p_nom=60, marginal_cost=price)
    lengths = {"A": 2, "B": 1, "C": 1}
    ask(n, *({"id": name, "name": name, "duration": hours} for name, hours in lengths.items()))
    solve(n, crews=1)
    approved, at = starts(n), int(random.integers(0, 6))
    ask(n, {"id": "D", "name": "D", "start": at, "duration": 2, "fixed": True})

    def rank(calendar):
        size = np.full((7, 5), 60.0)
        for unit, (start, hours) in enumerate(zip(calendar, (2, 1, 1, 2), strict=True)):
            size[start : start + hours, unit] = 0
        if (size == 0).sum(axis=1).max() > 1 or calendar[0] == 6:
            return np.inf, np.inf
        served = np.diff(np.minimum(size.cumsum(axis=1), load[:, None]), prepend=0)
        moved = sum(approved[name] != start for name, start in zip("ABC", calendar, strict=False))
        return moved, (served @ price).sum()

    best = min(rank((*own, at)) for own in itertools.product(range(7), repeat=3))
    summary = replan(n)
    assert rank([starts(n)[name] for name in "ABCD"]) == best
    assert summary.upper_bound == pytest.approx(best[1])


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"crews": 1}, "crews by up to 1 crews for 2 h"),
        ({"max_unavailable": 70}, "max_unavailable by up to 50 MW for 2 h"),
        ({"reserve_factor": 1.5}, "reserve_factor by up to 15 MW for 2 h"),
    ],
)
def test_facts_that_break_a_rule_get_a_plan_that_names_the_breach(rules, words, caplog):
    n = three_units(**rules)
    ask(n, {"id": "a", "name": "A", "start": 2, "duration": 3})
    ask(n, {"id": "trip", "name": "C", "start": 3, "duration": 4, "fixed": True})
    summary = replan(n, 3, breaks=rules)
    assert words in summary.breaches and "A (60 MW) and C (60 MW)" in summary.breaches
    assert summary.breaches in caplog.text and starts(n)["b"] == 7
    assert n.jumuc.assess().upper_bound == pytest.approx(summary.upper_bound)
    assert n.jumuc.explain().verdict["Generator:B"] == "rule"
    assert n.jumuc.headroom(None).mw.iloc[0] <= 0


def test_forecasts_that_put_the_reserve_or_the_risk_out_of_reach_still_get_a_plan():
    n = three_units(reserve_factor=1.5)
    n.generators["forced_outage_rate"] = 0.1
    set_load(n, t10=130)
    summary = replan(n, max_lolp=0.1, breaks=["reserve_factor", "max_lolp"])
    assert "by up to 15 MW for 1 h" in summary.breaches and starts(n) == {"a": 2, "b": 6}


def test_a_job_that_an_overrun_leaves_no_room_for_stays_where_it_is():
    n = three_units(crews=1)
    ask(n, {"id": "a", "name": "A", "start": 2, "duration": 30})
    assert "for 2 h" in replan(n, 3, breaks=["crews"]).breaches and starts(n)["b"] == 6


def test_one_job_without_a_place_can_leave_another_without_one():
    n = one_bus([50])
    n.add("Generator", list("ABCD"), bus="a", p_nom=[60, 20, 60, 40], marginal_cost=10)
    ask(n, *({"id": name, "name": name, "start": 0, "duration": 1} for name in "AB"))
    solve(n, reserve_factor=1.5)
    ask(n, {"id": "trip", "name": "C", "start": 0, "duration": 1, "fixed": True})
    assert "by up to 35 MW" in replan(n, breaks=["reserve_factor"]).breaches


def test_a_new_request_that_fits_nowhere_is_refused_and_nothing_is_lost():
    n = three_units(crews=1)
    ask(n, {"id": "c", "name": "C", "duration": 9})
    with pytest.raises(InputError, match=r"(?s)cannot fit.*crews"):
        n.jumuc.replan()
    assert starts(n) == {"a": 2, "b": 6}


def test_a_unit_that_fails_stops_at_once_in_spite_of_its_ramp_up_time_and_barred_dates():
    n = fleet()
    n.generators.loc["twin 1", ["up_time_before", "down_time_before"]] = [0, 9]
    solve(n, load_budget=1, gap=1e-3)
    status = n.generators_t.status.iloc[:8]
    name = "twin 1" if status["twin 1"].any() else "twin 2"
    now = int(status[name].to_numpy().argmax()) + 1
    ask(n, {"id": "trip", "name": name, "start": now, "duration": 3, "fixed": True})
    replan(n, now)
    assert not n.generators_t.p[name].iloc[now : now + 3].any()
    n.generators["maintenance_allowed"] = 1.0 * (n.generators.index != name)
    replan(n, now, breaks=["maintenance_allowed"])


def test_the_past_has_used_its_part_of_a_limit_and_cyclic_storage_still_closes():
    n = one_bus([50, 80, 20, 20, 80, 50])
    n.add("Carrier", "coal", co2_emissions=1)
    n.add("Generator", "coal", bus="a", p_nom=60, marginal_cost=10, carrier="coal")
    n.add("Generator", "gas", bus="a", p_nom=100, marginal_cost=np.arange(60.0, 48, -2))
    n.add("Store", "tank", bus="a", e_nom=15, e_cyclic=True)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=200)
    whole = solve(n).upper_bound
    spent = (n.generators_t.p * n.get_switchable_as_dense("Generator", "marginal_cost"))[:3]
    assert replan(n, 3).upper_bound == pytest.approx(whole - spent.to_numpy().sum())
    assert replan(n, 4) is not None and n.generators_t.p.coal.sum() == pytest.approx(200)
    assert n.stores_t.p.tank.sum() == pytest.approx(0, abs=1e-6)
    n.generators_t.p.iloc[0, 0] += 1
    assert "global_constraint" in set(n.jumuc.validate().rule)


def test_a_limit_on_shedding_that_a_failure_breaks_gives_way_and_is_kept_for_later():
    n = three_units(load=100, max_unserved_energy=0)
    ask(n, {"id": "trip", "name": "C", "start": 3, "duration": 1, "fixed": True})
    assert "by up to 40 MWh" in replan(n, 3, breaks=["max_unserved_energy"]).breaches
    assert n.meta["jumuc"]["options"]["max_unserved_energy"] == 0


def test_a_saved_plan_keeps_its_rules_and_their_series(tmp_path):
    crews = pd.Series([1] * 8 + [0] * 4, pd.date_range("2025-01-06", periods=12, freq="h"))
    three_units(crews=crews).export_to_netcdf(tmp_path / "plan.nc")
    n = pypsa.Network(tmp_path / "plan.nc")
    ask(n, {"id": "c", "name": "C", "start": 9, "duration": 2, "shift_cost": 1})
    replan(n, 1, gap=TIGHT)
    n.export_to_netcdf(tmp_path / "next.nc")
    assert starts(pypsa.Network(tmp_path / "next.nc")) == {"a": 2, "b": 6, "c": 4}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"now": "2026-01-01"}, "Nothing is left to plan"),
        ({"now": "tomorrow"}, "Give a time such as"),
        ({"move_cost": -1}, "move_cost is -1"),
        ({"snapshots": []}, "takes no snapshots"),
        ({"crew": 2}, "Did you mean 'crews'"),
    ],
)
def test_bad_input_is_named(planned, given, words):
    with pytest.raises(InputError, match=words):
        planned.jumuc.replan(**given)
