"""A planted fault in a fast path is caught by the run itself, which then gives the right answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import fleet, hidden_pocket, one_bus, solve
from scipy import sparse

from pypsa_jumuc.mip.program import Rows
from pypsa_jumuc.model import build
from pypsa_jumuc.robust.master.steps.search import BranchAndBound
from pypsa_jumuc.robust.master.textbook import TextbookMaster
from pypsa_jumuc.robust.subproblem.proof import Proof

OPTIMUM = 50 * 10 + 80 * 10 + 2 * 7


def plant():
    n = one_bus([50, 80])
    n.add(
        "Generator", "coal", bus="a", p_nom=100, marginal_cost=10, committable=True, stand_by_cost=7
    )
    n.add("Generator", "gas", bus="a", p_nom=100, marginal_cost=50)
    return n


def after(monkeypatch, owner, name, change):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: change(original(*given), *given))


def assert_recovers(n, caplog, finding, optimum=OPTIMUM):
    summary = solve(n)
    assert [summary.lower_bound, summary.upper_bound] == pytest.approx([optimum] * 2)
    assert finding in caplog.text
    assert "goes on without the fast paths" in caplog.text
    assert n.meta["jumuc"]["paths"]["textbook master"] >= 1
    assert (n.jumuc.iterations.lower_bound <= optimum + 1e-6).all()


def inflate(proposal, step, space, request):
    space.record.raise_lower(2 * OPTIMUM)
    return proposal


def test_crossed_bounds_are_not_clamped(monkeypatch, caplog):
    after(monkeypatch, BranchAndBound, "advance", inflate)
    assert_recovers(plant(), caplog, "the lower bound 2,628.00 lies above the cost 1,314.00")


def test_bounds_that_cross_on_the_plain_path_too_prove_nothing(monkeypatch):
    after(monkeypatch, BranchAndBound, "advance", inflate)
    after(
        monkeypatch,
        TextbookMaster,
        "solve",
        lambda found, master, _: master._record.raise_lower(2 * OPTIMUM) or found,
    )
    n = plant()
    assert n.jumuc_optimize() == ("ok", "suboptimal")
    assert n.jumuc.summary.lower_bound == -np.inf
    assert n.objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (lambda x: 0.8 * x, "is not whole"),
        (lambda x: 2 * x, "outside its variables' bounds"),
        (lambda x: np.r_[0.0, x[1:]], "breaks a constraint of the model"),
    ],
)
def test_a_schedule_is_checked_against_the_model(monkeypatch, caplog, spoil, finding):
    after(
        monkeypatch, BranchAndBound, "advance", lambda found, *_: replace(found, x=spoil(found.x))
    )
    assert_recovers(plant(), caplog, finding)


def test_a_tightening_row_is_checked_against_a_dispatch(monkeypatch, caplog):
    def cap_the_coal(tightening, m, study):
        output = m.labels("Generator-p", ["coal"])
        tightening.rows.append(
            m.add_rows("wrong", [study.snapshots, pd.Index(["coal"])], [(1, output)], "<=", 60)
        )
        return tightening

    after(monkeypatch, build.commitment, "tighten", cap_the_coal)
    assert_recovers(plant(), caplog, "a tightening row cuts off a feasible dispatch")


def test_a_cut_is_checked_against_the_schedules_found(monkeypatch, caplog):
    def cut_off_the_schedule(proposal, step, space, request):
        keys = space.restricted.column_keys()
        on = np.r_[proposal.x, np.zeros(len(keys) - len(proposal.x))]
        space.cuts.add(Rows(sparse.csr_array(-on[None]), np.array([1 - on.sum()])), keys)
        return proposal

    after(monkeypatch, BranchAndBound, "advance", cut_off_the_schedule)
    n = hidden_pocket()
    n.generators["committable"] = True
    assert solve(n, load_budget=1).upper_bound == pytest.approx(11520)
    assert "a rounding cut cuts off a feasible schedule" in caplog.text


def test_a_claim_below_a_scenario_is_dropped(monkeypatch, caplog):
    after(monkeypatch, Proof, "claim", lambda claim, _: 0.5 * claim if claim < np.inf else claim)
    n = plant()
    n.loads["forecast_error"] = 0.1
    assert n.jumuc_optimize(load_budget=1) == ("ok", "suboptimal")
    assert n.objective == np.inf
    assert "above the bound" in caplog.text


def test_a_sound_run_raises_no_alarm(tune, caplog):
    tune(few_integers=0, window_snapshots=(4, 9))
    n = fleet()
    solve(n, load_budget=1, gap=5e-4)
    assert n.meta["jumuc"]["paths"]["cuts"]
    assert "self-check" not in caplog.text
