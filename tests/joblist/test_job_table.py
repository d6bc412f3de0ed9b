"""The job table: where rows are kept, that they survive files, and what is refused."""

import copy

import pandas as pd
import pypsa
import pytest
from networks import add_job, triangle, write_jobs

from pypsa_jumuc import InputError
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.joblist.job_table import jobs_table

HOUR = pd.Timedelta(hours=1)


@pytest.fixture(scope="module")
def _grid():
    n = triangle(hours=8)
    n.add("Generator", ["007", "008"], bus="a", p_nom=40)
    n.add("Store", "tank", bus="a", e_nom=10)
    n.add("Transformer", "t", bus0="a", bus1="b", type="40 MVA 110/20 kV")
    return n


@pytest.fixture
def n(_grid):
    return _grid.copy()


def write(n, *rows):
    usual = {"component": "Generator", "start": n.snapshots[1], "duration": 1}
    write_jobs(n, pd.DataFrame([usual | row for row in rows]))


def test_a_plain_job_lies_in_the_attributes_and_replaces_all_that_the_unit_had(n):
    add_job(n, "coal", 3, events=2, pu=0.5, group="site", spacing=4.0)
    n.generators_t["maintenance_cost"] = pd.DataFrame({"coal": 9.0}, n.snapshots)
    write(n, {"name": "coal", "duration": 2}, {"name": "gas", "unavailable": 20, "fixed": True})
    coal, gas = n.generators.loc["coal"], n.generators.loc["gas"]
    assert (coal.maintenance_duration, coal.maintenance_events, coal.maintenance_pu) == (2, 1, 1)
    assert coal.maintenance_group == ""
    assert "coal" not in n.generators_t.maintenance_cost
    assert (gas.maintainable, gas.maintenance_pu, gas.maintenance_fixed) == (True, 0.25, True)
    assert "jumuc_jobs" not in n.meta
    n.generators.loc["gas", "maintenance_pu"] = 0.5
    assert jobs_table(n).unavailable["Generator:gas"] == 40


def test_what_attributes_cannot_hold_is_hidden_from_plain_pypsa(n):
    write(
        n,
        {"name": "coal"},
        {"name": "coal", "start": n.snapshots[5]},
        {"name": "gas", "start": n.snapshots[0] - HOUR, "duration": 3},
        {"name": "t", "component": "Transformer", "unavailable": 10},
    )
    rows = ["Generator:coal", "Generator:coal#2", "Generator:gas", "Transformer:t"]
    assert jobs_table(n).index.tolist() == rows
    assert not n.generators.maintainable.any()
    assert read_study(n, {}).jobs[-1].derating == 10 / 40  # the size is that of the type
    write(n, {"name": "coal"})
    assert n.generators.maintainable["coal"]
    assert len(jobs_table(n)) == 3


@pytest.mark.parametrize("how", ["netcdf", "csv"])
def test_the_table_survives_files_with_names_of_digits(n, how, tmp_path):
    write(
        n,
        {"name": "007", "group": "01", "start_every": 2, "skip_cost": 0},
        {"name": "008", "after": "007", "gap_after": 1.5, "latest": n.snapshots[6]},
        {"name": "gas", "fixed": True, "events": 2, "spacing": 2, "cost": -3},
        {"name": "tank", "component": "Store", "group": "01", "after": "008", "crews": 0},
    )
    path = tmp_path / ("n.nc" if how == "netcdf" else "n")
    (n.export_to_netcdf if how == "netcdf" else n.export_to_csv_folder)(path)
    again = jobs_table(pypsa.Network(path))
    # netCDF returns the snapshots in another unit of time.
    pd.testing.assert_frame_equal(again.astype(jobs_table(n).dtypes), jobs_table(n))
    assert again.after.dropna().tolist() == ["007", "008"]
    assert again.group.dropna().tolist() == ["01", "01"]


def test_a_name_that_came_back_as_a_number_still_finds_its_job(n):
    add_job(n, "007", 1)
    add_job(n, "008", 1, after=7.0)
    assert tuple(read_study(n, {}).jobs[1].after) == ("Generator:007",)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"name": "cole"}, "Did you mean 'coal'"),
        ({"name": "Lb", "component": "Load"}, "'Lb' is not a generator"),
        ({"name": "gas", "unavailable": 81}, "more than the 80 MW"),
        ({"name": "tank", "component": "Store", "unavailable": 1}, "wholly or not at all"),
        ({"name": "gas", "duration": None}, "give a duration"),
        ({"name": "gas", "events": 1.5}, "events is 1.5"),
        ({"name": "gas", "start_every": 0}, "start_every is 0"),
        ({"name": "gas", "fixed": "maybe"}, "neither yes nor no"),
        ({"name": "gas", "after": "oil"}, "'oil' is not an active asset with a job"),
    ],
)
def test_one_bad_row_leaves_the_network_as_it_was(n, row, words):
    static, meta = n.generators.copy(), copy.deepcopy(n.meta)
    with pytest.raises(InputError, match=f"Row 2: .*{words}"):
        n.jumuc.add_requests(pd.DataFrame([{"duration": 1} | r for r in ({"name": "coal"}, row)]))
    pd.testing.assert_frame_equal(n.generators, static)
    assert n.meta == meta


def test_the_jobs_of_an_asset_that_is_gone_are_named(n, caplog):
    write(n, {"name": "ab", "component": "Line"})
    n.remove("Line", "ab")
    assert jobs_table(n).empty
    assert "the network has no Line 'ab'" in caplog.text


def test_jobs_of_a_newer_format_are_refused(n):
    n.meta["jumuc_jobs"] = {"format_version": 99}
    with pytest.raises(InputError, match="stored jobs have format version 99"):
        jobs_table(n)
