"""A table as it stands in its file, before any cell has a meaning."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from pypsa_jumuc.attributes.values import as_text, is_unset
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.options import END_MEANINGS

Cells = list[list[Any]]

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\x1a\x00]")


@dataclass(frozen=True)
class Keywords:
    """What the user says to settle what a table leaves open."""

    columns: Mapping[Any, str | None] | None = None
    timezone: Any = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    end_is: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ",") or self.dayfirst not in (None, True, False):
            raise InputError("decimal must be '.' or ',', and dayfirst must be True or False.")
        if self.end_is not in (None, *END_MEANINGS):
            raise InputError(f"end_is is '{self.end_is}'. Give 'last_snapshot' or 'return'.")
        if not isinstance(self.columns, Mapping | None):
            raise InputError("columns must be a dict from the table's titles to ours.")


class SizeLimits(NamedTuple):
    rows: int
    columns: int
    megabytes: int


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
    rivals: list[str] = field(default_factory=list)
    """The workbook's sheets that have such a table, if there are several. This is the first."""


class Shown(float):
    """A workbook's number, as its cell format shows it beside a unit."""

    unit: str

    def __new__(cls, number: float, unit: str) -> Shown:
        shown = super().__new__(cls, number)
        shown.unit = unit
        return shown

    def __str__(self) -> str:
        return f"{float(self):.12g} {self.unit}"


def clean(cell: Any) -> str:
    """As text without invisible characters and stray spaces, in one Unicode form."""
    text = cell if isinstance(cell, str) else "" if is_unset(cell) else as_text(cell)
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())


def tidy(cell: Any) -> Any:
    """Text is cleaned, and any other cell stays as it is."""
    return clean(cell) if isinstance(cell, str) else cell


def plain(text: Any) -> str:
    """In lower case and without accents, to compare words."""
    letters = unicodedata.normalize("NFKD", clean(text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
