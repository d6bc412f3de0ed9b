import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from networks import add_job, one_bus, solve, two_jobs

from pypsa_jumuc import InputError, examples
from pypsa_jumuc.adequacy.convolution import convolve
from pypsa_jumuc.api.adequacy import adequacy, plot_adequacy


def by_enumeration(sizes, rates, load):
    chance = short = 0.0
    for failed in map(np.array, itertools.product([False, True], repeat=len(sizes))):
        probability, missing = (
            np.where(failed, rates, 1 - rates).prod(),
            load - sizes[~failed].sum(),
        )
        chance += probability * (missing > 0)
        short += probability * max(missing, 0)
    return chance, short


def test_the_published_values_of_rts79():
    n = examples.rts79(hours=8736, week=1)
    n.remove("Generator", ["W1", "W3", "W9"])
    shape = n.loads_t.p_set / n.loads_t.p_set.sum(axis=1).max()
    n.loads_t.p_set = 2850 * shape
    summary = adequacy(n, "none").summary
    assert summary.lole_days == pytest.approx(1.36886, abs=5e-6)
    assert summary.lole_hours == pytest.approx(9.39418, abs=1e-5)
    assert summary.eens == pytest.approx(1176, abs=0.5)
    n.loads_t.p_set = 3135 * shape
    assert adequacy(n, "none").summary.lole_days == pytest.approx(6.68051, abs=5e-6)


def test_any_sizes_with_wind_that_fails_and_a_partial_outage_match_enumeration():
    random, hours = np.random.default_rng(0), 70
    sizes, rates = random.uniform(10, 60, 6), np.r_[random.uniform(0, 0.3, 4), 0, 1]
    load, wind = random.uniform(0, 170, hours), random.uniform(0, 1, hours)
    n = one_bus(load)
    n.add("Generator", list("uvwxyz"), bus="a", p_nom=sizes, forced_outage_rate=rates)
    n.generators_t.p_max_pu["u"] = wind
    n.add("StorageUnit", "battery", bus="a", p_nom=50, state_of_charge_initial=50)
    add_job(n, "v", 20, reported_start=n.snapshots[5], pu=0.4)
    n.snapshot_weightings.loc[n.snapshots[-1]] = 3.0
    table = adequacy(n)
    for t in range(hours):
        left = sizes * [wind[t], 0.6 if 5 <= t < 25 else 1, 1, 1, 1, 1]
        chance, short = by_enumeration(left, rates, load[t])
        assert table.lolp.iloc[t] == pytest.approx(chance)
        assert table.expected_unserved.iloc[t] == pytest.approx(short * table.hours.iloc[t])
    assert table.summary.lole_hours == pytest.approx(table.lolp.sum() + 2 * table.lolp.iloc[-1])


def test_joined_states_keep_the_mean_and_stay_close():
    random = np.random.default_rng(1)
    sizes, rates = random.uniform(10, 60, 14), random.uniform(0, 0.3, 14)
    exact, joined = convolve(sizes, rates, 2**14), convolve(sizes, rates, 2**10)
    assert exact.rounding == 0 < joined.rounding
    assert joined.megawatts @ joined.probability == pytest.approx(sizes @ (1 - rates))
    loads = np.linspace(0.6, 0.9, 5) * sizes.sum()
    assert joined.shortfall(loads)[1] == pytest.approx(exact.shortfall(loads)[1], rel=0.01)


def test_planned_against_requested():
    n = two_jobs([50, 50, 250, 250, 50, 50])
    n.generators["forced_outage_rate"] = [0.1, 0.1, 0]
    n.generators["maintenance_reported_start"] = pd.Series(n.snapshots[2], ["A", "B"])
    solve(n)
    assert list(adequacy(n).lolp) == pytest.approx([0, 0, 0.01, 0.01, 0, 0])
    assert list(adequacy(n, "reported").lolp) == pytest.approx([0, 0, 1, 1, 0, 0])
    assert adequacy(n, "reported").summary.eens == pytest.approx(100)
    risk, reserve = plot_adequacy(n).child_axes
    assert [stairs.get_data().values.sum() for stairs in risk.patches] == pytest.approx([2, 0.02])
    assert reserve.patches[0].get_data().values.min() == -50
    plt.close("all")


def test_what_cannot_be_judged_is_named(caplog):
    n = two_jobs()
    adequacy(n)
    assert "No start is requested for Generator 'A'" in caplog.text
    assert "No generator has a forced_outage_rate" in caplog.text
    with pytest.raises(InputError, match="no robust plan"):
        adequacy(n, "planned")
    with pytest.raises(InputError, match="maintenance is 'asked'"):
        adequacy(n, "asked")
    n.generators["forced_outage_rate"] = 5
    with pytest.raises(InputError, match="forced_outage_rate is 5"):
        adequacy(n)
