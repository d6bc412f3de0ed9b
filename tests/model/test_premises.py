"""A tightening row goes where its premise fails, so the optimum stays that of plain PyPSA."""

import numpy as np
import pandas as pd
import pytest
from networks import add_job, blank, model_of, one_bus, plain_objective, solve

from pypsa_jumuc import InputError
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.scheduling.conflicts import why_infeasible


def slow_unit(load=(0, 100, 100, 0, 0, 80, 0), n=None, suffix="", **attributes):
    n = blank(len(load), []) if n is None else n
    slow = {"ramp_limit_up": 0.3, "ramp_limit_start_up": 0.4, "ramp_limit_shut_down": 0.5}
    own = {"p_min_pu": 0.2, "min_up_time": 2, "start_up_cost": 500, "up_time_before": 0}
    at = {"bus": f"bus{suffix}"}
    n.add("Bus", at["bus"])
    n.add("Load", f"town{suffix}", p_set=pd.Series(load, n.snapshots, float), **at)
    n.add(
        "Generator", f"coal{suffix}", p_nom=100, marginal_cost=10, committable=True,
        **at | slow | own | attributes,
    )  # fmt: skip
    n.add("Generator", f"gas{suffix}", p_nom=200, marginal_cost=60, **at)
    n.add(
        "Generator", f"dump{suffix}", p_nom=200, p_min_pu=-1, p_max_pu=0, marginal_cost=-100, **at
    )
    return n


def removed_rows(n, snapshots):
    n.model.remove_constraints(["Generator-p-ramp_limit_up", "Generator-com-up-time"])


def a_change_for_each_unit(n, snapshots):
    m = n.model
    for unit, constraint, by in (
        ("0", "p-ramp_limit_up", 25),
        ("1", "p-ramp_limit_down", -40),
        ("2", "com-p-upper", 30),
        ("3", "com-transition-start-up", -1),
    ):
        rows = m.constraints[f"Generator-{constraint}"]
        rows.update(rhs=rows.rhs + by * (rows.rhs.coords["name"] == f"coal {unit}"))
    stops = m["Generator-shut_down"]
    m.add_constraints(stops.sel(name="coal 4").sum() >= 5)
    m.add_objective(m.objective.expression - 70 * stops.sel(name="coal 5").sum(), overwrite=True)


@pytest.mark.parametrize("change", [removed_rows, a_change_for_each_unit])
def test_rows_that_the_user_changed(change):
    """Six copies of one system share a network, because building one takes seconds."""
    n = blank(7, [])
    for copy in map(str, range(6)):
        slow_unit(n=n, suffix=f" {copy}")
    expected = plain_objective(n, extra_functionality=change)
    ending = n.jumuc_optimize(extra_functionality=change, gap=1e-6, time_limit=60)
    assert ending == ("ok", "optimal")
    assert n.objective == pytest.approx(expected)


def test_a_harmless_function_leaves_all_tightening_in_place():
    def few_starts(n, snapshots):
        n.model.add_constraints(n.model["Generator-start_up"].sum() <= 1)

    n = slow_unit()
    add_job(n, "coal", 1, pu=0.5)
    direct, own = (model_of(n, {"extra_functionality": f}) for f in (None, few_starts))
    assert own.problem.tightening.sum() == direct.problem.tightening.sum() > 0
    assert direct.model.integer.sum() == direct.problem.x.integer.sum() + 2 * 6


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow(after=4)
def test_odd_units_keep_the_optimum_of_the_original_rows(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n = slow_unit(
        rng.choice([0, 40, 120], 7), min_up_time=rng.integers(4), p_min_pu=rng.choice([-0.6, 0.2])
    )
    for attribute, choices in (
        ("p_max_pu", [0.6, 1.3, 1, -0.1 if n.generators.p_min_pu.coal < 0 else 1]),
        ("ramp_limit_up", [0.1, 0.5, np.nan]),
        ("ramp_limit_down", [0.2, 0.6]),
    ):
        n.generators_t[attribute]["coal"] = pd.Series(rng.choice(choices, 7), n.snapshots)
    add_job(n, "coal", 2, pu=rng.choice([0.5, 1]), events=rng.integers(1, 3))
    tight = solve(n).upper_bound
    monkeypatch.setattr("pypsa_jumuc.model.commitment.UNITS", ())
    assert tight == pytest.approx(solve(n).upper_bound, rel=2e-6)


def test_output_may_exceed_the_forecast():
    """At 150 % the plant gives 60 MW. Were it capped at its forecast, 20 would be curtailed."""
    n = one_bus([90, 90])
    n.add("Generator", "gas", bus="a", p_nom=200, marginal_cost=40)
    n.add(
        "Generator", "hydro", bus="a", p_nom=80, p_max_pu=0.5, committable=True,
        ramp_limit_start_up=0.25, forecast_error=0.5, curtailment_cost=900,
    )  # fmt: skip
    assert solve(n, renewable_budget=1).upper_bound == pytest.approx(2 * 70 * 40, rel=2e-6)


def test_a_fractional_bound_on_an_integer_is_rounded_inwards():
    def counted(n, snapshots):
        n.model.add_variables(0.5, 2.5, integer=True, name="count")

    built = model_of(slow_unit(), {"extra_functionality": counted})
    count = built.layout.in_x(built.model.all_labels("count"))
    assert (built.problem.x.lower[count], built.problem.x.upper[count]) == (1, 2)


def test_a_relaxed_status_is_refused():
    with pytest.raises(InputError, match="relaxes Generator-status"):
        slow_unit().jumuc_optimize(
            extra_functionality=lambda n, _: n.model["Generator-status"].relax()
        )


def test_an_error_at_a_bus_without_a_balance_is_refused():
    n = one_bus([0], forecast_error_up_mw=5)
    with pytest.raises(InputError, match="Load 'town': a forecast error needs the nodal balance"):
        n.jumuc_optimize()


def test_load_is_served_where_the_weight_is_zero():
    n = one_bus([0, 50, 0])
    n.add("Generator", "A", bus="a", p_nom=60, committable=True, up_time_before=0, start_up_cost=9)
    n.snapshot_weightings["objective"] = [2.0, 0, 1]
    assert solve(n).upper_bound == pytest.approx(plain_objective(n)) == 9
    assert not n.loads_t.shedding.town.any()


@pytest.mark.parametrize("reactances", [(0, 0, 0), (0, 5, 9)])
def test_lines_without_reactance(reactances):
    n = blank(1, "abc")
    n.add("Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=reactances, s_nom=20)
    n.add("Generator", ["far", "near"], bus=["a", "c"], p_nom=50, marginal_cost=[1, 10])
    n.add("Load", "town", bus="c", p_set=45)
    carried = 20 * (1 + 5 / 9) if any(reactances) else 40
    assert solve(n).upper_bound == pytest.approx(carried + 10 * (45 - carried))


def test_the_cause_of_an_impossible_dispatch_is_named():
    n = one_bus([90] * 4, forecast_error=0.1)
    n.add("Generator", "coal", bus="a", p_nom=100, p_min_pu=0.7, ramp_limit_down=0.1, p_init=90)
    n.add("Generator", "gas", bus="a", p_nom=95, ramp_limit_up=1)
    add_job(n, "coal", 2)
    text = why_infeasible(read_study(n, {}), Clock(), as_one_model=True)
    assert "coal (2 h) cannot fit" in text
    assert "Generator 'coal' can only fall by its ramp_limit_down" in text
    assert "gas" not in text

    n.generators["ramp_limit_down"] = np.nan
    options = {"max_unserved_energy": 7, "load_budget": 1}
    text = why_infeasible(read_study(n, options), Clock(), as_one_model=True)
    assert "net load at its highest" in text and "7 MWh may be shed (max_unserved_energy)" in text
