import math
from types import SimpleNamespace

import pytest

from pypsa_jumuc.robust.record import Record
from pypsa_jumuc.robust.state import RunState


@pytest.mark.parametrize(
    ("lower", "proven", "enough"),
    [
        (800, 1050, 1010 * 0.9001),
        (920, 1050, 1050 * 0.9001),
        (920, math.inf, math.inf),
        (950, 1050, math.inf),
    ],
)
def test_the_master_aims_at_the_proven_bound_once_the_expected_one_is_met(lower, proven, enough):
    record = Record(None, SimpleNamespace(gap=0.1, certify=True), RunState())
    record.add(SimpleNamespace(upper=proven, worst=SimpleNamespace(cost=1000, feasible=True)))
    record.raise_lower(lower)
    assert record.sufficient_bound == pytest.approx(enough)
