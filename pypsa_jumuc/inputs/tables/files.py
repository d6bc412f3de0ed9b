"""Opens CSV and xlsx files as people save them, and returns their cells."""

from __future__ import annotations

import codecs
import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import openpyxl

from pypsa_jumuc.errors import InputError, listing

Cells = list[list[Any]]
FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")

_MAX_BYTES = 50_000_000
_MAX_ROWS = 100_000
_MAX_COLUMNS = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850", "cp932",
    "gb18030", "cp949", "big5",
)  # fmt: skip


def clean(text: str) -> str:
    """Without invisible characters and stray spaces, in one Unicode form."""
    visible = re.sub("[\ufeff\u200b-\u200f\u2060\x1a\x00]", "", unicodedata.normalize("NFC", text))
    return " ".join(visible.split())


def read_cells(
    path: Path,
    is_header: Callable[[list[Any]], bool],
    known_names: Collection[str],
    encoding: str | None,
    sheet: str | None,
) -> Cells:
    """All rows of the file, or of the one sheet that has a header."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(
                f"{path} is larger than {_MAX_BYTES // 10**6} MB. Is it a request table?"
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as .xlsx or .csv.")
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(path, data, is_header, sheet)
    if sheet is not None:
        raise InputError(f"{path} is a text file and has no sheets. Leave out sheet.")
    text = _decode(path, data, known_names, encoding)
    readings = [_split(path, text, delimiter) for delimiter in ",;\t|"]
    return next((cells for cells in readings if any(map(is_header, cells))), readings[0])


def _decode(path: Path, data: bytes, known_names: Collection[str], encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(f"Cannot read {path} as {encoding}: {error}.") from error
    # A legacy file does not name its code page. The right one spells the network's own names.
    readings = []
    for code_page in _CODE_PAGES:
        try:
            readings.append(data.decode(code_page))
        except UnicodeError:
            continue
    foreign = [clean(name).casefold() for name in known_names if not name.isascii()]
    return max(readings, key=lambda text: sum(name in clean(text).casefold() for name in foreign))


def _split(path: Path, text: str, delimiter: str) -> Cells:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows: Cells = []
    try:
        for row in reader:
            # Padding keeps the row numbers right after a cell with line breaks.
            rows += [row, *[[]] * (reader.line_num - len(rows) - 1)]
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num}: {error}. Is a quote left open?"
        ) from error
    return rows


def _read_workbook(
    path: Path, data: bytes, is_header: Callable[[list[Any]], bool], sheet: str | None
) -> Cells:
    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 4 * _MAX_BYTES
        ):
            raise ValueError("it unpacks to too much")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            books = [
                openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False)
            ]
    except Exception as error:
        raise InputError(f"Cannot read {path} as an .xlsx workbook: {error}.") from error
    sheets = {page.title: _sheet_cells(page, books[1][page.title]) for page in books[0].worksheets}
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path} has no sheet '{sheet}'. It has {listing(sheets)}.")
        return sheets[sheet]
    matching = [title for title, cells in sheets.items() if any(map(is_header, cells))]
    if len(matching) > 1:
        raise InputError(
            f"{path} has requests on the sheets {listing(matching)}. Choose one with sheet."
        )
    return sheets[matching[0]] if matching else next(iter(sheets.values()), [])


def _sheet_cells(results: Any, formulas: Any) -> Cells:
    size = {
        "max_row": min(results.max_row, _MAX_ROWS),
        "max_col": min(results.max_column, _MAX_COLUMNS),
    }
    cells = []
    for row, written in zip(results.iter_rows(**size), formulas.iter_rows(**size), strict=True):
        # A formula that was never calculated shows as itself, and is refused where it is read.
        cells.append(
            [
                source.value if cell.value is None and cell.data_type == "n" else cell.value
                for cell, source in zip(row, written, strict=True)
            ]
        )
    for merged in results.merged_cells.ranges:
        if merged.min_col == merged.max_col <= size["max_col"]:
            for row in cells[merged.min_row : merged.max_row]:
                row[merged.min_col - 1] = cells[merged.min_row - 1][merged.min_col - 1]
    return [[_to_the_second(value) for value in row] for row in cells]


def _to_the_second(value: Any) -> Any:
    """Excel keeps times as fractions of a day, so 05:00 can come back as 04:59:59.999."""
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).replace(microsecond=0)
    return value
