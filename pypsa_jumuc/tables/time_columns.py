"""Finds the times of a table of series: in its index, or in up to four of its columns."""

from __future__ import annotations

import contextlib
import datetime as dt
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.tables import times, titles, zones
from pypsa_jumuc.tables.sheet import Keywords, clean, tidy

ZONE_FROM_THE_TITLE = "time in the zone of its title"
"""The name of such an index. A table beside it that names no zone is taken to have that one."""
_DATE_PARTS = ["year", "month", "day"]
_COUNTS = ("period", "hour", "hour_ending", "he")
_MOST_REPEATS = 0.01


def with_time_index(
    table: pd.DataFrame,
    is_asset: np.ndarray,
    keywords: Keywords,
    snapshots: pd.Index | None,
    what: str,
    notes: list[str],
) -> pd.DataFrame:
    """Sorted, with each time once. A DataFrame without times keeps its index.

    `snapshots` are the times to expect, if any are.
    """
    is_file = table.index.isna().all()
    if snapshots is not None and not isinstance(snapshots, pd.DatetimeIndex):
        if is_file and not is_asset[0]:
            labels = {values.label_key(str(label)): label for label in snapshots}
            found = [labels.get(values.label_key(clean(cell))) for cell in table.iloc[:, 0]]
            table = table.iloc[:, 1:].set_axis(pd.Index(found))
    elif isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        index = (
            table.index.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table.index
        )
        table = table.set_axis(_rounded(index))
    else:
        if not (is_file or pd.api.types.is_integer_dtype(table.index)):
            is_asset = np.r_[[False] * table.index.nlevels, is_asset]
            table, is_file = table.reset_index(allow_duplicates=True), True
        others = {p: table.iloc[:, p] for p in np.flatnonzero(~is_asset).tolist()}
        index, used = _from_columns(others, keywords, snapshots, what, notes)
        if index is not None:
            table = table.iloc[:, np.setdiff1d(range(len(is_asset)), used)].set_axis(index)
        elif is_file:
            raise InputError(f"{what} has no column of times. Write them as 2025-01-31 14:00.")
    return _each_time_once(table, what, notes)


def _from_columns(
    columns: dict[int, pd.Series],
    keywords: Keywords,
    snapshots: pd.Index | None,
    what: str,
    notes: list[str],
) -> tuple[pd.DatetimeIndex | None, list[int]]:
    by_word = {titles.bare(clean(column.name)): p for p, column in columns.items()}
    count = next((by_word[word] for word in _COUNTS if word in by_word), None)
    if count is not None and set(_DATE_PARTS) <= set(by_word):
        parts = {
            word: pd.to_numeric(columns[by_word[word]].array, errors="coerce")
            for word in _DATE_PARTS
        }
        days = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
        return _with_periods(days, columns[count]), [count, *map(by_word.__getitem__, _DATE_PARTS)]

    dated = [
        p for p, column in columns.items() if _mostly(column, lambda c: times.is_date(_start(c)))
    ]
    # A spreadsheet may show a date as its count of days.
    dated = dated or [p for p, column in columns.items() if _mostly(column, times.is_day_count)][:1]
    if not dated:
        return None, []
    clock = next(
        (p for p, c in columns.items() if _mostly(c, times.is_time_of_day) and p not in dated), None
    )
    # Beside the time that a row is for, a forecast may hold its issue time or its interval's end.
    chosen = columns[max(dated, key=lambda p: columns[p].nunique())]
    if len(dated) > 1:
        notes.append(f"{what} has several columns of times; '{chosen.name}' is used.")
    index = _read_times(chosen, None, keywords, snapshots, what)
    if (index.dropna() == index.dropna().normalize()).all():
        if clock is not None:
            return _read_times(chosen, columns[clock], keywords, snapshots, what), [*dated, clock]
        if count is not None:
            return _with_periods(index, columns[count]), [*dated, count]
    return index, dated


def _mostly(column: pd.Series, holds: Callable[[Any], bool]) -> bool:
    sample = [tidy(cell) for cell in column.dropna().head(50) if clean(cell)]
    return sum(map(holds, sample)) > len(sample) / 2


def _start(cell: Any) -> Any:
    """Of an interval such as '01.01.2025 00:00 - 01.01.2025 01:00'."""
    return re.sub(r"(?<=:\d\d) [-–] .*", "", clean(cell)) if isinstance(cell, str) else cell


def _with_periods(days: pd.DatetimeIndex, count: pd.Series) -> pd.DatetimeIndex:
    """Periods divide a usual day evenly. They cannot be placed on a day when the clocks change."""
    periods = pd.Series(pd.to_numeric(count.array, errors="coerce"), dtype=float)
    periods -= periods.min()
    of_its_day = periods.groupby(days).transform("max") + 1
    usual = of_its_day.mode().max()
    is_unusual = (
        ((of_its_day - usual).abs() == usual / 24) & (days > days.min()) & (days < days.max())
    )
    return days + pd.to_timedelta((periods * 86400 / usual).mask(is_unusual), unit="s").array


def _read_times(
    dates: pd.Series,
    clocks: pd.Series | None,
    keywords: Keywords,
    snapshots: pd.Index | None,
    what: str,
) -> pd.DatetimeIndex:
    column = titles.Column("start", clean(dates.name), 0)
    for remark in [*titles.remarks(column.title), *re.findall(r"(?i)[ _](utc|cet)$", column.title)]:
        with contextlib.suppress(ValueError):
            column = titles.with_remark(column, remark)
    given = list(map(_start, dates.tolist()))
    orders = (column.dayfirst, keywords.dayfirst)
    dayfirst = next((order for order in orders if order is not None), times.day_comes_first(given))
    if dayfirst is None and snapshots is not None:
        for order in (True, False):
            with contextlib.suppress(ValueError, OverflowError):
                if all(
                    times.read_time(given[at], order).time.date() in set(snapshots.date)
                    for at in (0, -1)
                ):
                    dayfirst = order

    found: list[dt.datetime | None] = []
    errors = []
    for cell, clock in zip(given, [None] * len(given) if clocks is None else clocks, strict=True):
        try:
            reading = times.read_time(cell, dayfirst)
            found.append(
                (reading if clocks is None else times.with_time_of_day(reading, clock)).time
            )
        except (ValueError, OverflowError) as error:
            found.append(None)
            errors.append(f"{what}, column '{column.title}': '{cell}' {error}.")
    if len(errors) > len(found) / 2 or any("could mean" in error for error in errors):
        raise InputError(next((error for error in errors if "could mean" in error), errors[0]))
    if any(time and time.tzinfo for time in found):
        zone = column.zone or zones.read_timezone(keywords.timezone) or dt.UTC
        found = [t and (t if t.tzinfo else t.replace(tzinfo=zone)) for t in found]
        return _rounded(pd.to_datetime(found, utc=True))
    index = _rounded(pd.to_datetime(found))
    index = index.rename(column.zone and ZONE_FROM_THE_TITLE)
    return index.tz_localize(column.zone, ambiguous="NaT", nonexistent="NaT")


def _rounded(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times that have been through a spreadsheet are off by a few milliseconds."""
    return (index if index.tz is None else index.tz_convert("UTC")).as_unit("ns").round("s")


def _each_time_once(table: pd.DataFrame, what: str, notes: list[str]) -> pd.DataFrame:
    if lost := table.index.isna().sum():
        notes.append(f"{what}: {lost} rows have no clear time, and are left out.")
    table = table[table.index.notna()]
    if table.index.is_unique:
        return table.sort_index()
    table = table[~(table.reset_index(allow_duplicates=True).duplicated().to_numpy())]
    repeated = table.index.duplicated(keep=False)
    if repeated.mean() > _MOST_REPEATS:
        raise InputError(
            f"{what} has several rows for {table.index[repeated][0]} and other times. Give one "
            "row per time and a column per asset; of several forecasts, keep the one you plan on."
        )
    if repeated.any():
        notes.append(
            f"{what}: {repeated.sum()} rows share their time with another, first at "
            f"{table.index[repeated][0]}, and are left out."
        )
    return table[~repeated].sort_index()
