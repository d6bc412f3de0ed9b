"""A table of loads and generators by time: a history, or a sample."""

from __future__ import annotations

import contextlib
import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.joblist.request import Asset
from pypsa_jumuc.inputs.tables import cells, files, units
from pypsa_jumuc.inputs.tables.assets import Assets
from pypsa_jumuc.inputs.tables.sheet import Keywords, Limits, Source, clean, plain
from pypsa_jumuc.inputs.tables.time_columns import with_time_index
from pypsa_jumuc.inputs.tables.times import is_date

_LIMITS = Limits(rows=5_000_000, columns=16_384, megabytes=2_000)
_ROWS_ABOVE_A_HEADER = 50
_CELLS_FOR_A_MARK = 2_000
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")


class SeriesReader:
    """Gives a column for each asset, in MW. With `per_unit`, generators are shares of `p_nom`."""

    def __init__(
        self, n: pypsa.Network, keywords: Keywords, notes: list[str], per_unit: bool
    ) -> None:
        self._n, self._keywords, self._notes, self._per_unit = n, keywords, notes, per_unit
        assets = [(c, name) for c in ("Load", "Generator") for name in values.active(n, c).index]
        self._assets = Assets(assets, "an active load or generator")
        self._renames = {plain(theirs): ours for theirs, ours in (keywords.columns or {}).items()}

    def read(self, source: Source, what: str) -> tuple[pd.DataFrame, list[str]]:
        """The table, and a sentence on each column that names no asset."""
        table = self._open(source, what).dropna(how="all")
        table = table.loc[:, [self._renames.get(plain(title), "") is not None for title in table]]
        if table.empty:
            raise InputError(f"{what} is empty. Give a row per time and a column per asset.")
        is_asset = np.array([bool(self._assets.matches(self._split(t)[0])) for t in table], bool)
        snapshots = self._n.snapshots if self._per_unit else None
        table = with_time_index(table, is_asset, self._keywords, snapshots, what, self._notes)
        found: dict[Asset, tuple[pd.Series, units.Unit]] = {}
        faults, unknown = Faults(), []
        for title, column in table.items():
            name, unit = self._split(title)
            try:
                if (asset := self._assets.find(name)) in found:
                    faults.append(
                        f"{what} repeats the column of {asset[0]} '{asset[1]}'. Give it once."
                    )
                found[asset] = column, unit
            except ValueError as error:
                if self._assets.matches(name):
                    faults.append(f"{what}: {error}")
                elif not re.fullmatch(r"(Unnamed: \d+)?", name):
                    unknown.append(f"{what}: {error}")
        if not (found or faults):
            faults += [f"{sentence} Name each column after its asset." for sentence in unknown[:3]]
            faults += [f"{what} has only times. Give a column per asset."] * (not unknown)
        faults.raise_if_any()
        decimal = self._keywords.decimal or self._decimal_mark(found, what)
        columns = {a: self._numbers(a, *found[a], decimal, what, faults) for a in found}
        faults.raise_if_any()
        return pd.DataFrame(columns, table.index), unknown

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
        if len(row) < 2 or any(map(is_date, row[:3])):
            return 0
        return sum(bool(self._assets.matches(self._split(cell)[0])) for cell in row)

    def _open(self, source: Source, what: str) -> pd.DataFrame:
        if isinstance(source, pd.DataFrame):
            return source
        if not isinstance(source, str | PathLike):
            raise InputError(
                f"{what} must be a DataFrame or the path of a file, not {type(source).__name__}."
            )
        path, is_header = Path(source).expanduser(), lambda row: self._names_in(row) > 0
        sheet = files.read_sheet(path, is_header, self._assets.names, self._keywords, _LIMITS)
        if sheet.rivals:
            self._notes.append(f"{what}: of the sheets {listing(sheet.rivals)}, the first is read.")
        rows = [row for row in sheet.rows if any(map(clean, row))] or [[]]
        scores = [
            (self._names_in(row), sum(map(bool, map(clean, row))))
            for row in rows[:_ROWS_ABOVE_A_HEADER]
        ]
        top = scores.index(max(scores)) if max(scores)[0] else 0
        names, body = list(map(clean, rows[top])), rows[top + 1 :]
        if body and not any(re.search(r"\d", clean(cell)) for cell in body[0]):  # a row of units
            below = [clean(cell).strip("()[]") for cell in body.pop(0)] + [""] * len(names)
            names = [
                f"{name} ({unit})" if unit and unit != name else name
                for name, unit in zip(names, below, strict=False)
            ]
        if sheet.is_split_text and (
            long := next((r for r in body if any(map(clean, r[len(names) :]))), None)
        ):
            raise InputError(
                f"{what}: the row of '{long[0]}' has more cells than the header. "
                "Quote cells that hold the separator."
            )
        padded = [[*row[: len(names)], *[None] * (len(names) - len(row))] for row in body]
        return pd.DataFrame(padded, [None] * len(body), names, dtype=object)

    def _decimal_mark(
        self, found: dict[Asset, tuple[pd.Series, units.Unit]], what: str
    ) -> str | None:
        """Where no cell shows whether 1.005 is one or a thousand, the size of the others does."""
        texts = {
            asset: [
                clean(cell)
                for cell in column.iloc[:: 1 + len(column) // _CELLS_FOR_A_MARK]
                if isinstance(cell, str)
            ]
            for asset, (column, _) in found.items()
            if column.dtype.kind == "O"
        }
        if mark := cells.decimal_mark(text for own in texts.values() for text in own):
            return mark
        votes = set()
        for asset, own in texts.items():
            if unclear := [match for text in own if (match := _THREE_DECIMALS.fullmatch(text))]:
                small = np.median([abs(float(match[0].replace(",", "."))) for match in unclear])
                whole = max((int(text) for text in own if text.isdecimal()), default=0)
                usual = whole if whole > 1 else self._usual(asset, found[asset][1])
                is_large = bool(usual > 30 * small)
                votes |= {",."[(unclear[0][1] == ".") != is_large] if usual > 0 else None}
        if len(votes) == 1 and votes == {","}:
            self._notes.append(
                f"{what}: by the size of the numbers, the comma is the decimal mark."
            )
        return votes.pop() if len(votes) == 1 else None

    def _usual(self, asset: Asset, unit: units.Unit) -> float:
        """A size that the asset has in the network, in the table's unit."""
        if asset[0] == "Load":
            series = values.dense(self._n, "Load", "p_set", self._n.snapshots, pd.Index([asset[1]]))
            return float(series.abs().max(axis=None)) / (unit.scale or 1)
        is_share = unit.is_share if unit.scale else self._per_unit
        return (1.0 if is_share else self._size(asset) / 3) / (unit.scale or 1)

    def _size(self, asset: Asset) -> float:
        return (
            float(self._n.c["Generator"].static.p_nom[asset[1]])
            if asset[0] == "Generator"
            else np.nan
        )

    def _numbers(
        self,
        asset: Asset,
        column: pd.Series,
        unit: units.Unit,
        decimal: str | None,
        what: str,
        faults: Faults,
    ) -> np.ndarray:
        wants_share, size = self._per_unit and asset[0] == "Generator", self._size(asset)
        unit = unit if unit.scale else units.Unit(1.0, is_share=wants_share)
        of_share = (
            {True: 1.0, False: 1 / size if size else np.nan}
            if wants_share
            else {True: size, False: 1.0}
        )
        factor, unread = (unit.scale or 1) * of_share[unit.is_share], []
        usual = re.compile(rf"-?\d+(?:{re.escape(decimal or 'none')}\d+)?").fullmatch

        def number(cell: Any) -> float:
            if isinstance(cell, str) and usual(
                cell
            ):  # Nearly all cells are, and there are millions.
                return float(cell.replace(",", ".")) * factor
            try:
                amount, is_share = units.read_measure(
                    clean(cell) if isinstance(cell, str) else cell, "power", unit, decimal
                )
                return amount * of_share[is_share]
            except ValueError as error:
                if "could mean" in str(error) and not faults:
                    faults.append(f"{what}: '{cell}' under '{asset[1]}' {error}.")
                unread.extend([cell] * (not cells.is_blank(cell)))
                return np.nan

        is_numeric = column.dtype.kind in "fiu"
        numbers = (
            column.to_numpy(float, na_value=np.nan) * factor
            if is_numeric
            else np.fromiter(map(number, column.tolist()), float)
        )
        if not np.isfinite(numbers).any():
            example = f", such as '{unread[0]}'" if unread else ""
            faults.append(f"{what}: the column '{asset[1]}' has no numbers{example}. Give MW.")
        elif unread:
            self._notes.append(
                f"{what}: {len(unread)} cells of '{asset[1]}', such as '{unread[0]}', "
                "are no numbers, and count as gaps."
            )
        return np.where(np.isfinite(numbers), numbers, np.nan)
