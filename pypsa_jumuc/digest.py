"""One exact digest for nested values. Stored plans hold it, so what it gives must never change."""

from __future__ import annotations

import datetime
import hashlib
import os
from collections.abc import Iterator, Mapping, Set
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse


class Indigestible(TypeError):
    """A value is of a kind whose content cannot be told."""


def digest(value: Any) -> str:
    """The same for equal content, on any machine and under any version of NumPy or pandas."""
    total = hashlib.sha256()
    for part in _parts(value):
        total.update(len(part).to_bytes(8, "little") + part)
    return total.hexdigest()[:24]


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        numbers = value.astype("<i8") if value.dtype.kind != "f" else value.astype("<f8") + 0.0
        if value.dtype.kind == "f":
            numbers = np.where(np.isnan(numbers), np.nan, numbers)  # NaNs differ in their bits.
        yield from (f"{numbers.dtype.kind}{value.shape}".encode(), numbers.tobytes())
    elif (text := _text(value)) is not None:
        yield text.encode(errors="backslashreplace")
    else:
        kind, members = _members(value)
        yield f"{kind} of {len(members)}".encode()
        for member in members:
            yield from _parts(member)


def _text(value: Any) -> str | None:
    """None for a value that has members."""
    if value is None or value is pd.NA or value is pd.NaT:
        return "nothing"
    if isinstance(value, Enum):
        return f"choice {value.name}"
    if isinstance(value, str | os.PathLike):
        return f"text {os.fspath(value)}"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return f"duration {pd.Timedelta(value).isoformat()}"
    if isinstance(value, datetime.date | np.datetime64):
        return f"time {pd.Timestamp(value).isoformat()}"
    if isinstance(value, int | np.integer | np.bool_):
        return f"number {int(value)}"
    if isinstance(value, float | np.floating):
        return f"number {int(value) if float(value).is_integer() else float(value).hex()}"
    return None


def _members(value: Any) -> tuple[str, list[Any]]:
    if isinstance(value, pd.DataFrame):
        is_plain = all(dtype == np.float64 for dtype in value.dtypes)
        cells = value.to_numpy() if is_plain else [column.to_numpy() for _, column in value.items()]
        return "table", [value.index, value.columns, cells]
    if isinstance(value, pd.Series):
        return "series", [value.index, value.to_numpy()]
    if isinstance(value, pd.DatetimeIndex):
        return "times", [value.as_unit("us").asi8, str(value.tz)]
    if isinstance(value, np.ndarray):
        return f"cells{value.shape}", list(value.ravel())
    if isinstance(value, list | tuple | range | pd.Index):
        return "list", list(value)
    if sparse.issparse(value):
        entries = value.tocsr().tocoo()
        return "matrix", [value.shape, entries.row, entries.col, entries.data]
    if isinstance(value, Mapping):
        return "mapping", sorted(digest(item) for item in value.items())
    if isinstance(value, Set):
        return "set", sorted(map(digest, value))
    if is_dataclass(value) and not isinstance(value, type):
        return "record", [{field.name: getattr(value, field.name) for field in fields(value)}]
    raise Indigestible(f"a value of the type {type(value).__name__} cannot be compared")
