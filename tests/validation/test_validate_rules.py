"""`validate()` on results written by hand, for rules whose right answer is known on paper."""

import itertools

import numpy as np
import pytest
from by_hand import calendar, put, rules
from networks import blank, one_bus, solve

from pypsa_jumuc import InputError
from pypsa_jumuc.results.fingerprint import input_digests


@pytest.fixture(scope="module")
def _idle():
    n = one_bus([0] * 8)
    n.add("Generator", ["A", "B"], bus="a", p_nom=[100, 60])
    n.add("StorageUnit", "battery", bus="a", p_nom=10)
    return n


@pytest.mark.parametrize(
    ("rows", "sound", "broken", "rule"),
    [
        ([{"start": 2, "fixed": True}], "..xx....", "...xx...", "fixed"),
        ([{"start_every": 3}], "...xx...", "....xx..", "start_every"),
        ([{"events": 2, "spacing": 2}], "xx..xx..", "xx.xx...", "spacing"),
        ([{"events": 2, "skip_cost": 1}], "........", "xx......", "events"),
        ([{"start": -1, "duration": 3}], "xx......", "x.......", "duration"),
        ([{"start": -1, "duration": 3}], "xx......", "........", "events"),
        ([{"start": 7}], ".......x", "......x.", "duration"),
        ([{"start": 1}, {"start": 9}], "..xx....", "........", "events"),
        ([{"start": 1}, {"start": 5, "duration": 3}], "xxx..xx.", "xxx..x..", "duration"),
        ([{"start": -5}, {"after": "A#1", "gap_after": 6}], "...xx...", "..xx....", "after"),
    ],
)
def test_a_job_rule(_idle, rows, sound, broken, rule):
    assert rules(calendar(_idle.copy(), rows, A=sound)) == []
    assert rules(calendar(_idle.copy(), rows, A=broken)) == [f"maintenance_{rule}"]


def test_barred_dates_and_the_cap_on_megawatts_out(_idle):
    n = calendar(_idle.copy(), [{"unavailable": 30}, {"name": "B"}], A=".xx.....", B="..xx....")
    assert rules(n, max_unavailable=90) == []
    breach = n.jumuc.validate(max_unavailable=80).iloc[0]
    assert (breach.rule, breach.snapshot, breach.excess) == ("max_unavailable", n.snapshots[2], 10)
    put(n, "Generator", "maintenance_allowed", B=[1, 1, 1, 0, 1, 1, 1, 1])
    assert rules(n) == ["maintenance_allowed"]


def test_storage_rests_during_its_outage(_idle):
    n = calendar(_idle.copy(), [{"component": "StorageUnit", "name": "battery", "duration": 8}])
    put(n, "StorageUnit", "maintenance", battery=1)
    for attribute in ("p_store", "p_dispatch"):
        put(n, "StorageUnit", attribute, battery=1)
    assert rules(n) == ["output_limits"]


def shedding_all(n):
    put(n, "Load", "shedding", town=n.loads_t.p_set.town)
    return n


def test_unserved_energy_and_the_largest_unit(_idle):
    n = _idle.copy()
    put(n, "Load", "p_set", town=[60, 61, 0, 0, 0, 0, 0, 0])
    assert rules(shedding_all(n), max_unserved_energy=121, reserve_factor=2.6) == []
    breaches = n.jumuc.validate(max_unserved_energy=120, cover_largest_unit=True)
    assert breaches.set_index("rule").excess.to_dict() == {
        "cover_largest_unit": 1,
        "max_unserved_energy": 1,
    }


def test_the_risk_of_lost_load_is_that_of_all_states_counted():
    sizes, rates = np.array([50, 30, 30, 20]), np.array([0.1, 0.05, 0.2, 0])
    n = one_bus([20, 50, 80, 101, 130])
    n.add("Generator", list("ABCD"), bus="a", p_nom=sizes, forced_outage_rate=rates)
    states = np.array(list(itertools.product([0, 1], repeat=4)))
    chance = np.where(states, 1 - rates, rates).prod(axis=1)
    risk = np.array([chance[states @ sizes < load].sum() for load in n.loads_t.p_set.town])
    assert rules(shedding_all(n), max_lolp=risk) == []
    assert n.jumuc.validate(max_lolp=0).excess.tolist() == pytest.approx(risk[1:])


def ring(flows, carrier="AC"):
    """90 MW go from a to c: directly, or by b. `spur` feeds nothing and is a bridge."""
    n = blank(1, "abcd")
    n.buses["carrier"] = carrier
    ends = {"bus0": list("abac"), "bus1": list("bccd")}
    n.add("Line", ["ab", "bc", "ac", "spur"], x=1, r=[1, 1, 7, 1], s_nom=80, **ends)
    n.add("Generator", "G", bus="a", p_nom=100)
    n.add("Load", "L", bus="c", p_set=90)
    put(n, "Generator", "p", G=90)
    put(n, "Load", "p", L=90)
    put(n, "Line", "p0", **dict(zip(n.lines.index, flows, strict=False)))
    n.lines_t["p1"] = -n.lines_t.p0
    return n


def test_flows_follow_the_impedance_that_pypsa_takes_for_the_carrier():
    assert rules(ring([30, 30, 60])) == []
    assert rules(ring([70, 70, 20])) == ["power_flow"]
    assert rules(ring([70, 70, 20], "electricity")) == []


def test_flows_follow_the_topology_that_an_outage_leaves():
    def with_outage(flows):
        n = calendar(ring(flows), [{"component": "Line", "name": "ab", "duration": 1}])
        n.lines["s_nom"] = 90.0
        put(n, "Line", "maintenance", ab=1)
        return n

    assert rules(with_outage([0, 0, 90]), contingencies="all") == []
    assert rules(with_outage([30, 30, 60])) == ["flow_limit"]


def test_a_contingency_is_held_to_the_emergency_rating():
    n = ring([30, 30, 60])
    n.lines.loc["bc", "s_max_pu_emergency"] = 90 / 80
    assert rules(n, contingencies=["spur"]) == []
    breaches = n.jumuc.validate(contingencies=["ac"])
    assert breaches[["rule", "name"]].to_numpy().tolist() == [["contingency", "ab"]]
    assert breaches.excess.tolist() == pytest.approx([10])
    with pytest.raises(InputError, match="'ad' does not name"):
        n.jumuc.validate(contingencies=["ad"])


def test_contingencies_agree_with_pypsas_power_flow_without_the_branch():
    n = ring([0, 0, 0])
    n.add("Line", "twin", bus0="c", bus1="a", x=3, s_nom=80)
    n.add("Transformer", "t", bus0="b", bus1="d", x=0.02, s_nom=100, phase_shift=0.3)
    n.lines["s_max_pu_emergency"] = 0.0
    n.generators["p_set"] = 90.0
    n.lpf()
    after = n.copy()
    after.remove("Line", "ac")
    after.lpf()
    assert rules(n) == []
    breaches = n.jumuc.validate(contingencies=["ac"]).set_index("name").excess
    assert breaches.to_dict() == pytest.approx(after.lines_t.p0.iloc[0].abs().to_dict())


def test_only_fixed_jobs_may_overlap_on_an_asset():
    n = one_bus([10] * 3)
    n.add("Generator", "A", bus="a", p_nom=100)
    job = {"fixed": True, "unavailable": 30}
    solve(calendar(n, [job | {"start": 0}, job | {"start": 1}]))
    del n.meta["jumuc_jobs"]["jobs"][1]["fixed"]
    assert "maintenance_overlap" in rules(n)


def test_a_worst_case_within_half_widths_in_megawatts(planned):
    planned.loads.loc["village", "forecast_error_up_mw"] = 3.0  # as 30 % of the 10 MW at its peak
    assert planned.jumuc.validate().empty
    planned.loads.loc["village", "forecast_error_up_mw"] = 2.0
    assert "forecast_error" in set(planned.jumuc.validate().rule)


def test_what_pypsa_derives_leaves_a_plan_fresh_and_a_changed_type_does_not():
    n = blank(1, "hm")
    n.add("Transformer", "t", bus0="h", bus1="m", type="40 MVA 110/20 kV")
    n.add("Line", "l", bus0="h", bus1="m", type="149-AL1/24-ST1A 110.0", length=9)
    n.add("Link", "k", bus0="h", bus1="m")
    n.add("Store", "s", bus="h")
    before = input_digests(n)
    n.consistency_check()
    assert input_digests(n) == before
    n.line_types.loc[n.lines.type["l"], "x_per_length"] *= 2
    assert [key for key, value in input_digests(n).items() if before[key] != value] == [
        "Line types"
    ]


@pytest.mark.parametrize(
    ("rows", "first_on"),
    [
        ([{"start": -3, "duration": 3}], 2),
        ([{"start": -3, "duration": 4}], 2),
        ([{"start": -4, "duration": 2}, {"start": -2, "duration": 2}], 1),
        ([{"start": -9, "duration": 9, "unavailable": 50}, {"start": -2, "unavailable": 50}], 3),
        ([{"start": -0.5, "duration": 0.5}], 4),
        ([{"start": -3, "duration": 2}], None),
        ([{"start": -3, "duration": 3, "unavailable": 99}], None),
    ],
)
def test_a_unit_that_was_out_before_the_horizon_starts_off(_idle, rows, first_on):
    """It must stay off for five hours in all, and its start counts."""
    is_out = rows[0]["start"] + rows[0]["duration"] > 0
    n = calendar(
        _idle.copy(), [row | {"fixed": True} for row in rows], A="x" * is_out + "." * (8 - is_out)
    )
    n.generators.loc["A", ["committable", "min_down_time"]] = [True, 5]

    def started_at(hour, counted=True):
        put(n, "Generator", "status", A=np.arange(8) >= hour)
        put(n, "Generator", "start_up", A=(np.arange(8) == hour) & counted)
        put(n, "Generator", "shut_down", A=0)
        return rules(n)

    if first_on is None:
        assert started_at(0, counted=False) == []
    else:
        assert started_at(first_on) == []
        assert started_at(first_on - 1) == ["min_down_time"]
        assert started_at(first_on, counted=False) == ["start_up"]


@pytest.mark.parametrize("p_init", [50, np.nan])
def test_a_unit_that_was_out_ramps_from_nothing(p_init):
    n = one_bus([50])
    n.add("Generator", "A", bus="a", p_nom=100, p_init=p_init, ramp_limit_up=0.3)
    put(n, "Generator", "p", A=50)
    put(n, "Load", "p", town=50)
    assert rules(n) == []
    assert calendar(n, [{"start": -2}], A=".").jumuc.validate().excess.tolist() == [20]
