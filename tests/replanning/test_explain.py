"""The reasons for moves, against values on paper and against plans with the job pinned."""

import json

import pandas as pd
import pytest
from networks import one_bus, solve, triangle

from pypsa_jumuc import InputError, cli
from pypsa_jumuc.replanning import savings, verdicts


def plant(load=(90, 90, 20, 20, 50, 50), backup=200):
    n = one_bus(load, forecast_error=0.1)
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10, forced_outage_rate=0.1)
    n.add("Generator", "gas", bus="a", p_nom=backup, marginal_cost=50, forced_outage_rate=0.1)
    return n


def ask(n, *rows):
    table = pd.DataFrame([{"duration": 2} | row for row in rows])
    for column in table.columns.intersection(["start", "earliest"]):
        table[column] = [None if pd.isna(at) else n.snapshots[int(at)] for at in table[column]]
    n.jumuc.add_requests(table)
    return n


@pytest.fixture(scope="module")
def moved():
    n = ask(plant(backup=60), {"name": "coal", "start": 0, "shift_cost": 7})
    solve(n, load_budget=1)
    return n


def test_the_saving_and_the_shedding_avoided(moved):
    job = moved.jumuc.explain().loc["Generator:coal"]
    # As requested, each of two hours has 99 MW: 60 from gas and 39 shed. As planned, 22 from gas.
    saving = 2 * (60 * 50 + 39 * 3000 - 99 * 10) - 2 * 22 * (50 - 10) - 2 * 7
    assert (job.shift_hours, job.verdict) == (2, "saves")
    assert (job.saving, job.shedding_avoided) == pytest.approx((saving, 78))
    assert job.margin < 1
    assert job.reason.startswith(f"The move saves {saving:,}. It avoids shedding 78 MWh")


def test_the_command_and_the_report_give_the_reasons(moved, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    moved.export_to_netcdf(tmp_path / "plan.nc")
    page = tmp_path / "plan.html"
    assert cli.main(["explain", str(tmp_path / "plan.nc"), "--report", str(page), "--json"]) == 0
    reason = json.loads(capsys.readouterr().out)["explanation"][0]["reason"]
    text = page.read_text(encoding="utf-8")
    assert reason in text
    assert "1 move saves 236,246" in text


@pytest.mark.parametrize("in_windows", [False, True])
def test_the_commitment_is_chosen_anew(monkeypatch, in_windows):
    n = triangle(hours=12)
    n.loads_t.p_set.iloc[8:10] *= 0.4
    ask(n, {"name": "coal", "start": 1, "shift_cost": 3})
    pinned = solve(n.copy(), maintenance="reported").upper_bound
    saving = pinned - solve(n).upper_bound
    if in_windows:
        monkeypatch.setattr(savings, "LONGEST_WHOLE", 0)
        monkeypatch.setattr(savings, "_NEAR_HOURS", 1)
        monkeypatch.setattr(savings, "build_model", None)
    job = n.jumuc.explain("coal").iloc[0]
    assert saving > 1000
    assert job.saving == pytest.approx(saving, abs=job.margin + 0.1)
    assert job.margin < 1


@pytest.mark.parametrize(
    ("coal", "gas", "options", "words"),
    [
        ({}, {}, {"crews": 1}, "together with gas, it needs 2 crews, with 1 at hand on Mon"),
        ({"group": "site"}, {"group": "site"}, {}, "overlap with gas, of the same group 'site'"),
        ({"after": "gas", "gap_after": 1}, {}, {}, "must wait until 1 h after gas is back"),
        ({"earliest": 3}, {}, {}, "coal must lie between 2025-01-06 03:00"),
        ({}, {}, {"max_unavailable": 105}, "with gas, 110 MW would be out, with 105 allowed"),
        ({}, {}, {"reserve_factor": 2.2}, "with gas, the reserve would be 8 MW short"),
    ],
)
def test_a_broken_rule_is_named_with_the_jobs_in_the_way(coal, gas, options, words):
    other = {"name": "gas", "start": 0, "fixed": True, "unavailable": 10}
    n = ask(plant(), {"name": "coal", "start": 0} | coal, other | gas)
    solve(n, load_budget=0, **options)
    table = n.jumuc.explain()
    assert table.verdict.tolist() == ["rule", "as requested"]
    assert words in table.reason.iloc[0]
    assert "_" not in table.reason.iloc[0]


def test_a_rule_of_ones_own_and_a_skipped_job():
    def no_coal_outage_at_first(n, snapshots):
        out = n.model["Generator-maintenance"].sel(name="coal", snapshot=snapshots[0])
        n.model.add_constraints(out == 0, name="own")

    skip = {"name": "gas", "start": 0, "cost": 30, "skip_cost": 10}
    n = ask(plant(), {"name": "coal", "start": 0}, skip)
    solve(n, extra_functionality=no_coal_outage_at_first)
    with pytest.raises(InputError, match="Pass it again"):
        n.jumuc.explain()
    coal, gas = n.jumuc.explain(extra_functionality=no_coal_outage_at_first).itertuples()
    assert (coal.verdict, gas.reason) == ("rule", "Skipping it saves 20.")


def test_a_saving_within_its_margin_is_unclear():
    verdict = verdicts.priced(-100, 500, 0, "The move", "")
    assert (verdict.verdict, verdict.saving, verdict.margin) == ("unclear", 200, 300)
    assert "unclear: its saving lies between -100 and 500" in verdict.reason
    assert verdicts.priced(1e-9, 2e-9, 0, "The move", "").verdict == "unclear"


def test_what_cannot_be_explained_is_said(moved):
    assert "the time ran out" in moved.jumuc.explain(time_limit=1e-6).reason.iloc[0]
    with pytest.raises(InputError, match="Did you mean 'coal'"):
        moved.jumuc.explain(["cole"])
    n = moved.copy()
    n.generators.loc["gas", "marginal_cost"] = 1
    with pytest.raises(InputError, match="stale"):
        n.jumuc.explain()


def test_the_headline_is_the_plan_against_the_requested_calendar(tmp_path):
    """Each move alone saves the shedding of an overlap. Together they save only the swap."""
    n = plant(load=(90, 40), backup=100)
    ask(n, {"name": "coal", "start": 0, "duration": 1}, {"name": "gas", "start": 1, "duration": 1})
    solve(n, load_budget=0)
    table = n.jumuc.explain()
    assert (table.saving > 100_000).all()
    assert "out together with gas" in table.reason["Generator:coal"]
    page = n.jumuc.report(tmp_path / "plan.html", explanation=table).read_text("utf-8")
    assert "2 moves save 2,000</strong> against the requested calendar" in page


def test_the_headline_says_why_the_requested_calendar_is_impossible(tmp_path):
    n = ask(plant(), {"name": "coal", "start": 0}, {"name": "gas", "start": 1})
    solve(n, crews=1)
    page = n.jumuc.report(tmp_path / "plan.html").read_text("utf-8")
    assert "is impossible" in page and "with coal and gas out, it needs 2 crews" in page


def test_storage_is_priced_in_the_whole_horizon_or_not_at_all(monkeypatch):
    n = plant(load=(90, 90, *[20] * 9), backup=60)
    n.add("StorageUnit", "lake", bus="a", p_nom=40, max_hours=9, cyclic_state_of_charge=True)
    ask(n, {"name": "coal", "start": 0, "shift_cost": 1})
    saving = solve(n.copy(), maintenance="reported").upper_bound - solve(n).upper_bound
    monkeypatch.setattr(savings, "LONGEST_WHOLE", 0)
    monkeypatch.setattr(savings, "_NEAR_HOURS", 1)
    job = n.jumuc.explain().iloc[0]
    assert job.saving == pytest.approx(saving, abs=job.margin + 0.01)
    monkeypatch.setattr(savings, "_LONGEST_TIED", 0)
    monkeypatch.setattr(savings, "_LARGEST_WHOLE", 0)
    assert "StorageUnit 'lake' stores energy" in n.jumuc.explain().reason.iloc[0]
