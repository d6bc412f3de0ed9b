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


def with_a_choice():
    """With a single schedule, its worst scenario would be a lower bound at once."""
    n = hidden_pocket()
    n.add(
        "Generator", "spare", bus="a", p_nom=1, marginal_cost=99, stand_by_cost=1, committable=True
    )
    return n


def assert_true_bounds(n):
    summary = n.jumuc.summary
    assert summary.lower_bound < 11520 <= summary.upper_bound + 1e-6 < float("inf")
    assert summary.certified
    assert n.jumuc.validate().empty


def test_ctrl_c_keeps_the_best_schedule(after_first_schedule):
    after_first_schedule(lambda: signal.raise_signal(signal.SIGINT))
    n, handler = with_a_choice(), signal.getsignal(signal.SIGINT)
    assert n.jumuc_optimize(load_budget=1) == ("ok", "user_interrupt")
    assert_true_bounds(n)
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_time_limit_keeps_the_best_schedule(after_first_schedule, monkeypatch):
    class Later:
        monotonic = staticmethod(lambda: time.monotonic() + 1000)

    after_first_schedule(lambda: monkeypatch.setattr(clock, "time", Later))
    n = with_a_choice()
    assert n.jumuc_optimize(load_budget=1, time_limit=500) == ("ok", "time_limit")
    assert_true_bounds(n)


def test_the_iteration_limit_and_the_progress_line(capsys):
    n = with_a_choice()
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

    n = with_a_choice()
    before = n.copy()
    assert n.jumuc_optimize(time_limit=1e-3) == ("warning", "time_limit")
    assert n.jumuc_optimize(extra_functionality=interrupt) == ("warning", "user_interrupt")
    monkeypatch.setattr(search, "solve_program", fail)
    assert n.jumuc_optimize() == ("warning", "internal_solver_error")
    assert n.equals(before)
    assert not n.meta
    assert not n.is_solved


def test_an_earlier_solve_with_other_threads_does_no_harm():
    n = with_a_choice()
    n.generators["committable"] = True
    n.optimize(include_objective_constant=False, log_to_console=False)
    assert n.jumuc_optimize(load_budget=1, solver_options={"threads": 3}) == ("ok", "optimal")
    assert n.copy().objective == pytest.approx(11520, rel=0.002)
