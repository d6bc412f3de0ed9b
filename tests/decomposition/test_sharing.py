"""Reservoirs and limits on energy in pieces and in the draft, against one model and plain PyPSA."""

import numpy as np
import pandas as pd
import pytest
from networks import add_job, blank, one_bus, plain_objective, solve

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition import division


@pytest.fixture
def in_pieces(monkeypatch):
    def plan(n, snapshots_each=4, **options):
        with monkeypatch.context() as patch:
            patch.setattr(division, "SIZES", division.Sizes.forcing(snapshots_each))
            assert n.jumuc_optimize(**{"gap": 1e-6, "max_iterations": 2, **options})[0] == "ok"
        paths = n.meta["jumuc"]["paths"]
        assert paths["energy shared out"] and not paths.get("self-check alarm")
        assert n.jumuc.validate().empty, n.jumuc.validate().to_string()
        return n.jumuc.summary

    return plan


def country(seed=0, hours=None):
    """The load is low at first, when the water comes, and high later."""
    load = np.repeat([40, 70, 130], 4) * np.random.default_rng(seed).uniform(0.8, 1.2, 12)
    n = one_bus(load)
    if hours is not None:
        n.set_snapshots(n.snapshots[0] + pd.to_timedelta(np.cumsum(hours) - hours, "h"))
        n.snapshot_weightings.loc[:, :] = np.array(hours, float)[:, None]
        n.loads_t.p_set["town"] = load
    n.add("Carrier", ["coal", "gas"], co2_emissions=[1.0, 0.4])
    units = {
        "p_nom": [60, 50, 200],
        "marginal_cost": [20, 50, 120],
        "carrier": ["coal", "gas", "gas"],
    }
    n.add("Generator", ["coal", "gas", "peaker"], bus="a", **units)
    return n


def with_reservoir(n, **attributes):
    lake = {"p_nom": 40, "max_hours": 200, "p_min_pu": 0, "cyclic_state_of_charge": True}
    inflow = pd.Series(np.repeat([20.0, 5, 0], 4), n.snapshots)
    n.add("StorageUnit", "lake", bus="a", **lake | {"inflow": inflow} | attributes)
    return n


def with_limit(n, sense="<=", constant=680, **attributes):
    limit = {"carrier_attribute": "co2_emissions", "sense": sense, "constant": constant}
    n.add("GlobalConstraint", "CO2", **limit | attributes)
    return n


def with_gas_store(n):
    n.add("Store", "cavern", bus="a", e_nom=1e5, e_initial=150, carrier="gas", standing_loss=0.01)
    return with_limit(n, constant=620)


def with_energy_sums(n):
    n.generators["e_sum_max"], n.generators["e_sum_min"] = [500, np.inf, np.inf], [0, 0, 200]
    return n


YEARS = {
    "cyclic reservoir": lambda: with_reservoir(country()),
    "leaking, from a level": lambda: with_reservoir(
        country(1), cyclic_state_of_charge=False, state_of_charge_initial=30, standing_loss=0.02
    ),
    "pumped": lambda: with_reservoir(country(2), p_min_pu=-1, inflow=0, efficiency_store=0.8),
    "CO2": lambda: with_limit(country()),
    "CO2 and water, uneven": lambda: with_limit(
        with_reservoir(country(3, [3, 1, 24] * 4)), constant=6000
    ),
    "a quota": lambda: with_limit(
        country(), ">=", 500, type="operational_limit", carrier_attribute="gas"
    ),
    "fuel in store": lambda: with_gas_store(country()),
    "sums": lambda: with_energy_sums(country()),
}


@pytest.mark.parametrize("name", YEARS)
@pytest.mark.slow(after=3)
def test_pieces_cost_what_plain_pypsa_does(name, in_pieces):
    n = YEARS[name]()
    due, summary = plain_objective(n), in_pieces(n)
    assert [summary.lower_bound, summary.upper_bound] == pytest.approx([due, due])


@pytest.mark.parametrize("name", YEARS)
@pytest.mark.slow(after=2)
def test_the_bounds_hold_however_coarse_the_program_is(name, in_pieces, monkeypatch):
    monkeypatch.setattr(tuning, "COARSE_SIZES", (20, 20, 20))
    n = YEARS[name]()
    n.loads["forecast_error"] = 0.05
    add_job(n, "gas", 2)
    exact, summary = solve(n.copy(), load_budget=1, gap=1e-4), in_pieces(n, load_budget=1)
    assert summary.lower_bound <= exact.upper_bound * (1 + 1e-7)
    assert exact.lower_bound * (1 - 1e-7) <= summary.upper_bound < np.inf


def test_unserved_energy_goes_to_the_piece_in_which_it_saves_most(in_pieces):
    n = country()
    n.loads["shedding_cost"] = 30
    due = solve(n.copy(), max_unserved_energy=25).upper_bound
    assert in_pieces(n, max_unserved_energy=25).upper_bound == pytest.approx(due)
    assert n.loads_t.shedding.town[8:].sum() == pytest.approx(25)


@pytest.mark.parametrize("is_divided", [False, True])
def test_the_water_value_and_the_co2_price_are_those_on_paper(is_divided, in_pieces):
    n = with_limit(with_reservoir(country(hours=[42] * 12), max_hours=2000), constant=42 * 620)
    (in_pieces if is_divided else solve)(n)
    # Gas stands in for coal at 30 more and 0.6 t less. Water then saves gas and its 0.4 t.
    values = n.jumuc.water_values()
    assert list(values.index) == list(n.snapshots[::4]) and list(values) == ["lake", "CO2"]
    assert np.allclose(values, [50 + 0.4 * 50, 50])
    assert n.global_constraints.mu["CO2"] == pytest.approx(-50)
    (line,) = n.jumuc.plot.levels().get_lines()
    assert np.allclose(line.get_ydata(), n.storage_units_t.state_of_charge.lake)


def dry_then_wet():
    """The second day has the higher load, and the water."""
    n = one_bus([80] * 24 + [90] * 24)
    n.add("Generator", ["atom", "oil"], bus="a", p_nom=[100, 200], marginal_cost=[10, 200])
    n.add(
        "StorageUnit",
        "lake",
        bus="a",
        p_nom=100,
        max_hours=50,
        p_min_pu=0,
        inflow=[0] * 24 + [95] * 24,
    )
    add_job(n, "atom", 24, start_every=24)
    return n


def behind_a_link():
    """The first day has the lower load, but more of it beside the unit."""
    n = blank(2, "ab")
    n.add(
        "Load",
        ["near", "far"],
        bus=["a", "b"],
        p_set=pd.DataFrame({"near": [70, 20], "far": [10, 80]}, n.snapshots),
    )
    n.add(
        "Generator",
        ["atom", "oil", "coal"],
        bus=list("aab"),
        p_nom=200,
        marginal_cost=[10, 200, 20],
    )
    n.add("Link", "cable", bus0="b", bus1="a", p_nom=20, p_min_pu=-1)
    add_job(n, "atom", 1)
    return n


def under_a_cap():
    """Coal is there in the first hour only, and would break the cap."""
    n = one_bus([50, 50])
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.add("Generator", "atom", bus="a", p_nom=50, marginal_cost=10)
    n.add("Generator", "coal", bus="a", p_nom=50, marginal_cost=20, carrier="coal", p_max_pu=[1, 0])
    n.add("Generator", "import", bus="a", p_nom=50, marginal_cost=[100, 60])
    add_job(n, "atom", 1)
    return with_limit(n, constant=5)


@pytest.mark.parametrize("make", [dry_then_wet, behind_a_link, under_a_cap])
def test_the_draft_knows_reservoirs_links_and_co2(make):
    n = make()
    draft = n.jumuc.draft()
    assert draft.summary.coarse_cost == pytest.approx(solve(n).upper_bound)
    assert draft.start[0] == n.jumuc.schedule.start[0] == n.snapshots[len(n.snapshots) // 2]


def test_the_cost_of_a_days_outage_counts_water_at_its_value():
    n = one_bus([80] * 48)
    n.add("Generator", ["atom", "gas"], bus="a", p_nom=[50, 25], marginal_cost=[10, 40])
    n.add("StorageUnit", "lake", bus="a", p_nom=100, max_hours=50, state_of_charge_initial=500)
    assert np.allclose(n.jumuc.outage_costs("atom"), 24 * 50 * (40 - 10))


def test_a_job_that_the_coarse_program_gains_nothing_by_stays_as_requested():
    n = with_reservoir(country())
    n.add("Generator", "idle", bus="a", p_nom=5, marginal_cost=900)
    add_job(n, "idle", 2, reported_start=n.snapshots[5])
    assert n.jumuc.draft().shift_hours.tolist() == [0]


def test_a_limit_that_no_dispatch_meets_is_found_infeasible(monkeypatch):
    monkeypatch.setattr(division, "SIZES", division.Sizes.forcing(4))
    assert with_limit(country(), constant=-1).jumuc_optimize() == ("warning", "infeasible")
