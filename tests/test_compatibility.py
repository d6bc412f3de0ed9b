"""Programs and files from the first release keep working.

The files `format-1*.nc` were saved by commit b8b8062. The names used here are those that its
manual gives, so never adapt these tests to a rename.
"""

import json
from pathlib import Path

import pandas as pd
import pypsa
import pytest
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from networks import one_bus

import pypsa_jumuc
from pypsa_jumuc.cli import main

DATA = Path(__file__).parent / "data"
COLUMNS = {
    "schedule": "component name start end reported_start shift_hours cost",
    "iterations": "lower_bound upper_bound master_value worst_case_cost master_gap step seconds",
    "shedding": "snapshot load bus shed_mw behind",
    "costs": "maintenance commitment dispatch shedding curtailment spill total",
    "summary": "lower_bound upper_bound worst_case_cost gap certified iterations runtime "
    "condition reason stale",
}
OPTIONS = {
    "snapshots": None, "load_budget": 1, "renewable_budget": [1] * 4, "maintenance": "optimize",
    "crews": 1, "reserve_factor": 1.0, "max_bus_angle": 30, "spill_cost": 4000, "gap": 1e-4,
    "time_limit": 120, "certify": True, "progress": False, "solver_name": "highs",
    "solver_options": {"random_seed": 1}, "method": "iccg", "master_gap": 1e-5,
    "master_gap_factor": 0.5, "inexact_gap": 5e-5, "oa_gap": 1e-3, "master_time_limit": 60,
    "max_iterations": 50, "accelerate": True,
}  # fmt: skip


def assert_views_are_whole(n):
    for view, names in COLUMNS.items():
        assert set(names.split()) <= set(getattr(n.jumuc, view).keys()), view
    assert not n.jumuc.stale
    breaches = n.jumuc.validate()
    assert breaches.columns.tolist() == "rule scenario component name snapshot excess".split()  # noqa: SIM905
    assert breaches.empty, breaches.to_string()
    assert n.jumuc.worst_case().objective == pytest.approx(n.jumuc.costs.total)


@pytest.mark.parametrize("path", sorted(DATA.glob("format-*.nc")), ids=lambda path: path.stem)
def test_a_stored_plan_opens_whole(path):
    n = pypsa.Network(path)
    assert n.meta["jumuc"]["format_version"] == int(path.stem.split("-")[1])
    assert_views_are_whole(n)
    n.consistency_check()
    assert not n.jumuc.stale
    n.loads_t.p_set.iloc[0, 0] += 1
    assert n.jumuc.stale


def test_a_window_of_format_1_keeps_its_outages_and_is_continued():
    n = pypsa.Network(DATA / "format-1-window.nc")
    schedule = n.jumuc.schedule
    assert schedule.start.tolist() == schedule.end.tolist() == n.snapshots[[4, 6]].tolist()
    assert schedule.reported_start.tolist() == [n.snapshots[3], pd.NaT]
    assert n.jumuc_optimize(n.snapshots[8:], load_budget=0) == ("ok", "optimal")
    assert n.jumuc.schedule.empty
    assert n.objective == pytest.approx(4 * 60 * 10)


def test_format_2_keeps_its_jobs():
    n = pypsa.Network(DATA / "format-2.nc")
    assert sorted(n.jumuc.jobs.name) == ["007", "ab", "coal", "oil", "oil"]
    assert sorted(n.jumuc.schedule.name) == ["007", "ab", "oil"]
    assert n.jumuc.skipped.name.tolist() == ["coal"]


@pytest.fixture
def n():
    """The worst case is 55 MW of load and no more than 5 MW of wind; 25 MW in the third hour."""
    n = one_bus([50, 50, 20, 50], shedding_cost=2000, forecast_error=0.1, forecast_error_down=0.2)
    n.loads_t["forecast_error_up"] = pd.DataFrame({"town": [0.1, 0.1, 0.25, 0.1]}, n.snapshots)
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10, committable=True)
    n.add("Generator", "gas", bus="a", p_nom=100, marginal_cost=50)
    wind = {"p_max_pu": 0.5, "forecast_error": 0.5, "curtailment_cost": 1}
    n.add("Generator", "wind", bus="a", p_nom=20, **wind)
    request = {
        "name": "coal", "component": "Generator", "start": n.snapshots[1], "end": n.snapshots[1],
        "cost": 7, "shift_cost": 3, "earliest": n.snapshots[0], "latest": n.snapshots[3],
        "crews": 1, "group": "site", "after": None,
    }  # fmt: skip
    keywords = {"dayfirst": True, "decimal": ".", "encoding": None, "sheet": None}
    understood = n.jumuc.add_requests(path_or_frame=pd.DataFrame([request]), **keywords)
    assert (set(request) - {"end"}) | {"duration"} <= set(understood)
    return n


WORST = 3 * 50 * 10 + 20 * 50 + 7 + 3


def test_a_planners_program(n, tmp_path):
    seen = []

    def extra(n, snapshots):
        seen.extend(n.model.variables)
        first = n.model["Generator-maintenance"].sel(name="coal", snapshot=snapshots[0])
        n.model.add_constraints(first <= 0, name="not-first")

    assert n.generators.maintenance_reported_start["coal"] == n.snapshots[1]
    assert pypsa_jumuc.optimize(n, extra_functionality=extra, **OPTIONS) == ("ok", "optimal")
    assert {"Generator-maintenance_start", "Generator-status", "Generator-p"} <= set(seen)
    assert n.objective == pytest.approx(WORST, rel=1e-4)
    assert_views_are_whole(n)
    assert n.generators_t.maintenance.coal.tolist() == [0, 0, 1, 0]
    assert n.generators_t.start_up.coal.iloc[3] == 1
    for table in (n.loads_t.shedding, n.generators_t.curtailment, n.buses_t.spill):
        assert table.shape[0] == 4
        assert table.abs().max(axis=None) < 1e-6
    breaches = n.jumuc.validate(crews=0, reserve_factor=1, max_bus_angle=9, maintenance="reported")
    assert set(breaches.rule) == {"crews", "maintenance_reported_start"}

    risk = n.jumuc.assess(load_budget=1, renewable_budget=1, extra_functionality=extra, gap=1e-4)
    assert [risk.worst_case_cost, risk.upper_bound] == pytest.approx([WORST] * 2, rel=1e-4)
    assert (risk.shed_energy, risk.shedding.empty, risk.gap <= 1e-4) == (0, True, True)
    samples = n.jumuc.simulate(
        samples=3, seed=1, distribution="set", sigma=0.5, time_correlation=0.8,
        space_correlation=0.5, executor=None, extra_functionality=None,
    )  # fmt: skip
    columns = "cost unserved_energy loss_of_load_hours curtailment spill error"
    assert set(columns.split()) <= set(samples)
    assert samples.cost.max() <= WORST + 1e-3
    assert samples.summary["failed"] == 0

    for figure in ("maintenance", "commitment", "capacity", "convergence", "costs"):
        assert isinstance(getattr(n.jumuc.plot, figure)(ax=None), Axes)
    assert isinstance(n.jumuc.plot.simulation(samples), Axes)
    plt.close("all")
    assert "coal" in n.jumuc.report(tmp_path / "plan.html", simulation=samples).read_text("utf-8")
    n.jumuc.add_requests(n.jumuc.export_schedule(tmp_path / "plan.xlsx"))
    assert n.generators.maintenance_reported_start["coal"] == n.snapshots[2]


def test_a_researchers_program(n, tmp_path):
    table = pypsa_jumuc.sweep(n, {"load_budget": [1]}, renewable_budget=1, checkpoint=tmp_path)
    columns = "load_budget status condition lower_bound upper_bound proven_gap cost_dispatch error"
    assert set(columns.split()) <= set(table)
    assert table.upper_bound.tolist() == pytest.approx([WORST], rel=2e-3)
    assert isinstance(pypsa_jumuc.plot_sweep(table), Axes)
    plt.close("all")
    assert pypsa_jumuc.four_cases(n).shape[1] == 4
    assert len(pypsa_jumuc.examples.rts79(hours=24, week=51, wind=None).generators) == 35
    assert issubclass(pypsa_jumuc.InputError, ValueError)


def test_a_script_of_commands(n, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    n.export_to_netcdf("grid.nc")
    Path("asked.csv").write_text("name;start;duration;cost\ncoal;06/01/2025 02:00;1;10,0\n")
    solve = (
        "solve grid.nc --output plan.nc --schedule plan.csv --requests asked.csv --dayfirst "
        "--decimal , --encoding utf-8 --load-budget 1 --renewable-budget 1 --crews 1 "
        "--maintenance reported --solver-option random_seed=1 --no-progress"
    )
    for command, part in ((solve, "summary"), ("assess plan.nc", "assessment")):
        assert main([*command.split(), "--json"]) == 0
        figures = json.loads(capsys.readouterr().out)[part]
        assert figures["upper_bound"] == pytest.approx(WORST, rel=2e-3)
    assert main(["report", "plan.nc", "--output", "plan.html", "--samples", "2"]) == 0
    assert main(["assess", "absent.nc"]) == 2


def test_format_3_keeps_its_pieces():
    n = pypsa.Network(DATA / "format-3-pieces.nc")
    assert n.jumuc.replan() == ("ok", "optimal")
    assert n.meta["jumuc"]["paths"]["pieces kept"] == 3


def test_format_3_keeps_its_tickets_steps_and_remarks():
    n = pypsa.Network(DATA / "format-3.nc")
    jobs = n.jumuc.jobs.set_index("id")
    assert jobs.Remark.to_dict() == {"007": "boiler", "T2": "mill", "T3": "fan"}
    assert jobs.follows.tolist() == [False, False, True]
    n.jumuc.remove_jobs("T3")
    assert n.jumuc.jobs.duration.tolist() == [2, 2]


@pytest.mark.parametrize("name", ["format-1.nc", "format-2.nc"])
def test_the_jobs_of_older_formats_stay_as_they_are_in_an_update(name, tmp_path):
    n = pypsa.Network(DATA / name)
    n.jumuc.export_schedule(tmp_path / "plan.xlsx")
    before = n.jumuc.jobs
    row = {"id": "T1", "component": before.component.iloc[0], "name": before["name"].iloc[0]}
    n.jumuc.add_requests(pd.DataFrame([row | {"duration": 1}]))
    assert len(n.jumuc.jobs) == len(before) + 1
    n.jumuc.remove_jobs("T1")
    pd.testing.assert_frame_equal(n.jumuc.jobs, before, check_like=True)
