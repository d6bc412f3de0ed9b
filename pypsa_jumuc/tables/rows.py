"""One row of a table, read as one request."""

from __future__ import annotations

import contextlib
import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.errors import Notes
from pypsa_jumuc.joblist.axis import SECOND, TimeAxis
from pypsa_jumuc.joblist.job_table import asset_sizes
from pypsa_jumuc.joblist.request import LABELS
from pypsa_jumuc.tables import cells, times, units, zones
from pypsa_jumuc.tables.assets import AssetFinder, component_of, lost_share
from pypsa_jumuc.tables.header import Header
from pypsa_jumuc.tables.sheet import Keywords
from pypsa_jumuc.tables.spans import Moment, Span, span_of
from pypsa_jumuc.tables.titles import LOSSES, MEASURES, OF_AN_EXPORT, Column, stage_of

_POWERS = (*sorted(LOSSES), "installed")
_PLAIN_NUMBERS = [c for c in MEASURES if c not in (*_POWERS, *OF_AN_EXPORT, "duration")]
_RULES_ON_A_START = ("earliest", "latest", "start_every", "skip_cost", "after", "gap_after")
# An outage of unknown length is taken to be over after this long.
_LONG_AGO = pd.Timedelta(days=180)
_DAY = pd.Timedelta(days=1)

_NO_START = "No start is asked for, so the plan chooses one: {}."
_BEGUN = "In progress or completed by its status, and so fixed to its dates: {}."
_NO_COMPONENT = "The component is no kind of PyPSA's, and is not used: {}."
_SHARED_NAME = (
    "A unit shares its name with a branch or a storage, and the unit is taken: {}. "
    "A column component says otherwise."
)
_OTHER_SIZE = "The installed capacity is not the network's: {}. The MW lost are the table's."


@dataclass(eq=False)
class Row:
    number: int
    cells: dict[str, Any]
    """The filled ones, by meaning."""
    clocks: dict[str, Any]
    """Times of day that stand in a column of their own."""
    remarks: dict[str, str]
    span: Span | None = None
    faults: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"row {self.number} ({values.as_text(self.cells.get('name', 'no name'))})"

    def saying(self, remark: Any) -> str:
        return f"{str(self)[:-1]}, {remark})"

    def text(self, meaning: str) -> str | None:
        return cells.read_text(self.cells[meaning]) if meaning in self.cells else None

    @property
    def component(self) -> str | None:
        return component_of(self.cells.get("component", ""))

    @property
    def stage(self) -> str | None:
        return stage_of(self.cells.get("status", "open"))

    @contextlib.contextmanager
    def checking(self, opening: str = "") -> Iterator[None]:
        """A ValueError in the block becomes a fault of this row."""
        try:
            yield
        except (ValueError, OverflowError) as error:
            self.faults.append(f"{opening}{error}" + "." * (str(error)[-1] not in ".?"))


class RowReader:
    def __init__(
        self,
        n: pypsa.Network,
        header: Header,
        keywords: Keywords,
        assets: AssetFinder,
        notes: Notes,
    ) -> None:
        self._header, self._keywords = header, keywords
        self._zone = zones.read_timezone(keywords.timezone)
        self.assets, self.axis, self.notes = assets, TimeAxis(n), notes
        self._sizes = {c: asset_sizes(n, c).to_dict() for c in MAINTAINED}
        self._active = {c: set(values.active(n, c).index) for c in MAINTAINED}
        by_title = header.columns["end"].end_is if "end" in header.columns else None
        self._end_is: str | None = by_title or "last_snapshot"
        if not header.is_export:
            self._end_is = keywords.end_is or by_title
        self.met_a_zone = False

    def read_span(self, row: Row) -> None:
        # An export gives a skipped job no start but the one that was asked for.
        asked = "reported_start" if self._header.is_export and "start" not in row.cells else "start"
        start, end, hours = (self._read(row, c) for c in (asked, "end", "duration"))
        if "duration" not in row.cells and "end" not in row.cells:
            row.faults.append("give a duration in hours, or an end.")
        if asked not in row.cells and ("end" in row.cells or "duration" not in row.cells):
            row.faults.append("start is empty.")
        if not row.faults and start is None:
            row.span = Span(None, hours, notes=(_NO_START,))
        elif not row.faults:
            with row.checking():
                row.span = span_of(self.axis, start.time, end, hours, self._end_is)

    def dates(self, row: Row) -> list[pd.Timestamp]:
        """Its start and end, as far as they can be read, in whichever zone."""
        found = []
        for meaning in row.cells.keys() & {"start", "end"} if self.axis.is_clock else ():
            with contextlib.suppress(ValueError, OverflowError):
                time = self._reading(row.cells[meaning], self._header.columns[meaning]).time
                found.append(pd.Timestamp(time.replace(tzinfo=None)))
        return found

    def is_outside(self, row: Row) -> bool:
        """A row with a fault must lie so far out that the fault cannot matter."""
        axis = self.axis
        if not axis.is_clock or values.as_text(row.cells.get("events", 1)) != "1":
            return False
        if row.span is not None:
            began = None if row.span.start is None else axis.count(row.span.start)
            return began is not None and (began >= axis.hours or began + row.span.hours <= 1e-6)
        dates, (first, last) = self.dates(row), axis.snapshots[[0, -1]].tz_localize(None)
        is_over = dates and max(dates) < first - (_DAY if len(dates) == 2 else _LONG_AGO)
        return bool(is_over or (dates and "start" in row.cells and min(dates) > last + _DAY))

    def request(self, row: Row) -> dict[str, Any]:
        """The fields of a `Request` that the row sets. `after` is still the cell."""
        request = self._asset(row)
        request |= {c: row.text(c) for c in (*LABELS, "id", "after")}
        request |= {c: self._read(row, c) for c in ("fixed", "follows", *_PLAIN_NUMBERS)}
        for column in ("earliest", "latest"):
            if (moment := self._read(row, column)) is not None:
                time = moment.time
                if column == "latest" and moment.midnight is not None:
                    time = moment.midnight - SECOND
                    time = self.axis.floor(time) if self.axis.is_clock else time
                with row.checking(f"{column} "):
                    request[column] = self.axis.label(time)
        if self._header.is_export and request["cost"] is not None:
            # The schedule's cost has that of the move in it. Older exports do not state that part.
            paid = self._read(row, "cost_of_shift")
            hours = abs(self._read(row, "shift_hours") or 0)
            paid = (request["shift_cost"] or 0) * hours if paid is None else paid
            request["cost"] = float(f"{round(request['cost'] - paid, 9):.12g}")
        if (span := row.span) is not None:
            with row.checking("start "):
                request["start"] = None if span.start is None else self.axis.label(span.start)
            request |= {"duration": span.hours, "widened": span.widened}
            since = "" if span.start is None else f" from {span.start}"
            for note in span.notes:
                self.notes.add(note, row.saying(f"{span.hours:g} h{since}"))
            if row.stage == "begun" and span.start is not None:
                self.notes.add(_BEGUN, row)
                moot = _RULES_ON_A_START if request["events"] in (None, 1) else ["skip_cost"]
                request |= dict.fromkeys(moot) | {"fixed": True}
        return request | {"remarks": row.remarks}

    def _asset(self, row: Row) -> dict[str, Any]:
        if row.component is None and "component" in row.cells:
            self.notes.add(_NO_COMPONENT, row.saying(f"'{row.cells['component']}'"))
        powers = {c: value for c in _POWERS if (value := self._read(row, c)) is not None}
        with row.checking("name "):
            if "name" not in row.cells:
                raise ValueError("is empty")
            component, name = self.assets.find(row.cells["name"], row.component)
            if name not in self._active[component]:
                raise ValueError(f"'{name}' is not active, so it cannot be maintained")
            if len(self.assets.matches(row.cells["name"], row.component)) > 1:
                self.notes.add(_SHARED_NAME, row.saying(component))
            size = float(self._sizes[component][name])
            if "installed" in powers and abs(powers["installed"][0] - size) > 0.5:
                self.notes.add(
                    _OTHER_SIZE, row.saying(f"{powers['installed'][0]:g} MW against {size:g} MW")
                )
            with row.checking():
                share = lost_share(powers, size)
                return {"component": component, "name": name, "share": share}
        return {}

    def _read(self, row: Row, meaning: str) -> Any:
        """None for an empty cell, and after a fault. A power comes with whether it is a share."""
        if meaning not in row.cells:
            if meaning in row.clocks:
                row.faults.append(f"{meaning} has the time '{row.clocks[meaning]}', but no date.")
            return None
        cell, column = row.cells[meaning], self._header.columns[meaning]
        with row.checking(f"{column.title} '{cell}' "):
            if meaning in ("fixed", "follows"):
                return cells.read_switch(cell)
            if meaning not in MEASURES:
                return self._moment(cell, row.clocks.get(meaning), column)
            amount = units.read_measure(
                cell, MEASURES[meaning], column.unit, self._keywords.decimal
            )
            if meaning == "duration" and amount[0] <= 0:
                raise ValueError("must be more than 0 hours")
            if meaning not in ("cost", "shift_hours") and amount[0] < 0:
                raise ValueError("must not be negative")
            return amount if meaning in _POWERS else amount[0]
        return None

    def _reading(self, cell: Any, column: Column) -> times.Reading:
        return times.read_time(
            cell, self._keywords.dayfirst if column.dayfirst is None else column.dayfirst
        )

    def _moment(self, cell: Any, clock: Any, column: Column) -> Moment:
        snapshots = self.axis.snapshots
        if not self.axis.is_dated:
            if pd.api.types.is_numeric_dtype(snapshots):
                cell, unit = cells.read_amount(cell, self._keywords.decimal)
                if unit:
                    raise ValueError(f"has the unit '{unit}'. Write the number alone")
            return Moment(values.as_snapshot(cell, snapshots))
        reading = self._reading(cell, column)
        if clock is not None:
            reading = times.with_time_of_day(reading, clock)
        time = self._on_our_clock(reading.time, column)
        # The first release exported a column of midnights as dates.
        if reading.is_day and not self._header.is_export:
            return Moment(time, self._on_our_clock(reading.time + dt.timedelta(days=1), column))
        return Moment(time, time if reading.is_day_end else None)

    def _on_our_clock(self, time: dt.datetime, column: Column) -> pd.Timestamp:
        if time.tzinfo is None and column.zone is not None:
            time = zones.in_zone(time, column.zone)
        own = self.axis.snapshots.tz
        if time.tzinfo is None:
            return pd.Timestamp(time, tz=own)
        self.met_a_zone = True
        # PyPSA takes snapshots to be in UTC, so times in UTC need no keyword.
        if (own or self._zone) is None and time.utcoffset():
            raise ValueError(
                "is in a time zone, but the snapshots have none. Say which theirs is, such as "
                "timezone='UTC' or timezone='Europe/Berlin'"
            )
        local = pd.Timestamp(time.astimezone(own or self._zone or dt.UTC))
        return local if own else local.tz_localize(None)
