"""Each stored result and each supported attribute is broken in turn, and `validate()` objects.

A new output or attribute fails here until it is mutated, or listed with why it cannot be checked.
"""

import numpy as np
import pandas as pd
import pytest
from every_feature import OPTIONS, UNITS, every_feature
from networks import TOWN_OPTIONS, solve, town

from pypsa_jumuc import internals
from pypsa_jumuc.attributes.schema import ATTRIBUTES, BRANCHES, SIZES
from pypsa_jumuc.attributes.support import ASSETS, MODELLED, without_port
from pypsa_jumuc.decomposition import division

WORST = "worst_case_"
TIMES = pd.date_range("2025-01-06", periods=6, freq="h")
# In the last hour, the three units and the generators backup, curved and cell have 379 MW, and the
# battery 5. The load is 158 MW, less 25 of wind and sun. So this reserve is only just met.
TIGHT_RULES = {"reserve_factor": [0] * 5 + [384 / 133], "max_lolp": 0.01}


@pytest.fixture(scope="module")
def solved():
    n = every_feature()
    solve(n, **OPTIONS)
    assert objections(n) == set()
    return n


@pytest.fixture
def n(solved):
    return solved.copy()


def objections(n):
    return set(n.jumuc.validate(**TIGHT_RULES).rule)


# Series

NO_PRICES = "A price is one of many that fit a dispatch, and only a solve could confirm it."
UNCHECKED_SERIES = {("Bus", "marginal_price"): NO_PRICES} | {
    (c, "mu_energy_balance"): NO_PRICES for c in ("StorageUnit", "Store")
}
UNCHECKED_STATIC = {
    "mu": NO_PRICES,
    **dict.fromkeys(["p_nom_opt", "s_nom_opt", "e_nom_opt"], "A copy of the size that was given."),
}


def stored_series(n, unsolved):
    return [
        (c.name, key)
        for c in n.components.values()
        for key, table in c.dynamic.items()
        if table.size and unsolved.c[c.name].dynamic.get(key, pd.DataFrame()).empty
    ]


def unnoticed(solved, series, hour, change):
    """The series in which a change of the first asset's value brings no breach."""
    missed = []
    for component, key in series:
        if (component, key.removeprefix(WORST)) not in UNCHECKED_SERIES:
            n = solved.copy()
            table = n.c[component].dynamic[key]
            name = "curved" if "piecewise" in key else table.columns[0]
            table.loc[TIMES[hour], name] = change(table.loc[TIMES[hour], name])
            missed += [(component, key)] * n.jumuc.validate().empty
    return missed


def test_each_stored_series_is_checked(solved):
    series = stored_series(solved, every_feature())
    assert {("Link", "p2"), ("StorageUnit", WORST + "spill"), ("Store", "maintenance")} < {*series}
    assert unnoticed(solved, series, 4, lambda value: value + 0.5) == []


def test_each_decision_is_checked_when_it_is_reversed(solved):
    decisions = ("status", "start_up", "shut_down", "maintenance", "maintenance_start")
    series = [(component, key) for component in UNITS for key in decisions]
    assert unnoticed(solved, series, 2, lambda value: 1 - value) == []


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_each_stored_series_must_hold_numbers(n, value):
    series = [(c, key) for c, key in stored_series(n, every_feature()) if "piecewise" not in key]
    for component, key in series:
        n.c[component].dynamic[key].iloc[4, 0] = value
    found = n.jumuc.validate().query("rule == 'missing_value'")
    assert sorted(zip(found.component, found.scenario == "worst case", strict=True)) == sorted(
        (component, key.startswith(WORST)) for component, key in series
    )


def test_no_static_output_is_overlooked(solved):
    unsolved = every_feature()
    written = {
        key
        for c in solved.components.values()
        for key, column in c.static.items()
        if not column.equals(unsolved.c[c.name].static.get(key))
    }
    assert written <= set(UNCHECKED_STATIC)


def test_each_series_is_checked_in_an_earlier_window():
    n = town()
    n.generators["maintenance_after"] = ""
    for first, end in ((0, 4), (3, 6)):
        solve(n, snapshots=n.snapshots[first:end], **TOWN_OPTIONS)
    series = [(c, key) for c, key in stored_series(n, town()) if not key.startswith(WORST)]
    assert unnoticed(n, series, 2, lambda value: value + 0.5) == []


def test_each_series_of_the_worst_case_is_checked_in_pieces(monkeypatch):
    monkeypatch.setattr(division, "SIZES", division.Sizes.forcing(3))
    n = town()
    assert n.jumuc_optimize(gap=0.5, max_iterations=1, time_limit=60, **TOWN_OPTIONS)[0] == "ok"
    assert n.meta["jumuc"]["paths"]["pieces"] == 2 and n.jumuc.validate().empty
    series = [(c, key) for c, key in stored_series(n, town()) if key.startswith(WORST)]
    assert unnoticed(n, series, 3, lambda value: value + 0.5) == []


# Edits of several series that leave every bus in balance. The backup, at bus b, gives way.

BALANCED = {
    "a link delivers more": ("conversion", {"Link p1 unit": -1, "Generator p backup": -1}),
    "a link's heat vanishes": ("conversion", {"Link p2 unit": 1, "Bus spill heat": -1}),
    "a process saves fuel": ("conversion", {"Process p0 unit": -1, "Generator p well": -1}),
    "a line makes power": (
        "conversion", {"Line p1 ab": -1, "Bus p b": -1, "Generator p backup": -1},
    ),
    "a transformer makes power": (
        "conversion", {"Transformer p0 fixed": -1, "Bus p b": -1, "Generator p backup": -1},
    ),
    "a battery gives what it does not discharge": (
        "conversion", {"StorageUnit p battery": 1, "Generator p backup": -1},
    ),
    "a battery discharges and stays full": (
        "energy_balance",
        {"StorageUnit p battery": 1, "StorageUnit p_dispatch battery": 1, "Generator p backup": -1},
    ),
    "a battery fills by negative spill": (
        "spill", {"StorageUnit spill battery": -1, "StorageUnit state_of_charge battery": 1},
    ),
    "a store gives and stays full": (
        "energy_balance", {"Store p tank": 1, "Generator p backup": -1},
    ),
    "a load gets less and sheds nothing": (
        "shedding", {"Load p city": -1, "Generator p backup": -1},
    ),
    "a load sheds less than nothing": (
        "shedding", {"Load p city": 1, "Load shedding city": -1, "Generator p backup": 1},
    ),
    "a bus spills less than nothing": ("spill", {"Bus spill b": -1, "Generator p backup": -1}),
    "the sun gives more than it has": (
        "output_limits",
        {"Generator p sun": 1, "Generator curtailment sun": -1, "Generator p backup": -1},
    ),
    "curtailment is hidden": ("curtailment", {"Generator p sun": -1, "Generator p backup": 1}),
    "a retired generator runs": ("active", {"Generator p retired": 1, "Bus spill b": 1}),
    "power circles in a loop": (
        "power_flow",
        {f"Line p{port} {name}": 1 - 2 * port for port in (0, 1) for name in ("ab", "bc", "ca")},
    ),
    "all angles turn": ("bus_angle", {f"Bus v_ang {bus}": 0.1 for bus in "abcvwmn"}),
}  # fmt: skip


def edit(n, changes, prefix):
    for cell, change in changes.items():
        component, attribute, name = cell.split()
        n.c[component].dynamic[prefix + attribute].loc[TIMES[5], name] += change


@pytest.mark.parametrize("case", BALANCED)
def test_an_edit_that_keeps_the_balance(n, case):
    rule, changes = BALANCED[case]
    for prefix in ("", WORST):
        edit(n, changes, prefix)
    breaches = n.jumuc.validate()
    assert set(breaches.scenario[breaches.rule == rule]) == {"forecast", "worst case"}
    assert rule == "active" or "power_balance" not in set(breaches.rule)


def test_a_dispatch_that_keeps_every_rule_must_still_cost_what_is_said(n):
    waste = {"Generator p backup": 9, "Bus spill b": 9}
    edit(n, waste, WORST)
    found = n.jumuc.validate().set_index(["rule", "name"]).excess.to_dict()
    assert found == pytest.approx({("costs", "dispatch"): 9 * 90, ("costs", "spill"): 9 * 3000})
    edit(n, {"Generator p backup": 90, "Bus spill b": 90}, "")
    assert ("bounds", "upper_bound") in n.jumuc.validate().set_index(["rule", "name"]).index


# The record

FOR_READING = "It tells of the run, and says nothing of the plan."
UNCHECKED_RECORD = {
    **dict.fromkeys(["iterations", "runtime", "phases", "paths", "efforts", "reason"], FOR_READING),
    **dict.fromkeys(["options", "windows"], "They say which rules the plan is held to."),
    **dict.fromkeys(["inputs", "outputs"], "These digests are what `stale` compares."),
    "made": "It says when the plan was made, and by which version.",
    "pieces": "A re-plan keeps a piece only while the digest of its inputs holds.",
    "past_outages": "They lie before the snapshots of this plan.",
    "limit_prices": NO_PRICES,
    "sizes": "It says which sizes the next plan takes.",
    "format_version": "It says how to read the rest.",
    "contingencies": "It points to flows at their limit, and the flows themselves are checked.",
    "behind": "It is a reading of the prices.",
    "id": "It is the owner's label, and the digests tie it to its job.",
    "load": "The sum at each bus is checked.",
}
FIELDS = ("summary", "costs", "schedule", "skipped", "shedding")


def changed(value):
    if isinstance(value, str):
        return str(TIMES[4]) if value.startswith("2025") else "other"
    return not value if isinstance(value, bool) else value + 1


def test_each_figure_of_the_record_is_checked(solved):
    record, missed = solved.meta["jumuc"], []
    assert set(record) - set(UNCHECKED_RECORD) == {*FIELDS, "ledger", "condition"}
    for field in FIELDS:
        is_list = isinstance(record[field], list)
        for key in (
            record[field][0] if is_list else record[field]
        ).keys() - UNCHECKED_RECORD.keys():
            n = solved.copy()
            entry = n.meta["jumuc"][field][0] if is_list else n.meta["jumuc"][field]
            entry[key] = changed(entry[key])
            missed += [(field, key)] * n.jumuc.validate().empty
    assert missed == []


@pytest.mark.parametrize("field", ["schedule", "skipped", "shedding", "ledger"])
def test_a_row_is_missing_from_the_record(n, field):
    rows = n.meta["jumuc"][field]
    del (rows["outages"] if field == "ledger" else rows)[-1]
    assert objections(n) == {"shedding" if field == "shedding" else "schedule"}


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_the_objective_is_the_upper_bound(n, value):
    internals.set_objective(n, n.objective - value)
    assert n.jumuc.validate().name.tolist() == ["objective"]


def test_optimal_needs_the_gap_that_was_asked_for(n):
    summary = n.meta["jumuc"]["summary"]
    summary.update(lower_bound=0.9 * summary["upper_bound"], gap=0.1)
    assert n.jumuc.validate().name.tolist() == ["condition"]
    n.meta["jumuc"]["condition"] = "time_limit"
    assert objections(n) == set()


def test_costs_and_bounds_that_are_all_too_low_together(n):
    record = n.meta["jumuc"]
    for key in ("lower_bound", "calendar_lower_bound", "upper_bound", "worst_case_cost"):
        record["summary"][key] -= 10
    for line in ("dispatch", "total"):
        record["costs"][line] -= 10
    internals.set_objective(n, n.objective - 10)
    assert n.jumuc.validate().set_index("name").excess.to_dict() == pytest.approx({"dispatch": 10})


# Attributes: the components, the asset, and by attribute its new value and the rule it breaks.

ATTRIBUTE_MUTATIONS = [
    (UNITS, "unit", {
        "active": (False, "active"),
        "p_nom": (35, "output_limits"),
        "p_min_pu": (0.5, "output_limits"),
        "p_max_pu": (0.7, "output_limits"),
        "p_set": (20, "p_set"),
        "p_init": (60, "ramp_limit_down"),
        "committable": (False, "costs"),
        "min_up_time": (6, "min_up_time"),
        "min_down_time": (3, "min_down_time"),
        "up_time_before": (0, "start_up"),
        "down_time_before": (1, "min_down_time"),
        "ramp_limit_up": (0.3, "ramp_limit_up"),
        "ramp_limit_down": (0.1, "ramp_limit_down"),
        "ramp_limit_start_up": (0.3, "ramp_limit_up"),
        "ramp_limit_shut_down": (0.5, "ramp_limit_down"),
        "marginal_cost": (13, "costs"),
        "marginal_cost_quadratic": (0.1, "costs"),
        "stand_by_cost": (31, "costs"),
        "start_up_cost": (201, "costs"),
        "shut_down_cost": (71, "costs"),
        "capacity_credit": (0.9, "reserve_factor"),
        "maintainable": (False, "maintenance"),
        "maintenance_duration": (3, "maintenance_duration"),
        "maintenance_events": (2, "maintenance_events"),
        "maintenance_pu": (0.5, "schedule"),
        "maintenance_reported_start": (TIMES[0], "costs"),
        "maintenance_cost": (41, "costs"),
        "maintenance_shift_cost": (6, "costs"),
        "maintenance_earliest": (TIMES[3], "maintenance_earliest"),
        "maintenance_latest": (TIMES[2], "maintenance_latest"),
        "maintenance_crews": (20, "crews"),
        "maintenance_group": ("site", "maintenance_group"),
        "maintenance_after": ("ab", "maintenance_after"),
        "maintenance_gap_after": (2, "maintenance_after"),
        "maintenance_fixed": (True, "maintenance_fixed"),
        "maintenance_start_every": (3, "maintenance_start_every"),
        "maintenance_allowed": (0, "maintenance_allowed"),
    }),
    (UNITS, "idle", {"maintenance_spacing": (5, "maintenance_spacing")}),
    (UNITS, "old", {"maintenance_skip_cost": (10, "costs")}),
    (["Generator"], "unit", {
        "bus": ("b", "power_balance"),
        "sign": (0.9, "power_balance"),
        "carrier": ("oil", "global_constraint"),
        "efficiency": (0.4, "global_constraint"),
        "e_sum_min": (111, "e_sum"),
        "e_sum_max": (109, "e_sum"),
    }),
    (["Generator"], "backup", {
        "control": ("Slack", "bus_angle"),
        "forced_outage_rate": (0.02, "max_lolp"),
    }),
    (["Generator"], "wind", {
        "curtailment_cost": (8, "costs"),
        "forecast_error": (0.1, "forecast_error"),
        "forecast_error_up": (0.1, "forecast_error"),
        "forecast_error_up_mw": (1, "forecast_error"),
    }),
    (["Generator"], "sun", {
        "forecast_error_down": (0.1, "forecast_error"),
        "forecast_error_down_mw": (0.5, "forecast_error"),
    }),
    (["Link"], "unit", {
        "bus2": ("b", "power_balance"),
        "efficiency": (0.9, "conversion"),
        "efficiency2": (0.4, "conversion"),
        "delay": (1, "conversion"),
        "delay2": (2, "conversion"),
        "cyclic_delay2": (False, "conversion"),
    }),
    (["Process"], "unit", {
        "bus1": ("b", "power_balance"),
        "rate0": (-1.9, "conversion"),
        "delay1": (1, "conversion"),
        "cyclic_delay0": (False, "conversion"),
    }),
    (["Load"], "village", {
        "active": (False, "active"),
        "bus": ("b", "power_balance"),
        "sign": (-0.9, "power_balance"),
        "p_set": (12.5, "shedding"),
        "shedding_cost": (2999, "costs"),
        "forecast_error": (0.1, "forecast_error"),
        "forecast_error_up": (0.1, "forecast_error"),
        "forecast_error_up_mw": (1, "forecast_error"),
    }),
    (["Load"], "radiators", {
        "forecast_error_down": (0.1, "forecast_error"),
        "forecast_error_down_mw": (0.3, "forecast_error"),
    }),
    (["StorageUnit", "Store"], 0, {
        "active": (False, "active"),
        "bus": ("a", "power_balance"),
        "sign": (0.9, "power_balance"),
        "carrier": ("coal", "global_constraint"),
        "p_set": (0, "p_set"),
        "standing_loss": (0.03, "energy_balance"),
        "marginal_cost": (3, "costs"),
        "marginal_cost_storage": (0.2, "costs"),
        "marginal_cost_quadratic": (0.1, "costs"),
        "maintenance_allowed": (0, "maintenance_allowed"),
    }),
    (["StorageUnit"], "battery", {
        "p_nom": (2.9, "output_limits"),
        "p_min_pu": (-0.5, "output_limits"),
        "p_max_pu": (0.3, "output_limits"),
        "max_hours": (1, "energy_limits"),
        "p_dispatch_set": (1, "p_dispatch_set"),
        "p_store_set": (1, "p_store_set"),
        "state_of_charge_set": (6, "state_of_charge_set"),
        "state_of_charge_initial": (5, "energy_balance"),
        "cyclic_state_of_charge": (True, "energy_balance"),
        "efficiency_store": (0.8, "energy_balance"),
        "efficiency_dispatch": (0.9, "energy_balance"),
        "inflow": (1, "spill"),
        "spill_cost": (2, "costs"),
        "capacity_credit": (0.5, "reserve_factor"),
    }),
    (["Store"], "tank", {
        "e_nom": (9, "energy_limits"),
        "e_min_pu": (0.3, "energy_limits"),
        "e_max_pu": (0.4, "energy_limits"),
        "e_set": (5, "e_set"),
        "e_initial": (11, "energy_balance"),
        "e_cyclic": (True, "energy_balance"),
    }),
    (BRANCHES, 0, {
        "active": (False, "active"),
        "bus0": ("a", "power_balance"),
        "x": (15, "power_flow"),
        "s_nom": (1, "flow_limit"),
        "s_max_pu": (0.001, "flow_limit"),
        "s_max_pu_emergency": (0.001, "contingency"),
        "v_ang_max": (0.001, "v_ang_max"),
    }),
    (["Line"], "ab", {"maintenance_allowed": (0, "maintenance_allowed")}),
    (["Line"], "cable", {"carrier": ("AC", "v_ang_max")}),
    (["Line"], "pole", {"r": (0.02, "power_flow")}),
    (["Line"], "double", {
        "type": ("243-AL1/39-ST1A 110.0", "power_flow"),
        "length": (50, "power_flow"),
        "num_parallel": (3, "power_flow"),
    }),
    (["Transformer"], "fixed", {
        "tap_ratio": (1, "power_flow"),
        "phase_shift": (0.3, "phase_shift"),
        "maintenance_allowed": (0, "maintenance_allowed"),
    }),
    (["Transformer"], "shifter", {
        "phase_shift_min": (0.7, "phase_shift"),
        "phase_shift_max": (0.2, "phase_shift"),
    }),
    (["Transformer"], "typed", {
        "type": ("63 MVA 110/20 kV", "power_flow"),
        "num_parallel": (2, "power_flow"),
        "tap_position": (3, "power_flow"),
    }),
    (["Transformer"], "chopper", {"r": (0.6, "power_flow")}),
    (["Bus"], "a", {"v_nom": (110, "power_flow")}),
    (["Bus"], "plus", {"carrier": ("AC", "power_flow")}),
    (["Carrier"], "coal", {"co2_emissions": (1.1, "global_constraint")}),
    (["GlobalConstraint"], "co2", {
        "constant": (219, "global_constraint"),
        "sense": (">=", "global_constraint"),
        "carrier_attribute": ("soot", "global_constraint"),
    }),
]  # fmt: skip
MUTATED = [
    pytest.param(component, name, attribute, *mutation, id=f"{component}-{attribute}")
    for components, name, mutations in ATTRIBUTE_MUTATIONS
    for component in components
    for attribute, mutation in mutations.items()
]
NO_EFFECT = "It does not enter PyPSA's model of this component."
UNCHECKED_ATTRIBUTES = {
    **{(c, "name"): "The results are stored by name." for c in ASSETS},
    **{(c, "type"): NO_EFFECT for c in ASSETS if c not in BRANCHES},
    **{(c, "carrier"): NO_EFFECT for c in ("Load", "Link", "Process")},
    **{(c, "length"): NO_EFFECT for c in ("Link", "Process")},
    ("StorageUnit", "control"): NO_EFFECT,
    **{
        (c, attribute): "It takes two jobs or an option, as in test_together_and_trades.py."
        for c in ("Generator", "Link", "Process")
        for attribute in ("maintenance_together", "maintenance_crew")
    },
    **{
        (c, f"{size}_extendable"): "It says which size counts, as in test_national_networks.py."
        for c, size in SIZES.items()
    },
    ("Transformer", "model"): "It changes only the power flow with losses.",
    ("Transformer", "tap_side"): "It changes only the power flow with losses.",
}


@pytest.mark.parametrize(("component", "name", "attribute", "value", "rule"), MUTATED)
def test_a_changed_attribute(n, component, name, attribute, value, rule):
    c = n.c[component]
    name = c.static.index[0] if name == 0 else name
    c.static.loc[name, attribute] = value
    if attribute in c.dynamic:
        c.dynamic[attribute] = c.dynamic[attribute].drop(columns=name, errors="ignore")
    assert rule in objections(n)


def test_no_supported_attribute_is_overlooked(solved):
    supported = {(c, name) for name, spec in ATTRIBUTES.items() for c in spec.components} | {
        (component, without_port(attribute))
        for component in ASSETS
        for attribute, status in solved.c[component].defaults.status.items()
        if status != "Output" and without_port(attribute) in MODELLED
    }
    mutated = {(case.values[0], without_port(case.values[2])) for case in MUTATED}
    assert supported - mutated == set(UNCHECKED_ATTRIBUTES)


@pytest.mark.parametrize(
    ("kind", "rule"),
    [("objective", "costs"), ("stores", "energy_balance"), ("generators", "global_constraint")],
)
def test_a_changed_weighting(n, kind, rule):
    n.snapshot_weightings.loc[TIMES[5], kind] = 2
    assert rule in objections(n)


def test_a_changed_piecewise_cost(n):
    n.c["Generator"].piecewise["marginal_cost"].loc[2, ("curved", "marginal_cost")] += 1
    assert objections(n) == {"costs"}


def test_a_changed_series_of_job_costs(n):
    n.links_t["maintenance_cost"] = pd.DataFrame({"unit": [0, 0, 40, 0, 0, 0.0]}, TIMES)
    assert objections(n) == set()
    n.links_t["maintenance_cost"] += 1
    assert objections(n) == {"costs", "schedule"}
