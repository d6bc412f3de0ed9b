"""The master's steps, together and each alone, against the plain method and values on paper."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from networks import blank, fleet, one_bus, solve

from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.robust.master import steps
from pypsa_jumuc.robust.master.steps.dive import DiveAfterCuts


@pytest.fixture(scope="module")
def plain_plan():
    return solve(fleet(), accelerate=False, method="ccg", load_budget=1, gap=5e-4)


@pytest.mark.parametrize("long", [10**6, 0], ids=["a week", "a month"])
@pytest.mark.slow(after=1)
def test_all_shortcuts_together_match_the_plain_method_and_repeat(tune, plain_plan, long):
    # Small thresholds send this small system down the path of a full week, or of a month.
    tune(few_integers=0, window_snapshots=(4, 9), many_integers=long)
    options, n = {"load_budget": 1, "gap": 5e-4}, fleet()
    fast = solve(n, **options)
    assert_agrees(fast, plain_plan)
    status = n.generators_t.status.copy()
    pd.testing.assert_series_equal(solve(n, **options).drop("runtime"), fast.drop("runtime"))
    pd.testing.assert_frame_equal(n.generators_t.status, status)


def assert_agrees(summary, plain_plan):
    lower = max(plain_plan.lower_bound, summary.lower_bound)
    assert lower <= min(plain_plan.upper_bound, summary.upper_bound) + 1e-6


@pytest.mark.parametrize("step", steps.FAST[1:-1], ids=lambda step: step.name)
def test_each_step_alone_leads_to_the_optimum(step, tune, monkeypatch, plain_plan):
    """A step that works on a known schedule gets one from the dive."""
    tune(few_integers=0, window_snapshots=(4, 9), starts_per_range=4, wide_windows_beyond=0)
    first = [steps.Dive] * (steps.FAST.index(step) >= steps.FAST.index(steps.FixAndOptimise))
    monkeypatch.setattr(steps, "FAST", [*first, step, steps.FAST[-1]])
    n = fleet()
    assert_agrees(solve(n, load_budget=1, gap=5e-4), plain_plan)
    efforts = {effort["name"]: effort for effort in n.meta["jumuc"]["efforts"]}
    assert efforts[step.name]["calls"] >= 1


def test_the_gains_of_the_steps_are_recorded_in_the_users_currency(tune):
    tune(few_integers=0)
    n = fleet()
    solve(n, load_budget=1, gap=5e-4)
    efforts, bounds = pd.DataFrame(n.meta["jumuc"]["efforts"]), n.jumuc.iterations.lower_bound
    gain = efforts.lower_gain[efforts["name"].isin([step.name for step in steps.FAST])].sum()
    assert 0 < bounds.iloc[-1] - bounds.iloc[0] <= gain + 1e-6 < bounds.iloc[-1]


def test_fix_and_optimise_passes_again_after_it_meets_a_new_scenario():
    def applies_after(name):
        last = SimpleNamespace(step=name, x=np.zeros(1))
        met = {"underrating": 1.0, "hurt": True, "settings": SimpleNamespace(gap=0.01)}
        return step.applies(SimpleNamespace(last=last, by_windows=True, **met))

    step = steps.FixAndOptimise()
    step._times = 1
    assert applies_after(step.name)
    assert not applies_after("dive")


def test_a_step_that_fails_is_left_out(tune, monkeypatch, plain_plan):
    def fail(*_):
        raise SolverFailure("numerical trouble")

    tune(few_integers=0)
    monkeypatch.setattr(DiveAfterCuts, "advance", fail)
    n = fleet()
    assert_agrees(solve(n, load_budget=1, gap=5e-4), plain_plan)
    assert n.meta["jumuc"]["paths"]["dive after cuts"] == 1


def test_a_dispatch_with_nothing_to_decide_needs_no_master(tune):
    tune(small_dispatch=0)
    n = one_bus([50, 80], forecast_error=0.25)
    n.add("Generator", ["base", "peak"], bus="a", p_nom=70, marginal_cost=[10, 30])
    summary = solve(n, load_budget=1)
    assert [summary.lower_bound, summary.upper_bound] == pytest.approx([625 + 700 + 900] * 2)
    assert "search" not in n.meta["jumuc"]["paths"]


@pytest.mark.parametrize("few_integers", [0, 200])
def test_unlimited_trade_is_bounded_by_the_lines(tune, few_integers):
    tune(few_integers=few_integers, window_snapshots=(1, 2))
    n = blank(3, "ab")
    n.add("Bus", "c", v_nom=100)
    n.add("Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=1, s_nom=40)
    n.add("Generator", "buy", bus="a", p_nom=np.inf, marginal_cost=10)
    n.add("Generator", "sell", bus="b", p_nom=np.inf, sign=-1, marginal_cost=-15)
    n.add("Generator", "idle", bus="c", p_nom=5, marginal_cost=99, committable=True)
    n.add("Load", "home", bus="a", p_set=20, forecast_error=0.5)
    # Two thirds of a transfer take the direct line, so 60 MW can be traded at a gain of 5.
    assert solve(n, load_budget=1).upper_bound == pytest.approx(3 * (300 - 60 * 5), abs=1e-3)


def test_roundings_keep_a_fractional_bound_on_the_users_integer(tune):
    def lots(n, snapshots):
        bought = n.model.add_variables(0, 1.5, coords=[snapshots], integer=True, name="lots")
        n.model.add_constraints(n.model["Generator-p"].sel(name="cheap", drop=True) <= 40 * bought)

    tune(few_integers=0, window_snapshots=(2, 3))
    n = one_bus([70] * 6)
    n.add("Generator", ["cheap", "dear"], bus="a", p_nom=100, marginal_cost=[1, 10])
    assert solve(n, extra_functionality=lots).upper_bound == pytest.approx(6 * (40 + 300))
