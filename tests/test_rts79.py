"""The packaged test system."""

import pandas as pd
import pytest
from networks import solve

from pypsa_jumuc import InputError
from pypsa_jumuc.examples import rts79


def test_the_system_has_its_published_figures():
    n = rts79()
    units = n.generators[n.generators.committable]
    assert (len(n.buses), len(n.lines) + len(n.transformers), len(units)) == (24, 38, 32)
    assert units.p_nom.sum() == 3405
    assert n.loads_t.p_set.sum(axis=1).max() == pytest.approx(2800)
    assert n.loads_t.p_set.sum().sum() == pytest.approx(353_019.52)
    assert units.start_up_cost[["G3", "G23", "G25"]].tolist() == pytest.approx(
        [596 * 1.66, 1500, 0]
    )
    full = units.loc["G33"]
    assert full.stand_by_cost + 350 * full.marginal_cost == pytest.approx(
        665.1094 + 11.8495 * 350 + 0.004895 * 350**2
    )
    jobs = units[units.maintainable]
    assert list(n.snapshots.get_indexer(jobs.maintenance_reported_start)) == [4, 49, 129]
    assert "synthetic" in n.name
    assert 0.15 < n.generators_t.p_max_pu.mean().mean() < 0.6
    pd.testing.assert_frame_equal(rts79(24).generators_t.p_max_pu, n.generators_t.p_max_pu[:24])


def test_the_reference_wind(reference_wind):
    n = rts79(wind=reference_wind)
    assert (n.generators_t.p_max_pu * n.generators.p_nom).sum().sum() == pytest.approx(31_390.8)
    with pytest.raises(InputError, match="168 rows"):
        rts79(24, wind=reference_wind)


@pytest.mark.slow
def test_two_days_with_batteries_and_a_link_are_proven():
    n = rts79(48)
    n.add(
        "StorageUnit", ["B8", "B18"], bus=["8", "18"], p_nom=[50, 100], max_hours=4,
        efficiency_store=0.93, efficiency_dispatch=0.93, cyclic_state_of_charge=True,
    )  # fmt: skip
    n.add("Link", "HVDC", bus0="22", bus1="6", p_nom=150, p_min_pu=-1)
    summary = solve(n, reserve_factor=1.05, crews=2, gap=0.005, time_limit=300)
    assert 0 <= summary.gap <= 0.005
