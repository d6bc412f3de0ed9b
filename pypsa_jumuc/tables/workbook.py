"""Reads xlsx workbooks as a stream, so that memory follows the cells that hold something."""

from __future__ import annotations

import datetime as dt
import functools
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.utils import coordinate_to_tuple, range_boundaries

from pypsa_jumuc.attributes.values import is_number
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.tables.sheet import Sheet, Shown, SizeLimits

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].')


def read_sheets(path: Path, data: bytes, limits: SizeLimits) -> dict[str, Sheet]:
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > 4e6 * limits.megabytes:
            raise ValueError("it unpacks to too much")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {page.title: _read_sheet(page, limits) for page in book.worksheets}
    except Exception as error:
        raise InputError(f"Cannot read {path} as an .xlsx workbook: {error}.") from error


def _read_sheet(page: Any, limits: SizeLimits) -> Sheet:
    sheet = Sheet([])

    def put(row: int, column: int, value: Any) -> None:
        if row > limits.rows or column > limits.columns:
            sheet.beyond_limits = sheet.beyond_limits or f"row {row:,}, column {column}"
            return
        sheet.rows += [[] for _ in range(row - len(sheet.rows))]
        cells = sheet.rows[row - 1]
        cells += [None] * (column - len(cells))
        cells[column - 1] = value

    page.reset_dimensions()  # The stated size counts cells that hold only a format.
    for row in page.iter_rows():
        for cell in row:
            if cell.value is not None:
                put(cell.row, cell.column, _as_shown(cell.value, cell.number_format))
                if cell.font is not None and cell.font.strike:
                    sheet.struck.add(cell.row)
    # openpyxl's stream leaves out hidden rows, merged cells and formulas.
    with page._get_source() as source:
        for _, element in ElementTree.iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "c" and (formula := element.find("{*}f")) is not None:
                # A formula that was never calculated shows as itself, and is refused if read.
                if not element.findtext("{*}v") and element.get("t") != "str":
                    top, left = coordinate_to_tuple(element.get("r"))
                    put(top, left, f"={formula.text or ''}")
            elif tag == "row":
                if element.get("hidden") in ("1", "true"):
                    sheet.hidden.add(int(element.get("r", 0)))
                element.clear()
            elif tag == "mergeCell":  # A cell that is merged over several rows counts in each.
                left, top, right, bottom = range_boundaries(element.get("ref"))
                if left == right and top <= len(sheet.rows) and left <= len(sheet.rows[top - 1]):
                    for below in range(top + 1, min(bottom, len(sheet.rows)) + 1):
                        if sheet.rows[below - 1]:
                            put(below, left, sheet.rows[top - 1][left - 1])
    return sheet


def _as_shown(value: Any, number_format: str | None) -> Any:
    code, unit = _split_format(number_format or "")
    if isinstance(value, dt.datetime):
        # Excel keeps times as fractions of a day, so 05:00 can come back as 04:59:59.999.
        value = (value + dt.timedelta(seconds=0.5)).replace(microsecond=0)
        return value.date() if value.time() == dt.time() and "h" not in code else value
    if is_number(value) and "%" in code:
        return Shown(100 * value, "%")
    if is_number(value) and unit:
        # Each comma after the digits shows the number a thousand times smaller.
        commas = re.search(r"[0#](,+)(?![0#,])", code)
        return Shown(value / 1000 ** len(commas[1] if commas else ""), unit)
    return value


@functools.lru_cache(maxsize=256)
def _split_format(number_format: str) -> tuple[str, str]:
    """A format's code for the digits, and the words that it prints beside them."""
    positive = number_format.partition(";")[0]
    spelt_out = _LITERAL.sub(lambda match: "".join(match.groups("")), positive)
    unit = re.sub(r"general|e[+-]|[0#?.,@()+-]", "", spelt_out, flags=re.IGNORECASE)
    return _LITERAL.sub("", positive).casefold(), unit.strip()
