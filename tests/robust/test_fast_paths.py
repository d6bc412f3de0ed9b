"""Each shortcut gives the optimum of the plain model."""

import itertools

import numpy as np
import pandas as pd
import pytest
from networks import add_job, blank, solve, triangle
from scipy import sparse

from pypsa_jumuc.inputs.study import read_study
from pypsa_jumuc.model.build import build_model
from pypsa_jumuc.robust.master.relaxation import Relaxation
from pypsa_jumuc.robust.master.steps.ranges import solve_by_ranges
from pypsa_jumuc.robust.program import Columns, Program, Rows
from pypsa_jumuc.robust.reformulations import stretches
from pypsa_jumuc.robust.reformulations.cuts import Separator
from pypsa_jumuc.robust.reformulations.folding import fold
from pypsa_jumuc.robust.reformulations.pricing import StartPricing
from pypsa_jumuc.robust.reformulations.reduction import Reduction
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, LinearSolver, solve_with_highs


def fleet(hours=14):
    """Twin units with slow ramps, an outage, and a line that binds only in bad scenarios."""
    n = blank(hours, "ab")
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=62)
    shape = pd.Series(0.75 - 0.25 * np.cos(np.arange(hours) / 2), n.snapshots)
    n.add("Load", "city", bus="a", p_set=170 * shape, forecast_error=0.1)
    n.add("Load", "port", bus="b", p_set=60 * shape, forecast_error=0.2)
    n.add(
        "Generator", ["base", "twin 1", "twin 2", "peaker"], bus=list("aaab"), committable=True,
        p_nom=[120, 70, 70, 40], p_min_pu=0.3, marginal_cost=[10, 25, 25, 60],
        stand_by_cost=[200, 300, 300, 150], start_up_cost=[900, 400, 400, 50],
        min_up_time=[4, 3, 3, 1], min_down_time=[3, 2, 2, 0], up_time_before=9,
        ramp_limit_up=0.35, ramp_limit_down=0.35, ramp_limit_start_up=0.4, ramp_limit_shut_down=0.5,
    )  # fmt: skip
    add_job(n, "base", 2, reported_start=n.snapshots[6], shift_cost=20)
    return n


def whole_master(problem):
    master = Relaxation(problem, problem.uncertainty.highest, complete=True)
    master.hold_the_whole_grid()
    return master.program()


def optimum(program):
    return solve_with_highs(program, Goal(), Clock().within(60))


@pytest.fixture(scope="module")
def built():
    n = fleet()
    return build_model(read_study(n, {"load_budget": 1}))


@pytest.fixture(scope="module")
def plain_optimum():
    n = fleet()
    plain = build_model(read_study(n, {"load_budget": 1, "accelerate": False}))
    return optimum(whole_master(plain.problem)).value


def test_tight_rows_and_elimination_keep_the_optimum(built, plain_optimum, tune):
    assert len(built.reduced.y) < len(built.problem.y)
    tune(most_flows=0)
    too_dense = Reduction(built.problem, built.layout.outputs, built.layout.flows).problem
    assert len(too_dense.y) == len(built.problem.y)
    for problem in (built.problem, built.reduced, too_dense):
        assert optimum(whole_master(problem)).value == pytest.approx(plain_optimum)


def test_twins_are_merged_and_split_again(built, plain_optimum):
    program = whole_master(built.reduced)
    folded = fold(program)
    assert program.columns.integer.sum() - folded.program.columns.integer.sum() >= 14
    merged = optimum(folded.program)
    split = optimum(folded.splitting(program, merged.values))
    assert merged.value - 1e-6 <= plain_optimum <= split.value + 1e-6
    assert program.is_met_by(split.values)


def test_a_row_on_one_twin_stops_the_merging():
    def single_out(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="twin 1").sum() <= 300)

    n = fleet(8)
    program = whole_master(build_model(read_study(n, {"extra_functionality": single_out})).reduced)
    assert fold(program).program is program


def test_branching_on_the_outage_finds_the_optimum(built, plain_optimum):
    problem = built.reduced
    found = solve_by_ranges(whole_master(problem), problem.outage_starts[0], Goal(), Clock(), {})
    assert [found.bound, found.value] == pytest.approx([plain_optimum] * 2)


@pytest.mark.parametrize("seed", range(15))
def test_cuts_remove_no_integer_point(seed):
    """Four units, a balance with shedding and a line: minimise each cut over every commitment."""
    rng = np.random.default_rng(seed)
    size, least, one = rng.uniform(20, 100, 4), rng.uniform(0, 15, 4), np.eye(4)
    demand, zero = rng.uniform(0.2, 0.8) * size.sum(), np.zeros((4, 1))
    matrix = np.block(
        [
            [-np.diag(size), one, zero],
            [-np.diag(least), one, zero],
            [np.zeros((1, 4)), np.ones((1, 5))],
            [np.zeros((1, 4)), rng.uniform(-1, 1, (1, 4)), np.zeros((1, 1))],
        ]
    )
    whole = np.arange(9) < 4
    cost = np.r_[rng.uniform(100, 900, 4), rng.uniform(1, 30, 4), 3000]
    program = Program(
        Columns(cost, np.zeros(9), np.where(whole, 1, np.inf), whole, np.zeros(9, dtype=int)),
        sparse.csr_array(matrix),
        np.r_[[-np.inf] * 4, [0] * 4, demand, -25],
        np.r_[[0] * 4, [np.inf] * 4, demand, 25],
    )
    separator, relaxed = Separator(program, whole), LinearSolver(program, Clock()).solve().values
    first = separator.violated(relaxed)
    assert (first.slack(relaxed) < 0).all()
    assert len(first.rhs) or program.is_met_by(relaxed)
    again = LinearSolver(first.added_to(program), Clock()).solve().values
    cuts = Rows.join(first, separator.violated(again, first))
    for states in itertools.product((0.0, 1.0), repeat=4):
        fixed = program.with_bounds(whole, *[np.r_[states, np.zeros(5)]] * 2)
        for row, rhs in zip(cuts.matrix.toarray(), cuts.rhs, strict=True):
            columns = Columns(row, *list(vars(fixed.columns).values())[1:])
            lowest = LinearSolver(Program(columns, fixed.matrix, fixed.lower, fixed.upper), Clock())
            assert lowest.solve().value >= rhs - 1e-7


@pytest.mark.parametrize("gap", [0.0, 0.05])
def test_pricing_starts_bounds_the_relaxation(built, gap):
    program, jobs = whole_master(built.reduced), built.reduced.outage_starts
    relaxed = LinearSolver(program, Clock()).solve().value
    solver = StartPricing(program, jobs, np.zeros(len(program.columns)), gap, Clock())
    priced = solver.solve()
    assert 0.95 * relaxed <= priced.bound <= relaxed + 1e-6 <= priced.value + 2e-6
    assert sorted(solver.with_whole_outages().values[jobs[0]])[-2:] == pytest.approx([0, 1])


@pytest.mark.parametrize("noise", [0, 0.3])
def test_stretches_bound_the_optimum_at_any_prices(built, plain_optimum, noise):
    problem, program = built.reduced, whole_master(built.reduced)
    relaxed = LinearSolver(program, Clock()).solve()
    duals = relaxed.duals * np.random.default_rng(0).uniform(1 - noise, 1, len(relaxed.duals))
    parts = stretches.split(program, duals, problem.outage_starts, 5)
    whole = np.arange(len(program.columns)) < len(problem.x)
    bound, cuts = stretches.bound_with_cuts(parts, whole, 0, Clock())
    assert len(parts) == 3
    assert bound <= plain_optimum + 1e-6
    assert noise or bound > relaxed.value
    assert optimum(cuts.added_to(program)).value == pytest.approx(plain_optimum)


@pytest.fixture(scope="module")
def plain_plan():
    return solve(fleet(), accelerate=False, method="ccg", load_budget=1, gap=5e-4)


@pytest.mark.parametrize("long", [10**6, 0], ids=["windows", "stretches"])
def test_all_shortcuts_together_match_the_plain_method_and_repeat(tune, plain_plan, long):
    # Small thresholds send this small system down the path of a full week, or of a month.
    tune(few_integers=0, window_hours=(4, 6, 9), many_integers=long, stretch_integers=0)
    options, n = {"load_budget": 1, "gap": 5e-4}, fleet()
    fast = solve(n, **options)
    lower = max(plain_plan.lower_bound, fast.lower_bound)
    assert lower <= min(plain_plan.upper_bound, fast.upper_bound) + 1e-6
    status = n.generators_t.status.copy()
    pd.testing.assert_series_equal(solve(n, **options).drop("runtime"), fast.drop("runtime"))
    pd.testing.assert_frame_equal(n.generators_t.status, status)


def test_a_limit_on_flows_over_several_hours_survives_elimination():
    def transit(n, snapshots):
        n.model.add_constraints(n.model["Line-s"].sel(name="ab").sum() <= 70)

    options = {"load_budget": 1, "renewable_budget": 0, "extra_functionality": transit}
    plain, n = solve(triangle(), accelerate=False, **options), triangle()
    assert solve(n, **options).upper_bound == pytest.approx(plain.upper_bound, rel=2e-6)
    assert n.jumuc.worst_case().lines_t.p0.ab.sum() == pytest.approx(70)
