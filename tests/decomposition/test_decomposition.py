"""Small horizons cut into short pieces, against the undivided problem."""

import numpy as np
import pandas as pd
import pytest
from networks import add_job, one_bus, solve, triangle, two_jobs, write_jobs

from pypsa_jumuc import InputError, tuning
from pypsa_jumuc.decomposition import division
from pypsa_jumuc.decomposition.boundaries import Boundary, UnitBoundary
from pypsa_jumuc.decomposition.pieces import between_boundaries
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.study import memory


@pytest.fixture
def in_pieces(monkeypatch):
    def plan(n, snapshots_each, **options):
        with monkeypatch.context() as patch:
            patch.setattr(division, "SIZES", division.Sizes.forcing(snapshots_each))
            status, _ = n.jumuc_optimize(**{"gap": 1e-5, "time_limit": 300, **options})
        assert status == "ok"
        paths = n.meta["jumuc"]["paths"]
        assert paths["pieces"] > 1 and not paths.get("self-check alarm")
        breaches = n.jumuc.validate()
        assert breaches.empty, breaches.to_string()
        return n.jumuc.summary

    return plan


def stiff(seed, hours=6):
    """Ramps, minimum times, start costs, leaking storage and two jobs all cross the boundaries."""
    random = np.random.default_rng(seed)
    n = triangle(rating=60, hours=hours)
    n.loads_t.p_set *= random.uniform(0.4, 1.2, (hours, 1))
    units = ["coal", "gas"]
    n.generators.loc[units, ["min_up_time", "min_down_time"]] = random.integers(1, 5, (2, 2))
    n.generators.loc["coal", "up_time_before"] = 3
    n.generators.loc[[*units, "oil"], ["ramp_limit_up", "ramp_limit_down"]] = 0.5
    n.generators.loc[units, ["ramp_limit_start_up", "ramp_limit_shut_down"]] = 0.6
    leak = {"standing_loss": 0.05, "cyclic_state_of_charge": bool(seed % 2)}
    n.add(
        "StorageUnit", "battery", bus="b", p_nom=8, max_hours=2, state_of_charge_initial=5, **leak
    )
    n.add("Store", "tank", bus="a", e_nom=6, e_cyclic=not seed % 2, e_initial=3)
    add_job(n, "coal", 2, reported_start=n.snapshots[3], shift_cost=30, cost=50)
    add_job(n, "gas", 3, pu=0.5 if seed % 3 else 1.0)
    return n


@pytest.mark.parametrize(("seed", "length"), [(0, 2), (1, 3)])
@pytest.mark.slow(after=1)
def test_the_bounds_hold_the_undivided_optimum(seed, length, in_pieces):
    n, options = stiff(seed), {"load_budget": 1, "renewable_budget": 1, "crews": 1}
    whole = n.copy()
    whole.jumuc_optimize(gap=0.01, time_limit=60, **options)
    divided, exact = (
        in_pieces(n, length, gap=0.01, max_iterations=1, **options),
        whole.jumuc.summary,
    )
    # Pieces shorter than the minimum times leave a wide gap, so only its truth is checked.
    assert 0 < divided.lower_bound <= exact.upper_bound * (1 + 1e-6)
    assert exact.lower_bound * (1 - 1e-6) <= divided.upper_bound < np.inf
    # The boundaries hold in every scenario, so the undivided model finds none above the bound.
    assert n.jumuc.assess(time_limit=30).worst_case_cost <= divided.upper_bound * (1 + 1e-6)
    assert n.jumuc.costs.drop("total").sum() == pytest.approx(divided.worst_case_cost)


def with_every_job_rule():
    n = triangle(rating=70, hours=8)
    n.generators["committable"], n.generators["p_min_pu"] = False, 0.0
    jobs = [
        {"name": "coal", "duration": 2, "start": n.snapshots[1], "shift_cost": 40},
        {"name": "coal", "duration": 1, "unavailable": 30, "skip_cost": 200},
        {"name": "gas", "duration": 1, "events": 2, "spacing": 2},
        {"name": "ab", "duration": 3, "after": "coal#1", "component": "Line"},
    ]
    write_jobs(n, pd.DataFrame(jobs).fillna({"component": "Generator"}))
    return n


def test_the_gap_closes_where_nothing_but_the_jobs_ties_the_hours(in_pieces):
    n, options = with_every_job_rule(), {"crews": 2, "reserve_factor": 1.1}
    exact = solve(n.copy(), **options).upper_bound
    summary = in_pieces(n, 4, **options)
    assert summary.condition == "optimal" and summary.upper_bound == pytest.approx(exact, rel=2e-5)


def test_the_bound_is_true_if_the_calendar_sees_only_some_starts(in_pieces, monkeypatch):
    n = two_jobs(np.resize([50, 110, 70, 100, 40], 12))
    exact = solve(n.copy(), crews=1).upper_bound
    monkeypatch.setattr(tuning, "MOST_STARTS", 0)
    monkeypatch.setattr(tuning, "STARTS_PER_JOB", 3)
    assert (
        0.85 * exact < in_pieces(n, 6, crews=1, max_iterations=1).lower_bound <= exact * (1 + 1e-9)
    )


def test_without_a_choice_of_calendar_the_bound_counts_whole_units(in_pieces):
    n = one_bus([30] * 4)
    n.add("Generator", "G", bus="a", p_nom=100, marginal_cost=1, stand_by_cost=70, committable=True)
    summary = in_pieces(n, 2)
    assert summary.condition == "optimal" and summary.lower_bound == pytest.approx(4 * 100)


def test_max_lolp_holds_across_the_pieces(in_pieces):
    n = two_jobs([50, 50, 230, 230, 230, 230])
    n.generators["forced_outage_rate"] = [0.1, 0.1, 0.0]
    n.generators.loc["backup", "marginal_cost"] = 20
    n.loads_t.p_set.loc[n.snapshots[:2], "town"] = 20
    limit = pd.Series([1, 1, 0.05, 0.05, 0.05, 0.05], n.snapshots)
    summary = in_pieces(n, 3, max_lolp=limit)
    assert set(n.jumuc.schedule.start) == {n.snapshots[0]} and summary.condition == "optimal"


def test_a_calendar_that_has_no_dispatch_gives_way(in_pieces):
    n = two_jobs([20, 20, 100, 100, 100, 100])
    n.generators_t.p_set["A"] = pd.Series([10, 10], n.snapshots[:2])
    exact = solve(n.copy()).upper_bound
    assert in_pieces(n, 2).upper_bound == pytest.approx(exact)


def test_pieces_are_joined_where_a_boundary_cannot_be_met(in_pieces, monkeypatch):
    monkeypatch.setattr(tuning, "BOUNDARY_REACH", 1)  # Too short to see the level that is due.
    n = one_bus([10] * 4)
    n.add("Generator", "gas", bus="a", p_nom=50, marginal_cost=[1, 1, 50, 50])
    n.add("StorageUnit", "slow", bus="a", p_nom=1, max_hours=20, cyclic_state_of_charge=False)
    n.storage_units_t.state_of_charge_set["slow"] = pd.Series([20.0], n.snapshots[-1:])
    n.storage_units["state_of_charge_initial"] = 16.0
    exact = solve(n.copy()).upper_bound
    assert in_pieces(n, 2).upper_bound == pytest.approx(exact)
    assert n.meta["jumuc"]["paths"]["pieces joined"]


def test_a_later_window_goes_on_from_the_one_before(in_pieces):
    n = stiff(0, hours=8)
    n.generators["maintenance_reported_start"] = pd.Series(n.snapshots[[5, 2]], ["coal", "gas"])
    n.jumuc_optimize(n.snapshots[:4], maintenance="reported", gap=0.01, time_limit=60)
    in_pieces(n, 2, snapshots=n.snapshots[4:], gap=0.5)
    assert n.generators_t.maintenance.gas.sum() == 3


def test_jobs_that_cannot_fit_are_named(in_pieces):
    with pytest.raises(InputError, match=r"(?s)A \(2 h\) and B \(2 h\) cannot fit.*\(crews\)"):
        in_pieces(two_jobs([50, 50, 50]), 1, crews=1)


def test_what_cannot_be_shared_out_keeps_it_whole_or_is_refused_by_name(monkeypatch, caplog):
    n = two_jobs()
    n.add("Link", "barge", bus0="a", bus1="a", p_nom=1, delay=2)
    exact = solve(n.copy()).upper_bound
    monkeypatch.setattr(division, "SIZES", division.Sizes.forcing(2))
    assert solve(n).upper_bound == pytest.approx(exact) and "as one model" in caplog.text
    monkeypatch.setattr(memory, "machine_bytes", lambda: 100_000)
    with pytest.raises(InputError, match=r"extra_functionality may tie.*'barge' has a delay"):
        n.jumuc_optimize(extra_functionality=lambda n, snapshots: None)
    for call in (n.jumuc.assess, n.jumuc.simulate):
        with pytest.raises(InputError, match="6 snapshots are too many for one model"):
            call()


def test_set_points_bar_their_snapshots_before_any_piece_is_tried(in_pieces):
    n = two_jobs([20] * 10 + [100] * 2)
    n.generators_t.p_set["A"] = pd.Series(10.0, n.snapshots[:10])
    assert in_pieces(n, 6).upper_bound == pytest.approx(solve(n.copy()).upper_bound)
    assert not n.meta["jumuc"]["paths"].get("calendars without a plan")


def test_a_partial_unit_counts_no_idle_switch_before_a_boundary():
    piece = read_study(stiff(0, hours=4), {"linearized_unit_commitment": True})
    count, free = len(piece.network.generators), np.full((2, 1), np.nan)
    held = 3 * piece.network.generators.committable.to_numpy(int)
    units = UnitBoundary(np.zeros(count, bool), held, free[0], free, free)
    levels = {"StorageUnit": free[0], "Store": free[0]}
    boundary = Boundary({"Generator": units}, levels, {}, np.empty(0))
    built = between_boundaries(piece, np.zeros((2, 4), bool), None, boundary)
    stops = built.layout.in_x(built.model.labels("Generator-shut_down", ["coal"]))[:, 0]
    assert built.problem.x.upper[stops].tolist() == [1, 1, 0, 0]
