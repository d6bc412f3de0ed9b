"""What one header cell says: its column, and the unit or zone of the cells below."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass, replace

from pypsa_jumuc.tables import units, zones
from pypsa_jumuc.tables.sheet import plain
from pypsa_jumuc.tables.vocabulary import (
    ALIASES,
    COLUMNS,
    MEASURES,
    PHRASES,
    RETURN,
    TIMES,
    as_word,
)

_BRACKETS = re.compile(r"[(\[（【](.*?)[)\]）】]")
_DATE_PATTERN = re.compile(r"(?:(?:dd|tt|jj|mm|yy|aa)+\W?){3}(?: ?hh.*)?")
_IDLE_REMARKS = (
    "optional", "required", "planned", "requested", "estimate", "estimated", "approx", "total",
    "date", "time", "date_time", "local", "local_time", "hh_mm", "iso", "iso_8601",
)  # fmt: skip
_ENDS = {
    **dict.fromkeys(("inclusive", "incl"), "last_snapshot"),
    **dict.fromkeys(("exclusive", "excl", "return"), "return"),
}
_LONGEST_TITLE = 100


@dataclass(frozen=True)
class Column:
    meaning: str
    title: str
    position: int
    clock_position: int | None = None
    """Of a second column that holds the time of day."""
    unit: units.Unit = units.Unit()  # noqa: RUF009
    zone: dt.tzinfo | None = None
    dayfirst: bool | None = None
    end_is: str | None = None


def bare(title: str) -> str:
    """Without what stands in brackets: 'Maintenance cost (€)' is cost."""
    return as_word(_BRACKETS.sub("", title)).removeprefix("maintenance_")


def remarks(title: str) -> list[str]:
    return [remark.strip() for remark in _BRACKETS.findall(title)]


def recognise(title: str) -> tuple[str, list[str]] | None:
    """The column that a title names, and its remarks: those in brackets, and a closing unit."""
    if not title or title[0].isdigit() or len(title) > _LONGEST_TITLE:
        return None
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", _BRACKETS.sub("", title)).strip()
    cuts = [len(text), *reversed([gap.start() for gap in re.finditer(r"[ _,/]+", text)])]
    for cut in cuts:
        word, tail = bare(text[:cut]), text[cut:].strip(" _,/").replace("_", " ")
        meaning = word if word in COLUMNS else ALIASES.get(word) or _by_phrase(word)
        if meaning and (not tail or _is_unit_of(meaning, tail)):
            implied = ["return"] * bool(RETURN.fullmatch(word))
            return meaning, [*implied, *remarks(title), *filter(None, [tail])]
    return ("unavailable", []) if _by_phrase(as_word(title)) == "unavailable" else None


def is_a_phrase(title: str) -> bool:
    """Whether it is known only by its parts, and so gives way to a title that is known whole."""
    return bare(title) not in (*COLUMNS, *ALIASES) and any(
        map(_by_phrase, (bare(title), as_word(title)))
    )


def _by_phrase(word: str) -> str | None:
    return next((meaning for meaning, phrase in PHRASES.items() if phrase.fullmatch(word)), None)


def _is_unit_of(meaning: str, text: str) -> bool:
    try:
        if meaning in MEASURES:
            return units.read_unit(text, MEASURES[meaning]) != units.Unit()
    except ValueError:
        return False
    return meaning in TIMES and zones.find_zone(text) is not None


def with_remark(column: Column, remark: str) -> Column:
    """Raises ValueError for a remark that might change what the cells mean, and is not known."""
    if as_word(remark) in _IDLE_REMARKS or not remark:
        return column
    if column.meaning in MEASURES:
        return replace(column, unit=units.read_unit(remark, MEASURES[column.meaning]))
    if column.meaning not in TIMES:
        return column
    if column.meaning == "end" and as_word(remark) in _ENDS:
        return replace(column, end_is=_ENDS[as_word(remark)])
    if zone := zones.find_zone(re.sub(r"(?i)^in | time$", "", remark)):
        return replace(column, zone=zone)
    if len(parts := re.split(r", ?| (?=[A-Z]{3,4}$)", remark, maxsplit=1)) == 2:
        return with_remark(with_remark(column, parts[0]), parts[1])
    if _DATE_PATTERN.fullmatch(pattern := plain(remark)):
        year_first = pattern.startswith(("yy", "aa", "jjjj"))
        return column if year_first else replace(column, dayfirst=not pattern.startswith("mm"))
    raise ValueError(f"says '{remark}', which is no known time zone, such as UTC or Europe/Berlin")
