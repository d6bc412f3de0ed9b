"""A list of jobs that is kept up to date: tickets, cancellations and remarks."""

import logging

import pandas as pd
import pypsa
import pytest
from networks import add_job, ask, solve, two_plants

from pypsa_jumuc import InputError
from pypsa_jumuc.cli import main


def job(name, start, ticket=None, **more):
    return {"name": name, "start": start, "duration": 1, "Ticket": ticket} | more


def listed(n):
    jobs = n.jumuc.jobs
    hours = [start.hour for start in jobs.start]
    return list(zip(jobs["name"], hours, jobs.id.fillna(""), strict=True))


def warnings(caplog):
    text = " ".join(r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING)
    caplog.clear()
    return text


@pytest.fixture
def n(caplog):
    n = two_plants([50] * 8)
    ask(n, job("coal", 0, "007"), job("coal", 2, "T2"), job("gas", 4, "T3"))
    caplog.clear()
    return n


def test_a_ticket_changes_its_job_alone(n, caplog):
    ask(n, job("coal", 6, "007"), job("gas", 7, "T4"))
    assert sorted(listed(n), key=lambda job: job[2]) == [
        ("coal", 6, "007"),
        ("coal", 2, "T2"),
        ("gas", 4, "T3"),
        ("gas", 7, "T4"),
    ]
    assert n.jumuc.jobs.id["Generator:coal"] == "007"
    assert not warnings(caplog)


def test_a_ticket_that_changes_its_asset_or_leaves_the_horizon_is_named(n, caplog):
    ask(n, job("gas", 0, "007"), job("coal", 900, "T2"))
    assert sorted(listed(n)) == [("gas", 0, "007"), ("gas", 4, "T3")]
    assert "another asset, which is dropped: coal (1 h from Mon" in (text := warnings(caplog))
    assert "now lies outside the snapshots: coal (1 h from Mon 2025-01-06 02:00, T2)" in text


def test_rows_without_tickets_replace_an_assets_jobs_and_name_those_dropped(n, caplog):
    ask(n, job("coal", 2, cost=5))
    assert sorted(listed(n)) == [("coal", 2, ""), ("gas", 4, "T3")]
    assert "are dropped: coal (1 h from Mon 2025-01-06 00:00, 007)." in warnings(caplog)


def test_a_list_that_gains_tickets_does_not_come_in_twice():
    n = two_plants([50] * 8)
    add_job(n, "gas", 2)
    ask(n, job("coal", 0), job("coal", 2))
    ask(n, job("coal", 0, "a"), job("coal", 2, "b"), job("gas", 5, "c"))
    assert sorted(n.jumuc.jobs.id.fillna("")) == ["", "a", "b", "c"]


@pytest.mark.parametrize(
    "row",
    [
        {"Outage ID": "T2", "Status": "Cancelled by the owner"},
        {"name": "coal", "start": "2025-01-06 02:00", "duration": 1, "status": "withdrawn"},
        {"id": "T2", "name": "cole", "start": "tbd", "duration": "", "status": "Rejected"},
    ],
)
def test_a_cancelled_row_removes_its_job(n, row):
    n.jumuc.add_requests(pd.DataFrame([row]))
    assert sorted(listed(n)) == [("coal", 0, "007"), ("gas", 4, "T3")]


def test_a_cancelled_row_of_other_dates_removes_nothing(n, caplog):
    ask(n, job("gas", 6, status="cancelled"), job("coal", 0, "T9", status="cancelled"))
    assert len(n.jumuc.jobs) == 3
    assert "keep the jobs that they had: row 1 (gas)." in warnings(caplog)


def test_a_log_of_changes_ends_with_its_last_word(n):
    ask(n, job("gas", 6, "T5", status="Approved"), job("gas", 6, "T5", status="Cancelled"))
    assert "T5" not in n.jumuc.jobs.id.tolist()


def test_jobs_are_removed_by_id_or_index_or_not_at_all(n):
    with pytest.raises(InputError, match=r"'T33'\. Did you mean 'T3'"):
        n.jumuc.remove_jobs(["007", "T33"])
    n.jumuc.remove_jobs(["T3", "Generator:coal"])
    assert listed(n) == [("coal", 2, "T2")]
    assert n.generators.maintainable.tolist() == [True, False]
    n.jumuc.remove_jobs("T2")
    assert n.jumuc.jobs.empty
    assert not n.meta


@pytest.mark.parametrize("after", ["coal#2", "T2"])
def test_a_job_goes_on_waiting_for_the_same_job(n, after, caplog):
    ask(
        n, job("coal", 0, "007"), job("coal", 2, "T2", fixed=True), job("gas", 1, "T3", after=after)
    )
    ask(n, job("coal", 5, "T6"))
    n.jumuc.remove_jobs("007")
    ask(n, job("coal", 3, "T2", fixed=True))
    solve(n)
    assert n.jumuc.schedule.set_index("id").start["T3"].hour > 3
    n.jumuc.remove_jobs("T2")
    assert n.jumuc.jobs.after.isna().all()
    assert "waits no more: gas" in warnings(caplog)


@pytest.mark.parametrize("status", ["In progress", "Completed"])
def test_a_job_that_has_begun_keeps_its_dates(status):
    n = two_plants([100, 100, 10, 10])
    ask(n, job("coal", 0, status=status, skip_cost=0, earliest=2))
    solve(n)
    assert n.jumuc.schedule.shift_hours.tolist() == [0]


@pytest.mark.parametrize("saved", ["grid.nc", "folder"])
def test_tickets_and_remarks_stay_with_their_jobs(n, tmp_path, saved):
    remarks = ["=1+1\nsecond line", "0042", "None"]
    rows = [job("coal", 0, "007"), job("coal", 2, "T2"), job("gas", 4, "1e3")]
    ask(n, *(row | {"Remark": text} for row, text in zip(rows, remarks, strict=True)))
    n.jumuc.remove_jobs("T3")
    solve(n)
    (n.export_to_netcdf if saved.endswith("nc") else n.export_to_csv_folder)(tmp_path / saved)
    n = pypsa.Network(tmp_path / saved)
    tickets = ["007", "T2", "1e3"]
    assert n.jumuc.jobs.set_index("id").Remark[tickets].tolist() == remarks
    assert sorted(n.jumuc.schedule.id) == sorted(n.jumuc.explain().id) == sorted(tickets)
    ask(n, job("coal", 0, "007", Remark="changed"), job("gas", 4, "1e3"))
    assert not n.jumuc.stale
    ask(n, job("coal", 0, "007", cost=1))
    assert n.jumuc.stale


def test_the_jobs_command_removes_a_job_and_finds_one_that_cannot_fit(n, tmp_path, capsys):
    ask(n, job("gas", 1, "T3", duration=4, earliest=1, latest=2))
    n.export_to_netcdf(grid := tmp_path / "grid.nc")
    assert main(["jobs", str(grid)]) == 2
    assert "4 h of maintenance cannot fit between" in capsys.readouterr().err
    assert main(["jobs", str(grid), "--remove", "T3", "--output", str(grid)]) == 0
    assert pypsa.Network(grid).jumuc.jobs.id.tolist() == ["007", "T2"]
