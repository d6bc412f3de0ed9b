"""How the page prints numbers, and the cells of an outage."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from pypsa_jumuc import naming
from pypsa_jumuc.attributes.schema import ATTRIBUTES
from pypsa_jumuc.options import RULE_OPTIONS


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


def rules_in_words(text: str) -> str:
    """For sentences that also name assets, whose underscores must stay."""
    ours = "|".join([*RULE_OPTIONS, *ATTRIBUTES])
    return re.sub(rf"\b({ours})\b", lambda found: in_words(found[0]), text)


def in_lower_case(component: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", component).lower()


def signed(value: float) -> str:
    return "+" * (round(value, 7) > 0) + naming.amount(value) if math.isfinite(value) else "–"


def start_of(outage: Any) -> str:
    return "under way already" if outage.in_progress else naming.time(outage.start)


def end_of(outage: Any) -> str:
    return "after the horizon" if outage.runs_on else naming.time(outage.end)


def lost(outage: Any) -> str:
    if not math.isfinite(outage.lost):
        return percent(outage.share)
    return f"{naming.amount(outage.lost)} MW" + f" ({percent(outage.share)})" * (outage.share < 1)


def saving(outage: Any) -> str:
    if outage.verdict in ("saves", "costs", "estimated"):
        return "about " * (outage.verdict == "estimated") + naming.amount(outage.saving)
    return {"unclear": "unclear", "rule": "by rule"}.get(outage.verdict, "not priced")
