import gc
import os
import signal
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

import networks

from pypsa_jumuc import tuning

# Building a model makes many short-lived objects; collecting them less often saves a tenth.
gc.set_threshold(50_000, 20, 100)
# A shell ignores Ctrl-C in its background jobs, and the tests that send it would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow cases")


def pytest_collection_modifyitems(config, items):
    seen, quick, slow = Counter(), [], []
    for item in items:
        seen[test := item.nodeid.partition("[")[0]] += 1
        mark = item.get_closest_marker("slow")
        is_slow = mark is not None and seen[test] > mark.kwargs.get("after", 0)
        (slow if is_slow and not config.getoption("slow") else quick).append(item)
    config.hook.pytest_deselected(items=slow)
    items[:] = quick


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data" / "wind" / "wind.csv").exists():
        pytest.skip("needs the reference wind and cases in ../shared, which cannot be packaged")
    return SHARED


@pytest.fixture(scope="session")
def reference_wind(shared):
    wind = pd.read_csv(shared / "data" / "wind" / "wind.csv", index_col=0).loc[8401:8568]
    return wind.set_axis(["W1", "W3", "W9"], axis=1)


@pytest.fixture(scope="session")
def _planned():
    n = networks.town()
    networks.solve(n, **networks.TOWN_OPTIONS)
    return n


@pytest.fixture
def planned(_planned):
    """A solved network with every kind of rule, and shedding in its worst case."""
    return _planned.copy()


@pytest.fixture
def tune(monkeypatch):
    """Changes the sizes at which the fast paths set in, for one test."""

    def change(**sizes):
        for name, value in sizes.items():
            monkeypatch.setattr(tuning, name.upper(), value)

    return change
