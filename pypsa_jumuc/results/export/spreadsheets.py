"""Writes a table as CSV or xlsx, so that text stays text."""

from __future__ import annotations

import csv
import logging
from os import PathLike
from pathlib import Path

import openpyxl
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from pypsa_jumuc import files
from pypsa_jumuc.digest import digest

logger = logging.getLogger(__name__)

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_LONGEST_CELL = 32_767
_WIDEST_COLUMN = 60
_TITLES_COMPARED = 5


def write_table(table: pd.DataFrame, path: str | PathLike[str]) -> Path:
    target = files.writable(path, ".csv", ".xlsx")
    (_write_csv if target.suffix.lower() == ".csv" else _write_xlsx)(table, target)
    return target


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    def as_text(value: object) -> object:
        # A spreadsheet would run such a cell as a formula; the apostrophe is its mark for text.
        return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_MARKS) else value

    # A spreadsheet that saves the file again drops these quotes.
    opening = ",".join(f'"{title}"' for title in table.columns[:_TITLES_COMPARED]).encode(
        "utf-8-sig"
    )
    with files.replacing(path, lambda old: old.read_bytes().startswith(opening)) as scratch:
        table.map(as_text).rename(columns=as_text).to_csv(
            scratch,
            index=False,
            encoding="utf-8-sig",
            quoting=csv.QUOTE_NONNUMERIC,
            date_format="%Y-%m-%d %H:%M:%S%z",
        )


def _write_xlsx(table: pd.DataFrame, path: Path) -> None:
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "schedule", "A2"
    for column, (title, entries) in enumerate(table.items(), 1):
        for row, value in enumerate([title, *entries], 1):
            cell = sheet.cell(row, column)
            if isinstance(value, pd.Timestamp) and value.tz is None:
                cell.value, cell.number_format = value.to_pydatetime(), "yyyy-mm-dd hh:mm"
            elif isinstance(value, str | pd.Timestamp):
                cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", str(value))
                cell.data_type, cell.number_format = "s", "@"
                if len(str(value)) > _LONGEST_CELL:
                    logger.warning(
                        "%s: the cell %s is cut at %d characters, as Excel holds no more. "
                        "A CSV file keeps it whole.", path, cell.coordinate, _LONGEST_CELL,
                    )  # fmt: skip
            elif not pd.isna(value):
                cell.value = value
        sheet.cell(1, column).font = Font(bold=True)
        texts = (f"{v:.10g}" if isinstance(v, float) else str(v) for v in [title, *entries])
        width = min(max(map(len, texts)) + 4, _WIDEST_COLUMN)  # with room for the filter's arrow
        sheet.column_dimensions[get_column_letter(column)].width = width
    sheet.auto_filter.ref = sheet.dimensions
    with files.replacing(path, _is_as_we_wrote_it) as scratch:
        book.save(scratch)
        book.properties.identifier = _content(openpyxl.load_workbook(scratch))
        book.save(scratch)


def _is_as_we_wrote_it(path: Path) -> bool:
    book = openpyxl.load_workbook(path)
    return book.properties.identifier == _content(book)


def _content(book: openpyxl.Workbook) -> str:
    cells = [cell for sheet in book.worksheets for row in sheet.iter_rows() for cell in row]
    return digest([(cell.coordinate, str(cell.value), str(cell.comment)) for cell in cells])
