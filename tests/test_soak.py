"""A slice of the soak, and checks that its referee can tell a false claim from a true one."""

import ast
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import pypsa_jumuc
import soak
from soak.case import Case, Job
from soak.command import main, summary
from soak.draw import draw_case
from soak.referee import adequacy, judge
from soak.referee.calendars import as_requested
from soak.referee.grid import LINE_TYPE
from soak.referee.judge import Referee
from soak.referee.shedding import shedding_generators
from soak.scaling import in_own_units
from soak.trial import NOT_JUDGED, run_trial


def town(load, **load_attributes):
    """Coal gives 100 MW at 10, and gas 200 MW at 50."""
    hours = len(load)
    weightings = dict.fromkeys(("objective", "generators", "stores"), np.ones(hours))
    case = Case(1, hours, range(hours), weightings, options={"gap": 1e-6})
    case.add("Bus", "a", v_nom=110, carrier="AC")
    case.add("Load", "town", bus="a", p_set=np.array(load, float), **load_attributes)
    coal = case.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10)
    case.add("Generator", "gas", bus="a", p_nom=200, marginal_cost=50)
    return case, coal


def corridor(load, ratings, starts, **rules):
    """Coal feeds the town over listed parallel circuits. The first few have jobs of two hours."""
    case, coal = town(load)
    case.add("Bus", "b", v_nom=110, carrier="AC")
    coal.given["bus"] = "b"
    case.options["contingencies"] = "all"
    ends = {"bus0": "a", "bus1": "b", "x": 10}
    lines = [case.add("Line", f"c{k}", s_nom=mw, **ends) for k, mw in enumerate(ratings)]
    case.jobs += [Job(line, 2, start, **rules) for line, start in zip(lines, starts, strict=False)]
    return case


def bill(load, *from_coal):
    return sum(load * 50 - 40 * mw for mw in from_coal)


def optimum(case):
    return Referee(case).best().worst.cost


def lolp(case):
    """In the first snapshot, with the outages as requested."""
    return adequacy.risk(case, as_requested(case, case.jobs).all_left(case, 0), 0).lolp


def frail_town():
    """Its 90 MW are lost only if both units fail, which has a chance of 0.01."""
    case, _ = town([90])
    for unit in case.active("Generator"):
        unit.given["forced_outage_rate"] = 0.1
    return case


# Quick ones that differ much in their features and paths.
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [2, 9, 23, 28, 30, 32, 42, 44, 54, 57, 88, 91, 92, 94, 109])
@pytest.mark.slow(after=5)
def test_a_random_network_is_clean(seed):
    assert run_trial(draw_case(seed)).faults == []


def test_the_referee_imports_nothing_of_the_product():
    root = Path(soak.__file__).parent
    imported = {
        getattr(node, "module", None) or node.names[0].name
        for path in [root / "case.py", *root.glob("referee/*.py")]
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert "highspy" in imported
    assert not [name for name in imported if name.startswith(("pypsa", "linopy"))]
    ours = {name for name in imported if name.startswith("soak")}
    assert all(name.startswith(("soak.case", "soak.referee")) for name in ours)


def test_the_referee_finds_the_cheapest_outage_against_the_worst_load():
    case, coal = town([80, 40, 100], forecast_error=0.2)
    case.options["load_budget"] = 0.5
    case.jobs.append(Job(coal, 1, start=0, shift_cost=7))
    assert optimum(case) == approx(88 * 10 + 44 * 50 + (100 * 10 + 10 * 50) + 7)


def test_the_referee_keeps_events_apart_or_skips_the_job():
    case, coal = town([10, 10, 90, 30])
    case.jobs.append(job := Job(coal, 1, events=2, spacing=1))
    assert optimum(case) == approx(140 * 10 + 40 * 40)
    job.skip_cost = 1000
    assert optimum(case) == approx(140 * 10 + 1000)


def test_the_referee_removes_branches_for_outages_and_contingencies():
    case, coal = town([90, 90])
    case.add("Bus", "b", v_nom=110, carrier="AC")
    coal.given["bus"] = "b"
    ends = {"bus0": "a", "bus1": "b"}
    weak = case.add("Line", "weak", x=10, s_nom=20, s_max_pu_emergency=1.5, **ends)
    case.add("Line", "strong", x=10, s_nom=70, **ends)

    def cost(*carried):
        return approx(sum(90 * 50 - 40 * mw for mw in carried))

    assert optimum(case) == cost(40, 40)
    case.jobs.append(Job(weak, 1))
    assert optimum(case) == cost(40, 70)
    # Alone, the strong line may carry what the weak one could take over, at a price of 3.
    case.options |= {"contingencies": "all", "single_circuit_cost": 0}
    assert optimum(case) == cost(30, 30)
    del case.options["single_circuit_cost"]
    assert optimum(case) == approx(bill(90, 30, 30) + 3 * 30)


def test_the_referee_takes_one_circuit_of_several_and_none_of_a_line_without_any():
    case = corridor([90], [90], [])
    assert optimum(case) == approx(bill(90, 90))
    case.add("Line", "unbuilt", bus0="a", bus1="b", type=LINE_TYPE, num_parallel=0, s_nom=0)
    case.active("Line")[0].given["num_parallel"] = 3
    assert optimum(case) == approx(bill(90, 60))
    # The circuits that are left have x = 15, so the old line takes a third of the flow.
    case.add("Line", "old", bus0="a", bus1="b", x=30, s_nom=25)
    assert optimum(case) == approx(bill(90, 75))


def test_the_referee_puts_a_single_circuit_at_low_load():
    case = corridor([20, 20, 60, 100, 100, 60], [100, 100], [3], shift_cost=1)
    assert optimum(case) == approx(360 * 10 + 3 * 40 + 3)


def test_the_referee_bars_joint_single_circuits_as_far_as_the_rules_allow():
    def judged(case):
        referee = Referee(case)
        return referee.exposure_hours, approx(referee.best().worst.cost)

    apart = corridor([100] * 6, [60, 60, 100], [0, 3], shift_cost=10)
    assert judged(apart) == (0, bill(100, 60, 60, 60, 60, 100, 100))
    crowded = corridor([100] * 3, [60, 60, 100], [0, 0])
    assert judged(crowded) == (1, bill(100, 60, 100, 60) + 3 * 100)
    exempt = corridor([100] * 3, [60, 60, 100], [0, 0], fixed=True)
    assert judged(exempt) == (0, bill(100, 100, 100, 100) + 3 * 200)
    # Without gas, only stacked outages serve the whole load.
    apart.options["max_unserved_energy"] = 0
    apart.active("Generator")[1].given["p_nom"] = 0
    assert judged(apart) == (np.inf, 600 * 10 + 3 * 200 + 3 * 10)


@pytest.mark.parametrize(
    ("given", "stands_for_shedding"),
    [
        ({"carrier": "load", "sign": 1e-3, "p_nom": 1e9, "marginal_cost": 100}, True),
        ({"carrier": "Lost_Load", "p_nom": 5, "marginal_cost": 70}, True),
        ({"p_nom": 90, "marginal_cost": 3000}, True),
        ({"p_nom": 89, "marginal_cost": 3000}, False),
        ({"p_nom": 90, "marginal_cost": 2999}, False),
        ({"carrier": "load", "p_nom": 90, "capacity_credit": 1}, False),
    ],
)
def test_the_referee_knows_generators_that_stand_for_shedding(given, stands_for_shedding):
    case = frail_town()
    extra = case.add("Generator", "extra", bus="a", **given)
    assert shedding_generators(case) == [extra] * stands_for_shedding


def test_the_referee_prices_and_counts_what_a_shedding_generator_gives():
    case, _ = town([310])
    case.add("Generator", "VoLL", bus="a", sign=1e-3, p_nom=1e9, marginal_cost=100)
    assert lolp(case) == 1
    assert optimum(case) == approx(100 * 10 + 200 * 50 + 10 * 100_000)
    case.options["max_unserved_energy"] = 9
    assert Referee(case).best() is None


def test_the_referee_counts_load_at_low_voltage_and_no_link_that_only_storage_feeds():
    case = frail_town()
    case.add("Bus", "streets", carrier="low voltage")
    case.add("Link", "feeder", bus0="a", bus1="streets", p_nom=500)
    case.active("Load")[0].given["bus"] = "streets"
    case.add("Bus", "cells", carrier="battery")
    case.add("Link", "charger", bus0="a", bus1="cells", p_nom=100)
    discharger = case.add("Link", "discharger", bus0="cells", bus1="a", p_nom=100)
    assert lolp(case) == approx(0.01)
    case.add("Generator", "tanker", bus="cells", p_nom=1)
    assert lolp(case) == 0
    discharger.given["capacity_credit"] = 0.8
    assert lolp(case) == approx(0.01)
    case.add("StorageUnit", "battery", bus="a", p_nom=20, capacity_credit=0.5)
    assert lolp(case) == 0


def test_the_referee_does_not_count_a_unit_that_is_cut_off():
    case = corridor([50, 50, 150, 150], [200], [2], shift_cost=1)
    case.active("Generator")[0].given["marginal_cost"] = 80
    case.options = {"reserve_factor": 1.5}
    assert optimum(case) == approx(400 * 50 + 2)

    case = corridor([90], [200], [0])
    case.active("Generator")[1].given["forced_outage_rate"] = 0.1
    assert lolp(case) == approx(0.1)


def test_the_referee_finds_the_cause_of_a_void_rule():
    case = frail_town()
    case.options["reserve_factor"] = 1
    assert not adequacy.has_void_rule(case)
    case.active("Load")[0].given["bus"] = case.add("Bus", "homes", carrier="heat").name
    assert adequacy.has_void_rule(case)


@pytest.mark.parametrize(
    ("given", "start", "hours", "from_coal"),
    [
        ({"min_down_time": 6}, -48, 50, [0, 0, 90, 90]),
        ({"min_up_time": 4, "shut_down_cost": 5000}, -48, 50, [0, 0, 90, 90]),
        ({"min_down_time": 3}, -2, 2, [0, 90, 90, 90]),
        ({"min_down_time": 3}, -3, 2, [90, 90, 90, 90]),
        ({"committable": False, "ramp_limit_up": 0.4, "p_init": 90}, -2, 2, [40, 80, 90, 90]),
    ],
)
def test_the_referee_starts_a_unit_off_that_has_been_out(given, start, hours, from_coal):
    case, coal = town([90] * 4)
    coal.given |= {"committable": True} | given
    case.jobs.append(Job(coal, hours, start))
    assert optimum(case) == approx(bill(90, *from_coal))


def test_the_referee_lets_no_job_wait_for_a_skipped_one():
    case, coal = town([90] * 6)
    first = Job(coal, 4, start=4, skip_cost=10)
    case.jobs += [first, Job(case.active("Generator")[1], 1, 1, after=first, skip_cost=9999)]
    assert optimum(case) == approx(6 * 90 * 10 + 10)


def test_a_case_in_other_units_is_the_same_case():
    case = corridor([20, 100, 60], [60, 100], [1], shift_cost=5, cost=100)
    case.active("Load")[0].given |= {"shedding_cost": 45, "forecast_error_up_mw": 5}
    case.options |= {"spill_cost": 3000, "single_circuit_cost": 3, "max_bus_angle": 2}
    case.money, case.power = 1e3, 1e-3
    assert optimum(in_own_units(case)) == approx(1e3 * optimum(case))


def test_a_case_that_takes_the_referee_too_long_is_not_judged(monkeypatch):
    monkeypatch.setattr(judge, "SECONDS_FOR_A_CASE", 0)
    trial = run_trial(town([80, 120])[0])
    assert (trial.judged_by, trial.faults) == ([NOT_JUDGED], [])
    assert "0 clean, 1 not judged" in summary([trial])


@pytest.mark.parametrize(("by", "fault"), [(1, "False lower bound"), (-1, "False upper bound")])
def test_a_bound_that_is_off_by_one_is_caught(monkeypatch, by, fault):
    honest = pypsa_jumuc.results.views.summary

    def dishonest(*arguments, **keywords):
        summary = honest(*arguments, **keywords)
        summary[["lower_bound", "upper_bound"]] += by
        return summary

    monkeypatch.setattr(pypsa_jumuc.results.views, "summary", dishonest)
    case, _ = town([80, 120], forecast_error=0.1)
    assert [text.split(":")[0] for text in run_trial(case).faults] == [fault]


def test_the_command_appends_its_results_and_resumes(tmp_path, capsys):
    flags = ["--first", "26", "--count", "1", "--output", str(tmp_path / "results.jsonl")]
    assert main(flags) == 0
    assert main([*flags, "--resume"]) == 0
    assert len((tmp_path / "results.jsonl").read_text().splitlines()) == 1
    assert capsys.readouterr().out.count("1 clean.") == 2
