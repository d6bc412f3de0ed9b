"""The request tables in ../shared, each against its stated reading."""

import pandas as pd
import pytest
from networks import blank

OPERATOR = {
    "Resource Unit Code": "name",
    "Actual Outage Start": "start",
    "Planned End Date": "end",
}
# The keywords; each job's start in 2025, hours and lost MW; and words that a warning holds.
READINGS = {
    "one_day.csv": ({}, [("03-26 00", 24, 400)], ""),
    "dates_only.xlsx": ({}, [("03-18 00", 72, 400)], ""),
    "end_2400.csv": ({}, [("03-18 00", 24, 400)], ""),
    "end_2359.csv": ({}, [("03-18 00", 24, 400)], ""),
    "end_and_duration.csv": ({}, [("03-18 06", 12, 400)], ""),
    "end_exclusive.csv": ({}, [("03-18 06", 13, 400)], 'end_is="return"'),
    "cost_k.csv": ({}, [("03-18 06", 12, 400)], ""),
    "merged_header.xlsx": ({}, [("03-18 06", 12, 400)], ""),
    "split_time.csv": ({}, [("03-18 06", 12, 400)], ""),
    "days_format.xlsx": ({}, [("03-18 06", 72, 400)], ""),
    "hidden_struck.xlsx": ({}, [("03-18 06", 12, 400)] * 3, "row 4 (BIRCH CC)"),
    "derating.csv": ({}, [("03-18 06", 12, 100)], ""),
    "french_export.csv": ({"end_is": "return"}, [("03-18 06", 12, 100)], "'Annulée'"),
    "transparency_frame.csv": ({"end_is": "return"}, [("03-18 05", 12, 100)], "'Cancelled'"),
    "operator_list.csv": ({"columns": OPERATOR}, [("03-18 12", 31, 400)], "'Fuel Type'"),
    "market_message.csv": ({"end_is": "return"}, [("03-18 06", 12, 400)], ""),
    "comment_col.csv": ({}, [("03-18 06", 12, 400)], "'comment'"),
    "component_col.csv": ({}, [("03-18 06", 12, 400)], "'Boiler'"),
    "plain_headers.csv": ({"end_is": "return"}, [("03-18 06", 12, 400)], ""),
    "offset.csv": ({"timezone": "UTC"}, [("03-18 05", 13, 400)], "end_is"),
    "between.csv": ({}, [("03-18 06", 13, 400)], "between snapshots"),
    "two_per_unit.csv": ({}, [("03-18 06", 12, 400), ("03-28 06", 48, 400)], ""),
    "outside.csv": (
        {},
        [("03-10 06", 217, 400), ("03-20 06", 25, 400), ("04-05 06", 361, 400)],
        "outside the snapshots: row 4 (BIRCH CC)",
    ),
    "formatted_corner.xlsx": ({}, [("03-18 06", 12, 400)], ""),
}


@pytest.fixture(scope="module")
def plants():
    n = blank(1)
    n.set_snapshots(pd.date_range("2025-03-17", periods=21 * 24, freq="h"))
    n.add("Generator", ["ALDER 1", "ALDER 2", "BIRCH CC", "CEDAR GT"], bus="a", p_nom=400)
    return n


@pytest.mark.parametrize("name", READINGS)
def test_a_shared_list(shared, plants, caplog, name):
    n, (keywords, expected, words) = plants.copy(), READINGS[name]
    n.jumuc.add_requests(shared / "cases" / "requests" / name, **keywords)
    jobs = n.jumuc.jobs.sort_values("start")
    columns = jobs.start.dt.strftime("%m-%d %H"), jobs.duration, jobs.unavailable.fillna(400)
    assert list(zip(*columns, strict=True)) == expected
    assert words in caplog.text if words else not caplog.text
    if name == "cost_k.csv":
        assert (jobs.cost.iloc[0], jobs.shift_cost.iloc[0]) == (150_000, 100)
