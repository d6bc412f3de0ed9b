"""The out-of-sample test."""

import numpy as np
import pandas as pd
import pytest
from networks import hidden_pocket, solve

from pypsa_jumuc import InputError
from pypsa_jumuc.intake import samples
from pypsa_jumuc.intake.reading import read_study


def test_no_sample_inside_the_set_exceeds_the_bound(planned):
    # With a wide sigma most samples lie on the edge of the set.
    simulation = planned.jumuc.simulate(samples=300, seed=1, sigma=5, space_correlation=0)
    summary = simulation.summary
    assert len(simulation) == 300
    assert summary.failed == 0
    assert summary.cost_q05 < summary.cost_q95 <= summary.cost_max <= planned.objective + 1e-6
    assert summary.expected_unserved_energy == pytest.approx(simulation.unserved_energy.mean())
    assert 0 < summary.expected_loss_of_load_hours < 1


def test_own_series_give_values_on_paper(planned):
    worst = planned.jumuc.worst_case()
    series = pd.concat([worst.loads_t.p_set, worst.generators_t.p_max_pu], axis=1)
    assert planned.jumuc.simulate(series).cost[0] == pytest.approx(planned.jumuc.costs.total)

    n = hidden_pocket()
    solve(n, load_budget=0)
    tables = [pd.DataFrame({"small": 80.0}, n.snapshots), pd.DataFrame({"plant": 0.5}, n.snapshots)]
    result = n.jumuc.simulate(tables)
    assert result.cost.tolist() == pytest.approx([2520 + 28 * 3000, 2000 + 50 * 3000])
    assert result.unserved_energy.tolist() == pytest.approx([28, 50])
    with pytest.raises(InputError, match=r"Sample 0: 'smal' is not.*Did you mean 'small'"):
        n.jumuc.simulate(tables[0].rename(columns={"small": "smal"}))


def test_drawn_errors_have_the_stated_spread_and_repeat(planned):
    study = read_study(planned, {"load_budget": 1.5})
    width = study.loads.up.to_numpy()

    def shares(distribution, seed=3):
        drawn = samples.draw(planned, study, 4000, seed, distribution, 0.5, 0.8, 0.4)
        return drawn["Load"].megawatts / width

    normal = shares("normal")
    assert normal.std(axis=0) == pytest.approx(0.5, abs=0.03)
    assert np.corrcoef(normal[:, 2, 0], normal[:, 3, 0])[0, 1] == pytest.approx(0.8, abs=0.03)
    assert np.corrcoef(normal[:, 2, 0], normal[:, 2, 1])[0, 1] == pytest.approx(0.4, abs=0.05)
    assert np.abs(normal).max() > 1
    inside = np.abs(shares("set"))
    assert inside.max() <= 1 + 1e-12
    assert inside.sum(axis=2).max() == pytest.approx(1.5)
    assert (normal == shares("normal")).all()
    assert (normal != shares("normal", seed=4)).any()


def test_bad_settings(planned):
    with pytest.raises(InputError, match=r"(?s)2 faults.*distribution is 'flat'.*samples is 0"):
        planned.jumuc.simulate(0, distribution="flat")
    with pytest.raises(InputError, match="'crews' has no bearing"):
        planned.jumuc.simulate(crews=1)
