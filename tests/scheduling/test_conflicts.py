"""A conflict names the jobs at fault and no others, with the time and the amount."""

import numpy as np
import pytest
from networks import ask, one_bus, refusal, two_plants

from pypsa_jumuc.mip.highs import Solution
from pypsa_jumuc.scheduling import conflicts


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"reserve_factor": 1.4},
            "with gas out, the reserve would be 26 MW short on Mon 2025-01-06 01:00",
        ),
        ({"max_unavailable": 150}, "200 MW would be out, with 150 allowed on Mon"),
        ({"max_lolp": 0.05}, "10 %, with 5 % allowed, at a reserve of"),
    ],
)
def test_the_nearest_calendar_says_when_and_by_how_much(options, words):
    n = two_plants([99, 90, 80, 99], forced_outage_rate=0.1)
    text = refusal(ask(n, {"name": "gas", "start": 0, "duration": 2}), **options)
    assert "gas (2 h) cannot fit" in text and words in text


def test_a_unit_that_owes_down_time_leaves_the_reserve_short():
    n = two_plants([90, 190, 190], committable=True, min_down_time=3, down_time_before=1)
    text = refusal(n, reserve_factor=1.1)
    assert "'coal' must complete its min_down_time" in text
    assert "9 MW are lacking on Mon 2025-01-06 01:00" in text


def crowd():
    n, names = one_bus(np.full(48, 50)), [f"G{i}" for i in range(40)]
    n.add("Generator", names, bus="a", p_nom=10, marginal_cost=1)
    jobs = [{"name": name, "start": i, "duration": 5} for i, name in enumerate(names)]
    return ask(n, *jobs, {"name": "G17", "start": 20, "duration": 5})


def test_no_innocent_job_is_blamed():
    text = refusal(crowd(), maintenance="reported", crews=9)
    assert text.startswith("The maintenance of G17 (5 h) and G17#2 (5 h) cannot fit")
    assert "G17 would overlap with G17#2, of the same asset, on Mon 2025-01-06 20:00" in text
    assert "crews" not in text


def test_nor_is_one_blamed_when_the_time_runs_out(monkeypatch):
    answers = iter([Solution("infeasible")])
    monkeypatch.setattr(
        conflicts, "solve_with_highs", lambda *_: next(answers, Solution("stopped"))
    )
    text = refusal(crowd(), maintenance="reported")
    assert "time ran out" in text and "G1" not in text
