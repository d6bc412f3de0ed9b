"""How many cores a run uses, and that its plan does not hang on BLAS's."""

import os

import pandas as pd
import pytest
from networks import fleet, refusal, solve
from threadpoolctl import threadpool_info, threadpool_limits

from pypsa_jumuc import cores
from pypsa_jumuc.mip import neighbourhoods
from pypsa_jumuc.robust.subproblem.assessor import Assessor


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize(
    ("quota", "expected"), [("max 100000", 16), ("250000 100000", 3), ("-1 100000", 16)]
)
def test_a_container_limits_the_cores(monkeypatch, tmp_path, quota, expected):
    (path := tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(cores, "_QUOTAS", ((path,), (tmp_path / "absent",)))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    assert cores.usable_cores() == expected


def test_threads_say_how_many_windows_are_searched_at_once(tune, monkeypatch):
    tune(few_integers=0, window_snapshots=(4, 9))
    search, widths, plans = neighbourhoods.search, {1: set(), 3: set()}, []
    for threads, seen in widths.items():

        def count(program, batch, *rest, seen=seen):
            seen.add(len(batch))
            return search(program, batch, *rest)

        monkeypatch.setattr(neighbourhoods, "search", count)
        plans.append(solve(fleet(), load_budget=1, gap=5e-4, threads=threads))
    assert {threads: max(seen) for threads, seen in widths.items()} == {1: 1, 3: 3}
    assert max(p.lower_bound for p in plans) <= min(p.upper_bound for p in plans) + 1e-6


@pytest.mark.parametrize("threads", [0, 1.5, "two"])
def test_threads_are_counted_from_one(threads):
    assert "threads" in refusal(fleet(), threads=threads)


def test_blas_has_one_thread_during_a_run_and_its_own_after_it(monkeypatch):
    assess, during, plans = Assessor.assess, set(), []

    def look(self, *arguments):
        during.update(blas_threads())
        return assess(self, *arguments)

    monkeypatch.setattr(Assessor, "assess", look)
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            before = blas_threads()
            plans.append(solve(fleet(8), load_budget=1).drop("runtime"))
            assert blas_threads() == before
    assert during == {1}
    pd.testing.assert_series_equal(*plans, check_exact=True)
