"""The solvers' figures and endings are read for what they are."""

import time

import linopy
import numpy as np
import pytest
from networks import fleet, solve
from scipy import sparse

from pypsa_jumuc.robust.program import Columns, Program
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.robust.solving.highs import Goal
from pypsa_jumuc.robust.solving.solvers import solve_program
from pypsa_jumuc.robust.solving.timekeeper import Timekeeper


def market_split():
    """A few equations over binaries, for which no solver finds a solution quickly."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float)
    half, whole = weights.sum(axis=1) // 2, np.ones(50, dtype=bool)
    columns = Columns(np.ones(50), np.zeros(50), np.ones(50), whole, 0 * whole)
    return Program(columns, sparse.csr_array(weights), half, half)


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_a_time_limit_without_an_incumbent_is_no_error(solver):
    if solver not in linopy.available_solvers:
        pytest.skip(f"needs the optional extra '{solver}'")
    found = solve_program(market_split(), Goal(), Clock().within(1), solver, {})
    assert (found.status, found.values) == ("stopped", None)


def test_infeasible_at_the_time_limit_proves_nothing(monkeypatch):
    def as_cplex_does(self, name, progress, **options):
        time.sleep(options["timelimit"])
        return "warning", "infeasible"

    monkeypatch.setattr(linopy.Model, "solve", as_cplex_does)
    found = solve_program(market_split(), Goal(), Clock().within(1), "cplex", {})
    assert (found.status, found.bound) == ("stopped", -np.inf)


@pytest.mark.parametrize("option", ["user_objective_scale", "user_bound_scale"])
def test_scaling_options_leave_the_bounds_true(option, caplog):
    known = solve(fleet(8), load_budget=1).upper_bound
    scaled = solve(fleet(8), load_budget=1, gap=1e-4, solver_options={option: 2})
    assert scaled.lower_bound - 1e-3 <= known <= scaled.upper_bound * (1 + 1e-6)
    assert "self-check" not in caplog.text


def test_time_that_the_proof_leaves_goes_back_to_the_master(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    keeper = Timekeeper(Clock(100.0, 0.0), needs_proof=True)
    now[0] = 86
    with pytest.raises(OutOfTime):
        keeper.for_master()
    assert keeper.hand_back()
    assert keeper.for_master().remaining == 14
    now[0] = 99.5
    assert not keeper.hand_back()
