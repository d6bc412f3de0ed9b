"""One table of past MW, from a DataFrame or a file, with its times as the index."""

from __future__ import annotations

import csv
import re
import warnings
import zipfile
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from pypsa_jumuc.errors import InputError, listing

Source: TypeAlias = pd.DataFrame | str | PathLike[str]

_DATE_PARTS = ["year", "month", "day"]
_LOOKS_DATED = re.compile(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}\b")
_LOOKS_LIKE_CLOCK = re.compile(r"\s*\d{1,2}:\d\d(:\d\d)?\s*$")
_HAS_OFFSET = r":\d\d(?:\.\d+)?\s*(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$"
_MOST_REPEATS = 0.01


def read_series(source: Source, what: str, timezone: str | None, notes: list[str]) -> pd.DataFrame:
    """Sorted by time, with each time once. A table without times keeps its row numbers."""
    if isinstance(source, str | PathLike):
        table = _open(Path(source).expanduser())
    elif isinstance(source, pd.DataFrame):
        table = source
    else:
        raise InputError(
            f"{what} must be a DataFrame or the path of a file, not {type(source).__name__}."
        )
    table = table.rename(columns=lambda name: str(name).strip()).dropna(how="all")
    if table.empty:
        raise InputError(f"{what} is empty. Give a row per time and a column per asset, in MW.")
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()]
        raise InputError(f"{what} repeats the column {listing(repeated)}. Give each once.")
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    if not isinstance(table.index, pd.DatetimeIndex):
        table = _with_time_index(table, what, notes)
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.set_axis(_in_utc(table.index, timezone))
    elif not isinstance(source, pd.DataFrame) or not pd.api.types.is_integer_dtype(table.index):
        raise InputError(f"{what} has no column of times. Write them as 2025-01-31 14:00.")
    return _each_time_once(table, what, notes)


def as_numbers(column: pd.Series) -> pd.Series:
    """NaN where a cell is no finite number."""
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    return numbers.where(np.isfinite(numbers))


def _open(path: Path) -> pd.DataFrame:
    try:
        if zipfile.is_zipfile(path) and path.suffix.lower() != ".zip":
            rows = pd.read_excel(path, header=None, nrows=1), pd.read_excel(path)
        else:
            rows = _read_text(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, KeyError, csv.Error, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {path} as a CSV or xlsx table: {error}") from error
    header, table = rows
    # pandas would rename a repeated column, and so hide it.
    written = header.iloc[0].reindex(range(table.shape[1]))
    names = [
        read if pd.isna(name) else name for name, read in zip(written, table.columns, strict=True)
    ]
    return table.set_axis(names, axis=1)


def _read_text(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    data = path.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeError:
        encoding, text = "cp1252", data.decode("cp1252")
    first, _, body = text.partition("\n")
    delimiter = max(",;\t|", key=first.count)
    comma = delimiter != "," and re.search(r"\d,\d", body) and not re.search(r",\d{3}\.\d", body)
    style = {"sep": delimiter, "encoding": encoding, "skipinitialspace": True, "index_col": False}
    return (
        pd.read_csv(path, header=None, nrows=1, dtype=str, na_filter=False, **style),
        pd.read_csv(path, decimal="," if comma else ".", low_memory=False, **style),
    )


def _with_time_index(table: pd.DataFrame, what: str, notes: list[str]) -> pd.DataFrame:
    if not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index(allow_duplicates=True).rename(columns=str)
    by_word = {name.lower(): name for name in table.columns}
    count = next((by_word[word] for word in ("period", "hour") if word in by_word), None)
    if count and set(_DATE_PARTS) <= set(by_word):
        parts = [by_word[word] for word in _DATE_PARTS]
        days = pd.to_datetime(table[parts].set_axis(_DATE_PARTS, axis=1), errors="coerce")
        return _indexed(table, days + _time_of_day(table[count]), [*parts, count])

    dated = [name for name in table if _mostly(table[name], _LOOKS_DATED)]
    if not dated:
        return table
    # Beside the time that a row is for, a forecast may hold its issue time or its interval's end.
    readings = {name: _read_times(table[name], f"{what}, column '{name}'") for name in dated}
    chosen = max(dated, key=lambda name: readings[name].nunique())
    if len(dated) > 1:
        notes.append(f"{what} has several columns of times; '{chosen}' is used.")
    times = readings[chosen]
    if (times.dropna() == times.dropna().dt.normalize()).all():
        clock = next((name for name in table if _mostly(table[name], _LOOKS_LIKE_CLOCK)), None)
        if clock:
            written = (
                table[clock]
                .astype(str)
                .str.strip()
                .str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
            )
            return _indexed(
                table, times + pd.to_timedelta(written, errors="coerce"), [*dated, clock]
            )
        if count:
            return _indexed(table, times + _time_of_day(table[count]), [*dated, count])
    return _indexed(table, times, dated)


def _indexed(table: pd.DataFrame, times: pd.Series, used: list[str]) -> pd.DataFrame:
    return table.drop(columns=used).set_axis(pd.DatetimeIndex(times))


def _mostly(column: pd.Series, pattern: re.Pattern[str]) -> bool:
    sample = column.dropna().head(50)
    return sum(bool(pattern.match(str(cell))) for cell in sample) > len(sample) / 2


def _time_of_day(count: pd.Series) -> pd.Series:
    """Periods that divide each day evenly, counted from 0 or from 1."""
    periods = as_numbers(count)
    per_day = periods.max() - periods.min() + 1
    return pd.to_timedelta((periods - periods.min()) * 86400 / per_day, unit="s")


def _read_times(column: pd.Series, where: str) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(column):
        return column
    text = column.astype(str).str.strip()
    style = {"errors": "coerce", "utc": bool(text.str.contains(_HAS_OFFSET).any())}
    if text.str.match(r"\d{4}-").mean() > 0.5:
        return pd.to_datetime(text, format="ISO8601", **style)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the order that does not fit
        readings = [pd.to_datetime(text, dayfirst=first, **style) for first in (False, True)]
    # Weeks of history hold days past the 12th, which only the right order can read.
    times = max(readings, key=lambda reading: reading.count())
    if not times.count():
        raise InputError(f"{where}: '{text.iloc[0]}' is not a time. Write it as 2025-01-31 14:00.")
    return times


def _in_utc(times: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    if times.tz is None and timezone is not None:
        try:
            times = times.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
        except (KeyError, ValueError, TypeError):
            raise InputError(
                f"timezone is {timezone!r}. Give a name such as 'Europe/Berlin' or 'UTC'."
            ) from None
    return (times if times.tz is None else times.tz_convert("UTC")).as_unit("ns")


def _each_time_once(table: pd.DataFrame, what: str, notes: list[str]) -> pd.DataFrame:
    if lost := table.index.isna().sum():
        notes.append(f"{what}: {lost} rows have no clear time, and are left out.")
    table = table[table.index.notna()]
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
