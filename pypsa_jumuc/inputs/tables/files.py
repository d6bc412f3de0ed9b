"""Opens CSV and xlsx files as people save them, and returns their cells."""

from __future__ import annotations

import codecs
import csv
import io
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.inputs.tables import workbook
from pypsa_jumuc.inputs.tables.sheet import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, Cells, Sheet, clean

IsHeader = Callable[[list[Any]], bool]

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


def read_sheet(
    path: Path,
    is_header: IsHeader,
    known_names: Collection[str],
    encoding: str | None,
    sheet: str | None,
) -> Sheet:
    """The whole file, or the one sheet of a workbook that has a header."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than {MAX_BYTES // 10**6} MB. Split it.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as .xlsx or .csv.")
    if data.startswith(b"PK\x03\x04"):
        table = _choose(path, workbook.read_sheets(path, data), is_header, sheet)
    elif sheet is not None:
        raise InputError(f"{path} is a text file and has no sheets. Leave out sheet.")
    else:
        table = _read_text(path, _decode(path, data, known_names, encoding), is_header)
    if table.beyond_limits:
        raise InputError(
            f"{path} has a filled cell in {table.beyond_limits}. A table may have "
            f"{MAX_ROWS:,} rows and {MAX_COLUMNS} columns. Clear that cell, or split the file."
        )
    return table


def _choose(path: Path, sheets: dict[str, Sheet], is_header: IsHeader, title: str | None) -> Sheet:
    if title is not None:
        if title not in sheets:
            raise InputError(f"{path} has no sheet '{title}'. It has {listing(sheets)}.")
        return sheets[title]
    matching = [name for name, sheet in sheets.items() if any(map(is_header, sheet.rows))]
    if len(matching) > 1:
        raise InputError(
            f"{path} has tables on the sheets {listing(matching)}. Choose one with sheet."
        )
    return sheets[matching[0]] if matching else next(iter(sheets.values()), Sheet([]))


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


def _read_text(path: Path, text: str, is_header: IsHeader) -> Sheet:
    readings = []
    for delimiter in ",;\t|":
        readings.append(rows := _split(path, text, delimiter))
        if any(map(is_header, rows)):
            break
    else:
        rows = max(readings, key=lambda reading: sum(map(len, reading[:20])))
    for number, row in enumerate(rows, 1):
        for column in range(0 if number > MAX_ROWS else MAX_COLUMNS, len(row)):
            if row[column].strip():
                return Sheet([], beyond_limits=f"row {number:,}, column {column + 1}")
    return Sheet(rows, is_split_text=True)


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
