"""Bad input is refused by name, before any long work, and nothing is lost."""

import numpy as np
import pandas as pd
import pytest
from networks import add_job, blank, refusal, triangle, two_jobs

from pypsa_jumuc.attributes import support
from pypsa_jumuc.intake import traps
from pypsa_jumuc.intake.reading import read_study


@pytest.fixture(scope="module")
def _sound():
    return triangle()


@pytest.fixture
def n(_sound):
    return _sound.copy()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"load_budget": -1}, "load_budget is -1"),
        ({"renewable_budget": [1, np.nan, 1]}, "renewable_budget is missing at 2025-01-06 01:00"),
        ({"crews": [1, 2]}, "crews has 2 values for 3 snapshots"),
        ({"reserve_factor": "high"}, "reserve_factor is 'high'"),
        ({"load_budgt": 1}, "Did you mean 'load_budget'"),
        ({"gap": 2}, "gap is 2"),
        ({"time_limit": 0}, "time_limit is 0"),
        ({"method": "benders"}, "'iccg' or 'ccg'"),
        ({"certify": "no"}, "True or False"),
        ({"inexact_gap": 0.002}, "below gap / (1 + gap)"),
        ({"solver_name": "hihgs"}, "'hihgs' is not supported"),
        ({"solver_options": {"mip_rel_gap": 0.1}}, "Use the options gap and time_limit"),
        ({"solver_options": {"thraeds": 2}}, "HiGHS does not accept"),
        ({"multi_investment_periods": True}, "multi_investment_periods is not supported"),
        ({"snapshots": ["2030-01-01"]}, "not a snapshot of the network"),
        ({"snapshots": []}, "snapshots is empty"),
    ],
)
def test_bad_options(n, options, words):
    assert words in refusal(n, **options)


@pytest.mark.parametrize(
    ("component", "name", "attribute", "value", "words"),
    [
        ("Generator", "coal", "p_nom", np.nan, "Generator 'coal': p_nom is missing"),
        ("Generator", "coal", "p_nom", np.inf, "needs a finite one"),
        ("Generator", "oil", "marginal_cost", np.inf, "marginal_cost is inf"),
        ("Generator", "oil", "bus", "z", "bus 'z' is not a bus"),
        ("Generator", "oil", "marginal_cost_quadratic", -0.1, "has to rise"),
        ("Generator", "gas", "p_nom_mod", 40, "modular committable"),
        ("Generator", "wind", "p_min_pu", 0.2, "forecast_error may leave only"),
        ("Generator", "wind", "curtailment_cost", -1, "curtailment_cost is -1"),
        ("Load", "Lb", "forecast_error", -0.1, "Load 'Lb': forecast_error is -0.1"),
        ("Load", "Lb", "shedding_cost", "much", "shedding_cost is 'much'"),
        ("Load", "Lb", "forcast_error", 0.1, "Did you mean 'forecast_error'"),
        ("Generator", "oil", "Maintenance_Durations", 3, "Did you mean 'maintenance_duration'"),
        ("Line", "ab", "maintainable", True, "only supported on Generator, Link and Process"),
        ("Load", "Lb", "curtailment_cost", 5, "only supported on Generator"),
    ],
)
def test_bad_attributes(n, component, name, attribute, value, words):
    n.c[component].static.loc[name, attribute] = value
    assert words in refusal(n)


@pytest.mark.parametrize(
    ("duration", "attributes", "words"),
    [
        (4, {}, "4 h of maintenance cannot fit"),
        (2, {"events": 2}, "2 events of 2 h of maintenance cannot fit"),
        (0, {}, "maintenance_duration is 0"),
        (1, {"pu": 1.5}, "maintenance_pu is 1.5"),
        (1, {"reported_start": "2025-01-06 00:30"}, "not a snapshot"),
        (1, {"reported_start": 2}, "Give a time such as"),
        (1, {"reported_start": "06/01/2025"}, "Give a time such as"),
        (2, {"earliest": "2025-01-06 02:00"}, "cannot fit between"),
        (1, {"shift_cost": 5}, "needs a maintenance_reported_start"),
        (1, {"after": "col"}, "Did you mean 'coal'"),
        (1, {"after": "coal"}, "forms a cycle"),
    ],
)
def test_bad_jobs(n, duration, attributes, words):
    add_job(n, "coal", duration, **attributes)
    assert words in refusal(n)


def test_all_faults_come_at_once_and_the_network_is_untouched():
    n = two_jobs()
    n.loads_t.p_set.iloc[2, 0] = np.nan
    n.loads_t["forecast_error"] = pd.DataFrame({"twon": 0.1}, n.snapshots)
    add_job(n, "A", 2, after="B")
    add_job(n, "B", 2, after="A")
    before = n.copy()
    text = refusal(n, load_budget=-1, crew=2)
    assert text.startswith("5 faults")
    assert "Load 'town': p_set is missing at 2025-01-06 02:00:00" in text
    assert n.equals(before)


def test_what_is_not_modelled_is_refused(n):
    n.add("Generator", "odd", bus="a", p_nom=9, marginal_cost={0: 0, 0.5: 30, 1: 10})
    n.add("Link", "pump", bus0="a", bus1="b", p_nom=9, efficiency={0: 0.5, 1: 0.9})
    text = refusal(n)
    assert "a piecewise marginal_cost that falls" in text
    assert "a piecewise efficiency" in text
    periods, scenarios = blank(2), blank(2)
    periods.set_investment_periods([2030, 2040])
    scenarios.set_scenarios({"dry": 0.5, "wet": 0.5})
    assert "investment periods" in refusal(periods)
    assert "PyPSA scenarios" in refusal(scenarios)
    assert "too large" in refusal(blank(support.MAX_SNAPSHOTS + 1))


def test_a_quadratic_cost_of_the_users_is_refused():
    def squared(n, snapshots):
        output = n.model["Generator-p"]
        n.model.add_objective((output * output).sum(), overwrite=True)

    assert "quadratic objective" in refusal(two_jobs(), extra_functionality=squared)


def test_every_input_of_pypsa_has_been_considered(n):
    known = support.MODELLED | support.REFUSED | support.WITHOUT_EFFECT
    for component in support.ASSETS:
        defaults = n.c[component].defaults
        inputs = defaults.index[defaults.status.str.startswith("Input")]
        assert {support.without_port(attribute) for attribute in inputs} <= known


def test_traps_get_a_warning(n, caplog):
    n.generators.loc["coal", "ramp_limit_up"] = 0.3
    n.generators.loc["gas", "ramp_limit_start_up"] = 0.1
    n.loads["shedding_cost"] = 100
    traps.warn(read_study(n, {}))
    assert "Generator coal: ramp_limit_start_up is unset" in caplog.text
    assert "Generator gas: ramp_limit_start_up is below p_min_pu" in caplog.text
    assert "Generator oil: marginal_cost is above the shedding_cost" in caplog.text
