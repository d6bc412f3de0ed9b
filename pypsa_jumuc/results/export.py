"""The schedule as a spreadsheet in which names stay text."""

from __future__ import annotations

import csv
from os import PathLike
from pathlib import Path

import openpyxl
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter

from pypsa_jumuc import files
from pypsa_jumuc.inputs.tables.files import FORMULA_MARKS


def export_schedule(schedule: pd.DataFrame, path: str | PathLike[str]) -> Path:
    target = files.writable(path, ".csv", ".xlsx")
    with files.replacing(target) as scratch:
        (_write_csv if target.suffix.lower() == ".csv" else _write_xlsx)(schedule, scratch)
    return target


def _write_csv(schedule: pd.DataFrame, path: Path) -> None:
    def as_text(value: object) -> object:
        # A spreadsheet would run such a name as a formula; the apostrophe is its mark for text.
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_MARKS) else value

    schedule.map(as_text).to_csv(
        path, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC
    )


def _write_xlsx(schedule: pd.DataFrame, path: Path) -> None:
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "schedule", "A2"
    for row, entries in enumerate([schedule.columns, *schedule.itertuples(index=False)], 1):
        for column, value in enumerate(entries, 1):
            cell = sheet.cell(row, column)
            if isinstance(value, pd.Timestamp) and value.tz is None:
                cell.value, cell.number_format = value.to_pydatetime(), "yyyy-mm-dd hh:mm"
            elif isinstance(value, str | pd.Timestamp):
                cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", str(value))
                cell.data_type, cell.number_format = "s", "@"
            elif not pd.isna(value):
                cell.value = value
            sheet.column_dimensions[get_column_letter(column)].width = 18
    book.save(path)
