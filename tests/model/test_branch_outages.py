"""Jobs on lines and transformers, against plain PyPSA with those branches removed."""

import itertools

import numpy as np
import pandas as pd
import pytest
from networks import blank, solve

from pypsa_jumuc import InputError
from pypsa_jumuc.inputs.job_writing import write_jobs

LINES = {
    "ab": 60, "ab2": 40, "bc": 50, "ca": 45, "cd": 50, "de": 30,
}  # fmt: skip


def mesh(demand):
    """Parallel lines, two loops with a transformer each, and the bridge to e."""
    n = blank(len(demand), "abcde")
    n.add(
        "Line", list(LINES), bus0=[name[0] for name in LINES], bus1=[name[1] for name in LINES],
        s_nom=list(LINES.values()), x=[10, 25, 20, 15, 10, 5], carrier="AC",
    )  # fmt: skip
    n.add("Transformer", "bd", bus0="b", bus1="d", x=0.1, s_nom=55, phase_shift=1.5, tap_ratio=1.1)
    n.add(
        "Transformer", "ad", bus0="a", bus1="d", x=0.2, s_nom=35, phase_shift_min=-1,
        phase_shift_max=2,
    )  # fmt: skip
    n.add("Generator", list("acde"), bus=list("acde"), p_nom=300, marginal_cost=[10, 45, 80, 120])
    shares = pd.DataFrame(np.outer(demand, [0.2, 0.3, 0.35, 0.15]), n.snapshots, list("bcde"))
    n.add("Load", list("bcde"), bus=list("bcde"), p_set=shares)
    return n


def component_of(name):
    return "Line" if name in LINES else "Transformer"


def with_jobs(n, *jobs):
    rows = [{"component": component_of(job["name"]), "duration": 1} | job for job in jobs]
    write_jobs(n, pd.DataFrame(rows))
    return n


def side_by_side(demands, outages, change=None):
    """One hour of many copies of the mesh, each without some branches, solved by PyPSA at once."""
    whole = blank(1, [])
    for copy, (demand, removed) in enumerate(zip(demands, outages, strict=True)):
        n = mesh([demand])
        if change:
            change(n)
        for component in ("Bus", "Line", "Transformer", "Generator", "Load"):
            c = n.c[component]
            static = c.static.drop(
                index=removed if component in ("Line", "Transformer") else [], errors="ignore"
            )
            static = static[
                c.defaults.index[c.defaults.status != "Output"].intersection(static.columns)
            ]
            if component == "Load":
                static = static.assign(p_set=n.loads_t.p_set.iloc[0])
            ports = {port: static[port] + f" {copy}" for port in static.filter(regex="^bus")}
            static = static.assign(**ports).rename(lambda name, copy=copy: f"{name} {copy}")
            whole.add(component, static.index, **static)
    return whole


def costs_by_copy(whole):
    cost = whole.generators_t.p.iloc[0] * whole.generators.marginal_cost
    return cost.groupby(lambda name: int(name.split()[1])).sum().to_numpy()


def plain_costs(demands, outages, change=None):
    whole = side_by_side(demands, outages, change)
    assert whole.optimize(include_objective_constant=False, log_to_console=False)[1] == "optimal"
    return costs_by_copy(whole)


def hourly_costs(n):
    return (n.generators_t.p * n.generators.marginal_cost).sum(axis=1).to_numpy()


TOPOLOGIES = [[], ["ab"], ["bd"], ["ad"], ["ab", "ab2"], ["ca", "bd"], ["de"], ["ad", "bd", "cd"]]


def in_turn(topologies, demand=170):
    n = mesh([demand] * len(topologies))
    fixed = [
        {"name": name, "start": snapshot, "fixed": True}
        for snapshot, names in zip(n.snapshots, topologies, strict=True)
        for name in names
    ]
    return with_jobs(n, *fixed)


def angle_limits(n):
    n.lines["v_ang_max"] = 3.0
    n.transformers["v_ang_max"] = [1.0, 6.0]


@pytest.mark.parametrize("change", [None, angle_limits])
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


def pair(**line):
    """A load of 50 beside a dear unit, and two lines to a cheap one. x = 10 is 0.001 rad per MW."""
    n = blank(1, "ab")
    n.add("Line", ["ab", "ab2"], bus0="a", bus1="b", **{"x": 10, "s_nom": 40} | line)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=[100, 35], marginal_cost=[10, 100])
    n.add("Load", "town", bus="b", p_set=50)
    return n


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
