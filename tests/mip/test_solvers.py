"""The solvers' figures and endings are read for what they are."""

import itertools
import time
from dataclasses import replace

import highspy
import linopy
import numpy as np
import pytest
from networks import fleet, one_bus, solve
from scipy import sparse

from pypsa_jumuc.mip import solvers
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, IntegerSolve, LinearSolver, SolverFailure
from pypsa_jumuc.mip.program import Columns, Program
from pypsa_jumuc.mip.solvers import solve_program, solver_fault
from pypsa_jumuc.robust.timekeeper import Timekeeper

# With these, a solver stops early and still says "optimal".
HASTY = {
    "highs": {},
    "scip": {"limits/absgap": 150},
    "gurobi": {"MIPGapAbs": 150},
    "cplex": {"mip.tolerances.absmipgap": 150},
    "xpress": {"mipabsstop": 150},
    "copt": {"AbsGap": 150},
    "cbc": {"allowableGap": 150},
}
INTERIOR = {
    "highs": {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 0.1},
    "gurobi": {"Method": 2, "NodeMethod": 2, "Crossover": 0, "BarConvTol": 0.1, "Presolve": 0},
    "cplex": {"lpmethod": 4, "solutiontype": 2, "barrier.convergetol": 0.1},
    "xpress": {"lpflags": 4, "crossover": 0, "bargapstop": 0.1},
    "copt": {"LpMethod": 2, "Crossover": 0},
}


def require(solver):
    if solver not in linopy.available_solvers:
        pytest.skip(f"needs the solver '{solver}'")


def binaries(cost, matrix, lower, upper):
    whole = np.ones(len(cost), dtype=bool)
    columns = Columns(np.array(cost, float), 0.0 * whole, 1.0 * whole, whole, 0 * whole)
    sides = np.array(lower, float), np.array(upper, float)
    return Program(columns, sparse.csr_array(matrix, dtype=float), *sides)


def cover():
    """A covering problem, and its optimum by enumeration."""
    random = np.random.default_rng(5)
    supply, cost = random.uniform(5, 60, (6, 14)), random.uniform(40, 90, 14)
    need, choices = 0.45 * supply.sum(axis=1), np.array(list(itertools.product((0, 1), repeat=14)))
    optimum = (choices @ cost)[(choices @ supply.T >= need).all(axis=1)].min()
    return binaries(cost, supply, need, need + np.inf), optimum


def two_units():
    n = one_bus([40, 90], forecast_error=0.2)
    units = {"p_nom": 60, "marginal_cost": [10, 30], "committable": True, "stand_by_cost": 5}
    n.add("Generator", ["cheap", "dear"], bus="a", **units)
    return n


# In the worst case the loads are 48 and 108 MW.
TWO_UNITS = 480 + 600 + 48 * 30 + 3 * 5


@pytest.mark.parametrize("solver", HASTY)
def test_a_bound_is_the_solvers_own(solver):
    require(solver)
    program, optimum = cover()
    hasty = solve_program(program, Goal(1e-6), Clock().within(20), solver, HASTY[solver])
    assert -np.inf < hasty.bound <= optimum + 1e-6 <= hasty.value + 2e-6
    exact = solve_program(program, Goal(), Clock().within(20), solver, {})
    assert (exact.bound, exact.value) == pytest.approx((optimum, optimum))


def test_cbcs_bound_is_read_from_its_log_and_rounded_down():
    read = solvers._DIALECTS["cbc"].bound
    early = "Result - Optimal solution found (within gap tolerance)\nObjective value: 9.00000000\n"
    assert read(None, f"{early}Lower bound:   7.125\n") == pytest.approx(7.1245)
    complete = early.replace(" (within gap tolerance)", "")
    assert read(None, complete) == pytest.approx(9)
    restart = "Cbc0011I Exiting as integer gap of 1.5 less than 1e-10 or 20%\n"
    assert read(None, restart + complete) == pytest.approx(7.5)
    with pytest.raises(ValueError):
        read(None, early)


@pytest.mark.parametrize("accelerate", [True, False])
def test_without_a_bound_the_optimum_is_not_certified(accelerate, monkeypatch):
    require("scip")
    silent = replace(solvers._DIALECTS["scip"], bound=lambda model, log: model.no_such_figure)
    monkeypatch.setitem(solvers._DIALECTS, "scip", silent)
    n = two_units()
    ending = n.jumuc_optimize(load_budget=1, solver_name="scip", accelerate=accelerate)
    summary = n.jumuc.summary
    assert ending == ("ok", "suboptimal") and "not certified" in summary.reason
    assert (summary.lower_bound, summary.upper_bound) == (-np.inf, pytest.approx(TWO_UNITS, 1e-3))


@pytest.mark.parametrize(
    ("solver", "options"), [*INTERIOR.items(), ("highs", {"solver": "pdlp", "kkt_tolerance": 0.1})]
)
def test_an_interior_point_is_no_bound(solver, options):
    require(solver)
    program, optimum = cover()
    vertex = LinearSolver(program, Clock()).solve().value
    for given, least in ((program.relaxed(), vertex), (program, optimum)):
        found = solve_program(given, Goal(), Clock().within(20), solver, options)
        assert found.bound == pytest.approx(least, rel=1e-7)


def test_a_linear_program_ends_at_a_vertex():
    program, _ = cover()
    rough = LinearSolver(program, Clock(), solver="pdlp", pdlp_optimality_tolerance=0.1).solve()
    assert rough.bound == pytest.approx(LinearSolver(program, Clock()).solve().value, rel=1e-7)


@pytest.mark.parametrize("solver", HASTY)
def test_empty_and_impossible_programs(solver):
    require(solver)

    def ending(*program):
        found = solve_program(replace(binaries(*program), offset=7), Goal(), Clock(), solver, {})
        return found.status, found.bound

    assert ending([], (1, 0), [-1], [0]) == ("optimal", 7)
    assert ending([-1], (0, 1), [], []) == ("optimal", pytest.approx(6))
    assert ending([], (1, 0), [1], [2]) == ("infeasible", np.inf)
    assert ending([1], [[0], [1]], [-2, 0], [-1, 1]) == ("infeasible", np.inf)
    assert ending([1, 1], [[2, 2]], [3], [3]) == ("infeasible", np.inf)


def test_a_linear_program_without_columns_is_judged_by_its_rows():
    solver = LinearSolver(binaries([], (1, 0), [0], [0]), Clock())
    assert solver.solve().status == "optimal"
    solver.set_row_bounds(np.ones(1), np.ones(1))
    assert solver.solve().status == "infeasible"


def test_what_highs_rejects_is_a_failure():
    solver, one = LinearSolver(binaries([1, 1], [[1, 1]], [0], [2]), Clock()), np.ones(1)
    for rejected in (
        lambda: solver.add_rows(sparse.csr_array([[0, 0, 1.0]]), one, one),
        lambda: solver.add_columns(Columns.continuous(one, lower=np.inf)),
        lambda: solver.set_row_bounds(one * np.nan, one),
        lambda: solver.set_column_bounds(np.array([2]), one, one),
        lambda: LinearSolver(cover()[0], Clock(), no_such_option=1),
        lambda: LinearSolver(binaries([np.nan], [[1]], [1], [1]), Clock()).solve(),
    ):
        with pytest.raises(SolverFailure):
            rejected()


def test_a_huge_entry_costs_no_row():
    solver = LinearSolver(binaries([1, 1], (0, 2), [], []), Clock())
    solver.add_rows(sparse.csr_array([[3e15, 0], [0, 2]]), np.array([0, 1.0]), np.full(2, np.inf))
    assert solver.solve().values.tolist() == [0, 0.5]


def test_options_that_hide_solutions_are_refused():
    require("gurobi")
    assert "Use the options gap" in solver_fault("gurobi", {"Cutoff": 0})


def test_a_cancelled_solve_stops_without_a_callback(monkeypatch):
    monkeypatch.setattr(IntegerSolve, "_poll", lambda *_: None)
    running = IntegerSolve(market_split(), Goal(), Clock().within(30), {})
    running.cancel()
    assert running.result().status == "stopped"
    assert running._highs.getOptionValue("time_limit")[1] == 0 and not running._thread.is_alive()


@pytest.mark.parametrize("part", ["row", "variable", "objective"])
def test_scaling_in_linopy_changes_nothing(part):
    def scale(n, snapshots):
        m = n.model
        bought = m.add_variables(0, 8, name="bought", scaling=0.01 if part == "variable" else 1)
        m.add_constraints(bought >= 2, name="contract", scaling=7 if part == "row" else 1)
        m.objective += 3 * bought
        if part == "row":
            for name in ("Bus-nodal_balance", "Generator-com-p-upper"):
                m.constraints[name].scaling = 20
        elif part == "variable":
            m.variables["Generator-p"].scaling = 0.05
        else:
            m.objective.scaling = 1e-3

    summary = solve(two_units(), load_budget=1, extra_functionality=scale)
    assert summary.upper_bound == pytest.approx(TWO_UNITS + 6)


def market_split():
    """A few equations over binaries, for which no solver finds a solution quickly."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float)
    half = weights.sum(axis=1) // 2
    return binaries(np.ones(50), weights, half, half)


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_a_time_limit_without_an_incumbent_is_no_error(solver):
    require(solver)
    found = solve_program(market_split(), Goal(), Clock().within(1), solver, {})
    assert (found.status, found.values) == ("stopped", None)


def test_infeasible_at_the_time_limit_proves_nothing(monkeypatch):
    def as_cplex_does(self, name, **options):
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


def test_a_search_that_fails_after_presolve_is_repeated_without(monkeypatch):
    run = IntegerSolve._run

    def run_only_without_presolve(self):
        if self._highs.getOptionValue("presolve")[1] == "off":
            run(self)

    monkeypatch.setattr(IntegerSolve, "_run", run_only_without_presolve)
    program = binaries([3, 2], [[1, 1]], [1], [np.inf])
    found = IntegerSolve(program, Goal(), Clock(), {}).result()
    assert (found.status, found.value, found.bound) == ("optimal", 2, 2)


@pytest.mark.parametrize("share", [0.5, 0.99, 1.01])
def test_a_cutoff_gives_a_true_bound_and_does_not_linger(share):
    program = cover()[0]
    optimum = LinearSolver(program, Clock()).solve().value
    solver = LinearSolver(program, Clock(), presolve="off")
    found = solver.solve_below(share * optimum)
    assert min(share, 1) * optimum - 1e-6 <= found.bound <= optimum + 1e-6
    assert (found.values is None) <= (share < 1)
    assert solver.solve().value == pytest.approx(optimum)


def test_an_interior_point_method_steps_in_where_the_simplex_method_founders(monkeypatch):
    run = LinearSolver._run

    def foundering(self, clock):
        is_simplex = self._highs.getOptionValue("solver")[1] != "ipx"
        return highspy.HighsModelStatus.kSolveError if is_simplex else run(self, clock)

    monkeypatch.setattr(LinearSolver, "_run", foundering)
    columns = Columns.continuous(np.array([1.0, 2.0]), 0.0, 3.0)
    program = Program(columns, sparse.csr_array([[1.0, 1.0]]), np.array([4.0]), np.array([np.inf]))
    assert LinearSolver(program, Clock()).solve().values == pytest.approx([3, 1])
