"""Jobs on branches under N-1: the draft, the pieces and the reasons, against all calendars."""

import itertools

import numpy as np
import pandas as pd
import pytest
from networks import blank, solve, write_jobs

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition import division
from pypsa_jumuc.decomposition.benders_rounds import BendersRounds
from pypsa_jumuc.scheduling.grid_costs import GridCosts

N_1 = {"contingencies": "all"}


def corridor(load, asked, circuits=4, local=200):
    """Power at 10 reaches a town over equal circuits of 50 MW. Its own costs 100."""
    n, names = blank(len(load), "ab"), [f"L{i}" for i in range(circuits)]
    n.add("Line", names, bus0="a", bus1="b", x=10, s_nom=50, carrier="AC")
    n.add("Load", "town", bus="b", p_set=pd.Series(load, n.snapshots, dtype=float))
    n.add("Generator", ["far", "near"], bus=["a", "b"], p_nom=[500, local], marginal_cost=[10, 100])
    jobs = {"name": names[: len(asked)], "start": n.snapshots[asked], "duration": 1}
    write_jobs(n, pd.DataFrame(jobs).assign(component="Line", shift_cost=1.0))
    return n


def cost_of(starts, load, asked):
    """On paper: with k circuits in, N-1 lets 50 (k - 1) MW through."""
    imported = np.minimum(load, 50 * (3 - np.bincount(starts, minlength=len(load))))
    return (10 * imported + 100 * (load - imported)).sum() + np.abs(
        np.subtract(starts, asked)
    ).sum()


def best_of_all(load, asked):
    calendars = itertools.product(range(len(load)), repeat=len(asked))
    allowed = (starts for starts in calendars if np.bincount(starts).max() < 3)
    return min(cost_of(starts, np.array(load), asked) for starts in allowed)


@pytest.fixture
def pieces_of_two(monkeypatch):
    monkeypatch.setattr(division, "SIZES", division.Sizes.forcing(2))
    monkeypatch.setattr(tuning, "FEW_STARTS", 0)
    monkeypatch.setattr(tuning, "SNAPSHOTS_PER_DAY", 24)


def test_the_draft_moves_branch_jobs_and_parts_those_that_clash(caplog):
    load, asked = [150, 90, 90, 150], [1, 1]  # One outage is free at 90 MW, and two are not.
    draft = corridor(load, asked).jumuc.draft(**N_1)
    assert sorted(draft.start.dt.hour) == [1, 2]
    assert draft.summary.coarse_cost == pytest.approx(best_of_all(load, asked))
    assert "grid" not in caplog.text


def test_a_draft_without_time_for_the_grid_says_so(monkeypatch, caplog):
    monkeypatch.setattr(tuning, "PRICING_TIME_SHARE", 0)
    assert corridor([150, 40], [0]).jumuc.draft(**N_1).shift_hours.tolist() == [0]
    assert "grid and contingencies" in caplog.text


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow(after=1)
def test_pieces_find_the_best_of_all_calendars(seed, pieces_of_two):
    random = np.random.default_rng(seed)
    load, asked = random.integers(30, 170, 6), random.integers(0, 6, 3)
    n, best = corridor(load, asked), best_of_all(load, asked)
    assert n.jumuc_optimize(**N_1, gap=1e-6, max_iterations=2)[0] == "ok"
    summary = n.jumuc.summary
    assert n.meta["jumuc"]["paths"]["pieces"] == 3 and n.jumuc.validate().empty
    assert summary.lower_bound <= best + 1e-6 and summary.upper_bound == pytest.approx(best)
    assert summary.calendar_lower_bound == pytest.approx(best, rel=0.02)


def test_a_job_that_makes_a_piece_shed_load_is_found_and_moved(pieces_of_two):
    load = [140, 60, 60, 60, 60, 60]
    n = corridor(load, [0])
    # The estimate takes the town's unit for one that can start at once, and at the far one's price.
    off = {"committable": True, "min_down_time": 3, "up_time_before": 0, "down_time_before": 1}
    for attribute, value in (off | {"marginal_cost": 10.0}).items():
        n.generators.loc["near", attribute] = value
    assert n.jumuc.draft(**N_1).shift_hours.tolist() == [0]
    n.jumuc_optimize(**N_1, gap=1e-6, max_iterations=1)
    assert n.meta["jumuc"]["paths"]["jobs at fault"] == 1
    assert n.jumuc.costs.shedding == 0 and n.objective == pytest.approx(10 * sum(load), abs=2.01)


def test_a_move_that_only_the_estimate_likes_goes_back(pieces_of_two):
    n = corridor([140, 60, 60, 60], [0])
    n.add("StorageUnit", "full", bus="b", p_nom=50, max_hours=1, state_of_charge_initial=50)
    assert n.jumuc.draft(**N_1).shift_hours.tolist() == [1]
    n.jumuc_optimize(**N_1, gap=0.01)
    assert n.jumuc.schedule.shift_hours.tolist() == [0] and n.objective == pytest.approx(2700)


def test_one_model_goes_on_where_pieces_stall(monkeypatch):
    n = corridor([140, 20, 140, 20, 140, 20], [0, 2], local=100)
    for attribute, value in {"committable": True, "p_min_pu": 0.3, "start_up_cost": 900.0}.items():
        n.generators.loc["near", attribute] = value
    n.loads_t.p_set += 30
    exact = solve(n.copy(), **N_1).upper_bound
    monkeypatch.setattr(division, "SIZES", division.Sizes.forcing(2, then_whole=True))
    monkeypatch.setattr(GridCosts, "matter", lambda study: False)
    assert n.jumuc_optimize(**N_1, gap=1e-6) == ("ok", "optimal")
    steps = n.jumuc.iterations
    assert n.meta["jumuc"]["paths"]["one model after pieces"] and n.objective == pytest.approx(
        exact
    )
    assert steps.step.iloc[0] == "plan" and steps.upper_bound.is_monotonic_decreasing
    assert steps.lower_bound.is_monotonic_increasing and n.jumuc.validate().empty


@pytest.mark.parametrize(("longest", "verdict"), [(400, "saves"), (2, "estimated")])
def test_the_reason_names_the_contingency(longest, verdict, monkeypatch):
    monkeypatch.setattr("pypsa_jumuc.api.explain.LONGEST_WHOLE", longest)
    n = corridor([90, 30, 90], [0], circuits=3)
    solve(n, **N_1)
    job = n.jumuc.explain().iloc[0]
    assert job.verdict == verdict and job.saving == pytest.approx(40 * 90 - 1, abs=0.1)
    assert "to its emergency rating of 50 MW if Line L" in job.reason and "00:00" in job.reason


def test_a_bound_for_the_calendar_above_the_plans_cost_is_reported(pieces_of_two, monkeypatch):
    n = corridor([140, 60, 60, 60, 60, 60], [0])
    monkeypatch.setattr(BendersRounds, "cost", lambda self, calendar: 1e9 + calendar.cost)
    assert n.jumuc_optimize(**N_1, max_iterations=1) == ("ok", "suboptimal")
    assert "lies above the cost" in n.jumuc.summary.reason
    assert n.jumuc.summary.calendar_lower_bound == -np.inf
