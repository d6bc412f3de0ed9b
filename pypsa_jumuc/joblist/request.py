"""One row of the job table: its columns, and the check of its values."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import Faults


@dataclass(frozen=True)
class Request:
    """A job as it was asked for. Times are labels of the type of the snapshots."""

    component: str
    name: str
    start: Any = None
    duration: float = math.nan
    events: int = 1
    share: float = 1.0
    """Of the asset's size, that is lost."""
    cost: float = 0.0
    shift_cost: float = 0.0
    earliest: Any = None
    latest: Any = None
    crews: float = 1.0
    group: str | None = None
    after: str | None = None
    fixed: bool = False
    start_every: float | None = None
    gap_after: float = 0.0
    spacing: float = 0.0
    skip_cost: float | None = None
    together: str | None = None
    crew: str | None = None
    """The trade of its `crews`."""
    id: str | None = None
    """The owner's ticket."""
    follows: bool = False
    """Whether it is the next step of the asset's previous job. Steps move as one."""
    remarks: tuple[tuple[str, str], ...] = ()
    """The title and the text of each column that planning does not use."""
    widened: tuple[float, float] = (0.0, 0.0)
    """The hours that were added before and after it, so that it fills whole snapshots."""
    as_asked: tuple[Request, ...] = ()
    """For a step: the rows that it was made from, kept for the next update of the list."""

    @property
    def asset(self) -> Asset:
        return self.component, self.name


Asset = tuple[str, str]
UNSET = Request("", "")

TIMES = ("start", "earliest", "latest")
LABELS = ("group", "together", "crew")
"""Columns whose words say which jobs belong with each other."""
_NOT_NEGATIVE = (lambda x: x >= 0, "a finite number of 0 or more")
_NUMBERS: dict[str, tuple[Callable[[float], bool], str]] = {
    "duration": (lambda x: x > 0, "the hours that one event takes"),
    "events": (lambda x: x >= 1 and x % 1 == 0, "a whole number of 1 or more"),
    "share": (lambda x: 0 <= x <= 1, "a share from 0 to 1"),
    "cost": (lambda x: True, "a finite number"),
    "start_every": (lambda x: x > 0, "a positive number of hours"),
    **dict.fromkeys(("shift_cost", "crews", "gap_after", "spacing", "skip_cost"), _NOT_NEGATIVE),
}
ATTRIBUTE_OF = {
    field: "maintenance_" + {"start": "reported_start", "share": "pu"}.get(field, field)
    for field in (*TIMES, *_NUMBERS, *LABELS, "after", "fixed")
}
"""The attribute that holds each field of a unit's plain job."""
_SWITCH = {"true": True, "1": True, "false": False, "0": False}


def read_request(
    given: Mapping[str, Any],
    snapshots: pd.Index,
    where: str,
    faults: Faults,
    spelling: Mapping[str, str] | None = None,
) -> Request:
    """`where` and `spelling` name the row and its fields as the user knows them."""
    fields: dict[str, Any] = {
        "id": given.get("id"),
        "follows": bool(given.get("follows")),
        "remarks": tuple(given.get("remarks", {}).items()),
        "widened": tuple(given.get("widened", UNSET.widened)),
        "as_asked": tuple(
            read_request(row, snapshots, where, faults) for row in given.get("as_asked", ())
        ),
    }
    for field in ATTRIBUTE_OF:
        value = given.get(field)
        if values.is_unset(value) and field != "duration":
            continue
        try:
            fields[field] = _read_value(field, value, snapshots)
        except ValueError as error:
            word = (spelling or {}).get(field, field)
            faults.append(f"{where}: {word} is {values.describe(value)}. {error}.")
    return Request(given["component"], given["name"], **fields)


def is_default(field: str, value: Any) -> bool:
    return values.is_unset(value) or value == getattr(UNSET, field)


def as_json(request: Request) -> dict[str, Any]:
    """The fields that are set, as `read_request` takes them."""
    given = {field: value for field, value in vars(request).items() if not is_default(field, value)}
    spelling: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(TIMES, stored.label_text),
        "remarks": dict,
        "widened": list,
        "as_asked": lambda rows: list(map(as_json, rows)),
    }
    return given | {field: spelling[field](given[field]) for field in given.keys() & spelling}


def _read_value(field: str, value: Any, snapshots: pd.Index) -> Any:
    if field in TIMES:
        return _read_time(value, snapshots, between=field != "start")
    if field in _NUMBERS:
        sound, need = _NUMBERS[field]
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not (math.isfinite(number) and sound(number)):
            raise ValueError(f"Give {need}")
        return int(number) if field == "events" else number
    text = values.as_text(bool(value) if isinstance(value, np.bool_) else value)
    if field != "fixed":
        return text
    if (word := text.casefold().removesuffix(".0")) not in _SWITCH:
        raise ValueError("Give True or False")
    return _SWITCH[word]


def _read_time(value: Any, snapshots: pd.Index, between: bool) -> Any:
    moment = values.as_snapshot(value, snapshots)
    if moment in snapshots:
        return moment
    if not snapshots.is_monotonic_increasing:
        raise ValueError("That is not a snapshot, and the snapshots are not in order")
    if not between and snapshots[0] < moment < snapshots[-1]:
        following = snapshots.searchsorted(moment)
        raise ValueError(
            f"That is not a snapshot. Use {snapshots[following - 1]} or {snapshots[following]}"
        )
    return moment
