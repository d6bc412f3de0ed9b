"""`validate()` catches a planted breach of each rule."""

import ast
from pathlib import Path

import pytest

from pypsa_jumuc import validation


def put(table, column, **by_hour):
    def plant(n):
        component, attribute = table.split(".")
        frame = getattr(n, component)[attribute]
        for hour, value in by_hour.items():
            frame.loc[n.snapshots[int(hour[1:])], column] = value

    return plant


def out_at(name, *hours):
    return put("generators_t.maintenance", name, **{f"h{h}": float(h in hours) for h in range(6)})


def status(*states):
    return put("generators_t.status", "gas", **{f"h{h}": float(on) for h, on in enumerate(states)})


def given(component, name, attribute, value):
    def plant(n):
        n.c[component].static.loc[name, attribute] = value

    return plant


BREACHES = {
    "maintenance_duration": [
        given("Generator", "coal", "maintenance_duration", 2.0),
        out_at("coal", 3),
    ],
    "maintenance_events": [out_at("coal", 3, 5)],
    "maintenance_earliest": [out_at("coal", 0)],
    "maintenance_latest": [out_at("gas", 4)],
    "maintenance_group": [out_at("gas", 2), out_at("coal", 2)],
    "crews": [out_at("gas", 2), out_at("coal", 2)],
    "maintenance_after": [out_at("gas", 3), out_at("coal", 1)],
    "off_in_maintenance": [out_at("gas", 1), status(1, 1, 1, 1, 1, 1)],
    "status": [status(0, 0.5, 1, 1, 1, 1)],
    "min_up_time": [status(0, 0, 1, 0, 0, 0)],
    "min_down_time": [status(1, 1, 0, 1, 1, 1)],
    "start_up": [status(0, 0, 1, 1, 1, 1), put("generators_t.start_up", "gas", h2=0.0)],
    "shut_down": [status(1, 1, 0, 0, 0, 0), put("generators_t.shut_down", "gas", h2=0.0)],
    "reserve_factor": [status(0, 0, 0, 0, 0, 0), put("generators_t.status", "coal", h1=0.0)],
    "output_limits": [put("generators_t.worst_case_p", "oil", h1=61.0)],
    "p_set": [given("Generator", "oil", "p_set", 59.0)],
    "ramp_limit_up": [put("generators_t.p", "coal", h0=10.0, h1=95.0)],
    "ramp_limit_down": [put("generators_t.p", "coal", h0=95.0, h1=10.0)],
    "shedding": [put("loads_t.shedding", "village", h0=6.0)],
    "spill": [put("buses_t.spill", "a", h0=-1.0)],
    "power_balance": [put("generators_t.p", "oil", h0=33.0)],
    "flow_limit": [put("lines_t.p0", "weak", h0=12.0)],
    "power_flow": [put("lines_t.p0", "ab", h0=1.2345)],
    "max_bus_angle": [put("buses_t.v_ang", "v", h0=0.4)],
    "v_ang_max": [given("Line", "weak", "v_ang_max", 0.01)],
    "energy_limits": [put("storage_units_t.state_of_charge", "battery", h1=11.0)],
    "energy_balance": [put("storage_units_t.state_of_charge", "battery", h1=7.77)],
    "e_sum": [given("Generator", "coal", "e_sum_max", 1.0)],
    "global_constraint": [
        given("Generator", "coal", "carrier", "lignite"),
        lambda n: n.add("Carrier", "lignite", co2_emissions=1),
        lambda n: n.add("GlobalConstraint", "co2", sense="<=", constant=1),
    ],
    "forecast_error": [put("loads_t.worst_case_p_set", "village", h0=6.6)],
    "load_budget": [
        put("loads_t.worst_case_p_set", "village", h1=6.5),
        put("loads_t.worst_case_p_set", "Lb", h1=72.0),
    ],
    "renewable_budget": [put("generators_t.worst_case_p_max_pu", "wind", h0=0.3)],
}


@pytest.mark.parametrize("rule", BREACHES)
def test_a_planted_breach_is_caught(planned, rule):
    for plant in BREACHES[rule]:
        plant(planned)
    assert rule in set(planned.jumuc.validate().rule)


def test_a_breach_says_where_and_by_how_much(planned):
    put("lines_t.worst_case_p0", "weak", h4=12.5)(planned)
    breach = planned.jumuc.validate().query("rule == 'flow_limit'").iloc[0].tolist()
    assert breach == ["flow_limit", "worst case", "Line", "weak", planned.snapshots[4], 1.5]


def test_a_moved_job_breaks_a_pinned_plan(planned):
    breaches = planned.jumuc.validate(maintenance="reported")
    assert set(breaches.rule) == {"maintenance_reported_start"}
    assert set(breaches.name) == set(planned.jumuc.schedule.query("shift_hours != 0").name)


def imports(folder):
    return {
        f"{node.module}.{name.name}" if isinstance(node, ast.ImportFrom) else name.name
        for path in folder.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    }


def test_the_validator_shares_no_code_with_the_model():
    used = imports(Path(validation.__file__).parent)
    others = {
        name.split(".")[1]
        for name in used
        if name.startswith("pypsa_jumuc.") and not name.startswith(validation.__name__)
    }
    assert others == {"errors", "internals", "stored"}
