"""A table of loads and generators by time: a history, or a sample."""

from __future__ import annotations

import contextlib
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.joblist.request import Asset
from pypsa_jumuc.tables import cells, files, units
from pypsa_jumuc.tables.assets import AssetFinder
from pypsa_jumuc.tables.sheet import Keywords, SizeLimits, Source, clean, plain, tidy
from pypsa_jumuc.tables.time_columns import with_time_index
from pypsa_jumuc.tables.times import is_date

_LIMITS = SizeLimits(rows=5_000_000, columns=16_384, megabytes=2_000)
_ROWS_ABOVE_A_HEADER = 50
_CELLS_FOR_A_MARK = 2_000
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")


class _Column(NamedTuple):
    asset: Asset
    cells: pd.Series
    unit: units.Unit
    size: float
    """The MW that a share of 1 stands for; NaN for a load."""
    usual: float
    """MW that the asset may well have."""
    per: float
    """The MW in one unit of the result."""

    def megawatts(self, amount: Any, is_share: bool) -> Any:
        return amount * self.size if is_share else amount


class SeriesReader:
    """Gives a column for each asset, in MW. With `per_unit`, generators are shares of `p_nom`."""

    def __init__(self, n: pypsa.Network, keywords: Keywords, notes: list[str], per_unit: bool):
        self._n, self._keywords, self._notes, self._per_unit = n, keywords, notes, per_unit
        assets = [(c, name) for c in ("Load", "Generator") for name in values.active(n, c).index]
        self._assets = AssetFinder(assets, "an active load or generator")
        self._renames = {plain(theirs): ours for theirs, ours in (keywords.columns or {}).items()}

    def read(self, source: Source, what: str) -> tuple[pd.DataFrame, list[str]]:
        """The table, and a sentence on each column of numbers that names no asset."""
        table = self._open(source, what).dropna(how="all")
        table = table.loc[:, [self._renames.get(plain(title), "") is not None for title in table]]
        if table.empty:
            raise InputError(f"{what} is empty. Give a row per time and a column per asset.")
        is_asset = np.array([self._is_asset(title) for title in table], bool)
        snapshots = self._n.snapshots if self._per_unit else None
        table = with_time_index(table, is_asset, self._keywords, snapshots, what, self._notes)
        found: dict[Asset, _Column] = {}
        faults, unknown = Faults(), []
        for title, given in table.items():
            name, unit = self._split(title)
            try:
                if (asset := self._assets.find(name)) in found:
                    faults.append(f"{what} repeats the column '{name}'. Give it once.")
                found[asset] = self._column(asset, given, unit)
            except ValueError as error:
                if self._is_asset(title):
                    faults.append(f"{what}: {error}")
                elif name and not given.map(clean).str.match(r"-?\d").any():
                    self._notes.append(f"{what}: '{name}' holds no numbers, and is left out.")
                elif name and not name.startswith("Unnamed: "):
                    unknown.append(f"{what}: {error}")
        if not (found or faults):
            first = unknown[0] if unknown else f"{what} has only times."
            faults.append(f"{first} Give a column per asset, under its name.")
        decimal = self._keywords.decimal or _decimal_mark(list(found.values()))
        columns = {a: _numbers(c, decimal, what, faults, self._notes) for a, c in found.items()}
        faults.raise_if_any()
        return pd.DataFrame(columns, table.index), unknown

    def _column(self, asset: Asset, given: pd.Series, unit: units.Unit) -> _Column:
        n, (component, name) = self._n, asset
        if component == "Load":
            load = values.dense(n, "Load", "p_set", n.snapshots, pd.Index([name])).abs()
            return _Column(asset, given, unit, np.nan, float(load.max(axis=None)), 1.0)
        size = float(values.as_built(n, component).p_nom[name])
        if self._per_unit and not unit.scale:
            return _Column(asset, given, units.Unit(1.0, is_share=True), 1.0, 1.0, 1.0)
        return _Column(asset, given, unit, size, size / 3, (size or 1) if self._per_unit else 1.0)

    def _is_asset(self, title: Any) -> bool:
        return bool(self._assets.matches(self._split(title)[0]))

    def _split(self, title: Any) -> tuple[str, units.Unit]:
        """A name, and the unit after it: 'town (kW)', 'wind_MW'."""
        title = self._renames.get(plain(title)) or clean(title)
        parts = re.fullmatch(r"(.+?)[ _,/]*(?:[(\[](.*)[)\]]|[ _,/](?:in )?(\S+))", title)
        if parts and not self._assets.matches(title):
            with contextlib.suppress(ValueError):
                return parts[1], units.read_unit(parts[2] or parts[3] or "", "power")
        return title, units.Unit()

    def _names_in(self, row: list[Any]) -> int:
        """How many assets a row names, if it may be a header."""
        return 0 if len(row) < 2 or any(map(is_date, row[:3])) else sum(map(self._is_asset, row))

    def _open(self, source: Source, what: str) -> pd.DataFrame:
        if isinstance(source, pd.DataFrame):
            return source
        sheet = files.read_sheet(
            source, lambda row: self._names_in(row) > 0, self._assets.names, self._keywords, _LIMITS
        )
        if sheet.rivals:
            self._notes.append(f"{what}: of the sheets {listing(sheet.rivals)}, the first is read.")
        rows = [row for row in sheet.rows if any(map(clean, row))] or [[]]
        scores = [(self._names_in(r), sum(map(bool, r))) for r in rows[:_ROWS_ABOVE_A_HEADER]]
        top = scores.index(max(scores)) if max(scores)[0] else 0
        names, body = list(map(clean, rows[top])), rows[top + 1 :]
        if body and not any(re.search(r"\d", clean(cell)) for cell in body[0]):  # a row of units
            for position, cell in enumerate(body.pop(0)[: len(names)]):
                if (unit := clean(cell).strip("()[]-")) not in ("", names[position]):
                    names[position] += f" ({unit})"
        for row in body if sheet.is_split_text else ():
            if any(map(clean, row[len(names) :])):
                raise InputError(f"{what}: the row of '{row[0]}' {files.TOO_MANY_CELLS}")
        padded = [[*row[: len(names)], *[None] * (len(names) - len(row))] for row in body]
        return pd.DataFrame(padded, [None] * len(body), names, dtype=object)


def _decimal_mark(columns: list[_Column]) -> str | None:
    """Where no cell shows whether 1.005 is one or a thousand, the size of the others does."""
    samples = [
        column.cells.iloc[:: 1 + len(column.cells) // _CELLS_FOR_A_MARK] for column in columns
    ]
    texts = [[clean(cell) for cell in sample if isinstance(cell, str)] for sample in samples]
    if mark := cells.decimal_mark(text for own in texts for text in own):
        return mark
    votes = set()
    for column, own in zip(columns, texts, strict=True):
        if unclear := list(filter(_THREE_DECIMALS.fullmatch, own)):
            as_decimal = np.median([abs(float(text.replace(",", "."))) for text in unclear])
            whole = max((int(text) for text in own if text.isdecimal()), default=0)
            one = column.megawatts(column.unit.scale or 1, column.unit.is_share) or np.nan
            usual = whole if whole > 1 else column.usual / one
            mark, other = ".," if "." in unclear[0] else ",."
            votes.add(None if not usual > 0 else other if usual > 30 * as_decimal else mark)
    return votes.pop() if len(votes) == 1 else None


def _numbers(
    column: _Column, decimal: str | None, what: str, faults: Faults, notes: list[str]
) -> np.ndarray:
    name, unit, unread = column.asset[1], column.unit, []
    factor = column.megawatts(unit.scale or 1, unit.is_share)
    # Nearly all cells are plain, and there may be millions.
    is_plain = re.compile(r"-?\d+" + rf"(?:[{decimal}]\d+)?" * bool(decimal)).fullmatch

    def number(cell: Any) -> float:
        if isinstance(cell, str) and is_plain(cell):
            return float(cell.replace(",", ".")) * factor
        try:
            return column.megawatts(*units.read_measure(tidy(cell), "power", unit, decimal))
        except ValueError as error:
            if "could mean" in str(error) and not faults:
                faults.append(f"{what}: '{cell}' under '{name}' {error}.")
            unread.extend([cell] * (not cells.is_blank(cell)))
            return np.nan

    if column.cells.dtype.kind in "fiu":
        numbers = column.cells.to_numpy(float, na_value=np.nan) * factor
    else:
        numbers = np.fromiter(map(number, column.cells.tolist()), float)
    example = f", such as '{unread[0]}'" if unread else ""
    if not np.isfinite(numbers).any():
        faults.append(f"{what}: the column '{name}' has no numbers{example}. Give MW.")
    elif unread:
        count = f"{len(unread)} cells of '{name}'{example}"
        notes.append(f"{what}: {count}, are no numbers, and count as gaps.")
    return np.where(np.isfinite(numbers), numbers / column.per, np.nan)
