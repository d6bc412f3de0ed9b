"""`validate()` under N-1: circuits, single circuits, and outages that join to leave one."""

import numpy as np
import pandas as pd
import pytest
from by_hand import breaches, calendar, put, rules
from networks import blank, solve

from pypsa_jumuc import internals


def corridor(load, **lines):
    """Bus a feeds the load at b over parallel lines; by default three alike."""
    n = blank(len(load), "ab")
    lines = {"x": [1, 1, 1], "s_nom": 100} | lines
    n.add("Line", list("ABC")[: len(lines["x"])], bus0="a", bus1="b", **lines)
    n.add("Generator", "G", bus="a", p_nom=500, marginal_cost=10)
    n.add("Load", "L", bus="b", p_set=pd.Series(load, n.snapshots, float))
    return n


def carrying(n, **flows):
    put(n, "Generator", "p", G=n.loads_t.p_set.L)
    put(n, "Load", "p", L=n.loads_t.p_set.L)
    put(n, "Line", "p0", **flows)
    n.lines_t["p1"] = -n.lines_t.p0
    return n


def overloads(n, contingencies):
    found = breaches(n, contingencies=contingencies)
    assert set(found.rule) <= {"contingency"}
    return pytest.approx(found.set_index("name").excess.to_dict())


@pytest.mark.parametrize(
    ("circuits", "after"),
    [
        (1, {"B": 90 - 40}),
        (2, {"A": 45 - 40, "B": 45 - 40}),
        (1.25, {"A": 180 / 7 - 16, "B": 450 / 7 - 40}),
    ],
)
def test_a_contingency_takes_one_circuit(circuits, after):
    """A has twice the susceptance and the rating of B, and keeps 0, 1/2 or 1/5 of both."""
    n = corridor(
        [90], x=[1, 2], s_nom=[160, 80], num_parallel=[circuits, 1], s_max_pu_emergency=0.5
    )
    assert overloads(carrying(n, A=60, B=30), ["A"]) == after


def test_a_spur_of_several_circuits_is_no_bridge():
    assert overloads(carrying(corridor([90], x=[1]), A=90), "all") == {}
    assert overloads(carrying(corridor([90], x=[1], num_parallel=3), A=90), "all") == {"A": 70 / 3}


def test_a_standard_type_without_circuits_is_not_there():
    n = corridor([90], x=[0, 0], type="149-AL1/24-ST1A 110.0", length=9, num_parallel=[1, 0])
    n.lines["s_max_pu_emergency"] = 0.5
    assert overloads(carrying(n, A=90, B=0), ["A", "B"]) == {}
    assert "active" in rules(carrying(n, A=89, B=1))


def test_a_line_with_no_rating_still_ties_the_angles():
    assert rules(carrying(corridor([90], x=[1, 1], s_nom=[100, 0]), A=90, B=0)) == ["power_flow"]


@pytest.mark.parametrize("x", [[1e-9, 0.1], [0.1, 1e-9], [1e-14, 1e4], [0, 1]])
def test_no_impedance_makes_a_bridge_of_a_line_in_a_loop(x):
    flows = 90 * np.array(x[::-1]) / sum(x)
    n = carrying(corridor([90], x=x, s_max_pu_emergency=0.8), A=flows[0], B=flows[1])
    assert overloads(n, ["A"]) == {"B": 10} and overloads(n, ["B"]) == {"A": 10}


def test_a_loop_of_tiny_impedances_is_exact_beside_large_ones():
    n = corridor([90], x=[1e-12, 2e-12, 0.1], s_max_pu_emergency=0.8)
    assert overloads(carrying(n, A=60, B=30, C=0), ["A"]) == {"B": 10}
    assert rules(carrying(n, A=59.99, B=30.01, C=0)) == ["power_flow"]


def test_a_single_circuit_is_held_to_the_ratings_of_the_lines_that_are_out():
    """Were C lost, A and B would share its flow 2 to 1."""
    n = carrying(corridor([90], x=[1, 2, 1], s_nom=[50, 28, 100]), C=90)
    fixed = [{"name": name, "start": 0, "duration": 1, "fixed": True} for name in "AB"]
    calendar(n, fixed, "Line", A="x", B="x")
    assert overloads(n, ["C"]) == {"A": 10, "B": 2}
    assert overloads(n, ["A", "B"]) == {}


def test_only_the_open_lines_that_mend_the_split_stand_in_for_a_single_circuit():
    """The detour goes by c, and there over `near` alone, as its twin would mend nothing."""
    n = corridor([90], x=[1])
    n.add("Bus", "c", v_nom=100)
    ends = {"bus0": list("aac"), "bus1": list("ccb")}
    n.add("Line", ["near", "twin", "far"], x=1, s_nom=[80, 1, 85], **ends)
    jobs = [{"name": name, "duration": 1} for name in ("twin", "far")]
    calendar(carrying(n, A=90), jobs, "Line", twin="x", far="x")
    assert overloads(n, ["A"]) == {"near": 10, "far": 5}


@pytest.mark.parametrize(
    ("first", "second", "exposed"),
    [
        ({}, {}, True),
        ({"fixed": True}, {}, True),
        ({"fixed": True}, {"fixed": True}, False),
        ({"start": -1, "duration": 3}, {"fixed": True}, False),
        ({"fixed": True}, {"duration": 9}, False),
        ({}, {"unavailable": 99}, False),
    ],
)
def test_two_outages_may_leave_one_circuit_only_if_neither_can_move(first, second, exposed):
    n = corridor([0] * 3)
    jobs = [{"name": "A", "start": 0} | first, {"name": "B", "start": 1} | second]
    calendar(n, jobs, "Line", A="xx.", B=".xx")
    found = breaches(n, contingencies="all")[["rule", "name", "snapshot"]].to_numpy().tolist()
    assert found == [["joint_single_circuit", "C", n.snapshots[1]]] * exposed
    assert rules(n, contingencies="all", maintenance="reported") == []
    assert rules(n, contingencies=["A", "B"]) == []
    n.lines.loc["C", "num_parallel"] = 2
    assert rules(n, contingencies="all") == []


def test_an_outage_that_leaves_one_circuit_alone_does_not_count_as_joint():
    n = corridor([0], x=[1, 1])
    n.add("Bus", "c", v_nom=100)
    n.add("Line", ["D", "E"], bus0="b", bus1="c", x=1, s_nom=100)
    calendar(n, [{"name": name, "duration": 1} for name in "AD"], "Line", A="x", D="x")
    assert rules(n, contingencies="all") == []


def test_a_line_is_jointly_exposed_even_while_it_is_out_itself():
    jobs = [{"name": name, "duration": 1} for name in "ABC"]
    n = calendar(corridor([0]), jobs, "Line", A="x", B="x", C="x")
    assert breaches(n, contingencies="all").name.tolist() == ["A", "B", "C"]


def test_a_fixed_job_that_is_skipped_still_excuses_an_exposure():
    """With A and B out, C would be alone. So it is with B and D."""
    n = corridor([0])
    n.add("Bus", "c", v_nom=100)
    n.remove("Line", "A")
    n.add("Line", ["A", "D"], bus0=["a", "c"], bus1=["c", "b"], x=1, s_nom=100)
    job = {"start": 0, "duration": 1}
    jobs = [job | {"name": "B", "fixed": True}, job | {"name": "D"}]
    assert rules(calendar(n, jobs, "Line", B="x", D="x"), contingencies=["C"]) != []
    jobs.append(job | {"fixed": True, "skip_cost": 1})
    assert rules(calendar(n, jobs, "Line", B="x", D="x"), contingencies=["C"]) == []


@pytest.fixture(scope="module")
def _stacked():
    """Planned without N-1: C alone carries 40 and 60 MW, in snapshots of 1 and 2 hours."""
    n = corridor([40, 60, 50], s_max_pu_emergency=[0.1, 1, 1])
    n.snapshot_weightings.loc[n.snapshots[1], :] = 2.0
    jobs = [{"name": name, "start": 0, "duration": 3, "shift_cost": 1} for name in "AB"]
    solve(calendar(n, jobs, "Line"))
    return n


def as_if_planned(n, paid=0, **options):
    n = n.copy()
    record = n.meta["jumuc"]
    record["options"] |= {"contingencies": [["Line", "C"]]} | options
    record["costs"] |= {"single_circuit": paid, "total": record["costs"]["total"] + paid}
    for key in ("lower_bound", "upper_bound", "worst_case_cost"):
        record["summary"][key] += paid
    internals.set_objective(n, n.objective + paid)
    return n.jumuc.validate().query("rule != 'contingency'")


def test_what_a_single_circuit_carries_has_its_price(_stacked):
    options = {"single_circuit_cost": 3, "joint_exposure_hours": "inf"}
    assert as_if_planned(_stacked, 3 * (40 + 2 * 60), **options).empty
    unpaid = as_if_planned(_stacked, **options).set_index("name").excess
    assert unpaid["single_circuit"] == pytest.approx(480)


def test_a_plan_keeps_to_the_hours_of_exposure_that_it_was_allowed(_stacked):
    def excess(hours):
        return as_if_planned(_stacked, single_circuit_cost=0, joint_exposure_hours=hours).excess

    assert [excess(hours).tolist() for hours in (3, 2.5, None)] == [[], [0.5], [1, 1]]


def test_a_plan_of_an_earlier_format_is_held_to_the_rules_of_its_time(_stacked):
    n = _stacked.copy()
    for price, hours in ((None, [2]), (0, [0, 1, 2])):
        n.meta["jumuc"]["options"]["single_circuit_cost"] = price
        found = n.jumuc.validate(contingencies=["C"]).query("rule == 'contingency'")
        assert sorted(set(found.snapshot)) == n.snapshots[hours].tolist()
