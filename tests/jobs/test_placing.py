"""What a request means for one horizon, worked out on paper for eight hours."""

import numpy as np
import pandas as pd
import pytest
from networks import add_job, triangle, write_jobs

from pypsa_jumuc import InputError
from pypsa_jumuc.intake import traps
from pypsa_jumuc.intake.reading import read_study


@pytest.fixture(scope="module")
def _grid():
    return triangle(hours=8)


@pytest.fixture
def n(_grid):
    return _grid.copy()


def study_of(n, *rows, **options):
    """Times are given in hours from the first snapshot."""
    table = pd.DataFrame(
        [{"component": "Generator", "name": "coal", "duration": 2} | r for r in rows]
    )
    for column in table.columns.intersection(["start", "earliest", "latest"]):
        table[column] = n.snapshots[0] + pd.to_timedelta(table[column], "h")
    write_jobs(n, table)
    return read_study(n, options)


def spans(job):
    return [(start, job.end[start]) for start in np.flatnonzero(job.allowed_starts)]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"start": 3, "earliest": 1.5, "latest": 5.5}, [(2, 3), (3, 4), (4, 5)]),
        ({"start": 3, "fixed": True}, [(3, 4)]),
        ({"start_every": 3}, [(0, 1), (3, 4), (6, 7)]),
        ({"start": -2, "duration": 4.5}, [(0, 2)]),
        ({"start": -2, "duration": 40}, [(0, 7)]),
        ({"start": 6, "duration": 7}, [(6, 7)]),
        ({"start": 6, "duration": 7, "latest": 12}, [(6, 7)]),
        ({"start": 6, "duration": 7, "latest": 11}, [(0, 6), (1, 7)]),
        ({"start": 3, "fixed": True, "latest": 2, "skip_cost": 1}, []),
    ],
)
def test_the_starts_that_a_job_may_take(n, row, expected):
    assert spans(study_of(n, row).jobs[0]) == expected


def test_no_outage_covers_a_barred_date(n):
    n.lines_t["maintenance_allowed"] = pd.DataFrame({"ab": [1, 1, 0, 1, 1, 1, 0, 1]}, n.snapshots)
    job = study_of(n, {"component": "Line", "name": "ab"}).jobs[0]
    assert spans(job) == [(0, 1), (3, 4), (4, 5)]


def test_hours_count_by_the_weightings_and_a_disagreeing_clock_is_named(n, caplog):
    traps.warn(study_of(n, {"start": 2}))
    assert "weighting" not in caplog.text
    n.snapshot_weightings["generators"] = [1, 1, 0.5, 0.5, 1, 4, 1, 1]
    study = study_of(n, {"start": 2})
    assert spans(study.jobs[0])[1:5] == [(1, 3), (2, 4), (3, 5), (4, 5)]
    assert study.jobs[0].shift.tolist() == [-2, -1, 0, 0.5, 1, 2, 6, 7]
    assert study.first_start_after(1, 1.0) == 4
    traps.warn(study)
    assert "lasts 1 h by the clock, but its weighting is 0.5" in caplog.text


def test_jobs_outside_are_left_out_with_a_note(n, caplog):
    add_job(n, "oil", 1, reported_start="2026-01-01")
    study = study_of(n, {"start": -2}, {"start": 8}, {"name": "gas", "latest": -1})
    assert study.jobs == []
    traps.warn(study)
    assert "before the horizon: gas and coal." in caplog.text
    assert "after the horizon: oil and coal#2." in caplog.text


def test_an_event_in_progress_costs_nothing_and_the_next_keeps_its_distance(n):
    going, rest = study_of(n, {"start": -1, "events": 2, "spacing": 3, "cost": 9}).jobs
    assert (going.in_progress, spans(going), going.cost[0]) == (True, [(0, 0)], 0)
    assert (rest.events, spans(rest)[0], rest.cost[4], rest.shift.any()) == (1, (4, 5), 9, False)


def test_a_gap_counts_from_a_job_before_the_horizon(n):
    study = study_of(n, {"start": -5}, {"name": "gas", "after": "coal", "gap_after": 8})
    assert spans(study.jobs[0]) == [(5, 6), (6, 7)]


def test_after_names_one_job_or_all_of_an_asset(n):
    rows = [{}, {}, {"name": "gas", "after": "coal"}, {"name": "oil", "after": "coal#2"}]
    after = {job.name: tuple(job.after) for job in study_of(n, *rows).jobs}
    assert after["gas"] == ("Generator:coal", "Generator:coal#2")
    assert after["oil"] == ("Generator:coal#2",)


def test_fixed_jobs_that_overlap_lose_no_more_than_the_unit(n):
    fixed = {"fixed": True, "duration": 3, "unavailable": 60}
    study = study_of(n, fixed | {"start": 1}, fixed | {"start": 3})
    lost = sum(job.loss * job.covered(job.first_start) for job in study.jobs)
    assert lost == pytest.approx([0, 0.6, 0.6, 1, 0.6, 0.6, 0, 0])
    assert np.flatnonzero(study.jobs[0].stops).tolist() == [3]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([{"fixed": True}], "maintenance_fixed needs a maintenance_reported_start"),
        ([{"start": 1, "fixed": True, "start_every": 2}], "only every 2 h"),
        ([{"events": 2, "spacing": 5}], "events lie 5 h apart"),
        ([{"earliest": 20, "latest": 10, "start": 2}], "cannot fit between"),
        ([{"start": 9}, {"name": "gas", "after": "coal"}], "must wait for coal, which ends after"),
        ([{"start": 1, "fixed": True, "skip_cost": 1}] * 2, "only one may have a skip_cost"),
    ],
)
def test_a_job_that_cannot_be_done_names_its_rule(n, rows, words):
    with pytest.raises(InputError, match=words):
        study_of(n, *rows)


def test_a_window_puts_off_what_only_a_later_one_can_hold(n):
    rows = [{"events": 2, "spacing": 3}, {"name": "gas", "start": 1, "after": "coal"}]
    study = study_of(
        n, *rows, {"name": "oil", "start": 0, "earliest": 5}, snapshots=n.snapshots[:4]
    )
    assert [(job.name, job.events) for job in study.jobs] == [("coal", 1)]
    assert list(study.left_out.values()) == ["in a later window"] * 3


def test_integer_snapshots_count_on_beyond_their_edges(n):
    n.set_snapshots(range(0, 40, 10))
    n.snapshot_weightings.loc[:, :] = 2.0
    write_jobs(n, pd.DataFrame([{"component": "Line", "name": "ab", "start": -20, "duration": 7}]))
    n.loads_t.p_set[:] = 1.0
    assert spans(read_study(n, {}).jobs[0]) == [(0, 1)]  # 4 h are over, and 3 h are left


def test_contingencies_and_their_ratings(n):
    n.lines["s_max_pu"] = 0.7
    n.lines.loc["ab", "s_max_pu_emergency"] = 1.2
    study = read_study(n, {"contingencies": ["ab", ("Line", "bc"), "Line:ab"]})
    assert study.contingencies == [("Line", "ab"), ("Line", "bc")]
    assert study.emergency["Line"].iloc[0].tolist() == [1.2, 0.7, 0.7]
    with pytest.raises(InputError, match=r"(?s)Did you mean 'ab'.*probability from 0 to 1"):
        read_study(n, {"contingencies": ["abb"], "max_lolp": 2})
