"""Dates and times as people type them. A cell is read whole, or refused with advice."""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd
from dateutil.parser import parserinfo

from pypsa_jumuc.attributes.values import is_number
from pypsa_jumuc.tables import zones
from pypsa_jumuc.tables.sheet import Shown

_GAP = r"(?: ?[-/.] ?| )"
_YEAR_FIRST = re.compile(rf"(\d{{4}}){_GAP}(\d\d?){_GAP}(\d\d?)\.?|(\d{{4}})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"(\d\d?){_GAP}(\d\d?){_GAP}(\d{{4}}|\d\d)\.?")
_CLOCK = re.compile(
    r"(?:(?<=\d)(?P<iso>t)|(?<![^ ,_]))(?:at )?(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?|(?= ?(?:[ap]\.?m|h|uhr)\b))"
    r"(?: ?(?:(?P<half>[ap])\.?m\b\.?|(?:h|hrs|uhr)\b))?"
    r"(?: ?\(?(?P<zone>(?:utc|gmt)? ?[+-][\d:]+|[a-z]+(?:/[a-z_]+)*)\)?(?=$| \d{4}$))?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{8}|\d{4}-\d\d-\d\d)([T ]?)(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})?")
_DAY_COUNT = re.compile(r"\d{5}([.,]\d+)?")
_ENGLISH = parserinfo()
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")
_DAY = dt.timedelta(days=1)


class Reading(NamedTuple):
    """What a cell says. `time` has a zone if the cell names one."""

    time: dt.datetime
    is_day: bool = False
    """A date without a time."""
    is_day_end: bool = False
    """Written as 24:00."""


def day_comes_first(cells: Iterable[Any]) -> bool | None:
    """The order that the table's unambiguous dates use, if they agree on one."""
    orders = set()
    for text in {cell for cell in cells if isinstance(cell, str)}:
        if date := _YEAR_LAST.fullmatch(_without_weekday(_split_clock(_tidy(text))[0])[0]):
            first, second = int(date[1]) > 12, int(date[2]) > 12
            orders |= {first} if first != second else set()
    return orders.pop() if len(orders) == 1 else None


def read_time(cell: Any, dayfirst: bool | None) -> Reading:
    if isinstance(cell, str) and _DAY_COUNT.fullmatch(cell):
        cell = float(cell.replace(",", "."))
    if is_number(cell) and not isinstance(cell, Shown):
        if 10_000 <= cell < 100_000:  # a date that Excel shows as its day count
            moment = (_EXCEL_EPOCH + pd.Timedelta(days=float(cell))).round("min")
            return Reading(moment.to_pydatetime(), is_day=cell % 1 == 0)
        cell = f"{cell:.15g}"
    if isinstance(cell, dt.datetime):
        return Reading(pd.Timestamp(cell).to_pydatetime(warn=False))
    if isinstance(cell, dt.date):
        return Reading(dt.datetime.combine(cell, dt.time()), is_day=True)
    text, clock = _split_clock(_tidy(str(cell)))
    day = _read_date(text, dayfirst)
    return Reading(day, is_day=True) if clock is None else _at(day, clock)


def is_date(cell: Any) -> bool:
    """In either order of day and month. A plain number does not count."""
    for dayfirst in () if is_number(cell) or str(cell).isdecimal() else (True, False):
        with contextlib.suppress(ValueError, OverflowError):
            return bool(read_time(cell, dayfirst)) and not is_day_count(cell)
    return False


def is_day_count(cell: Any) -> bool:
    return bool(_DAY_COUNT.fullmatch(str(cell)))


def is_time_of_day(cell: Any) -> bool:
    return _time_of_day(cell) is not None


def with_time_of_day(date: Reading, cell: Any) -> Reading:
    """Joins a date and a time that stand in two columns."""
    if (clock := _time_of_day(cell)) is None:
        raise ValueError(f"has '{cell}' as its time of day. Write one such as 06:00")
    joined = _at(dt.datetime.combine(date.time, dt.time(), date.time.tzinfo), clock)
    if date.time.time() != dt.time() and date.time != joined.time:
        raise ValueError(f"has a second time of day, '{cell}'. Keep one")
    return joined


def _time_of_day(cell: Any) -> re.Match[str] | None:
    if isinstance(cell, dt.time):
        cell = (cell.hour * 3600 + cell.minute * 60 + cell.second) / 86400
    elif isinstance(cell, dt.timedelta):
        cell = cell / _DAY
    elif is_number(cell) and cell == 1:  # an hour, or Excel's whole day?
        return None
    if is_number(cell) and 0 <= cell <= 1:
        cell = "{}:{:02}".format(*divmod(round(cell * 1440), 60))
    return _CLOCK.fullmatch(
        re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", _tidy(cell)) if isinstance(cell, str) else ""
    )


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lstrip("'")
    text = re.sub(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?", r"\1-\2-\3 ", text).strip()
    if compact := _COMPACT.fullmatch(text):
        date, _, hour, minute, second, zone = compact.groups("")
        return f"{date}T{hour}:{minute}:{second or '00'}{zone}"
    return text


def _split_clock(text: str) -> tuple[str, re.Match[str] | None]:
    if clock := _CLOCK.search(text):
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    return " ".join(text.replace(",", " ").split()).strip(" _-"), clock


def _without_weekday(text: str) -> tuple[str, int | None]:
    first, _, rest = text.partition(" ")
    weekday = _ENGLISH.weekday(first.rstrip("."))
    return (text, None) if weekday is None else (rest, weekday)


@functools.lru_cache(maxsize=4096)
def _read_date(text: str, dayfirst: bool | None) -> dt.datetime:
    text, weekday = _without_weekday(text)
    if date := _YEAR_FIRST.fullmatch(text):
        orders = [tuple(filter(None, date.groups()))]
    elif date := _YEAR_LAST.fullmatch(text):
        by_order = {True: date.group(3, 2, 1), False: date.group(3, 1, 2)}
        orders = [parts for order, parts in by_order.items() if dayfirst in (None, order)]
    else:
        orders = _with_month_name(text)
    days = []
    for year, month, day in orders:
        try:
            days.append(dt.datetime(_ENGLISH.convertyear(int(year)), int(month), int(day)))
        except ValueError:
            continue
    if not days:
        order = f" with the {'day' if dayfirst else 'month'} first"
        as_asked = order if dayfirst is not None and _YEAR_LAST.fullmatch(text) else ""
        raise ValueError(f"is not a date{as_asked}. Write one such as 2025-03-18 06:00")
    if weekday is not None and not (days := [day for day in days if day.weekday() == weekday]):
        raise ValueError("names another weekday than its date has")
    if len(set(days)) > 1:
        raise ValueError(
            f"could mean {days[0]:%d %B %Y} or {days[1]:%d %B %Y}. "
            "Write it as year-month-day, or pass dayfirst=True or dayfirst=False"
        )
    return days[0]


def _with_month_name(text: str) -> list[tuple[str, ...]]:
    words = re.findall(r"\d+|[^\d ./-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", text))
    numbers = [word for word in words if word.isdecimal()]
    months = [_ENGLISH.month(word) for word in words if not word.isdecimal()]
    if len(months) != 1 or months[0] is None or len(numbers) > 2:
        return []
    if len(numbers) < 2:
        raise ValueError("is not a full date. Write one such as 2025-03-18 06:00")
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return [(year, str(months[0]), day)] if len(year) in (2, 4) else []


def _at(day: dt.datetime, clock: re.Match[str]) -> Reading:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if hour > (12 if clock["half"] else 23 if minute or second else 24) or max(minute, second) > 59:
        raise ValueError("has no such time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    time = day + dt.timedelta(hours=hour, minutes=minute, seconds=second)
    if zone := clock["zone"]:
        # Programs write offsets after a T or after seconds; people write ranges without.
        if zone.startswith("-") and not (clock["iso"] or clock["second"]):
            raise ValueError("looks like a range. Give one time, or a zone such as UTC-05:00")
        time = zones.in_named_zone(time, zone)
    return Reading(time, is_day_end=hour == 24)
