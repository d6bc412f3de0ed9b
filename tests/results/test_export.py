"""An exported schedule reads back as the same jobs."""

import icalendar
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from networks import ask, solve, triangle, two_plants

from pypsa_jumuc import InputError

HOUR = pd.Timedelta(hours=1)


def grid():
    n = triangle(hours=8)
    n.add("StorageUnit", "007", bus="a", p_nom=10, max_hours=2)
    return n


@pytest.fixture(scope="module")
def plan():
    n = grid()
    at = n.snapshots
    rows = [
        {"name": "oil", "start": at[0], "duration": 1, "events": 2, "spacing": 2, "cost": 7},
        {"name": "gas", "start": at[1], "duration": 1.5, "unavailable": 20, "shift_cost": 1},
        {"name": "gas", "start": at[0], "duration": 1, "after": "oil", "gap_after": 1},
        {"name": "007", "start": at[0] - 2 * HOUR, "duration": 4, "group": "=site"},
        {"name": "bc", "start": at[6], "duration": 5, "crews": 0},
        {"name": "coal", "start": at[3], "duration": 2, "skip_cost": 9},
    ]
    n.jumuc.add_requests(pd.DataFrame(rows))
    solve(n, load_budget=0, renewable_budget=0)
    return n


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_every_kind_of_job_reads_back(plan, tmp_path, caplog, name):
    again = grid()
    caplog.clear()
    again.jumuc.add_requests(plan.jumuc.export_schedule(tmp_path / name))
    assert not caplog.text
    jobs, first = again.jumuc.jobs, again.snapshots[0]
    assert jobs.loc["StorageUnit:007", ["start", "duration", "group"]].tolist() == [
        first - 2 * HOUR, 4, "=site",
    ]  # fmt: skip
    assert jobs.loc["Line:bc", ["start", "duration", "crews"]].tolist() == [first + 6 * HOUR, 5, 0]
    assert jobs.loc["Generator:gas", ["duration", "unavailable"]].tolist() == [1.5, 20]
    assert jobs.loc["Generator:gas#2", ["after", "gap_after"]].tolist() == ["oil#2", 1]
    assert jobs.loc["Generator:oil#2", ["after", "gap_after", "cost"]].tolist() == ["oil#1", 2, 7]
    assert jobs.loc["Generator:coal", ["start", "skip_cost"]].tolist() == [first + 3 * HOUR, 9]
    cost = solve(again, load_budget=0, renewable_budget=0, maintenance="reported").upper_bound
    assert cost == pytest.approx(plan.objective)
    outages = [
        m.jumuc.schedule.sort_values(["name", "start"])[["name", "start", "end"]]
        .to_numpy()
        .tolist()
        for m in (plan, again)
    ]
    assert outages[0] == outages[1]


def test_the_gantt_chart_shows_every_kind_of_job(plan):
    ax = plan.jumuc.plot.maintenance()
    rows = {label.get_text() for label in ax.get_yticklabels()}
    assert rows == {"oil", "gas", "gas#2", "coal (skipped)", "Storage 007", "Line bc"}
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "requested", "unit", "branch", "storage", "in part", "skipped", "past the edge",
    ]  # fmt: skip
    assert sorted(line.get_marker() for line in ax.lines) == ["<", ">"]


REMARKS = ["=HYPERLINK(1)", "two\nlines; a comma, and a \\ too\r\nEND:VEVENT"]


def moved_plan():
    n = two_plants([100, 100, 10, 10, 100, 100])
    ask(
        n,
        {"name": "coal", "start": 0, "duration": 2, "cost": 1000, "shift_cost": 200.1, "id": "007"},
        {"name": "gas", "start": 4, "duration": 2, "unavailable": 7, "id": "-8"},
    )
    table = n.jumuc.jobs.assign(**{"+Remark": REMARKS, "Unit": "ours"})
    n.jumuc.add_requests(table.reset_index(drop=True))
    solve(n)
    return n


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_jobs_come_back_with_their_own_cost_ticket_and_remarks(tmp_path, name):
    n, again = moved_plan(), two_plants([100] * 6)
    again.jumuc.add_requests(n.jumuc.export_schedule(tmp_path / name))
    expected = n.jumuc.jobs.assign(start=n.snapshots[[2, 4]])
    expected["+Remark"] = expected["+Remark"].str.replace("\r", "")
    found = again.jumuc.jobs
    found["+Remark"] = found["+Remark"].str.replace("\r", "")
    pd.testing.assert_frame_equal(found, expected)


def test_an_export_of_an_earlier_release_comes_back_with_the_jobs_own_cost():
    n = two_plants([100] * 6)
    hours = {"start": n.snapshots[2], "end": n.snapshots[3], "reported_start": n.snapshots[0]}
    row = {"name": "coal", **hours, "shift_hours": 2.0, "cost": 1400.0, "shift_cost": 200.0}
    assert n.jumuc.add_requests(pd.DataFrame([row])).cost.tolist() == [1000]


def test_the_workbook_is_ready_to_use(tmp_path):
    n = moved_plan()
    sheet = openpyxl.load_workbook(n.jumuc.export_schedule(tmp_path / "plan.xlsx")).active
    cells = {title.value: cell for title, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("A2", sheet.dimensions)
    back = cells["return_to_service"]
    assert (back.value, back.is_date) == (n.snapshots[4], True)
    assert (cells["+Remark"].value, cells["+Remark"].data_type) == (REMARKS[0], "s")
    assert 16 < sheet.column_dimensions[back.column_letter].width < 30


def test_the_calendar_has_an_event_for_each_outage(tmp_path):
    def events(path):
        return icalendar.Calendar.from_ical(path.read_bytes()).walk("VEVENT")

    n = moved_plan()
    coal, gas = events(n.jumuc.export_schedule(tmp_path / "plan.ics"))
    assert (coal.start, coal.end, coal["summary"]) == (*n.snapshots[[2, 4]], "coal out (007)")
    assert (gas.end, gas["summary"]) == (pd.Timestamp("2025-01-06 06:00"), "gas down by 7 MW (-8)")
    assert REMARKS[1].replace("\r", "") in gas["description"]
    solve(n, maintenance="reported")
    again = events(n.jumuc.export_schedule(tmp_path / "plan.ics"))
    assert [event["uid"] for event in again] == [coal["uid"], gas["uid"]]


def test_a_calendar_needs_times(tmp_path):
    n = two_plants([50] * 3)
    n.snapshots = range(3)
    n.loads_t.p_set.loc[:] = 50.0
    n.jumuc.add_requests(pd.DataFrame([{"name": "coal", "duration": 1}]))
    solve(n)
    with pytest.raises(InputError, match="needs snapshots that are times"):
        n.jumuc.export_schedule(tmp_path / "plan.ics")


def test_a_draft_is_exported_and_drawn(tmp_path):
    n = two_plants([100, 100, 10, 10])
    ask(n, {"name": "coal", "start": 0, "duration": 2, "Remark": "boiler"})
    draft = n.jumuc.draft()
    table = pd.read_csv(n.jumuc.export_schedule(tmp_path / "draft.csv", draft))
    assert table[["shift_hours", "Remark"]].to_numpy().tolist() == [[2, "boiler"]]
    assert len(n.jumuc.plot.maintenance(Figure().add_subplot(), draft).patches) == 2
    draft["cost"] = 1.0
    with pytest.raises(InputError, match="edited"):
        n.jumuc.export_schedule(tmp_path / "draft.csv", draft)
    n.jumuc.remove_jobs("Generator:coal")
    with pytest.raises(InputError, match="draft is stale"):
        n.jumuc.export_schedule(tmp_path / "draft.csv", draft)


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx", "plan.ics", "plan.html"])
@pytest.mark.slow(after=2)
def test_a_file_that_is_not_ours_is_kept(tmp_path, name, caplog):
    n, path = moved_plan(), tmp_path / name
    write = n.jumuc.report if name.endswith("html") else n.jumuc.export_schedule
    for text in ("mine", "mine too"):
        path.write_text(text)
        write(path)
    write(path)
    kept = {file.stem: file.read_text() for file in tmp_path.iterdir() if file != path}
    assert kept == {"plan.old": "mine", "plan.old2": "mine too"}
    assert f"kept as plan.old2{path.suffix}" in caplog.text


def test_a_workbook_of_ours_that_was_edited_is_kept(tmp_path):
    n = moved_plan()
    book = openpyxl.load_workbook(path := n.jumuc.export_schedule(tmp_path / "plan.xlsx"))
    book.active["Z2"] = "agreed by phone"
    book.save(path)
    n.jumuc.export_schedule(path)
    assert (
        openpyxl.load_workbook(tmp_path / "plan.old.xlsx").active["Z2"].value == "agreed by phone"
    )
