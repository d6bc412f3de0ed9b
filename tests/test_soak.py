"""A slice of the soak, and checks that its referee can tell a false claim from a true one."""

import ast
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import pypsa_jumuc
import soak
from soak.case import Case, Job
from soak.command import main
from soak.draw import draw_case
from soak.referee.judge import Referee
from soak.trial import run_trial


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


def optimum(case):
    return Referee(case).best().worst.cost


# Quick ones that differ much in their features and paths.
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [2, 3, 34, 45, 46, 47, 51, 54, 72, 76, 88, 105])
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
    # Alone, the strong line is a bridge, and its loss is left out.
    case.options["contingencies"] = "all"
    assert optimum(case) == cost(30, 70)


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
    flags = ["--first", "25", "--count", "1", "--output", str(tmp_path / "results.jsonl")]
    assert main(flags) == 0
    assert main([*flags, "--resume"]) == 0
    assert len((tmp_path / "results.jsonl").read_text().splitlines()) == 1
    assert capsys.readouterr().out.count("1 clean.") == 2
