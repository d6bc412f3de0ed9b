"""Numbers as people type them. What could mean two things is refused, with advice."""

from __future__ import annotations

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from pypsa_jumuc.attributes.values import as_text, is_number, is_unset
from pypsa_jumuc.tables.sheet import Shown, plain

_AMOUNT = re.compile(r"([+-]?)([^\d.,+#-]*)([+-]?[\d.,]+(?:[eE][+-]?\d+)?)(\D*)")
_LENGTH = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d))?(?: ?h)?")
_ISO_LENGTH = re.compile(r"P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
_BLANKS = ("-", "–", "n/a", "na", "nan", "null", "none")
_YES = ("true", "yes", "y", "x", "1", "1.0", "fixed", "ja", "wahr", "oui", "vrai", "si", "✓")
_NO = ("false", "no", "n", "0", "0.0", "flexible", "nein", "falsch", "non", "faux")


def is_blank(cell: Any) -> bool:
    """Empty, or a mark that stands for nothing."""
    return is_unset(cell) or (isinstance(cell, str) and cell.strip().casefold() in _BLANKS)


def _split(text: str) -> tuple[str, str]:
    """The digits, and what stands before and after them."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").lstrip("' ")
    match = _AMOUNT.fullmatch(re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text))
    return (match[1] + match[3], f"{match[2]} {match[4]}".strip()) if match else ("", "")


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
    for text in {_split(cell)[0] for cell in cells if isinstance(cell, str)}:
        possible = [mark for mark in ".," if _written_with(text, mark) is not None]
        marks |= set(possible) if len(possible) == 1 else set()
    return marks.pop() if len(marks) == 1 else None


def read_amount(cell: Any, decimal: str | None) -> tuple[float, str]:
    """The number and its unit, which may be empty."""
    if is_number(cell) and math.isfinite(cell):
        return float(cell), cell.unit if isinstance(cell, Shown) else ""
    if isinstance(cell, dt.time):
        cell = dt.timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds() / 3600, "h"
    if length := _LENGTH.fullmatch(str(cell)) or _ISO_LENGTH.fullmatch(str(cell)):
        days, hours, minutes, seconds = map(int, length.groups("0"))
        return 24 * days + hours + minutes / 60 + seconds / 3600, "h"
    text, unit = _split(cell) if isinstance(cell, str) else ("", "")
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
    return number, unit


def read_switch(cell: Any) -> bool:
    if plain(cell) not in (*_YES, *_NO):
        raise ValueError("is neither yes nor no")
    return plain(cell) in _YES


def read_text(cell: Any) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return re.sub(r"^'(?=[=+@\t\r\d-])", "", as_text(cell))
