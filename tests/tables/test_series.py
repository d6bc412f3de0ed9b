"""Histories and samples go through the reader that requests do."""

import numpy as np
import pandas as pd
import pytest
from networks import one_bus, solve

from pypsa_jumuc import InputError
from pypsa_jumuc.cli import main
from pypsa_jumuc.tables.series import SeriesReader
from pypsa_jumuc.tables.sheet import Keywords

TIMES = pd.date_range("2025-01-13", periods=3, freq="h", unit="ns")


def grid(load=1000, freq="h"):
    n = one_bus([load] * 3)
    n.c["Load"].static.rename(index={n.loads.index[0]: "Köln"}, inplace=True)
    n.loads_t.p_set.columns = n.loads.index
    n.snapshots = pd.date_range(TIMES[0], periods=3, freq=freq)
    n.loads_t.p_set["Köln"] = float(load)
    n.add("Generator", "wind", bus="a", p_nom=2000, marginal_cost=10)
    return n


def read(tmp_path, text, encoding="utf-8", load=1000, **keywords):
    (path := tmp_path / "table.csv").write_bytes(text.encode(encoding))
    notes = []
    table, unknown = SeriesReader(grid(load), Keywords(**keywords), notes, False).read(path, "it")
    return table.droplevel(0, axis=1), notes + unknown


def rows(header, times, values=("987", "1005", "1010.5"), separator=","):
    return "\n".join([header, *map(separator.join, zip(times, values, strict=True))])


ISO = [f"2025-01-13T0{hour}:00:00" for hour in range(3)]
SPELLINGS = {
    "iso": rows("time,Köln", ISO),
    "title, case and unit": rows("Load of 2025,\n\nTIME, KÖLN [MW] ", ISO),
    "row of units": rows("time,Köln\n,kW", ISO, ("987000", "1005000", "1010500")),
    "GW": rows(",Köln_GW", ISO, ("0.987", "1.005", "1.0105")),
    "german": rows(
        "Zeit;Köln",
        ["13.01.2025", "13.01.2025 01:00", "13.01.2025 02:00"],
        ("987", "1.005", "1.010,5"),
        ";",
    ),
    "thousands": rows("time\tKöln", ISO, ("987", "1,005", "1,010.5"), "\t"),
    "intervals": rows(
        "MTU,Köln", [f"13.01.2025 0{h}:00 - 13.01.2025 0{h + 1}:00" for h in range(3)]
    ),
    "month names": rows("time,Köln", [f"13 Jan 2025 {h} AM" for h in (12, 1, 2)]),
    "day counts": rows("time,Köln", [f"{45670 + hour / 24:.6f}" for hour in range(3)]),
    "date and clock": rows("Date,Time,Köln", [f"1/13/2025,{hour}:00" for hour in range(3)]),
}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(tmp_path, spelling, encoding):
    table, notes = read(tmp_path, SPELLINGS[spelling], encoding)
    assert table["Köln"].tolist() == pytest.approx([987, 1005, 1010.5])
    assert (table.index.tolist(), notes) == (TIMES.tolist(), [])


@pytest.mark.parametrize(
    ("values", "load", "keywords", "second"),
    [
        (("987", "1.005", "1.010"), 1, {}, 1005),
        (("1.001", "1.005", "1.010"), 1000, {}, 1005),
        (("1.001", "1.005", "1.010"), 1, {}, 1.005),
        (("1,001", "1,005", "1,010"), 1, {}, 1.005),
        (("1.001", "1.005", "1.010"), 1000, {"decimal": "."}, 1.005),
    ],
)
def test_three_decimals_or_thousands(tmp_path, values, load, keywords, second):
    table, _ = read(tmp_path, rows("time;Köln", ISO, values, ";"), load=load, **keywords)
    assert table["Köln"].iloc[1] == second


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows("time;Köln", ISO, ["1.005"] * 3, ";"), "could mean 1.005 or 1005.*decimal="),
        (rows("time,Köln", [f"01/02/2025 0{hour}:00" for hour in range(3)]), "dayfirst="),
        (rows("time,Köln", ISO, ("987", "1,005", "990")), "more cells than the header"),
        (rows("time,Koeln", ISO), "'Koeln' is not an active load or generator. Did you mean"),
        (rows("time,Köln", ISO, ('"987', "1005", "990")), "row 2: a quote is left open"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, load=0)


def test_a_dash_is_a_gap_and_spoils_no_other_cell(tmp_path):
    table, notes = read(tmp_path, rows("time;Köln", ISO, ("987,5", "-", "#REF!"), ";"))
    assert table["Köln"].tolist() == pytest.approx([987.5, np.nan, np.nan], nan_ok=True)
    assert notes == ["it: 1 cells of 'Köln', such as '#REF!', are no numbers, and count as gaps."]


def history(start="2025-09-15", zone=None):
    times = pd.date_range(start, periods=24 * 60, freq="h", tz=zone)
    load = 1000 + 400 * np.sin(np.arange(len(times)) * np.pi / 12)
    error = np.random.default_rng(0).normal(0, 10, len(times))
    return pd.DataFrame({"Köln": load}, times), pd.DataFrame({"Köln": load + error}, times)


def width(forecast, actual, freq="h", **keywords):
    fitted = grid(freq=freq).jumuc.fit_errors(forecast, actual, **keywords)
    return fitted.widths.up[0] * fitted["load_budget"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata"])
def test_the_zone_does_not_change_the_fit(zone):
    forecast, actual = history("2025-01-06")
    forecast = forecast.resample("3h").mean()
    right = pytest.approx(width(forecast, actual, "3h"))
    assert width(forecast, actual, "3h", timezone=zone) == right
    assert (
        width(forecast.tz_localize(zone), actual.tz_localize(zone).tz_convert("UTC"), "3h") == right
    )
    assert width(forecast, actual.tz_localize(zone).tz_convert("UTC"), "3h", timezone=zone) == right


def test_a_day_of_25_hours_does_not_change_the_fit():
    def by_hour(table):
        days = table.index.strftime("%Y-%m-%d")
        return table.assign(Date=days, Hour=table.groupby(days).cumcount() + 1).reset_index(
            drop=True
        )

    tables = history(zone="Europe/Berlin")
    assert width(*map(by_hour, tables)) == pytest.approx(width(*tables), rel=0.03)


def test_drifting_times_and_two_sheets_of_one_workbook(tmp_path):
    forecast, actual = history()
    with pd.ExcelWriter(path := tmp_path / "past.xlsx") as book:
        forecast.to_excel(book, sheet_name="day ahead")
        actual.shift(-5, freq="ms").to_excel(book, sheet_name="metered")
    assert width(path, path, sheet=("day ahead", "metered")) == pytest.approx(
        width(forecast, actual), rel=0.01
    )
    assert "Is one table given twice?" in " ".join(grid().jumuc.fit_errors(path, path).notes)


@pytest.mark.parametrize(("factor", "words"), [(1000, "If it is in kW"), (0.001, "or in GW")])
def test_a_history_in_another_unit_is_doubted(factor, words):
    assert words in " ".join(grid().jumuc.fit_errors(*(factor * t for t in history())).notes)


def test_marks_for_missing_values_are_gaps():
    forecast, actual = history()
    actual.iloc[5] = 999
    marked, gaps = actual.copy(), actual.copy()
    marked.iloc[10::200], gaps.iloc[10::200] = -9999, np.nan
    assert width(forecast, marked) == width(forecast, gaps)
    assert "8 values of 'Köln', such as -9999" in grid().jumuc.fit_errors(forecast, marked).notes[0]


def test_samples_from_files(tmp_path, capsys):
    n, path = grid(), tmp_path / "sample.csv"
    solve(n)
    lines = [
        f"13.01.25 0{hour}:00;1.200;{wind}" for hour, wind in enumerate(["2.000", "2.000", "900"])
    ]
    path.write_text("\n".join(["Monday", "Zeit;KÖLN;Wind (MW)", *lines]), "cp1252")
    simulated = n.jumuc.simulate(path)
    assert simulated.unserved_energy.tolist() == [300]
    assert n.jumuc.simulate([path], decimal=".").unserved_energy.tolist() == [0]
    n.export_to_netcdf(saved := tmp_path / "plan.nc")
    words = ["report", saved, "--output", tmp_path / "r.html", "--samples", path, "--no-dayfirst"]
    assert main(list(map(str, words))) == 2
    assert "is not a date with the month first" in capsys.readouterr().err
