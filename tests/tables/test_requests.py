"""Request tables as people save them, and the exported schedule."""

import datetime as dt

import openpyxl
import pandas as pd
import pypsa
import pytest
from networks import blank, solve, two_jobs

from pypsa_jumuc import InputError
from pypsa_jumuc.results.export.spreadsheets import write_table

CLEAN = """name,start,duration,cost,shift_cost,group,after
Süd 1,2025-01-07 05:00,12,1500.5,30,river,
007,2025-01-14 00:00,4.5,200,,river,Süd 1
"""
EXPECTED = pd.DataFrame(
    {
        "maintainable": True,
        "maintenance_reported_start": pd.to_datetime(["2025-01-07 05:00", "2025-01-14 00:00"]),
        "maintenance_duration": [12, 4.5],
        "maintenance_cost": [1500.5, 200],
        "maintenance_shift_cost": [30, None],
        "maintenance_group": "river",
        "maintenance_after": ["", "Süd 1"],
    },
    ["Süd 1", "007"],
)
GERMAN = """Revisionsplan 2025;;;
;;;
 Name ;START;Duration (h);Cost;Shift cost;Group;After;Bemerkung
 süd  1 ;07.01.2025 05:00;12 h;1.500,50 €;30;river;;dringend

7;14.01.2025;4,5;200;-;River;SÜD 1;
;;;;;;;
"""
VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "german": GERMAN.encode("cp1252"),
    "american": CLEAN.replace("2025-01-07 05:00", "1/7/25 5:00 AM")
    .replace("2025-01-14 00:00", "1/14/25")
    .replace("1500.5", '"$1,500.50"')
    .encode(),
    "month names and day counts": CLEAN.replace("2025-01-07", "7 Jan 2025")
    .replace("2025-01-14 00:00", "45671")
    .encode(),
}


@pytest.fixture(scope="module")
def _plants():
    n = blank(14 * 24)
    n.add("Generator", ["Süd 1", "007", "=1+1"], bus="a", p_nom=10)
    return n


@pytest.fixture
def n(_plants):
    return _plants.copy()


def assert_as_expected(n):
    found = n.generators.loc[EXPECTED.index, EXPECTED.columns]
    pd.testing.assert_frame_equal(
        found,
        EXPECTED,
        check_dtype=False,
        check_names=False,
        check_index_type=False,
        check_column_type=False,
    )
    assert not n.generators.maintainable["=1+1"]


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_files(n, variant, tmp_path):
    (tmp_path / "requests.csv").write_bytes(VARIANTS[variant])
    n.jumuc.add_requests(tmp_path / "requests.csv")
    assert_as_expected(n)


def test_a_workbook_with_a_title_and_a_cover_sheet_then_netcdf(n, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Outage plan"])
    sheet = book.create_sheet("Requests")
    for row in (
        ["Week 2 and 3"],
        [],
        CLEAN.splitlines()[0].upper().split(","),
        ["Süd 1", dt.datetime(2025, 1, 7, 4, 59, 59, 999000), 12, 1500.5, 30, "river"],
        [7, dt.date(2025, 1, 14), dt.time(4, 30), 200, None, "river", "Süd 1"],
    ):
        sheet.append(row)
    book.save(tmp_path / "requests.xlsx")
    n.jumuc.add_requests(tmp_path / "requests.xlsx")
    n.export_to_netcdf(tmp_path / "n.nc")
    assert_as_expected(pypsa.Network(tmp_path / "n.nc"))


def test_end_is_the_last_snapshot_and_a_new_request_replaces_the_old(n):
    row = {"name": "007", "start": "2025-01-07 05:00", "end": "2025-01-07 16:00"}
    n.jumuc.add_requests(pd.DataFrame([row | {"crews": 3}]))
    n.jumuc.add_requests(pd.DataFrame([row]).set_index("name"))
    assert n.generators.maintenance_duration["007"] == 12
    assert pd.isna(n.generators.maintenance_crews["007"])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("007,07/01/2025,4,1", "Row 3: start '07/01/2025' could mean 07 January 2025 or 01 July"),
        ("Sud 1,2025-01-08,4,1", "Row 3: name 'Sud 1' is not a generator.*Did you mean 'Süd 1'"),
        ("007,2025-01-08,2 shifts,1", "Row 3: duration '2 shifts' has the unit 'shifts'"),
        ("007,2025-01-08,4,1.500", "Row 3: cost '1.500' could mean 1.5 or 1500"),
        ("007,2025-01-08,-4,1", "must be more than 0 hours"),
        ("007,8 January,4,1", "is not a full date"),
        ("007,2025-01-08,,1", "give a duration in hours, or an end"),
        ("007,2025-01-08,4,5,1", "Row 3 has more cells than the header"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_applied(n, row, words, tmp_path):
    path, before = tmp_path / "requests.csv", n.generators.copy()
    path.write_text(f"name,start,duration,cost\nSüd 1,2025-01-07,12,5\n{row}\n", encoding="utf-8")
    with pytest.raises(InputError, match=words):
        n.jumuc.add_requests(path)
    pd.testing.assert_frame_equal(n.generators, before)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "No header was found"),
        (b"name,start,duration,shift_cots\n", "Did you mean 'shift_cost'"),
        (b"name,start,duration (months)\n", "has the unit 'months'"),
        (b"name,duration,Day\nA,2,2025-01-06\n", "lacks the column start"),
        (b"PK\x03\x04broken", "as an .xlsx workbook"),
    ],
)
def test_a_bad_file(n, content, words, tmp_path):
    (tmp_path / "requests.csv").write_bytes(content)
    with pytest.raises(InputError, match=words):
        n.jumuc.add_requests(tmp_path / "requests.csv")


def test_keywords_settle_what_is_ambiguous(n):
    table = pd.DataFrame([{"name": "007", "start": "07/01/2025", "duration": 4, "cost": "1.500"}])
    read = n.jumuc.add_requests(table, dayfirst=True, decimal=",")
    assert read.loc[0, ["start", "cost"]].tolist() == [pd.Timestamp("2025-01-07"), 1500]


def test_requests_steer_the_plan_and_the_export_reads_back(tmp_path):
    n = two_jobs((0, 0, 30, 30, 50, 50))
    n.generators["maintainable"] = False
    requests = {"name": ["A", "B"], "start": n.snapshots[0], "duration": 2, "after": ["B", None]}
    n.jumuc.add_requests(pd.DataFrame(requests))
    assert solve(n).upper_bound == pytest.approx(2200)
    for name in ("plan.csv", "plan.xlsx"):
        read = two_jobs().jumuc.add_requests(n.jumuc.export_schedule(tmp_path / name))
        assert read.start.tolist() == list(n.snapshots[[2, 0]])
        assert read.duration.tolist() == [2, 2]


def test_exported_names_stay_text(n, tmp_path):
    schedule = pd.DataFrame({"name": ["=1+1", "007"], "start": n.snapshots[1], "duration": 1})
    cells = openpyxl.load_workbook(write_table(schedule, tmp_path / "s.xlsx")).active["A"]
    assert [(cell.value, cell.data_type) for cell in cells[1:]] == [("=1+1", "s"), ("007", "s")]
    path = write_table(schedule, tmp_path / "s.csv")
    assert '"\'=1+1"' in path.read_text(encoding="utf-8-sig")
    assert n.jumuc.add_requests(path).name.tolist() == ["=1+1", "007"]
