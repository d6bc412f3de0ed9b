"""The four cases, sweeps, and executors."""

import multiprocessing
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from networks import add_job, hidden_pocket, two_jobs

import pypsa_jumuc
from pypsa_jumuc.api import studies
from pypsa_jumuc.execution.workers import Workers

GRID = {"load_budget": [0, 1, -1]}


def assert_swept(table):
    assert table.load_budget.tolist() == GRID["load_budget"]
    assert table.upper_bound[:2].tolist() == pytest.approx([2500, 11520], rel=0.002)
    assert table.status.tolist() == ["ok", "ok", "error"]
    assert "InputError: load_budget is -1" in table.error[2]


def test_four_cases():
    n = two_jobs((10, 20, 50))
    n.loads["forecast_error"] = 0.1
    n.generators.loc["B", "maintainable"] = False
    add_job(n, "A", 1, reported_start=n.snapshots[2], shift_cost=5)
    table = pypsa_jumuc.four_cases(n, load_budget=1, gap=1e-6)
    assert table.loc["total"].tolist() == pytest.approx([1300, 910, 1430, 1000])
    assert table.loc["A out"].iloc[3].startswith("2025-01-06 00:00")
    assert not n.is_solved


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    n, solved, optimize = hidden_pocket(), [], studies.optimize

    def interrupted_once(n, **options):
        solved.append(options["load_budget"])
        return ("ok", "user_interrupt") if solved == [0, 1] else optimize(n, **options)

    monkeypatch.setattr(studies, "optimize", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        pypsa_jumuc.sweep(n, GRID, checkpoint=tmp_path)
    table = pypsa_jumuc.sweep(n, GRID, checkpoint=tmp_path)
    assert_swept(table)
    assert solved == [0, 1, 1, -1]
    line = pypsa_jumuc.plot_sweep(table).lines[0]
    assert line.get_ydata()[1:].tolist() == table.upper_bound[:2].tolist()

    n.generators["marginal_cost"] = 20.0
    changed = pypsa_jumuc.sweep(n, {"load_budget": [0]}, checkpoint=tmp_path)
    assert changed.upper_bound[0] == pytest.approx(5000)


def test_a_sweep_resumes_a_function_only_if_it_writes_the_same_rows(tmp_path, monkeypatch):
    def capped(n, snapshots):
        most = float((tmp_path / "cap.txt").read_text())
        n.model.add_constraints(n.model["Generator-p"] <= most, name="cap")

    def cost(most):
        (tmp_path / "cap.txt").write_text(most)
        grid, runs = {"load_budget": [0]}, tmp_path / "runs"
        return pypsa_jumuc.sweep(n, grid, checkpoint=runs, extra_functionality=capped).upper_bound[
            0
        ]

    n = hidden_pocket()
    assert [cost("400"), cost("249")] == pytest.approx([2500, 2490 + 3000])
    monkeypatch.setattr(studies, "optimize", None)
    assert cost("400") == pytest.approx(2500)


def test_a_sweep_does_not_resume_a_window_after_another_past(tmp_path):
    n = two_jobs((50, 50))
    n.generators["maintainable"] = False
    n.add("Store", "tank", bus="a", e_nom=100, e_initial=80)
    n.jumuc_optimize(n.snapshots[:1])

    def cost():
        table = pypsa_jumuc.sweep(n, [{}], checkpoint=tmp_path, snapshots=n.snapshots[1:])
        return table.upper_bound[0]

    assert cost() == pytest.approx(20 * 10)
    n.stores_t.e.iloc[0] = 10.0
    assert cost() == pytest.approx(40 * 10)


def test_tasks_that_an_executor_cancels_or_refuses_are_rows():
    class Closing:
        """As on a shutdown, nobody is told of the cancellation."""

        taken = 0

        def submit(self, function, *arguments):
            self.taken, future = self.taken + 1, Future()
            if self.taken == 3:
                raise RuntimeError("closed")
            future.set_result(function(*arguments)) if self.taken == 1 else future.cancel()
            return future

    table = pypsa_jumuc.sweep(hidden_pocket(), {"load_budget": [0, 1, 2]}, Closing())
    assert table.status.tolist() == ["ok", "error", "error"]
    assert "cancelled" in table.error[1] and "closed" in table.error[2]


def test_a_bad_grid_is_refused_before_any_run():
    with pytest.raises(pypsa_jumuc.InputError, match="Did you mean 'load_budget'"):
        pypsa_jumuc.sweep(hidden_pocket(), {"load_budgets": [1]})
    with pytest.raises(pypsa_jumuc.InputError, match="Give a list of values"):
        pypsa_jumuc.sweep(hidden_pocket(), {"load_budget": 1})


def dask_client():
    distributed = pytest.importorskip("distributed", reason="needs the optional extra 'dask'")
    return distributed.Client(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )


@pytest.mark.parametrize(
    ("start", "width"),
    [
        (lambda: ThreadPoolExecutor(3), 3),
        (lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")), 1),
        (dask_client, 2),
    ],
    ids=["threads", "processes", "dask"],
)
@pytest.mark.slow(after=1)
def test_executors_change_nothing(start, width):
    n = hidden_pocket()
    with start() as executor:
        assert Workers(executor).width == width
        assert_swept(pypsa_jumuc.sweep(n, GRID, executor))
        remote = n.jumuc.simulate(60, executor=executor)
    pd.testing.assert_frame_equal(remote, n.jumuc.simulate(60))
