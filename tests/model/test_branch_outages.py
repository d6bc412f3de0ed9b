"""Jobs on lines and transformers, against plain PyPSA with those branches removed."""

import itertools

import numpy as np
import pytest
from grids import hourly_costs, in_turn, mesh, pair, plain_costs, with_jobs
from networks import solve

from pypsa_jumuc import InputError

TOPOLOGIES = [[], ["ab"], ["bd"], ["ad"], ["ab", "ab2"], ["ca", "bd"], ["de"], ["ad", "bd", "cd"]]


def angle_limits(n):
    n.lines["v_ang_max"] = 3.0
    n.transformers["v_ang_max"] = [1.0, 6.0]


@pytest.mark.parametrize("change", [None, angle_limits])
@pytest.mark.slow(after=1)
def test_each_topology_has_pypsas_cost_flows_and_angles(change):
    n = in_turn(TOPOLOGIES)
    if change:
        change(n)
    solve(n)
    expected = plain_costs([170] * len(TOPOLOGIES), TOPOLOGIES, change)
    np.testing.assert_allclose(hourly_costs(n), expected, rtol=1e-6)
    assert len(set(expected.round())) > 5

    angle = n.buses_t.v_ang
    for snapshot, removed in zip(n.snapshots, TOPOLOGIES, strict=True):
        for name, line in n.lines.iterrows():
            drop = angle.at[snapshot, line.bus0] - angle.at[snapshot, line.bus1]
            expected = 0 if name in removed else drop * 100**2 / line.x
            assert n.lines_t.p0.at[snapshot, name] == pytest.approx(expected, abs=1e-5)
    assert angle.a.abs().max() == 0 == angle.e.iloc[6]


def test_free_jobs_find_the_best_of_all_placings():
    demands, names = [120, 150, 200], ["ab", "ca", "bd"]
    sets = [list(s) for size in range(4) for s in itertools.combinations(names, size)]
    cases = list(itertools.product(range(3), range(len(sets))))
    cost = plain_costs([demands[h] for h, _ in cases], [sets[s] for _, s in cases]).reshape(3, -1)
    best = min(
        sum(
            cost[hour, sets.index([n for n, at in zip(names, starts, strict=True) if at == hour])]
            for hour in range(3)
        )
        for starts in itertools.product(range(3), repeat=3)
    )
    n = with_jobs(mesh(demands), *({"name": name} for name in names))
    assert solve(n).upper_bound == pytest.approx(best)
    assert n.jumuc.assess().upper_bound == pytest.approx(best)


def test_a_partial_outage_lowers_the_rating_and_keeps_the_reactance():
    n = with_jobs(pair(), {"name": "ab", "unavailable": 30})
    assert solve(n).upper_bound == pytest.approx(20 * 10 + 30 * 100)
    assert n.lines_t.p0.iloc[0].tolist() == pytest.approx([10, 10])


def test_fixed_jobs_that_add_up_to_all_open_the_line():
    n = pair()
    half = {"name": "ab", "unavailable": 20, "start": n.snapshots[0], "fixed": True}
    assert solve(with_jobs(n, half, half)).upper_bound == pytest.approx(40 * 10 + 10 * 100)


@pytest.mark.parametrize("name", ["ab", "ab2"])
def test_the_bus_angle_follows_the_line_that_is_left(name):
    n = with_jobs(pair(), {"name": name})
    assert solve(n, max_bus_angle=np.degrees(0.03)).upper_bound == pytest.approx(300 + 2000)
    assert n.buses_t.v_ang.b.iloc[0] == pytest.approx(-0.03)


def test_an_island_balances_by_itself_in_the_worst_case(caplog):
    n = with_jobs(pair(), {"name": "ab"}, {"name": "ab2"})
    n.loads["forecast_error"] = 0.1
    summary = solve(n, load_budget=1, max_bus_angle=1)
    assert summary.upper_bound == pytest.approx(35 * 100 + 20 * 3000, rel=2e-6)
    assert n.jumuc.shedding.behind.tolist() == ["Line ab, Line ab2"]
    assert "split" in caplog.text or "cut off" in caplog.text


@pytest.mark.parametrize(
    ("line", "words"),
    [({"x": [0, 10]}, "reactance x"), ({"s_nom": [40, np.inf]}, "finite s_nom")],
)
def test_a_line_that_cannot_be_opened_is_named(line, words):
    with pytest.raises(InputError, match=f"Line 'ab'.*{words}"):
        with_jobs(pair(**line), {"name": "ab"}).jumuc_optimize()
