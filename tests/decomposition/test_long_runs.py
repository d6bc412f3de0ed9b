"""Checkpoints, executors and interrupts of a horizon that is planned in pieces."""

import os
import signal
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import pytest
from networks import two_jobs

from pypsa_jumuc import InputError
from pypsa_jumuc.decomposition import division, lower, run, upper
from pypsa_jumuc.decomposition.horizon import Horizon
from pypsa_jumuc.execution import checkpoint
from pypsa_jumuc.execution.checkpoint import Checkpoint
from pypsa_jumuc.execution.workers import Workers
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.clock import Clock

OPTIONS = {"crews": 1, "gap": 1e-6, "time_limit": 300}
# A is out at 30 MW and B at 40; otherwise A serves up to 60 MW, and B the rest.
OPTIMUM = 2 * (30 * 20 + 40 * 10 + 60 * 10 + 40 * 20)


@pytest.fixture
def n(monkeypatch):
    monkeypatch.setattr(division, "SIZES", division.Sizes.forcing(3))
    network = two_jobs([100, 100, 30, 30, 40, 40])
    network.generators["ramp_limit_up"] = 1.0
    return network


def is_optimal(n, **options):
    ending = n.jumuc_optimize(**OPTIONS, **options)
    return ending == ("ok", "optimal") and n.objective == pytest.approx(OPTIMUM)


def counting(monkeypatch, module, name, fail_at=None):
    calls, task, lock = [], getattr(module, name), threading.Lock()

    def counted(*arguments):
        with lock:
            calls.append(name)
            if len(calls) == fail_at:
                raise MemoryError
        return task(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


def test_a_run_that_died_goes_on_from_its_checkpoint(n, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        counting(patch, lower, "cuts_at", fail_at=1)
        n.jumuc_optimize(checkpoint=tmp_path, **OPTIONS)
    planned = counting(monkeypatch, upper, "plan_piece")
    assert is_optimal(n, checkpoint=tmp_path) and not planned
    assert n.jumuc.validate().empty

    cut = counting(monkeypatch, lower, "cuts_at")
    assert is_optimal(n, checkpoint=tmp_path) and not cut


def test_a_checkpoint_forgets_what_is_damaged_or_belongs_to_other_inputs(n, tmp_path):
    def kept(**options):
        return Checkpoint(read_study(n, options), tmp_path, may_change=["gap"])

    kept().save("step", {"bound": 1.5})
    assert kept(gap=0.1).load("step") == {"bound": 1.5} and kept(crews=1).load("step") is None
    n.generators.loc["B", "marginal_cost"] += 1
    assert kept().load("step") is None
    kept().save("step", 2.0)
    for file in tmp_path.glob("*/*.npz"):
        file.write_bytes(file.read_bytes()[:100])
    assert kept().load("step") is None


def test_a_checkpoint_belongs_to_one_problem_and_one_release(n, tmp_path, monkeypatch, caplog):
    def is_new(**options):
        kept = Checkpoint(read_study(n, options), tmp_path)
        new = kept.load("step") is None
        kept.save("step", 1)
        return new

    n.generators_t.p_max_pu["A"] = [1, 0.5, 1, 1, 1, 1]
    assert is_new()
    n.generators["colour"] = object()
    assert not is_new(progress=False)
    n.generators_t.p_max_pu.columns = ["B"]
    assert is_new() and is_new(max_unserved_energy=5) and is_new(single_circuit_cost=1)
    n.generators.loc["backup", "p_nom"] += 1e-9
    assert is_new()
    monkeypatch.setattr(checkpoint, "version", lambda package: "0.2.0")
    assert is_new() and not is_new()
    n.meta["jumuc_budgets"] = {"format_version": 3, "budgets": {"other": object()}}
    assert is_new() and is_new() and "without checkpoints" in caplog.text


@pytest.mark.parametrize(("width", "rounds"), [(1, 10), (4, 3)])
def test_time_is_shared_by_the_executors_width(width, rounds):
    with ThreadPoolExecutor(width) as executor:
        share = Workers(executor).share_of(Clock().within(3e6), 10)
    assert share == pytest.approx(3e6 / rounds, rel=1e-3)


def test_ctrl_c_keeps_the_best_plan(n, monkeypatch, capsys):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return compute(*arguments)

    compute = lower.PieceBounds.cut_at
    monkeypatch.setattr(lower.PieceBounds, "cut_at", interrupted)
    assert n.jumuc_optimize(progress=True, **OPTIONS) == ("ok", "user_interrupt")
    assert n.objective == pytest.approx(OPTIMUM) and n.jumuc.validate().empty
    assert f"upper {OPTIMUM:,}" in capsys.readouterr().err


def test_a_time_limit_before_the_first_plan_changes_nothing(n):
    assert n.jumuc_optimize(crews=1, time_limit=1e-3) == ("warning", "time_limit")
    assert not n.meta


@pytest.mark.parametrize(("limit", "kept_back"), [(10, 0.4), (3600, 3.0)])
def test_time_is_kept_back_for_pieces_that_end_late(limit, kept_back):
    clock = Clock().within(limit)
    earlier = run.keeping_time_to_store(clock)
    assert clock.deadline - earlier.deadline == pytest.approx(kept_back, abs=0.1)


def test_the_work_of_a_broken_executor_is_done_here(n, caplog):
    class Broken:
        taken = 0

        def submit(self, *_):
            self.taken += 1
            if self.taken > 2:
                raise RuntimeError("broken")
            future = Future()
            future.set_exception(OSError("lost"))
            return future

    assert is_optimal(n, executor=Broken())
    assert "A worker failed" in caplog.text and "takes no more work" in caplog.text


@pytest.mark.slow
def test_a_dask_cluster_outlives_a_killed_worker(n, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        doomed, compute = [min(client.run(os.getpid).values())], Horizon.compute

        def killing(self, what, *rest):
            for result in compute(self, what, *rest):
                if what == "planning" and doomed:
                    os.kill(doomed.pop(), signal.SIGKILL)
                yield result

        monkeypatch.setattr(Horizon, "compute", killing)
        assert is_optimal(n, executor=client) and not doomed
    assert n.jumuc.validate().empty


def test_a_checkpoint_that_is_no_folder_is_refused(n, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="checkpoint folder"):
        n.jumuc_optimize(checkpoint=tmp_path / "file")
