"""Numbers and times as people type them. What could mean two things is refused, with advice."""

from __future__ import annotations

import datetime as dt
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd
from dateutil import parser

from pypsa_jumuc.inputs.values import as_snapshot, is_number

_NUMERIC_DATE = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})(?!\d)")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{8}")
_HOURS = re.compile(r"(.*?)\s*(h|hr|hrs|hour|hours)\.?", re.IGNORECASE)
_CURRENCY = re.compile(r"[$€£¥]|\b(EUR|USD|GBP|CHF)\b", re.IGNORECASE)
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def _digits(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", _CURRENCY.sub("", text).strip().lstrip("'"))


def _written_with(text: str, decimal: str) -> float | None:
    point, group = re.escape(decimal), re.escape(",."[decimal == ","])
    pattern = (
        rf"[+-]?(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})?({point}\d*)?([eE][+-]?\d+)?"
    )
    if not re.fullmatch(pattern, text) or not re.match(r"[^eE]*\d", text):
        return None
    return float(re.sub(group, "", text).replace(decimal, "."))


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark that the table's unambiguous numbers use, if they agree on one."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str):
            text = _digits(match[1] if (match := _HOURS.fullmatch(cell)) else cell)
            possible = [mark for mark in ".," if _written_with(text, mark) is not None]
            marks |= set(possible) if len(possible) == 1 else set()
    return marks.pop() if len(marks) == 1 else None


def read_number(cell: Any, decimal: str | None) -> float:
    if is_number(cell) and math.isfinite(cell):
        return float(cell)
    text = _digits(cell) if isinstance(cell, str) else ""
    readings = {mark: number for mark in ".," if (number := _written_with(text, mark)) is not None}
    if len(set(readings.values())) > 1 and decimal is None:
        low, high = sorted(readings.values(), key=abs)
        raise ValueError(
            f"could mean {low:g} or {high:.0f}. Write it without a thousands mark, "
            "or pass decimal='.' or decimal=','"
        )
    number = readings.get(decimal or "", next(iter(readings.values()), math.nan))
    if not math.isfinite(number):
        raise ValueError("is not a number. Write one such as 12 or 1500.5")
    return number


def read_hours(cell: Any, decimal: str | None) -> float:
    if isinstance(cell, dt.time):
        cell = dt.timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds() / 3600
    if isinstance(cell, str):
        if clock := re.fullmatch(r"(\d+):([0-5]\d)(:00)?", cell):
            return int(clock[1]) + int(clock[2]) / 60
        if match := _HOURS.fullmatch(cell):
            cell = match[1]
        elif unit := re.fullmatch(r"[\d.,]+\s*([^\W\d]+)\.?", cell):
            raise ValueError(f"has the unit '{unit[1]}'. Give the duration in hours, such as 48")
    return read_number(cell, decimal)


def day_comes_first(cells: Iterable[Any]) -> bool | None:
    """The order that the table's unambiguous dates use, if they agree on one."""
    orders = set()
    for cell in cells:
        if (
            isinstance(cell, str)
            and not _YEAR_FIRST.search(cell)
            and (date := _NUMERIC_DATE.search(cell))
        ):
            first, second = int(date[1]) > 12, int(date[2]) > 12
            orders |= {first} if first != second else set()
    return orders.pop() if len(orders) == 1 else None


def read_time(cell: Any, snapshots: pd.Index, dayfirst: bool | None, decimal: str | None) -> Any:
    """The cell in the type of the snapshots."""
    if not isinstance(snapshots, pd.DatetimeIndex):
        numeric = pd.api.types.is_numeric_dtype(snapshots)
        return as_snapshot(read_number(cell, decimal) if numeric else cell, snapshots)
    example = f"Write a time such as {snapshots[0]:%Y-%m-%d %H:%M}"
    if isinstance(cell, str) and re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        cell = float(cell.replace(",", "."))
    if is_number(cell) and 10_000 <= cell < 100_000:  # a date that Excel shows as its day count
        moment = (_EXCEL_EPOCH + pd.Timedelta(days=float(cell))).round("min")
    elif isinstance(cell, dt.date):
        moment = pd.Timestamp(cell)
    elif isinstance(cell, str):
        moment = _parse(unicodedata.normalize("NFKC", cell).lstrip("'"), dayfirst, example)
    else:
        raise ValueError(f"is not a date. {example}")
    if moment.tz is None:
        return moment.tz_localize(snapshots.tz)
    if snapshots.tz is None and moment.utcoffset():
        raise ValueError("has a time zone, but the snapshots have none. Write it in their time")
    return moment.tz_convert(snapshots.tz)


def _parse(text: str, dayfirst: bool | None, example: str) -> pd.Timestamp:
    text, midnight = re.subn(r"(?<![\d:])24:00(:00)?", "00:00", text)
    date = None if _YEAR_FIRST.search(text) else _NUMERIC_DATE.search(text)

    def reading(day_first: bool) -> pd.Timestamp:
        # Two different defaults expose a missing year, month or day.
        defaults = (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 3))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", parser.UnknownTimezoneWarning)
                first, second = (
                    parser.parse(text, default=default, dayfirst=day_first) for default in defaults
                )
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            raise ValueError(f"is not a date. {example}") from None
        if first != second:
            raise ValueError(f"is not a full date. {example}")
        return pd.Timestamp(first) + pd.Timedelta(days=midnight)

    if date is None:
        return reading(False)
    if dayfirst is None and reading(True) != reading(False):
        raise ValueError(
            f"could mean {reading(True):%d %B %Y} or {reading(False):%d %B %Y}. "
            "Write it as year-month-day, or pass dayfirst=True or dayfirst=False"
        )
    return reading(bool(dayfirst))
