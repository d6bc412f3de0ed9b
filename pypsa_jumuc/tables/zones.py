"""Time zones, and the two days a year on which clocks change."""

from __future__ import annotations

import datetime as dt
import functools
import re
import zoneinfo
from typing import Any

from pypsa_jumuc.errors import InputError, suggestion

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d{1,2})(?::?([0-5]\d))?")
# Names such as IST and CST are left out: each stands for several zones.
_FIXED = {"Z": 0, "UTC": 0, "GMT": 0, "WEST": 1, "CEST": 2, "MESZ": 2, "EEST": 3, "JST": 9}
_LOCAL = {
    name: zone
    for zone, names in {
        "Europe/Lisbon": "WET WET/WEST",
        "Europe/Brussels": "CET CET/CEST MEZ MEZ/MESZ",
        "Europe/Athens": "EET EET/EEST",
        "Europe/London": "GMT/BST",
        "America/New_York": "ET EPT EST/EDT",
        "America/Chicago": "CT CPT CST/CDT",
        "America/Denver": "MT MPT MST/MDT",
        "America/Los_Angeles": "PT PPT PST/PDT",
    }.items()
    for name in names.split()
}
_WINTER_NAMES = ("WET", "CET", "MEZ", "EET")


@functools.cache
def _places() -> dict[str, str]:
    return {name.upper(): name for name in zoneinfo.available_timezones() if "/" in name}


def find_zone(text: str) -> dt.tzinfo | None:
    name = text.strip().upper()
    if name in _FIXED:
        return dt.timezone(dt.timedelta(hours=_FIXED[name]))
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        ahead = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(ahead if offset[1] == "+" else -ahead)
    place = _LOCAL.get(name) or ("/" in name and _places().get(name))
    return zoneinfo.ZoneInfo(place) if place else None


def read_timezone(given: Any) -> dt.tzinfo | None:
    if given is None or isinstance(given, dt.tzinfo):
        return given
    if (zone := find_zone(str(given))) is None:
        hint = suggestion(given, _places().values())
        raise InputError(
            f"timezone is '{given}'. Give one such as 'UTC', 'UTC+1' or 'Europe/Berlin'.{hint}"
        )
    return zone


def in_zone(reading: dt.datetime, zone: dt.tzinfo) -> dt.datetime:
    """What a clock in that zone shows, as one instant."""
    first, second = (reading.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.timestamp() > second.timestamp():
        raise ValueError("does not exist: the clocks go forward then. Write another time")
    if first.timestamp() < second.timestamp():
        raise ValueError(
            f"occurs twice, as the clocks go back then. Add its offset, {first:%z} or {second:%z}"
        )
    return first


def in_named_zone(reading: dt.datetime, name: str) -> dt.datetime:
    """The same for a zone that stands in the cell itself."""
    if (zone := find_zone(name)) is None:
        raise ValueError(f"has '{name}' after its time. For a zone, write one such as +01:00")
    if name.upper() not in _WINTER_NAMES:
        return in_zone(reading, zone)
    if (winter := reading.replace(tzinfo=zone, fold=1)).dst():
        raise ValueError(f"says {name} while summer time holds. Write its offset instead")
    return winter
