"""`validate()` passes right plans, whoever made them and whatever their units."""

import pytest
from every_feature import every_feature
from networks import solve, triangle

from pypsa_jumuc import internals
from pypsa_jumuc.attributes.schema import UNITS


@pytest.mark.slow
def test_a_plan_by_plain_pypsa_with_every_feature():
    n = every_feature()
    del n.meta["jumuc_jobs"]
    for component in UNITS:
        n.c[component].static["maintainable"] = False
    n.loads.loc["village", "active"] = False
    n.add("Generator", "boiler", bus="heat", p_nom_extendable=True, p_min_pu=-1, capital_cost=1)
    n.snapshot_weightings.loc[n.snapshots[0], "objective"] = 0.0
    assert (
        n.optimize(include_objective_constant=False, log_to_console=False, time_limit=60)[0] == "ok"
    )
    assert n.jumuc.validate().empty
    n.links_t.p1.iloc[0, 0] -= 1
    n.generators_t.p.loc[n.snapshots[0], "backup"] -= 1
    assert "conversion" in set(n.jumuc.validate().rule)


def test_the_users_own_costs_are_unknown_but_must_add_up():
    def fee(n, snapshots):
        n.model.objective = n.model.objective.expression + 7 * n.model["Generator-p"].sum()

    n = triangle()
    solve(n, extra_functionality=fee)
    n.meta["jumuc"]["costs"]["dispatch"] -= 1
    assert n.jumuc.validate().name.tolist() == ["total"]
    n.meta["jumuc"]["options"]["extra_functionality"] = False
    assert "dispatch" in n.jumuc.validate().name.tolist()


@pytest.mark.parametrize(("power", "money"), [(1e3, 1), (1e-3, 1), (1, 1e-6), (1, 1e6)])
def test_tolerances_follow_the_units(power, money):
    """What is 0.05 MW too much, or 0.1 per cent too dear, is a breach in any unit."""
    n = triangle(rating=45)
    n.add("Line", "coupler", bus0="b", bus1="c", x=1e-7, s_nom=200)
    n.add("Generator", "import", bus="c", p_nom=1e9, marginal_cost=400)
    n.generators["p_nom"] *= power
    n.loads_t.p_set *= power
    n.lines["s_nom"] *= power
    n.generators[["stand_by_cost", "start_up_cost"]] *= money
    n.generators["marginal_cost"] *= money / power
    n.loads["shedding_cost"] = price = 3000 * money / power
    solve(n, load_budget=1, renewable_budget=1, spill_cost=price, contingencies=["ab", "coupler"])

    dearer = n.copy()
    dearer.generators["marginal_cost"] *= 1.001
    assert set(dearer.jumuc.validate().rule) >= {"costs"}
    n.generators_t.p["oil"] += 0.05 * power
    assert "power_balance" in set(n.jumuc.validate().rule)


def test_a_plan_without_an_upper_bound(planned):
    record = planned.meta["jumuc"]
    record["summary"] |= {"upper_bound": "inf", "gap": "inf", "certified": False}
    internals.set_objective(planned, float("inf"))
    assert set(planned.jumuc.validate().name) == {"condition", "certified"}
    record["condition"] = "time_limit"
    assert planned.jumuc.validate().empty
