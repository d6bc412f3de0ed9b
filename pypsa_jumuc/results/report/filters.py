"""How the page prints numbers."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from pypsa_jumuc import naming


def money(value: float, rounding: str = "nearest") -> str:
    """A bound is rounded outwards, so that the printed figure is a bound too."""
    if not math.isfinite(value):
        return "unknown"
    value = round(value, 6)
    whole = {"up": math.ceil(value), "down": math.floor(value), "nearest": round(value)}
    return f"{whole[rounding]:,}"


def span(value: Any) -> str:
    low, high = (naming.amount(edge(value)) for edge in (np.min, np.max))
    return low if low == high else f"{low} to {high}"


def percent(share: float) -> str:
    return f"{naming.amount(100 * share)} %" if math.isfinite(share) else "–"


def in_words(text: str) -> str:
    """For our own messages, which name options and rules as programs do."""
    return re.sub(r"(?<=[a-z])_(?=[a-z])", " ", text)
