"""A table as it stands in its file, before any cell has a meaning."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

Cells = list[list[Any]]

MAX_BYTES = 50_000_000
MAX_ROWS = 100_000
MAX_COLUMNS = 200

_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\x1a\x00]")


@dataclass
class Sheet:
    rows: Cells
    first_row: int = 1
    """The number by which the user knows `rows[0]`."""
    is_split_text: bool = False
    """Whether a stray separator may have shifted its cells."""
    hidden: set[int] = field(default_factory=set)
    struck: set[int] = field(default_factory=set)
    beyond_limits: str = ""
    """Where the first filled cell lies that `rows` could not take."""


class Shown(float):
    """A workbook's number, as its cell format shows it beside a unit."""

    unit: str

    def __new__(cls, number: float, unit: str) -> Shown:
        shown = super().__new__(cls, number)
        shown.unit = unit
        return shown

    def __str__(self) -> str:
        return f"{float(self):.12g} {self.unit}"


def clean(text: str) -> str:
    """Without invisible characters and stray spaces, in one Unicode form."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())


def plain(text: Any) -> str:
    """In lower case and without accents, to compare words."""
    letters = unicodedata.normalize("NFKD", clean(str(text)).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
