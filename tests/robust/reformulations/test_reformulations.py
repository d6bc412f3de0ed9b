"""Each shortcut gives the optimum of the plain model."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from networks import fleet, model_of, solve, triangle
from scipy import sparse

from pypsa_jumuc.mip import lagrangian
from pypsa_jumuc.mip.aggregation import aggregate
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.cuts import Separator
from pypsa_jumuc.mip.diver import Diver
from pypsa_jumuc.mip.highs import Goal, LinearSolver, solve_with_highs
from pypsa_jumuc.mip.program import Columns, Program, Rows
from pypsa_jumuc.mip.start_pricing import StartPricing
from pypsa_jumuc.robust.master.restricted import RestrictedMaster
from pypsa_jumuc.robust.master.start_ranges import only_starting_in
from pypsa_jumuc.robust.master.steps.start_branching import solve_by_ranges
from pypsa_jumuc.robust.reformulations.reduction import Reduction


def whole_master(problem):
    master = RestrictedMaster(problem, problem.uncertainty.highest)
    master.hold_everything()
    master.hold_the_whole_grid()
    return master.program()


def optimum(program):
    return solve_with_highs(program, Goal(), Clock().within(60))


@pytest.fixture(scope="module")
def built():
    n = fleet()
    return model_of(n, {"load_budget": 1})


@pytest.fixture(scope="module")
def plain_optimum():
    n = fleet()
    plain = model_of(n, {"load_budget": 1, "accelerate": False})
    return optimum(whole_master(plain.problem)).value


def test_tight_rows_and_elimination_keep_the_optimum(built, plain_optimum):
    assert len(built.reduced.y) < len(built.problem.y)
    flows = built.layout.flows
    too_few = replace(flows, rows=flows.rows & (flows.rows.cumsum() > 1))
    undetermined = Reduction(built.problem, built.layout.outputs, too_few).problem
    assert len(undetermined.y) == len(built.problem.y)
    for problem in (built.problem, built.reduced, undetermined):
        assert optimum(whole_master(problem)).value == pytest.approx(plain_optimum)


def test_twins_are_merged_and_split_again(built, plain_optimum):
    program = whole_master(built.reduced)
    aggregation = aggregate(program)
    assert program.columns.integer.sum() - aggregation.program.columns.integer.sum() >= 14
    merged = optimum(aggregation.program)
    split = optimum(aggregation.splitting(program, merged.values))
    assert merged.value - 1e-6 <= plain_optimum <= split.value + 1e-6
    assert program.is_met_by(split.values)


def test_a_row_on_one_twin_stops_the_merging():
    def single_out(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="twin 1").sum() <= 300)

    n = fleet(8)
    program = whole_master(model_of(n, {"extra_functionality": single_out}).reduced)
    assert aggregate(program).program is program


@pytest.mark.parametrize("settled", [slice(0), slice(1, None), slice(1, None, 2)])
def test_branching_on_the_outage_finds_the_optimum(built, plain_optimum, settled):
    program, starts = whole_master(built.reduced), built.reduced.outage_starts[0]
    known = np.full(len(starts), -np.inf)
    known[settled] = plain_optimum
    goal = Goal()
    if np.isfinite(known).any():
        goal = Goal(good_bound=plain_optimum, start=optimum(program).values)
    found, raised = solve_by_ranges(program, starts, known, goal, Clock(), {}, 2)
    assert [found.bound, found.value] == pytest.approx([plain_optimum] * 2)
    for start, bound in zip(starts, raised, strict=True):
        assert plain_optimum - 1e-3 <= bound
        assert bound <= optimum(only_starting_in(program, starts, [start])).value + 1e-6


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
    diver = Diver(solver, program.columns, lambda _: Rows(program.matrix[:0], np.empty(0)))
    assert sorted(diver.settle_outages(0).values[jobs[0]])[-2:] == pytest.approx([0, 1])


@pytest.mark.parametrize("noise", [0, 0.3])
def test_lagrangian_blocks_bound_the_optimum_at_any_prices(built, plain_optimum, noise):
    problem, program = built.reduced, whole_master(built.reduced)
    relaxed = LinearSolver(program, Clock()).solve()
    duals = relaxed.duals * np.random.default_rng(0).uniform(1 - noise, 1, len(relaxed.duals))
    parts = lagrangian.split(program, duals, problem.outage_starts, np.array([5, 10]))
    bound = sum(LinearSolver(part, Clock()).solve().value for _, part in parts)
    assert len(parts) == 3
    assert bound <= plain_optimum + 1e-6
    assert noise or bound >= relaxed.value - 1e-4


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("width", [2, 4, 99])
def test_searched_blocks_bound_every_start(built, noise, width):
    program, jobs = whole_master(built.reduced), built.reduced.outage_starts
    for allowed in np.array_split(jobs[0], 3):
        part = only_starting_in(program, jobs[0], allowed)
        relaxed, best = LinearSolver(part, Clock()).solve(), optimum(part)
        duals = relaxed.duals * np.random.default_rng(0).uniform(1 - noise, 1, len(relaxed.duals))
        parts = lagrangian.split(
            part, duals, jobs, lagrangian.quiet_edges(part, relaxed.values, width)
        )
        (found,) = lagrangian.search_each([parts], best.values, [[np.inf] * 99], 0, Clock(), 2)
        bound = found.bound
        assert bound <= best.value + 1e-6
        assert noise or bound >= relaxed.value - 1e-6
        assert len(parts) > 1 or bound == pytest.approx(best.value)


def test_a_limit_on_flows_over_several_hours_survives_elimination():
    def transit(n, snapshots):
        n.model.add_constraints(n.model["Line-s"].sel(name="ab").sum() <= 70)

    options = {"load_budget": 1, "renewable_budget": 0, "extra_functionality": transit}
    plain, n = solve(triangle(), accelerate=False, **options), triangle()
    assert solve(n, **options).upper_bound == pytest.approx(plain.upper_bound, rel=2e-6)
    assert n.jumuc.worst_case().lines_t.p0.ab.sum() == pytest.approx(70)


@pytest.mark.parametrize("most", [2.5, 2.999, 3.2])
def test_cuts_count_from_a_whole_bound(most):
    """Counts of 10 MW and 8 MW units, and dear shedding, serve 47 MW. One bound is not whole."""
    whole, cost = np.arange(5) < 2, np.array([5.0, 9, 0, 0, 100])
    program = Program(
        Columns(cost, np.zeros(5), np.r_[most, 9, [np.inf] * 3], whole, 0 * whole),
        sparse.csr_array(np.array([[-10.0, 0, 1, 0, 0], [0, -8, 0, 1, 0], [0, 0, 1, 1, 1]])),
        np.array([-np.inf, -np.inf, 47]),
        np.array([0, 0, 47.0]),
    )
    cuts = Separator(program, whole).violated(LinearSolver(program, Clock()).solve().values)
    assert len(cuts.rhs)
    for large, small in itertools.product(range(int(most) + 1), range(10)):
        second = min(8 * small, 47 - 10 * large)
        point = np.array([large, small, 10 * large, second, 47 - 10 * large - second])
        assert (cuts.slack(point) >= -1e-9).all()
