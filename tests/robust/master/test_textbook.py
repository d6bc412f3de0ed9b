"""`accelerate=False`: the paper's method on linopy models."""

import linopy
import numpy as np
import pytest
from networks import TOWN_OPTIONS, model_of, solve, town, triangle
from scipy import sparse

import pypsa_jumuc
from pypsa_jumuc.mip import linopy_bridge
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.robust.master.steps import BranchAndBound
from pypsa_jumuc.robust.master.textbook import TextbookMaster
from pypsa_jumuc.robust.subproblem.recourse import DispatchModel, Recourse


def rows_of(matrix, lower, upper):
    """Each one-sided row, whatever its place."""
    matrix = matrix.tocsr().sorted_indices()
    return sorted(
        (tuple(row.indices), tuple((sign * row.data).round(9)), round(sign * side, 7))
        for row, *sides in zip(
            map(matrix.__getitem__, np.arange(len(lower))[:, None]), lower, upper, strict=True
        )
        for sign, side in zip((-1, 1), sides, strict=True)
        if np.isfinite(side) and row.nnz
    )


def test_the_linopy_model_has_the_rows_of_the_matrices():
    built = model_of(town(), TOWN_OPTIONS | {"accelerate": False})
    form, problem = built.in_linopy(), built.problem
    first = np.r_[form.x, form.y]
    for name in [name for name in form.model.constraints if name.endswith("-same")]:
        form.model.remove_constraints(name)
    program, _ = linopy_bridge.program_beginning_with(form.model, first)
    on_both = sparse.hstack([problem.on_x, problem.on_y])
    assert rows_of(program.matrix[:, : len(first)], program.lower, program.upper) == rows_of(
        on_both, problem.lower, problem.upper
    )


def test_both_subproblems_give_the_same_costs_and_slopes():
    n = triangle(rating=45)
    n.generators.loc["coal", "ramp_limit_up"] = 0.1
    problem = model_of(n, {"load_budget": 1.5, "accelerate": False}).reduced
    x, uncertainty = 1.0 * (problem.x.upper > 0), problem.uncertainty
    direct, live = (
        Recourse(problem, x, Clock(), DispatchModel(problem, on)) for on in (False, True)
    )
    for seed in range(6):
        scenario = uncertainty.clipped(np.random.default_rng(seed).random(uncertainty.size))
        one, other = direct.dispatch(scenario), live.dispatch(scenario)
        assert one.feasible and other.cost == pytest.approx(one.cost)
        np.testing.assert_allclose(other.gradient, one.gradient, atol=1e-5)
    assert sorted(live.model.rows) == sorted(direct.model.rows)


def test_the_master_is_pypsas_model_and_the_subproblem_lives_for_the_run(monkeypatch, capfd):
    solved, solve_in_linopy = [], linopy.solvers.Solver.solve

    def noting(solver, *arguments, **keywords):
        solved.append(solver.model)
        return solve_in_linopy(solver, *arguments, **keywords)

    monkeypatch.setattr(linopy.solvers.Solver, "solve", noting)
    n = town()
    plain = solve(n, accelerate=False, **TOWN_OPTIONS)
    master, subproblem = {id(model): model for model in solved}.values()
    names = {"Generator-status", "Generator-p", "Job-start", "dispatch-scenario-1", "alpha"}
    assert names <= set(master.variables) and {"Job-crews", "Reserve"} <= set(master.constraints)
    assert sum(model is subproblem for model in solved) > plain.iterations > 1
    assert plain.upper_bound == pytest.approx(solve(n, **TOWN_OPTIONS).upper_bound)
    assert capfd.readouterr().out == ""


@pytest.mark.slow
def test_the_master_gap_is_at_work(monkeypatch):
    asked, solve_master = [], TextbookMaster.solve
    monkeypatch.setattr(
        TextbookMaster,
        "solve",
        lambda master, target: asked.append(target.gap) or solve_master(master, target),
    )
    n = pypsa_jumuc.examples.rts79(3)
    solve(n, accelerate=False, gap=1e-3, master_gap=0.2, master_gap_factor=0.1)
    assert asked[0] == 0.2 and asked[-1] <= 0.02 + 1e-9
    assert "exploit" in n.jumuc.iterations.step.tolist()


@pytest.mark.slow
def test_the_fallback_of_the_self_check_proves_a_real_grid(monkeypatch, tune):
    def false_bound(step, space, target):
        space.record.raise_lower(1e9)
        return advance(step, space, target)

    advance = BranchAndBound.advance
    tune(few_integers=10**6)
    monkeypatch.setattr(BranchAndBound, "advance", false_bound)
    n = pypsa_jumuc.examples.rts79(4)
    assert solve(n, gap=0.005).certified
    assert n.meta["jumuc"]["paths"]["self-check alarm"] == 1
