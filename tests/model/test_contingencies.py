"""N-1, against values on paper and PyPSA's `optimize_security_constrained()`."""

import numpy as np
import pandas as pd
import pytest
from grids import component_of, costs_by_copy, hourly_costs, in_turn, pair, side_by_side, with_jobs
from networks import solve

from pypsa_jumuc import InputError

LISTED = ["ab", "ca", "cd", "bd", "de"]
TOPOLOGIES = [[], ["ab2"], ["bc"], ["ad", "bd"], ["de"]]


def fixed_shifts(n):
    """PyPSA's security rows take a phase shift as given."""
    n.transformers[["phase_shift_min", "phase_shift_max"]] = 0.0


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.slow(after=1)
def test_each_topology_has_pypsas_secure_cost(accelerate, secure_costs):
    n = in_turn(TOPOLOGIES)
    fixed_shifts(n)
    solve(n, contingencies=LISTED, accelerate=accelerate)
    np.testing.assert_allclose(hourly_costs(n), secure_costs, rtol=1e-6)
    assert set(n.jumuc.splitting_contingencies["name"]) == {"de", "cd"}
    assert len(set(secure_costs.round())) == len(TOPOLOGIES)


@pytest.fixture(scope="module")
def secure_costs():
    whole = side_by_side([170] * len(TOPOLOGIES), TOPOLOGIES, fixed_shifts)
    losable = [
        (component_of(name), f"{name} {copy}")
        for copy, removed in enumerate(TOPOLOGIES)
        for name in LISTED
        if name not in [*removed, "de"] and (name, removed) != ("cd", ["ad", "bd"])
    ]
    ending = whole.optimize.optimize_security_constrained(
        branch_outages=pd.MultiIndex.from_tuples(losable),
        log_to_console=False,
        model_kwargs={"include_objective_constant": False},
    )
    assert ending[1] == "optimal"
    return costs_by_copy(whole)


def test_the_emergency_rating_holds_in_every_scenario_and_is_reported():
    n = pair(s_max_pu_emergency=1.1)
    n.loads["forecast_error"] = 0.1
    expected = 44 * 10 + 11 * 100
    assert solve(n, contingencies=["ab"], load_budget=1).upper_bound == pytest.approx(expected)
    table = n.jumuc.contingencies
    assert table.scenario.tolist() == ["forecast", "worst case"]
    assert table[["outage", "name"]].drop_duplicates().to_numpy().tolist() == [["ab", "ab2"]]
    np.testing.assert_allclose(table[["flow", "limit"]], 44)
    assert n.buses_t.marginal_price.iloc[0].tolist() == pytest.approx([10, 100])

    assert n.jumuc.assess().upper_bound == pytest.approx(expected)
    assert n.jumuc.assess(contingencies=None).upper_bound == pytest.approx(550)
    assert n.jumuc.simulate(3, load_budget=0).cost.tolist() == pytest.approx([440 + 600] * 3)
    assert n.jumuc.worst_case().lines_t.p0.sum(axis=None) == pytest.approx(44)


def test_a_partial_outage_lowers_the_emergency_rating_too():
    n = with_jobs(pair(s_max_pu_emergency=1.5), {"name": "ab", "unavailable": 20})
    assert solve(n, contingencies="all").upper_bound == pytest.approx(30 * 10 + 20 * 100)


def test_security_moves_a_line_job():
    """With three lines in, 80 MW get through after a loss; with two, 40."""
    n = pair(hours=2)
    n.add("Line", "ab3", bus0="a", bus1="b", x=10, s_nom=40)
    n.loads_t.p_set["town"] = [70.0, 45]
    with_jobs(n, {"name": "ab", "start": n.snapshots[0], "shift_cost": 7})
    assert solve(n).upper_bound == pytest.approx(1150)
    assert solve(n, contingencies="all").upper_bound == pytest.approx(1150 + 5 * 90 + 7)
    assert n.lines_t.maintenance.ab.tolist() == [0, 1]


def test_a_loop_without_reactance_is_named():
    with pytest.raises(InputError, match="Line 'ab2': contingencies need a reactance"):
        pair(x=[10, 0]).jumuc_optimize(contingencies="all")
