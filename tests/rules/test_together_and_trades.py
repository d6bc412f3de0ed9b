"""`together` and crews by trade, against values on paper."""

import pandas as pd
import pypsa
import pytest
from networks import one_bus, solve

from pypsa_jumuc import InputError
from pypsa_jumuc.cli import main

LOAD = [100, 40, 70, 100, 100, 100]
ON_TIME = 10 * sum(LOAD)


def plants(**columns):
    """Three cheap units of 40 MW, each with a job of an hour. A dear one covers for 40 more."""
    n = one_bus(LOAD)
    n.add("Generator", list("abc"), bus="a", p_nom=40, marginal_cost=10)
    n.add("Generator", "dear", bus="a", p_nom=200, marginal_cost=50)
    table = {"name": list("abc"), "start": n.snapshots[[0, 3, 4]], "duration": 1} | columns
    n.jumuc.add_requests(pd.DataFrame(table))
    return n


def hours(schedule):
    return dict(zip(schedule["name"], schedule.start.dt.hour, strict=True))


@pytest.mark.parametrize("pieces", [False, True])
def test_jobs_that_go_together_start_at_once(pieces):
    """Alone, the long job would take the two low hours, and each short one a free place."""
    n = plants(together=["Bay", "bay", "bay"], duration=[2, 1, 1])
    n.jumuc_optimize(pieces=pieces)
    assert hours(n.jumuc.schedule) == hours(n.jumuc.draft()) == {"a": 1, "b": 1, "c": 1}
    assert n.objective == pytest.approx(ON_TIME + 40 * 40)
    assert n.jumuc.validate().empty


@pytest.mark.parametrize(("skip_costs", "done", "added"), [([1, 1], 1, 2), ([1, None], 3, 2400)])
def test_they_are_skipped_as_one(skip_costs, done, added):
    n = plants(together=["x", "x", None], skip_cost=[*skip_costs, None], fixed=[True, False, False])
    assert solve(n).upper_bound == pytest.approx(ON_TIME + added)
    assert len(n.jumuc.schedule) == done


def test_the_reason_and_the_conflict_name_the_rule():
    n = plants(together=["x", "x", None])
    solve(n)
    assert "b starts together with a" in n.jumuc.explain().reason["Generator:b"]
    with pytest.raises(InputError, match=r"(?s)starts together with a.*crews"):
        n.jumuc_optimize(crews=1)


def test_validate_sees_starts_that_differ():
    n = plants()
    solve(n, maintenance="reported")
    n.generators["maintenance_together"] = ["x", "x", "", ""]
    breaches = n.jumuc.validate()
    assert breaches["name"][breaches.rule == "maintenance_together"].tolist() == ["a", "b"]


def test_a_partner_outside_the_snapshots_is_refused_by_name():
    n = plants(together=["x", "x", None])
    with pytest.raises(InputError, match=r"together 'x'.*a has 1 and b has 0"):
        n.jumuc_optimize(n.snapshots[:3])


def test_an_outage_in_steps_goes_with_its_first_step():
    n = plants(
        name=list("aab"),
        follows=[False, True, False],
        together="x",
        start=one_bus(LOAD).snapshots[[3, 4, 0]],
    )
    assert solve(n).upper_bound == pytest.approx(ON_TIME)
    assert n.jumuc.schedule.start.dt.hour.tolist() in ([1, 2, 1], [1, 1, 2])


@pytest.mark.parametrize(
    ("crews", "added"),
    [
        ({"boiler": 1, "Lines": 1}, 0),
        ({"boiler": [1, 0, 1, 1, 1, 1], "lines": 1}, 20 * 40),
        (1, 20 * 40),
        (pd.DataFrame({"boiler": 2, "lines": 1}, one_bus(LOAD).snapshots), 0),
    ],
)
@pytest.mark.parametrize("pieces", [False, True])
@pytest.mark.slow(after=4)
def test_each_trade_has_its_own_crews(crews, added, pieces):
    """Two units can go in the lowest hour, and one in the next. Any other hour lacks 20 MW."""
    n = plants(crew=["boiler", "boiler", "lines"])
    n.jumuc_optimize(crews=crews, pieces=pieces)
    assert n.objective == pytest.approx(ON_TIME + added)
    assert n.jumuc.validate().empty


def test_trades_reach_the_reasons_the_validator_and_the_next_window():
    n = plants(crew=["boiler", "boiler", "lines"])
    n.generators.loc["b", "maintenance_reported_start"] = n.snapshots[0]
    crews = {"boiler": [1, 1, 1, 2, 2, 2], "lines": 1}
    solve(n, crews=crews)
    assert "crews of the trade 'boiler'" not in "".join(n.jumuc.explain(["c"]).reason)
    assert "trade 'boiler'" in n.jumuc.explain().attrs["requested_calendar"]["reason"]
    assert n.jumuc.validate(crews={"boiler": 1, "lines": 0})["name"].tolist() == ["lines"]
    solve(n, crews=crews, snapshots=n.snapshots[4:])
    assert n.meta["jumuc"]["windows"][0]["options"]["crews"] == {"boiler": [1, 1, 1, 2], "lines": 1}


@pytest.mark.parametrize(
    ("trades", "crews", "words"),
    [
        (["boiler", "lines", None], {"boiler": 1, "linse": 1}, "Did you mean 'lines'"),
        ([None] * 3, {"boiler": 1}, "jobs with a crew"),
        (["boiler"] * 3, {"boiler": 1, "Boiler": 2}, "twice"),
        (["boiler"] * 3, {"boiler": -1}, r"crews\['boiler'\] is -1"),
        (["boiler"] * 3, {"boiler": 0}, "trade 'boiler' may not need more than its 0"),
    ],
)
def test_trades_that_cannot_be_honoured_are_named(trades, crews, words):
    with pytest.raises(InputError, match=words):
        plants(crew=trades).jumuc_optimize(crews=crews)


def test_a_job_of_no_listed_trade_is_free_and_named(caplog):
    solve(plants(crew=["boiler", "boiler", None]), crews={"boiler": 1})
    assert "crews sets no limit for c" in caplog.text


def test_a_column_of_counts_still_means_crews():
    jobs = plants(Crew=[2, "3 crews", None]).jumuc.jobs
    assert jobs.crews.tolist() == [2, 3, 1] and jobs.crew.isna().all()


def test_both_columns_survive_a_file_an_export_and_the_command_line(tmp_path):
    n = plants(together=["x", "x", None], crew=[1, 2, 2], crews=1)
    n.export_to_netcdf(tmp_path / "in.nc")
    flags = ["--crews", "1=1,2=1", "--output", str(tmp_path / "out.nc")]
    assert main(["solve", str(tmp_path / "in.nc"), *flags]) == 0
    solved = pypsa.Network(tmp_path / "out.nc")
    assert hours(solved.jumuc.schedule) == {"a": 1, "b": 1, "c": 2}
    n.jumuc.add_requests(solved.jumuc.export_schedule(tmp_path / "plan.csv"))
    assert n.jumuc.jobs.crew.tolist() == ["1", "2", "2"]
    assert n.jumuc.jobs.together.fillna("").tolist() == ["x", "x", ""]
