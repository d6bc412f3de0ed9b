"""Limits, interrupts, failures and the progress display."""

import signal
import time

import pytest
from networks import hidden_pocket

from pypsa_jumuc.mip import clock, highs
from pypsa_jumuc.robust.master.steps import search
from pypsa_jumuc.robust.subproblem.assessor import Assessor


@pytest.fixture
def after_first_schedule(monkeypatch):
    """Runs an action once the first schedule has been assessed."""

    def install(action):
        assess = Assessor.assess

        def assess_then_act(self, *arguments):
            result = assess(self, *arguments)
            action()
            return result

        monkeypatch.setattr(Assessor, "assess", assess_then_act)

    return install


def assert_true_bounds(n):
    summary = n.jumuc.summary
    assert summary.lower_bound < 11520 <= summary.upper_bound + 1e-6 < float("inf")
    assert summary.certified
    assert n.jumuc.validate().empty


def test_ctrl_c_keeps_the_best_schedule(after_first_schedule):
    after_first_schedule(lambda: signal.raise_signal(signal.SIGINT))
    n, handler = hidden_pocket(), signal.getsignal(signal.SIGINT)
    assert n.jumuc_optimize(load_budget=1) == ("ok", "user_interrupt")
    assert_true_bounds(n)
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_time_limit_keeps_the_best_schedule(after_first_schedule, monkeypatch):
    class Later:
        monotonic = staticmethod(lambda: time.monotonic() + 1000)

    after_first_schedule(lambda: monkeypatch.setattr(clock, "time", Later))
    n = hidden_pocket()
    assert n.jumuc_optimize(load_budget=1, time_limit=500) == ("ok", "time_limit")
    assert_true_bounds(n)


def test_the_iteration_limit_and_the_progress_line(capsys):
    n = hidden_pocket()
    assert n.jumuc_optimize(load_budget=1, max_iterations=1, progress=True) == ("ok", "suboptimal")
    assert_true_bounds(n)
    shown = capsys.readouterr()
    assert "iteration 1  lower 2,700  upper 11,520  gap 76.56" in shown.err
    assert shown.out == ""


def test_without_a_schedule_the_network_is_untouched(monkeypatch):
    def fail(*_):
        raise highs.SolverFailure("licence expired")

    def interrupt(*_):
        raise KeyboardInterrupt

    n = hidden_pocket()
    before = n.copy()
    assert n.jumuc_optimize(time_limit=1e-3) == ("warning", "time_limit")
    assert n.jumuc_optimize(extra_functionality=interrupt) == ("warning", "user_interrupt")
    monkeypatch.setattr(search, "solve_program", fail)
    assert n.jumuc_optimize() == ("warning", "internal_solver_error")
    assert n.equals(before)
    assert not n.meta
    assert not n.is_solved


def test_an_earlier_solve_with_other_threads_does_no_harm():
    n = hidden_pocket()
    n.generators["committable"] = True
    n.optimize(include_objective_constant=False, log_to_console=False)
    assert n.jumuc_optimize(load_budget=1, solver_options={"threads": 3}) == ("ok", "optimal")
    assert n.copy().objective == pytest.approx(11520, rel=0.002)
