"""Finds a table's header, and settles which column means what."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pypsa_jumuc.attributes.values import is_unset
from pypsa_jumuc.errors import Faults, InputError, closest, listing, suggestion
from pypsa_jumuc.tables import times, titles
from pypsa_jumuc.tables.cells import read_text
from pypsa_jumuc.tables.sheet import Cells, clean, plain
from pypsa_jumuc.tables.titles import (
    COLUMNS,
    LIKE_A_LOSS,
    LOSSES,
    OF_AN_EXPORT,
    TIMES,
    Column,
    as_word,
    stage_of,
)

_HOW_TO_RENAME = "Say which is which with columns={'their title': 'start'}"
_OTHER = "other "
_LONGEST_STATUS = 30
_CLOCK_WORDS = ("time", "hour", "uhrzeit", "zeit", "heure")


@dataclass
class Header:
    top: int
    """The position of its first row."""
    below: int
    """The position of the first row that follows it."""
    width: int
    columns: dict[str, Column] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)
    """By position: the titles of the columns that planning does not use."""

    @property
    def is_export(self) -> bool:
        return {"reported_start", "shift_hours"} <= set(self.columns)


class HeaderReader:
    """`renames` maps the table's titles to ours, or to None for a column that is not wanted."""

    def __init__(self, renames: Mapping[Any, str | None] | None) -> None:
        self._renames = {clean(theirs): ours for theirs, ours in (renames or {}).items()}
        self._by_plain = {plain(theirs): theirs for theirs in self._renames}
        for theirs, ours in self._renames.items():
            if ours is not None and titles.recognise(clean(ours)) is None:
                raise InputError(
                    f"columns maps '{theirs}' to '{ours}', which is no request column."
                    + (suggestion(ours, COLUMNS) or " Put the table's title first, then ours.")
                )

    def is_header(self, row: list[Any]) -> bool:
        found = [self._recognise(clean(cell)) for cell in row]
        return len({meaning for meaning, _ in filter(None, found)}) >= 2

    def read(self, rows: Cells) -> Header:
        top = next((i for i, row in enumerate(rows) if self.is_header(row)), None)
        if top is None:
            raise InputError(
                "No header was found. The columns name, and duration or start and end, are needed. "
                f"{_HOW_TO_RENAME}, if they have other titles."
            )
        names, depth = self._titles(rows, top)
        header, faults = Header(top, top + depth, len(names)), Faults()
        body = rows[header.below :]
        names += [""] * (max(map(len, body), default=0) - len(names))
        filled = [
            [row[i] for row in body if i < len(row) and not is_unset(row[i])]
            for i in range(len(names))
        ]
        faults += [
            f"columns names '{theirs}', which the table lacks.{suggestion(theirs, names)}"
            for theirs in self._renames
            if theirs not in map(self._renamed, names)
        ]
        for meaning, claims in self._claims(names, filled, faults).items():
            header.columns[meaning] = self._settle(claims, names, filled, faults)
        for meaning in () if header.is_export else OF_AN_EXPORT:
            header.columns.pop(meaning, None)
        used = {p for c in header.columns.values() for p in (c.position, c.clock_position)}
        for position, name in enumerate(names):
            is_told = self._renamed(name) or (header.is_export and name == "return_to_service")
            if not (position in used or is_told) and (name or filled[position]):
                faults += _doubts(name, filled[position], header)
                header.remarks[position] = _unused_title(
                    read_text(name) or f"column {position + 1}", header
                )
        _check_complete(header, names, filled, faults)
        faults.raise_if_any()
        return header

    def _renamed(self, title: str) -> str | None:
        """The key of `renames` that names this title."""
        return self._by_plain.get(plain(title)) or self._by_plain.get(
            plain(re.split(r"[(\[（]", title)[0])
        )

    def _recognise(self, title: str) -> tuple[str, list[str]] | None:
        if (theirs := self._renamed(title)) is None:
            return titles.recognise(title)
        if (ours := self._renames[theirs]) is None:
            return None
        meaning, remarks = titles.recognise(clean(ours)) or ("", [])
        # A unit that the user states overrides the table's.
        return meaning, remarks or titles.remarks(title)

    def _titles(self, rows: Cells, top: int) -> tuple[list[str], int]:
        """A header may take two rows: 'Start' above 'Date' and 'Time', or units below titles."""
        above, names, below = (
            [clean(cell) for cell in rows[i]] if 0 <= i < len(rows) else []
            for i in (top - 1, top, top + 1)
        )
        names = [
            name or (upper if self._recognise(upper) else "")
            for name, upper in itertools.zip_longest(names, above[: len(names)], fillvalue="")
        ]
        pairs = list(itertools.zip_longest(names, below, fillvalue=""))
        under_name = [low for up, low in pairs if (self._recognise(up) or [""])[0] == "name"]
        is_data = any(low not in ("", *names) for low in under_name) or any(
            letter.isdigit() for low in below for letter in low[:1] + low[-1:] if "UTC" not in low
        )
        if is_data or not any(below) or names == below:
            return names, 1
        joined, parent = [], ""
        for upper, lower in pairs:
            parent = upper or parent
            if lower in ("", upper):
                joined.append(upper)
            elif self._recognise(both := f"{parent} {lower}"):
                joined.append(both)
            elif self._recognise(parent) and upper:
                joined.append(f"{parent} ({lower.strip('()[]')})")
            else:
                joined.append(lower)
        return joined, 2

    def _claims(self, names: list[str], filled: Cells, faults: Faults) -> dict[str, list[Column]]:
        claims: dict[str, list[Column]] = {}
        meanings = [self._recognise(title) for title in names]
        has_counts = any(found and found[0] == "crews" for found in meanings)
        for position, (title, found) in enumerate(zip(names, meanings, strict=True)):
            if found:
                # Many tables put the number of crews under the title that we use for the trade.
                counts = found[0] == "crew" and not has_counts and _are_counts(filled[position])
                column = Column("crews" if counts else found[0], title, position)
                try:
                    for remark in found[1]:
                        column = titles.with_remark(column, remark)
                except ValueError as error:
                    faults.append(f"The column '{title}' {error}.")
                claims.setdefault(column.meaning, []).append(column)
        return claims

    def _settle(
        self, claims: list[Column], names: list[str], filled: Cells, faults: Faults
    ) -> Column:
        """The user's choice wins, then our own title, then another word for it."""
        meaning = claims[0].meaning

        def rank(column: Column) -> int:
            other_word = titles.bare(column.title) != meaning
            return (
                0
                if self._renamed(column.title)
                else 1 + other_word + titles.is_a_phrase(column.title)
            )

        def holds_clocks(position: int) -> bool:
            cells = filled[position] if position < len(filled) else []
            return any(map(times.is_time_of_day, cells[:50]))

        def is_clock(column: Column) -> bool:
            cells = filled[column.position]
            dated = any(sum(map(str.isdigit, str(cell))) > 4 for cell in cells)
            return holds_clocks(column.position) or (
                titles.bare(column.title).endswith(_CLOCK_WORDS) and not dated
            )

        clocks = list(filter(is_clock, claims)) if meaning in TIMES and len(claims) > 1 else []
        rivals = sorted([claim for claim in claims if claim not in clocks] or claims, key=rank)
        best = rivals[0]
        is_tied = len(rivals) > 1 and rank(rivals[1]) == rank(best) and meaning != "id"
        if is_tied or len(clocks) > 1:
            both = listing(f"'{claim.title}'" for claim in claims)
            faults.append(f"The column {meaning} appears twice, as {both}. {_HOW_TO_RENAME}.")
        if clocks:
            return replace(
                best, clock_position=clocks[0].position, zone=best.zone or clocks[0].zone
            )
        # A header that is merged over date and time leaves the second without a title.
        beside = best.position + 1
        if meaning in TIMES and holds_clocks(beside) and not self._renamed(names[beside]):
            word = as_word(names[beside]).rstrip("_0123456789")
            if word in ("", "unnamed", *_CLOCK_WORDS):
                return replace(best, clock_position=beside)
        return best


def _are_counts(cells: list[Any]) -> bool:
    return all(re.fullmatch(r"(?i)[\d\s.,+-]*(?:crews?|teams?|x)?", str(cell)) for cell in cells)


def _check_complete(header: Header, names: list[str], filled: Cells, faults: Faults) -> None:
    """Jobs may be without dates, unless the dates stand under a title that is not known."""
    has = set(header.columns)
    dates = any(map(times.is_date, (cell for p in header.remarks for cell in filled[p][:5])))
    missing = ["name"] * ("name" not in has) + ["start"] * (
        "start" not in has and (dates or "end" in has)
    )
    missing += ["duration or end"] * (not {"duration", "end"} & has)
    only_cancels = (
        has & {"id", "name"}
        and "status" in has
        and all(stage_of(cell) == "cancelled" for cell in filled[header.columns["status"].position])
    )
    if missing and not only_cancels:
        found = listing((f"'{name}'" for name in names if name), 20)
        faults.append(
            f"The table lacks the column {listing(missing)}. It has {found}. {_HOW_TO_RENAME}."
        )


def _doubts(title: str, cells: list[Any], header: Header) -> Iterator[str]:
    """Faults of a column that is not used, though it may be meant to be."""
    word, unused = titles.bare(title), sorted(set(COLUMNS) - set(header.columns) - OF_AN_EXPORT)
    shuffled = next((column for column in unused if sorted(column) == sorted(word)), None)
    meant = (shuffled or closest(word, unused, 0.88)) if len(word) > 3 else None
    stages = [stage_of(cell) for cell in cells if len(str(cell)) < _LONGEST_STATUS]
    says_status = "status" in word.split("_") or stage_of(word) == "cancelled"
    holds_statuses = {"cancelled", "begun"} & set(stages) and stages.count(None) < len(cells) / 2
    if (
        "status" in unused
        and cells
        and (says_status or (holds_statuses and len(stages) == len(cells)))
    ):
        meant = "status"
    is_a_figure = any(re.fullmatch(r"[\d\s.,-]+(?:[kMG]W|%)?", str(cell)) for cell in cells)
    if set(unused) >= LOSSES and is_a_figure and LIKE_A_LOSS.match(as_word(title)):
        meant = "available" if re.search(r"(?<!un)avail|remain", word) else "unavailable"
    if meant and not header.is_export:
        yield (
            f"The column '{title}' is unknown. Did you mean '{meant}'? Pass "
            f"columns={{'{title}': '{meant}'}} to use it, or columns={{'{title}': None}} not to."
        )


def _unused_title(title: str, header: Header) -> str:
    """One that is new to the table, and that will not be read as ours when it is exported."""
    title = _OTHER * (titles.recognise(title) is not None or title in ("end", "row")) + title
    numbered = (f"{title} {count}" for count in itertools.count(2))
    return next(t for t in itertools.chain([title], numbered) if t not in header.remarks.values())
