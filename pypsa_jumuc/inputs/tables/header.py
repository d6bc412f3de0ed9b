"""Finds a table's header, and settles which column means what."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pypsa_jumuc.errors import Faults, InputError, closest, listing, suggestion
from pypsa_jumuc.inputs.tables import times, titles
from pypsa_jumuc.inputs.tables.sheet import Cells, clean, plain
from pypsa_jumuc.inputs.tables.titles import Column
from pypsa_jumuc.inputs.tables.vocabulary import COLUMNS, TIMES, as_word
from pypsa_jumuc.inputs.values import as_text, is_unset

_HOW_TO_RENAME = "Say which is which with columns={'their title': 'start', ...}"
_CLOCK_WORDS = ("time", "hour", "uhrzeit", "zeit", "heure")


@dataclass
class Header:
    top: int
    """The position of its first row."""
    below: int
    """The position of the first row that follows it."""
    width: int
    columns: dict[str, Column] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)


class HeaderReader:
    """`renames` maps the table's titles to ours, or to None for a column that is not wanted."""

    def __init__(self, renames: Mapping[Any, str | None] | None) -> None:
        if not isinstance(renames, Mapping | None):
            raise InputError("columns must be a dict from the table's titles to ours.")
        self._renames = {_text(theirs): ours for theirs, ours in (renames or {}).items()}
        self._by_plain = {plain(theirs): theirs for theirs in self._renames}
        for theirs, ours in self._renames.items():
            if ours is not None and titles.recognise(_text(ours)) is None:
                raise InputError(
                    f"columns maps '{theirs}' to '{ours}', which is no request column."
                    + (suggestion(ours, COLUMNS) or " Put the table's title first, then ours.")
                )

    def is_header(self, row: list[Any]) -> bool:
        found = [self._recognise(_text(cell)) for cell in row if not is_unset(cell)]
        return len({meaning for meaning, _ in filter(None, found)}) >= 2

    def read(self, rows: Cells) -> Header:
        top = next((i for i, row in enumerate(rows) if self.is_header(row)), None)
        if top is None:
            raise InputError(
                "No header was found. The columns name, start, and duration or end are needed. "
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
        for meaning, claims in self._claims(names, faults).items():
            header.columns[meaning] = self._settle(claims, names, filled, faults)
        _check_complete(header, names, faults)
        used = {p for c in header.columns.values() for p in (c.position, c.clock_position)}
        for position, name in enumerate(names):
            if position in used or self._renamed(name) or not (name or filled[position]):
                continue
            header.passed_over.append(_pass_over(name, position, header, faults))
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
        meaning, remarks = titles.recognise(_text(ours)) or ("", [])
        # A unit that the user states overrides the table's.
        return meaning, remarks or titles.remarks(title)

    def _titles(self, rows: Cells, top: int) -> tuple[list[str], int]:
        """A header may take two rows: 'Start' above 'Date' and 'Time', or units below titles."""
        above, names, below = (
            [_text(cell) for cell in rows[i]] if 0 <= i < len(rows) else []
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

    def _claims(self, names: list[str], faults: Faults) -> dict[str, list[Column]]:
        claims: dict[str, list[Column]] = {}
        for position, title in enumerate(names):
            if found := self._recognise(title):
                column = Column(found[0], title, position)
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
            return 0 if self._renamed(column.title) else 1 + (titles.bare(column.title) != meaning)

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
        if len(clocks) > 1 or (len(rivals) > 1 and rank(rivals[1]) == rank(best)):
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


def _text(cell: Any) -> str:
    return "" if is_unset(cell) else clean(as_text(cell))


def _check_complete(header: Header, names: list[str], faults: Faults) -> None:
    missing = [column for column in ("name", "start") if column not in header.columns]
    missing += ["duration or end"] * (not {"duration", "end"} & set(header.columns))
    if missing:
        found = listing((f"'{name}'" for name in names if name), 20)
        faults.append(
            f"The table lacks the column {listing(missing)}. It has {found}. {_HOW_TO_RENAME}."
        )


def _pass_over(title: str, position: int, header: Header, faults: Faults) -> str:
    """How the column is named in the note. One that looks misspelt is a fault."""
    if not title:
        return f"column {position + 1}, which has no title"
    word, unused = titles.bare(title), sorted(set(COLUMNS) - set(header.columns))
    shuffled = next((column for column in unused if sorted(column) == sorted(word)), None)
    if len(word) > 3 and (meant := shuffled or closest(word, unused, 0.88)):
        faults.append(
            f"The column '{title}' is unknown. Did you mean '{meant}'? Rename it, "
            f"or pass it over with columns={{'{title}': None}}."
        )
    return f"'{title}'"
