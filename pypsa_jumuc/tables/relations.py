"""The rows of a table together: which are left out, and which waits for which."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import pandas as pd

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import Faults
from pypsa_jumuc.joblist.request import LABELS, Asset, read_request
from pypsa_jumuc.joblist.updates import Entry, Withdrawal
from pypsa_jumuc.tables.rows import Row, RowReader

_CANCELLED = "Left out for its status: {}."
_UNKNOWN_STATUS = "Kept, though its status is not a known word: {}."
_OUTSIDE = "Left out, as it lies wholly outside the snapshots: {}."
_FAULTY_OUTSIDE = "Left out in spite of a fault, as it lies far outside the snapshots: {}."
_ALL_OUTSIDE = "No request lies within the snapshots: {}. Is this the list of another year?"
_NOTHING_TO_FOLLOW = "The job named in after is left out, so nothing is waited for: {}."


class Relations:
    def __init__(self, rows: list[Row], reader: RowReader) -> None:
        self._reader, self._notes = reader, reader.notes
        self._of_asset: dict[Asset, list[Row]] = defaultdict(list)
        self._of_ticket: dict[str | None, list[Row]] = defaultdict(list)
        self._asset: dict[Row, Asset] = {}
        for row in rows:
            reader.read_span(row)
            self._of_ticket[row.text("id")].append(row)
            for asset in reader.assets.meant(row.cells.get("name", ""), row.component):
                self._of_asset[asset].append(row)
                self._asset[row] = asset
        self._rows, self._cancelled = rows, self._cancelled_rows(rows)
        self._standing = [row for row in rows if row not in self._cancelled]
        self._outside = set(filter(reader.is_outside, self._standing))

    def entries(self, snapshots: pd.Index) -> tuple[list[Entry], list[Withdrawal]]:
        """Raises InputError with the faults of all rows that matter."""
        given = {
            row: self._reader.request(row) for row in self._standing if row not in self._outside
        }
        waits = {row: self._awaited(row, cell) for row, r in given.items() if (cell := r["after"])}
        # A job outside the snapshots still holds back those that wait for it.
        needed = {other for _, rows, _ in waits.values() for other in rows} | self._leading_up()
        for row in self._outside & needed:
            if row.span is not None:
                given[row] = self._reader.request(row) | {"after": None}

        faults, entries, spellings = Faults(), {}, dict[object, str]()
        for row in filter(given.__contains__, self._rows):
            faults += [f"Row {row.number}: {fault}" for fault in row.faults]
            if not row.faults:
                for column in LABELS:
                    if word := given[row][column]:
                        given[row][column] = spellings.setdefault((column, word.casefold()), word)
                request = read_request(given[row], snapshots, f"Row {row.number}", faults)
                entries[row] = Entry(request, str(row), row.number)
        faults.raise_if_any()
        for row, (text, rows, is_one) in waits.items():
            entry = entries[row]
            entry.request = replace(entry.request, after=text)
            if rows and not entries.keys() & rows:
                self._notes.add(_NOTHING_TO_FOLLOW, row)
                entry.request = replace(entry.request, after=None, gap_after=0.0)
            elif is_one:
                entry.waits_for = entries[rows[0]]
        self._note_outside()
        return list(entries.values()), [self._withdrawal(r) for r in self._rows if r not in entries]

    def _cancelled_rows(self, rows: list[Row]) -> set[Row]:
        """In a list that logs each change, a cancellation also holds for its earlier rows."""
        cancelled, seen = set(), set()
        for row in reversed(rows):
            outage = row.text("id"), self._asset.get(row), row.span and row.span.start
            if row.stage == "cancelled" or (outage[0] and outage in seen):
                cancelled.add(row)
                seen.add(outage)
        for row in (row for row in rows if row in cancelled or row.stage is None):
            note = _CANCELLED if row in cancelled else _UNKNOWN_STATUS
            is_own = row.stage in ("cancelled", None)
            self._notes.add(
                note, row.saying(f"'{row.cells['status']}'" if is_own else "cancelled further down")
            )
        return cancelled

    def _withdrawal(self, row: Row) -> Withdrawal:
        start, hours = row.span[:2] if row.span and row in self._cancelled else (pd.NaT, None)
        start = start if "start" in row.cells else None
        return Withdrawal(str(row), row.text("id"), self._asset.get(row), start, hours)

    def _leading_up(self) -> set[Row]:
        """The rows that keep a unit out up to the first snapshot, and so set its initial state."""
        found = set()
        for (component, _), rows in self._of_asset.items() if self._outside else ():
            spans = [
                (r, r.span) for r in rows if r.span and r.span.start and r not in self._cancelled
            ]
            hours = {r: (b := self._reader.axis.count(s.start), b + s.hours) for r, s in spans}
            since = 0.0
            for row, (began, back) in sorted(hours.items(), key=lambda item: -item[1][1]):
                if component in UNITS and began < 0 and back >= since - 1e-6:
                    since = min(since, began)
                    found.add(row)
        return found

    def _awaited(self, row: Row, cell: str) -> tuple[str, list[Row], bool]:
        """What `after` names, the rows of this table that it means, and whether it picks one."""
        assets = self._reader.assets
        numbered = None if assets.matches(cell) else re.fullmatch(r"(.+?) ?#([1-9]\d*)", cell)
        if not assets.matches(numbered[1] if numbered else cell):
            # The list of jobs knows the earlier tickets too.
            return cell, self._of_ticket.get(cell, []), False
        with row.checking("after "):
            asset = assets.find(numbered[1] if numbered else cell)
            rows = self._of_asset.get(asset, [])
            if numbered is None:
                name = asset[1] if assets.matches(asset[1]) == [asset] else ":".join(asset)
                return name, [other for other in rows if other is not row], False
            if int(numbered[2]) > len(rows):
                count = f"{len(rows)} request{'s' * (len(rows) != 1)}"
                raise ValueError(f"names '{cell}', but the table has {count} for '{asset[1]}'")
            return cell, [rows[int(numbered[2]) - 1]], True
        return cell, [], False

    def _note_outside(self) -> None:
        for row in filter(self._outside.__contains__, self._standing):
            if row.faults:
                self._notes.add(_FAULTY_OUTSIDE, row.saying(row.faults[0].rstrip(".")))
            else:
                self._notes.add(_OUTSIDE, row)
        dates = [date for row in self._outside for date in self._reader.dates(row)]
        if dates and len(self._outside) == len(self._standing):
            first, last = self._reader.axis.snapshots[[0, -1]]
            ranges = (
                f"the list runs from {min(dates)} to {max(dates)}, and they from {first} to {last}"
            )
            self._notes.add(_ALL_OUTSIDE, ranges)
