"""One row of a table, read as one request."""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pypsa_jumuc.errors import Faults
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.tables import cells, notes, times, units, zones
from pypsa_jumuc.inputs.tables.assets import Assets, component_of, lost_megawatts
from pypsa_jumuc.inputs.tables.spans import End, Span, TimeAxis
from pypsa_jumuc.inputs.tables.titles import Column
from pypsa_jumuc.inputs.tables.vocabulary import MEASURES, OF_AN_EXPORT, STANDS, as_word

_POWERS = ("unavailable", "available", "installed", "pu")
_PLAIN_NUMBERS = [column for column in MEASURES if column not in (*_POWERS, "duration")]


@dataclass(frozen=True)
class Habits:
    """What a table leaves open, as its keywords or its other cells settle it."""

    dayfirst: bool | None
    decimal: str | None
    end_is: str | None
    timezone: dt.tzinfo | None


@dataclass
class Row:
    number: int
    cells: dict[str, Any]
    """The filled ones, by meaning."""
    clocks: dict[str, Any]
    """Times of day that stand in a column of their own."""

    def __str__(self) -> str:
        return f"row {self.number} ({values.as_text(self.cells.get('name', 'no name'))})"

    def saying(self, remark: Any) -> str:
        return f"{str(self)[:-1]}, {remark})"


class RowReader:
    def __init__(
        self, columns: dict[str, Column], habits: Habits, assets: Assets, axis: TimeAxis
    ) -> None:
        self._columns, self._habits = columns, habits
        self._assets, self._axis = assets, axis
        self._is_export = set(columns) >= OF_AN_EXPORT
        self.notes, self.faults = notes.Notes(), Faults()
        self.met_a_zone = False

    def stands(self, row: Row) -> bool:
        """Whether its status lets the row be planned."""
        if (status := row.cells.get("status")) is None:
            return True
        if (stands := STANDS.get(as_word(status))) is not True:
            kind = notes.UNKNOWN_STATUS if stands is None else notes.DROPPED
            self.notes.add(kind, row.saying(f"'{status}'"))
        return stands is not False

    def span(self, row: Row) -> Span | None:
        """None after a fault."""
        before, given = len(self.faults), row.cells
        # An export gives a skipped job no start but the one that was asked for.
        asked = "reported_start" if self._is_export and "start" not in given else "start"
        start, end, hours = (self._read(row, c) for c in (asked, "end", "duration"))
        if asked not in given and not self._is_export:
            self._fault(row, "start is empty")
        if "duration" not in given and "end" not in given:
            self._fault(row, "give a duration in hours, or an end")
        if len(self.faults) > before:
            return None
        if start is None:
            return None if hours is None else Span(None, hours[0])
        try:
            return self._axis.span(start.time, end, hours and hours[0], self._end_is)
        except ValueError as error:
            self._fault(row, str(error))
            return None

    def request(self, row: Row, span: Span | None) -> dict[str, Any]:
        """In the columns of the job table. `after` is left to the table as a whole."""
        request = self._asset(row)
        for column in ("earliest", "latest", "fixed", "group", *_PLAIN_NUMBERS):
            if (value := self._read(row, column)) is None:
                continue
            if column == "latest" and value.midnight is not None:
                request[column] = self._axis.last_before(value.midnight)
            elif column in ("earliest", "latest"):
                request[column] = value.time
            else:
                request[column] = value[0] if column in MEASURES else value
        if span is not None:
            request |= {"start": span.start, "duration": span.hours}
            if span.widened:
                self.notes.add(notes.WIDENED, row.saying(f"{span.hours:g} h from {span.start}"))
            if span.end_was_open and self._end_is is None:
                self.notes.add(notes.END_IS_OPEN, row.saying(f"{span.hours:g} h"))
        return request

    @property
    def _end_is(self) -> str | None:
        stated = "last_snapshot" if self._is_export else self._habits.end_is
        return stated or (self._columns["end"].end_is if "end" in self._columns else None)

    def _fault(self, row: Row, text: str) -> None:
        self.faults.append(f"Row {row.number}: {text}" + "." * (text[-1] not in ".?"))

    def _asset(self, row: Row) -> dict[str, Any]:
        component = component_of(row.cells.get("component", ""))
        if component is None and "component" in row.cells:
            self.notes.add(notes.NO_COMPONENT, row.saying(f"'{row.cells['component']}'"))
        powers = {c: value for c in _POWERS if (value := self._read(row, c)) is not None}
        if "name" not in row.cells:
            self._fault(row, "name is empty")
            return {}
        try:
            asset = self._assets.find(row.cells["name"], component)
        except ValueError as error:
            self._fault(row, f"name {error}")
            return {}
        if len(self._assets.matches(row.cells["name"], component)) > 1:
            self.notes.add(notes.SHARED_NAME, row.saying(asset[0]))
        size, lost = self._assets.size(asset), math.nan
        if "installed" in powers and abs(powers["installed"][0] - size) > 0.5:
            sizes = f"{powers['installed'][0]:g} MW against {size:g} MW"
            self.notes.add(notes.OTHER_SIZE, row.saying(sizes))
        try:
            lost = lost_megawatts(powers, size)
        except ValueError as error:
            self._fault(row, str(error))
        return {"component": asset[0], "name": asset[1], "unavailable": lost}

    def _read(self, row: Row, meaning: str) -> Any:
        """None for an empty cell, and after a fault."""
        if meaning not in row.cells:
            if meaning in row.clocks:
                self._fault(row, f"{meaning} has the time '{row.clocks[meaning]}', but no date")
            return None
        cell, column = row.cells[meaning], self._columns[meaning]
        try:
            if meaning in MEASURES:
                return self._amount(cell, column)
            if meaning == "fixed":
                return cells.read_switch(cell)
            if meaning == "group":
                return values.as_text(cell).removeprefix("'")
            return self._time(cell, row.clocks.get(meaning), column)
        except (ValueError, OverflowError) as error:
            self._fault(row, f"{column.title} '{cell}' {error}")
            return None

    def _amount(self, cell: Any, column: Column) -> tuple[float, bool]:
        measure = MEASURES[column.meaning]
        amount, is_share = units.read_measure(cell, measure, column.unit, self._habits.decimal)
        if column.meaning == "duration" and amount <= 0:
            raise ValueError("must be more than 0 hours")
        if column.meaning != "cost" and amount < 0:
            raise ValueError("must not be negative")
        return amount, is_share

    def _time(self, cell: Any, clock: Any, column: Column) -> End:
        snapshots = self._axis.snapshots
        if not self._axis.is_dated:
            numeric = pd.api.types.is_numeric_dtype(snapshots)
            label = cells.read_number(cell, self._habits.decimal) if numeric else cell
            return End(values.as_snapshot(label, snapshots))
        dayfirst = self._habits.dayfirst if column.dayfirst is None else column.dayfirst
        reading = times.read_time(cell, dayfirst)
        if clock is not None:
            reading = times.with_time_of_day(reading, clock)
        time = self._on_our_clock(reading.time, column)
        # The first release exported a column of midnights as dates.
        if reading.is_day and not self._is_export:
            return End(time, self._on_our_clock(reading.time + dt.timedelta(days=1), column))
        return End(time, time if reading.is_day_end else None)

    def _on_our_clock(self, time: dt.datetime, column: Column) -> pd.Timestamp:
        ours = self._axis.snapshots.tz or self._habits.timezone
        if time.tzinfo is None and column.zone is not None:
            time = zones.in_zone(time, column.zone)
        if time.tzinfo is None:
            return pd.Timestamp(time, tz=self._axis.snapshots.tz)
        self.met_a_zone = True
        # PyPSA takes snapshots to be in UTC, so times in UTC need no keyword.
        if ours is None and time.utcoffset():
            raise ValueError(
                "is in a time zone, but the snapshots have none. Say which theirs is, such as "
                "timezone='UTC' or timezone='Europe/Berlin' (--timezone)"
            )
        local = pd.Timestamp(time.astimezone(ours or dt.UTC))
        return local if self._axis.snapshots.tz else local.tz_localize(None)
