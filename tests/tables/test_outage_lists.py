"""Outage lists in the shapes that planners' tools write, with their meaning worked out on paper."""

import datetime as dt
import tracemalloc

import openpyxl
import pandas as pd
import pytest
from networks import blank, solve, two_plants
from openpyxl.styles import Font

from pypsa_jumuc import InputError

T = pd.Timestamp


@pytest.fixture(scope="module")
def _grid():
    n = blank(14 * 24, "ab")  # from Monday, 6 January 2025
    n.add("Generator", ["A", "B"], bus="a", p_nom=200)
    n.add("StorageUnit", "pump", bus="a", p_nom=50)
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=80)
    return n


@pytest.fixture
def n(_grid):
    return _grid.copy()


@pytest.fixture
def read(n, tmp_path):
    """Gives the network's jobs after reading a text, a list of rows or a workbook."""

    def call(table, **keywords):
        path = tmp_path / ("list.csv" if isinstance(table, str) else "list.xlsx")
        if isinstance(table, str):
            path.write_text(table, encoding="utf-8")
        else:
            table.parent.save(path)
        n.jumuc.add_requests(path, **keywords)
        return n.jumuc.jobs

    return call


def sheet_of(*rows):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    return sheet


@pytest.mark.parametrize(
    ("start", "end", "duration", "end_is", "hours", "note"),
    [
        ("2025-01-07", "2025-01-07", "", None, 24, ""),
        ("2025-01-07", "2025-01-09", "", "return", 72, ""),
        ("2025-01-07", "2025-01-09", "48", None, 48, ""),
        ("2025-01-07 00:00", "2025-01-07 24:00", "", None, 24, ""),
        ("2025-01-07 00:00", "2025-01-07 23:59", "", None, 24, ""),
        ("2025-01-07 08:00", "2025-01-07 12:00", "4", None, 4, ""),
        ("2025-01-07 08:00", "2025-01-07 12:00", "5", None, 5, ""),
        ("2025-01-07 08:00", "2025-01-07 12:00", "", None, 5, 'end_is="return"'),
        ("2025-01-07 08:00", "2025-01-07 12:00", "", "last_snapshot", 5, ""),
        ("2025-01-07 08:00", "2025-01-07 12:00", "", "return", 4, ""),
        ("2025-01-07 08:00", "2025-01-07 12:10", "", "return", 5, "between snapshots"),
        ("2025-01-07 08:45", "", "4", None, 5, "5 h from 2025-01-07 08:00"),
        ("2025-01-07 08:45", "2025-01-07 12:45", "4", None, 5, "between snapshots"),
        ("2025-01-05", "2025-01-06", "", None, 48, ""),
        ("2025-01-19 20:00", "2025-01-20 04:00", "", "return", 8, ""),
    ],
)
def test_the_length_of_an_outage(read, caplog, start, end, duration, end_is, hours, note):
    job = read(f"name,start,end,duration\nA,{start},{end},{duration}", end_is=end_is).iloc[0]
    assert (job.start, job.duration) == (T(start).floor("h"), hours)
    assert note in caplog.text if note else not caplog.text


def test_snapshots_of_three_hours_and_a_gap_between_them(n, read):
    n.set_snapshots(n.snapshots[::3].delete(slice(16, 32)))  # without 8 and 9 January
    n.snapshot_weightings.loc[:] = 3.0
    job = read("name,start,end\nA,2025-01-07 04:00,2025-01-07 10:00").iloc[0]
    assert (job.start, job.duration) == (T("2025-01-07 03:00"), 9)
    with pytest.raises(InputError, match="falls in a gap"):
        read("name,start,duration\nA,2025-01-08 04:00,3")


def test_every_column_of_a_job(n):
    table = {
        "Asset": ["A", "ab", "pump", "A"],
        "Start date": ["2025-01-07", "2025-01-08", "2025-01-09", "2025-01-13"],
        "Duration in days": [1, 0.5, "6 h", 2],
        "Unavailable (MW)": [50, "25 %", None, 200],
        "Cost (k€)": [1.5, None, None, None],
        "Shift cost [€/day]": [48, None, None, None],
        "Latest": ["2025-01-10", None, None, None],
        "Fixed": ["no", "Yes", None, False],
        "After": [None, None, "a#2", "ab"],
        "gap_after_days": [None, None, 1, None],
        "Start every (h)": [None, None, None, 24],
        "Skip cost": [None, None, "2k", None],
    }
    understood = n.jumuc.add_requests(source=pd.DataFrame(table))
    assert understood.end[0] == T("2025-01-07 23:00")
    jobs = n.jumuc.jobs.loc[["Generator:A", "Line:ab", "StorageUnit:pump", "Generator:A#2"]]
    assert jobs.duration.tolist() == [24, 12, 6, 48]
    assert jobs.unavailable.fillna(-1).tolist() == [50, 20, -1, -1]
    assert jobs.fixed.tolist() == [False, True, False, False]
    first, _, pump, second = (job for _, job in jobs.iterrows())
    assert (first.cost, first.shift_cost, first.latest) == (1500, 2, T("2025-01-10 23:00"))
    assert (pump.after, pump.gap_after, pump.skip_cost) == ("A#2", 24, 2000)
    assert (second.after, second.start_every) == ("ab", 24)


def test_a_new_request_replaces_the_old_share_and_events(n):
    row = {"name": "A", "start": n.snapshots[0], "duration": 2}
    n.jumuc.add_requests(path_or_frame=pd.DataFrame([row | {"maintenance_pu": 0.25, "events": 2}]))
    assert n.generators.loc["A", ["maintenance_pu", "maintenance_events"]].tolist() == [0.25, 2]
    n.jumuc.add_requests(pd.DataFrame([row]))
    assert n.generators.loc["A", ["maintenance_pu", "maintenance_events"]].tolist() == [1, 1]


def test_statuses_and_what_is_passed_over(read, caplog):
    jobs = read(
        "Unit,From,Duration,Status,Installed capacity,Available capacity,Comment,Component,\n"
        "A,2025-01-07,4,Approved,200,150,tubes,Boiler,x\n"
        "elsewhere,some day,,Annulée,,,,,\n"
        "B,2025-01-08,4,On hold,200,0,,,\n"
        "elsewhere,2025-06-01,4,,,,,,\n"
    )
    assert jobs.unavailable.fillna(-1).to_dict() == {"Generator:A": 50, "Generator:B": -1}
    for words in (
        "'Comment' and 'column 9'",
        "Left out for its status: row 3 (elsewhere, 'Annulée')",
        "not a known word: row 4 (B, 'On hold')",
        "wholly outside the snapshots: row 5",
        "is not used: row 2 (A, 'Boiler')",
    ):
        assert words in caplog.text


def test_after_counts_the_rows_of_the_table(read, caplog):
    jobs = read(
        "name,start,duration,status,after\nA,2025-01-07,4,cancelled,\nA,2025-01-08,4,,\n"
        "A,2025-01-09,4,,\nB,2025-01-10,4,,A#3\nab,2025-01-10,4,,A#1"
    )
    assert jobs.start["Generator:" + jobs.after["Generator:B"]] == T("2025-01-09")
    assert pd.isna(jobs.after["Line:ab"])
    assert "nothing is waited for: row 6" in caplog.text


def test_columns_maps_titles_and_may_add_a_unit(read, caplog):
    table = "name,Code,Beginning,Length,Note\nPlant,A,2025-01-07,2,x"
    with pytest.raises(InputError, match=r"No header was found.*columns="):
        read(table)
    columns = {"code": "name", "Beginning": "start", "Length": "duration (days)", "Note": None}
    assert read(table, columns=columns).duration.to_dict() == {"Generator:A": 48}
    assert "job: 'other name'." in caplog.text
    with pytest.raises(InputError, match=r"'Nota', which the table lacks\. Did you mean 'Note'"):
        read(table, columns=columns | {"Nota": "group"})


@pytest.mark.parametrize(
    "table",
    [
        "name,start,start time,end date,end time\nA,2025-01-07,06:00,2025-01-07,24:00",
        "name,start,,end,\nA,2025-01-07,6 am,2025-01-07,",
        "name,Start,,End,\n,Date,Time,Date,Time\nA,2025-01-07,06:00,2025-01-07,23:59",
        "name,Outage,\n,Start,Duration\nA,2025-01-07 06:00,18",
        "name,start,duration\n,dd/mm/yyyy,days\nA,07/01/2025 06:00,0.75",
        sheet_of(["name", "start", None, "duration"], ["A", dt.date(2025, 1, 7), dt.time(6), 18]),
    ],
)
def test_headers_over_two_columns_or_two_rows(read, table):
    job = read(table).iloc[0]
    assert (job.start, job.duration) == (T("2025-01-07 06:00"), 18)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("start", "2025-01-07T06:00+01:00"), ("Start (CET)", "2025-01-07 06:00")],
)
def test_a_zone_needs_that_of_the_snapshots(read, header, cell):
    table = f"name,{header},duration\nA,{cell},4"
    with pytest.raises(InputError, match="timezone="):
        read(table)
    assert read(table, timezone="UTC").start.iloc[0] == T("2025-01-07 05:00")
    assert read(table, timezone="Europe/Athens").start.iloc[0] == T("2025-01-07 07:00")


@pytest.mark.parametrize(
    ("day", "hours", "fault"), [("2025-03-30", 23, "does not exist"), ("2025-10-26", 25, "twice")]
)
def test_the_days_on_which_clocks_change(n, read, day, hours, fault):
    n.set_snapshots(pd.date_range(T(day) - pd.Timedelta(days=1), periods=72, freq="h"))
    header = "name,start (Europe/Berlin),end (Europe/Berlin)\n"
    assert read(f"{header}A,{day},{day}", timezone="UTC").duration.iloc[0] == hours
    with pytest.raises(InputError, match=fault):
        read(f"{header}A,{day} 02:30,{day}", timezone="UTC")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("name,start,end,duration\nA,2025-01-07 08:00,2025-01-07 12:00,9", "cover 4 or 5 h"),
        ("name,start,end\nA,2025-01-08 00:00,2025-01-06", "lies before start"),
        ("name,start,duration,unavailable\nA,2025-01-07,4,300", "more than the 200 MW"),
        ("name,start,duration,unavailable,available\nA,2025-01-07,4,50,50", "150 MW by available"),
        ("name,start,duration,fixed\nA,2025-01-07,4,maybe", "neither yes nor no"),
        ("name,start (IST),duration\nA,2025-01-07,4", "no known time zone"),
        ("name,start,start time,duration\nA,2025-01-07 05:00,06:00,4", "second time of day"),
        ("name,start,start time,duration\nA,2025-01-07,morning,4", "'morning'"),
        ("name,from,begin,duration\nA,2025-01-07,2025-01-08,4", "start appears twice"),
        ("name,start,duration,after\nA,2025-01-07,4,B", "Row 2: after 'B'"),
        (sheet_of(["name", "start", "duration"], ["A", "2025-01-07", "=2*2"]), r"'=2\*2'"),
        (sheet_of(["name", "start", "duration"], {201: "x"}), "row 2, column 201"),
    ],
)
def test_contradictions_are_refused(n, read, table, words):
    with pytest.raises(InputError, match=words):
        read(table)
    assert n.jumuc.jobs.empty


def test_a_workbook_is_read_as_it_shows(read, caplog):
    midnight = dt.datetime(2025, 1, 7)
    sheet = sheet_of(
        ["name", "start", "end", "duration", "cost", "unavailable"],
        ["A", midnight, midnight, None, 150_000, 0.25],
        ["B", midnight, None, 2, 150],
    )
    formats = {"C2": "dd.mm.yyyy", "E2": '0,"k€"', "F2": "0%", "D3": '0 "days"', "E3": '0\\ "k€"'}
    for cell, number_format in formats.items():
        sheet[cell].number_format = number_format
    sheet.row_dimensions[2].hidden, sheet["A3"].font = True, Font(strike=True)
    jobs = read(sheet)
    assert jobs[["duration", "cost"]].to_numpy().tolist() == [[24, 150_000], [48, 150_000]]
    assert jobs.unavailable.iloc[0] == 50
    assert "Hidden in the workbook, and read all the same: row 2 (A)" in caplog.text
    assert "Struck through, and read all the same: row 3 (B)" in caplog.text


def test_a_formatted_far_corner_takes_no_memory(n, tmp_path):
    sheet = sheet_of(["name", "start", "duration"], ["A", "2025-01-07", 4])
    sheet.cell(120_000, 1).font = sheet.cell(1, 16_384).font = Font(bold=True)
    sheet.parent.save(tmp_path / "list.xlsx")
    tracemalloc.start()
    try:
        assert len(n.jumuc.add_requests(tmp_path / "list.xlsx")) == 1
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_long_list_gives_one_note(read, caplog):
    starts = pd.date_range("2020-01-01", periods=1000, freq="2D")
    jobs = read("name,start,duration\n" + "".join(f"A,{start},4\n" for start in starts))
    assert len(jobs) == 7
    assert len(caplog.records) == 1
    assert "and 987 more" in caplog.text


def two_rows(**columns):
    return pd.DataFrame(
        {"Unit": ["coal", "gas"], "Start": "2025-01-06 01:00", "Duration": 2} | columns
    )


@pytest.mark.parametrize("title", ["MW Loss", "Curtailment MW", "Derate (MW)"])
def test_titles_of_a_loss(title):
    read = two_plants([50] * 6).jumuc.add_requests(two_rows(**{title: [7, 30]}))
    assert read.unavailable.tolist() == [7, 30]


@pytest.mark.parametrize(("title", "hours"), [("Planned finish", 4), ("Return to service", 3)])
def test_titles_of_an_end(title, hours):
    table = two_rows(**{title: "2025-01-06 04:00", "Planning Status": ["Approved", "Cancelled"]})
    read = two_plants([50] * 6).jumuc.add_requests(table.drop(columns="Duration"))
    assert read.duration.tolist() == [hours]


@pytest.mark.parametrize(
    ("title", "cells", "meant"),
    [
        ("Restriction", [7, 30], "unavailable"),
        ("MW", [7, 30], "unavailable"),
        ("Remaining output MW", [7, 30], "available"),
        ("CROW status code", ["A", "X"], "status"),
        ("Stage", ["Approved", "Withdrawn"], "status"),
    ],
)
def test_a_title_that_may_be_a_loss_or_a_status_is_not_passed_over(title, cells, meant):
    n, table = two_plants([50] * 6), two_rows(**{title: cells})
    with pytest.raises(InputError, match=f"columns={{'{title}': '{meant}'}}"):
        n.jumuc.add_requests(table)
    assert title not in n.jumuc.add_requests(table, columns={title: None})


def test_titles_that_only_sound_like_those_are_kept():
    others = {"State": "Texas", "Reason for derate": "mill", "Lost energy (MWh)": 14, "Pmin MW": 5}
    read = two_plants([50] * 6).jumuc.add_requests(two_rows(**others))
    assert read[list(others)].iloc[0].tolist() == ["Texas", "mill", "14", "5"]


@pytest.mark.parametrize("length", ["1 day, 3:00:00", "1 days 03:00:00", "P1DT3H"])
def test_durations_as_programs_write_them(length):
    read = two_plants([50] * 30).jumuc.add_requests(two_rows(Duration=length))
    assert read.duration.tolist() == [27, 27]


@pytest.mark.parametrize(
    ("start", "end", "is_left_out"),
    [
        ("2025-09-01 18:00", "2025-09-01 18:00", True),
        ("2025-09-01", "tbd", True),
        ("2024-12-02", "2024-12-01", True),
        ("2019-01-01", "", True),
        ("2024-12-02", "tbd", False),
        ("2025-09-01", "2024-09-01", False),
    ],
)
def test_a_fault_bars_the_table_only_where_it_may_matter(start, end, is_left_out, caplog):
    n = two_plants([50] * 6)
    table = two_rows(Start=["2025-01-06 01:00", start], End=["2025-01-06 03:00", end])
    if is_left_out:
        assert len(n.jumuc.add_requests(table.drop(columns="Duration"), end_is="return")) == 1
        assert "in spite of a fault" in caplog.text
    else:
        with pytest.raises(InputError, match="Row 2"):
            n.jumuc.add_requests(table.drop(columns="Duration"), end_is="return")


def test_a_list_of_another_year_says_so(caplog):
    assert two_plants([50] * 6).jumuc.add_requests(two_rows(Start="2026-01-06 01:00")).empty
    assert (
        "from 2026-01-06 01:00:00 to 2026-01-06 01:00:00, and they from 2025-01-06" in caplog.text
    )


def test_jobs_without_dates_and_a_very_long_remark(tmp_path):
    (path := tmp_path / "list.csv").write_text(f'Unit,Duration,Remark\ncoal,2,"{"x" * 200_000}"\n')
    n = two_plants([100, 100, 10, 10])
    assert len(n.jumuc.add_requests(path).Remark[0]) == 200_000
    solve(n)
    assert n.jumuc.schedule.start[0] == n.snapshots[2]


def test_snapshots_of_text():
    n = two_plants([50] * 6)
    n.snapshots = n.snapshots.astype(str)
    n.loads_t.p_set.loc[:] = 50.0
    table = two_rows(Start=["6 Jan 2025 01:30", "2025-07-01"], latest="2025-01-06 05:00")
    assert n.jumuc.add_requests(table)[["start", "duration"]].to_numpy().tolist() == [
        ["2025-01-06 01:00:00", 3]
    ]
    solve(n)
    assert n.jumuc.schedule.start.tolist() == ["2025-01-06 01:00:00"]


def test_a_stated_return_outweighs_a_duration_that_goes_past_it(caplog):
    table = two_rows(End="2025-01-06 02:00")
    assert two_plants([50] * 6).jumuc.add_requests(table, end_is="return").duration.tolist() == [
        1,
        1,
    ]
    assert "the return counts" in caplog.text
