"""Inputs and results survive every format, and stale results say so."""

import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pypsa
import pytest
from networks import TOWN_OPTIONS, solve, town

from pypsa_jumuc import InputError


def through(n, how, folder):
    if how == "copy":
        return n.copy()
    if how == "pickle":
        return pickle.loads(pickle.dumps(n))
    path = folder / ("saved.nc" if how == "netcdf" else "saved")
    (n.export_to_netcdf if how == "netcdf" else n.export_to_csv_folder)(path)
    return pypsa.Network(path)


@pytest.mark.parametrize("how", ["copy", "pickle", "netcdf", "csv"])
def test_every_view_works_after_a_reload(planned, how, tmp_path):
    again = through(planned, how, tmp_path)
    assert not again.jumuc.stale
    for view in ("summary", "costs"):
        pd.testing.assert_series_equal(getattr(again.jumuc, view), getattr(planned.jumuc, view))
    for view in ("schedule", "iterations", "shedding"):
        expected = getattr(planned.jumuc, view)
        pd.testing.assert_frame_equal(getattr(again.jumuc, view), expected, check_dtype=False)
    assert again.jumuc.validate().empty
    assert again.objective == pytest.approx(planned.jumuc.summary.upper_bound)
    worst = again.jumuc.worst_case()
    assert worst.loads_t.p_set.village.iloc[2] == pytest.approx(13)
    assert worst.loads_t.p.village.iloc[2] == pytest.approx(11)
    if how == "csv":  # the format that changes the most types
        assert solve(again, **TOWN_OPTIONS).upper_bound == pytest.approx(
            planned.objective, rel=2e-6
        )


def test_format_version_1_opens():
    n = pypsa.Network(Path(__file__).parents[1] / "data" / "format-1.nc")
    assert not n.jumuc.stale
    assert n.jumuc.validate().empty
    assert n.jumuc.schedule.name.tolist() == ["coal", "gas"]
    assert n.jumuc.assess().worst_case_cost == pytest.approx(n.jumuc.costs.total, rel=1e-4)


def test_a_newer_format_is_refused(planned):
    planned.meta["jumuc"]["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        _ = planned.jumuc.summary


def test_plain_pypsa_opens_the_files_and_solves_alike(planned, tmp_path):
    planned.export_to_netcdf(tmp_path / "n.nc")
    planned.export_to_csv_folder(tmp_path / "n")
    script = (
        "import pypsa, sys; pypsa.Network('n'); n = pypsa.Network('n.nc')\n"
        "n.optimize(log_to_console=False); assert 'pypsa_jumuc' not in sys.modules\n"
        "print(n.objective)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    planned.optimize(include_objective_constant=False, log_to_console=False)
    assert float(run.stdout.split()[-1]) == pytest.approx(planned.objective)
    assert planned.jumuc.summary.stale


def test_a_changed_input_is_named(planned, caplog):
    planned.generators["colour"] = "red"
    planned.statistics()
    assert not planned.jumuc.stale
    planned.loads_t.p_set.iloc[0, 0] += 0.01
    planned.generators.loc["coal", "maintenance_group"] = "elsewhere"
    assert planned.jumuc.summary.stale
    assert "Generator maintenance_group and Load p_set" in caplog.text


def test_inputs_are_unchanged_and_no_helpers_remain(planned):
    fresh = town()
    for c in fresh.components.values():
        outputs = c.defaults.index[c.defaults.status == "Output"]
        solved = planned.c[c.name]
        inputs = c.static.drop(columns=outputs, errors="ignore")
        pd.testing.assert_frame_equal(solved.static.drop(columns=outputs, errors="ignore"), inputs)
        for attribute in set(c.dynamic) - set(outputs):
            pd.testing.assert_frame_equal(solved.dynamic[attribute], c.dynamic[attribute])


def test_views_need_a_plan():
    with pytest.raises(InputError, match=r"Call n\.jumuc_optimize\(\) first"):
        _ = town().jumuc.schedule
