"""An exported schedule reads back as the same jobs."""

import pandas as pd
import pytest
from networks import solve, triangle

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
