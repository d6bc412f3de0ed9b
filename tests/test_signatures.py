"""What `help()` and an editor show of each public call, and how its tables print."""

import inspect
import pickle
import pydoc

import pandas as pd
import pypsa
import pytest
from networks import two_jobs

import pypsa_jumuc
from pypsa_jumuc import InputError, JumucAccessor, signatures
from pypsa_jumuc.options import AS_PLANNED, OPTIONS
from pypsa_jumuc.plots import Plots
from pypsa_jumuc.replanning.stored_study import options_of_plan
from pypsa_jumuc.validation import windows

CALLS = {
    call.__qualname__: call
    for owner in (pypsa_jumuc, pypsa_jumuc.examples, JumucAccessor, Plots)
    for name, call in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_")
}


def defaults_of(call):
    parameters = inspect.signature(call).parameters.values()
    return {p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY}


@pytest.mark.parametrize("name", CALLS)
def test_every_argument_is_named_typed_and_described(name):
    text = inspect.getdoc(CALLS[name])
    for parameter in inspect.signature(CALLS[name]).parameters.values():
        assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if parameter.name != "self":
            assert parameter.annotation is not parameter.empty, parameter.name
            assert parameter.name == "ax" or parameter.name in text, parameter.name
    assert "docs/" not in text


def test_help_on_the_networks_method_shows_every_option():
    call = pypsa.Network().jumuc_optimize
    text = " ".join(pydoc.render_doc(call, renderer=pydoc.plaintext).split())
    assert list(inspect.signature(call).parameters) == list(OPTIONS)
    assert defaults_of(call) == {k: o.default for k, o in OPTIONS.items() if k != "snapshots"}
    assert [k for k, o in OPTIONS.items() if o.description not in text] == ["snapshots"]


@pytest.mark.parametrize(
    ("call", "but"),
    [
        (JumucAccessor.draft, None),
        (JumucAccessor.replan, "snapshots"),
        (pypsa_jumuc.sweep, None),
        (pypsa_jumuc.four_cases, "maintenance"),
    ],
)
def test_calls_that_plan_take_all_options(call, but):
    assert set(OPTIONS) - set(inspect.signature(call).parameters) == {but} - {None}


def test_the_lists_that_stand_apart_agree(planned):
    assert set(signatures.names(signatures.ValidateOptions)) == set(windows._RULE_OPTIONS)
    assert set(options_of_plan(planned)) - {"extra_functionality", "solver_name"} == AS_PLANNED


def test_passing_the_defaults_that_are_shown_changes_nothing():
    n = two_jobs((0, 0, 30, 30, 50, 50))
    n.loads["forecast_error"] = 0.1
    n.jumuc_optimize(**defaults_of(n.jumuc_optimize) | {"crews": 1, "load_budget": 1})
    plan, before = n.jumuc, n.jumuc.schedule
    assert plan.assess(**defaults_of(plan.assess)).upper_bound == pytest.approx(n.objective, 2e-3)
    assert plan.validate(**defaults_of(plan.validate)).empty
    plan.replan(**defaults_of(plan.replan))
    assert (plan.summary.load_budget, n.meta["jumuc"]["options"]["crews"]) == (1, 1)
    pd.testing.assert_frame_equal(plan.schedule, before)


@pytest.mark.parametrize("name", ["assess", "explain", "simulate", "outage_costs", "replan"])
def test_a_misspelt_option_gets_a_suggestion(planned, name):
    word = "threads" if name != "simulate" else "spill_cost"
    with pytest.raises(InputError, match=f"Did you mean '{word}'"):
        getattr(planned.jumuc, name)(**{word[:-1]: 1})


def test_tables_print_their_dates_at_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    n = two_jobs((0, 0, 30, 30, 50, 50))
    row = {"id": "T-1", "name": "backup", "start": n.snapshots[0], "duration": 1}
    request = pd.DataFrame([row])
    n.jumuc_optimize(crews=1)
    earlier, check = n.copy(), n.jumuc.check(request)
    tables = [n.jumuc.schedule, n.jumuc.schedule.head(1), n.jumuc.draft()]
    tables += [check, check.alternatives, n.jumuc.validate(crews=0), n.jumuc.add_requests(request)]
    n.jumuc.replan()
    with pd.option_context("display.max_columns", 0):  # as in a terminal
        for table in [*tables, n.jumuc.jobs, n.jumuc.compare(earlier)]:
            lines = str(table).splitlines()
            assert {*table.columns} <= {word for line in lines for word in line.split()}
            assert "2025-01-06" in str(table) and max(map(len, lines)) <= 80


def test_a_result_compares_and_pickles_like_any_frame(planned):
    schedule = planned.jumuc.schedule
    pd.testing.assert_frame_equal(pd.DataFrame(schedule), schedule)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(schedule)), pd.DataFrame(schedule))


def test_a_stale_plan_and_a_wrong_option_are_named_together(planned):
    planned.generators["marginal_cost"] += 1
    with pytest.raises(InputError, match=r"(?s)2 faults.*stale.*'thread'"):
        planned.jumuc.explain(thread=1)
    with pytest.raises(InputError, match=r"(?s)2 faults.*stale.*'thread'"):
        planned.jumuc.check(pd.DataFrame(), thread=1)
