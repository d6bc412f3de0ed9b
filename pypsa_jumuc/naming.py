"""Jobs, times and lengths in a planner's words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import pandas as pd

_KINDS = {"Generator": "", "StorageUnit": "Storage"}


def asset(component: str, name: str) -> str:
    kind = _KINDS.get(component, component)
    return name if name.casefold().startswith(kind.casefold()) else f"{kind} {name}"


def job_names(rows: Iterable[str]) -> dict[str, str]:
    """By row of the job table: the name alone for a generator, 'Line ab' for the rest."""
    names = {row: asset(*row.split(":", 1)) for row in rows}
    count = Counter(names.values())
    return {row: row if count[name] > 1 else name for row, name in names.items()}


def time(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, pd.Timestamp):
        return value.strftime("%a %Y-%m-%d %H:%M")
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)


def duration(hours: float) -> str:
    days, rest = divmod(round(abs(hours), 2), 24)
    if days < 2:
        return f"{round(abs(hours), 2):g} h"
    return f"{days:.0f} days" + (f" {round(rest, 2):g} h" if rest else "")


def shift(hours: float) -> str:
    return f"{duration(hours)} {'later' if hours > 0 else 'earlier'}"


def amount(value: float) -> str:
    """Whole from 100 up, and to three digits below."""
    return f"{value:,.0f}" if abs(value) >= 99.5 else f"{round(value, 7) + 0:.3g}"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
