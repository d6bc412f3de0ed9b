"""Opens CSV and xlsx files as people save them, and returns their cells."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
from collections.abc import Callable, Collection
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.tables import workbook
from pypsa_jumuc.tables.sheet import Cells, Keywords, Sheet, SizeLimits, clean

IsHeader = Callable[[list[Any]], bool]

TOO_MANY_CELLS = "has more cells than the header. Quote cells that hold the separator."
_TOP = 1000
"""The rows in which a header is looked for."""
# An open quote would swallow all further rows, and so this one too.
_LAST_LINE = "\x03"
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
    source: Any,
    is_header: IsHeader,
    known_names: Collection[str],
    keywords: Keywords,
    limits: SizeLimits,
) -> Sheet:
    """The whole file, or the sheet of a workbook that has a header."""
    if not isinstance(source, str | PathLike):
        raise InputError(f"A table must be a DataFrame or a path, not {type(source).__name__}.")
    path = Path(source).expanduser()
    try:
        if path.stat().st_size > limits.megabytes * 10**6:
            raise InputError(f"{path} is larger than {limits.megabytes} MB. Split it.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as .xlsx or .csv.")
    if data.startswith(b"PK\x03\x04"):
        table = _choose(path, workbook.read_sheets(path, data, limits), is_header, keywords.sheet)
    elif keywords.sheet is not None:
        raise InputError(f"{path} is a text file and has no sheets. Leave out sheet.")
    else:
        text = _decode(path, data, known_names, keywords.encoding)
        table = _read_text(path, text, is_header, limits)
    if table.beyond_limits:
        raise InputError(
            f"{path} has a filled cell in {table.beyond_limits}. A table may have {limits.rows:,} "
            f"rows and {limits.columns:,} columns. Clear that cell, or split the file."
        )
    return table


def _choose(path: Path, sheets: dict[str, Sheet], is_header: IsHeader, title: str | None) -> Sheet:
    if title is not None:
        if title not in sheets:
            raise InputError(f"{path} has no sheet '{title}'. It has {listing(sheets)}.")
        return sheets[title]
    matching = [name for name, sheet in sheets.items() if any(map(is_header, sheet.rows[:_TOP]))]
    first = sheets[matching[0]] if matching else next(iter(sheets.values()), Sheet([]))
    return replace(first, rivals=matching * (len(matching) > 1))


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


def _read_text(path: Path, text: str, is_header: IsHeader, limits: SizeLimits) -> Sheet:
    tops = {mark: _split(path, text, mark, _TOP) for mark in ",;\t|"}
    fitting = (mark for mark, rows in tops.items() if any(map(is_header, rows)))
    rows = _split(path, text, next(fitting, max(tops, key=lambda m: sum(map(len, tops[m][:20])))))
    for number, row in enumerate(rows, 1):
        for column in range(0 if number > limits.rows else limits.columns, len(row)):
            if row[column].strip():
                return Sheet([], beyond_limits=f"row {number:,}, column {column + 1}")
    return Sheet(rows, is_split_text=True)


def _split(path: Path, text: str, delimiter: str, most: int | None = None) -> Cells:
    lines = itertools.chain(io.StringIO(text, newline=None), ["\n", _LAST_LINE])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: Cells = []
    usual_limit = csv.field_size_limit(len(text) + 100)
    try:
        for row in itertools.islice(reader, most):
            if most is None and row and row[-1].endswith(f"\n{_LAST_LINE}"):
                raise InputError(f"{path}, row {len(rows) + 1}: a quote is left open.")
            # Padding keeps the row numbers right after a cell with line breaks.
            rows += [row * (row != [_LAST_LINE]), *[[]] * (reader.line_num - len(rows) - 1)]
    finally:
        csv.field_size_limit(usual_limit)
    return rows
