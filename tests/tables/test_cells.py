"""A cell is read whole, or refused."""

import datetime as dt

import pandas as pd
import pytest

from pypsa_jumuc.tables import times, units


@pytest.mark.parametrize(
    "text",
    [
        "2024-12-10 16:00", "2024-12-10T16:00:00.000", "2024/12/10 4:00 PM", "10 12 2024 16:00",
        "10.12.24, 16:00 Uhr", "10/12/2024 16h00", "16:00 10.12.2024", "10 Dec 2024 4pm",
        "Tuesday, December 10th, 2024 at 4:00 p.m.", "10-Dec-24 16:00", "Tue Dec 10 16:00:00 2024",
        "20241210T1600", "202412101600", "2024年12月10日 16:00", "２０２４-12-10 16:00",
        "10.12.2024 - 16:00", "45636.6666667",
    ],
)  # fmt: skip
def test_spellings_of_one_time(text):
    assert times.read_time(text, dayfirst=True) == times.Reading(dt.datetime(2024, 12, 10, 16))


@pytest.mark.parametrize(
    "text",
    [
        "2024-12-10T16:00+01:00", "2024-12-10 15:00Z", "2024-12-10 16:00 CET",
        "2024-12-10 10:00:00-05:00", "2024-12-10 10:00 UTC-5", "2024-12-10 16:00 (Europe/Berlin)",
    ],
)  # fmt: skip
def test_spellings_of_one_instant(text):
    assert times.read_time(text, None).time == pd.Timestamp("2024-12-10 15:00", tz="UTC")


@pytest.mark.parametrize(
    "text",
    [
        "2024-12-16 04:00-24:00", "2024-12-16 04:00-08:00", "2024-12-16 04:00, 12h",
        "2024-12-16 04:00 / 08:00", "2024-12-16 04:00 to 08:00", "16-18 Dec 2024",
        "2024-12-16 2024-12-17", "2024-12-16 04:00 tbc", "after 2024-12-16", "2024-12-16?",
        "2024-12-16 04:00 IST", "2024-07-16 04:00 CET", "2024-12-16 24:30", "2024-12-16 13:00 pm",
        "Tue 2024-12-16", "2024-02-30", "12/25/2024", "Dec 2024", "04:00", "2024-12-16 04:00 +12h",
    ],
)  # fmt: skip
def test_what_is_more_or_less_than_one_time_is_refused(text):
    with pytest.raises(ValueError, match=r"\w"):
        times.read_time(text, dayfirst=True)


@pytest.mark.parametrize(
    ("cell", "header", "measure", "amount"),
    [
        ("2 days", "", "hours", 48), ("90 min", "days", "hours", 1.5), (2, "weeks", "hours", 336),
        ("36:30", "days", "hours", 36.5), ("150k", "", "money", 150e3),
        ("1.5 M€", "", "money", 1.5e6), (150, "TEUR", "money", 150e3), (3, "$000", "money", 3000),
        ("-$20", "", "money", -20), ("€ 2,400", "€/day", "money per hour", 100),
        (1.68, "k$ per week", "money per hour", 10), (0.1, "GW", "power", 100),
    ],
)  # fmt: skip
def test_units(cell, header, measure, amount):
    read, _ = units.read_measure(cell, measure, units.read_unit(header, measure), ".")
    assert read == pytest.approx(amount)


@pytest.mark.parametrize(
    ("cell", "header", "measure"),
    [
        ("2 days 4 h", "", "hours"), ("12-24", "", "hours"), ("~12", "", "hours"),
        ("12 €", "", "hours"), ("20 €/h", "", "money"), ("20 €/MWh", "", "money per hour"),
        ("150 €", "k€", "money"), ("100 MWh", "", "power"), ("(20)", "", "money"),
        ("#DIV/0!", "", "count"),
    ],
)  # fmt: skip
def test_a_unit_that_does_not_fit_is_refused(cell, header, measure):
    with pytest.raises(ValueError, match=r"unit|not a number"):
        units.read_measure(cell, measure, units.read_unit(header, measure), ".")
