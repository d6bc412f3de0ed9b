"""Units, whether they stand in a header, in a cell or in its format."""

from __future__ import annotations

import functools
import re
from typing import Any, Literal, NamedTuple

from pypsa_jumuc.tables.cells import read_amount
from pypsa_jumuc.tables.sheet import plain

Measure = Literal["hours", "money", "money per hour", "power", "share", "count"]


def _words(*entries: tuple[float, str]) -> dict[str, float]:
    return {word: factor for factor, words in entries for word in words.split()}


_HOURS = _words(
    (1 / 60, "min mins minute minutes minuten"),
    (1, "h hr hrs hour hours std stunde stunden heure heures horas"),
    (24, "d day days tag tage j jour jours dias"),
    (168, "w wk wks week weeks woche wochen semaine semaines semanas"),
)
_SCALES = _words(
    (1, "currency"),
    (1e3, "k t tsd thousand thousands 000 '000 000s 1000 1,000 x1000"),
    (1e6, "m mm mn mio million millions"),
)
_POWER = _words((1e-3, "kw"), (1, "mw mva mwe megawatt megawatts"), (1e3, "gw"))
_SHARES = _words((0.01, "% percent"), (1, "pu share"))
_COUNTS = _words((1, "crew crews team teams count number no # x times events"))
_CURRENCY = re.compile(
    r"(?:us|au?|ca?|nz|r)?\$|[€£¥₹₩]|(?:euros?|dollars?|eur|usd|gbp|chf|jpy|cny|rmb|inr|aud|cad|"
    r"nzd|sek|nok|dkk|pln|czk|huf|zar|brl|mxn|krw|kr)(?![a-z])"
)
_ADVICE = {
    "hours": "hours, days or weeks",
    "money": "a currency, its thousands or its millions",
    "money per hour": "a currency per hour, day or week",
    "power": "MW, kW, GW or %",
    "share": "% or a share from 0 to 1",
    "count": "a plain number",
}


class Unit(NamedTuple):
    """None stands for a part on which the unit is silent."""

    scale: float | None = None
    per_hours: float | None = None
    is_share: bool = False


@functools.lru_cache(maxsize=256)
def read_unit(text: str, measure: Measure) -> Unit:
    word = plain(text).replace(".", "").removeprefix("in ")
    if not word:
        return Unit()
    if measure in ("power", "share") and word in _SHARES:
        return Unit(_SHARES[word], is_share=True)
    if word in (known := {"hours": _HOURS, "power": _POWER, "count": _COUNTS}.get(measure, {})):
        return Unit(known[word])
    if measure.startswith("money"):
        amount, *per = (part.strip() for part in re.split(r"/|\bper\b", word))
        scale = _CURRENCY.sub("", amount).strip()
        timed = len(per) == 1 and per[0] in _HOURS and measure == "money per hour"
        if (not scale or scale in _SCALES) and (timed or not per):
            return Unit(_SCALES.get(scale, 1) if amount else None, _HOURS[per[0]] if per else None)
    raise ValueError(f"has the unit '{text}', which is not known here. Use {_ADVICE[measure]}")


def read_measure(
    cell: Any, measure: Measure, of_column: Unit, decimal: str | None
) -> tuple[float, bool]:
    """The amount in hours, MW, currency or currency per hour; and whether it is a share."""
    number, text = read_amount(cell, decimal)
    own = read_unit(text, measure)
    if measure.startswith("money") and own.scale and of_column.scale not in (None, 1, own.scale):
        raise ValueError("has another unit than its header. Keep one of the two")
    scale = own.scale or of_column.scale or 1
    amount = number * scale / (own.per_hours or of_column.per_hours or 1)
    return amount, (own if own.scale else of_column).is_share
