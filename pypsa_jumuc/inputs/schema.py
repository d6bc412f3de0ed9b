"""The attributes that this package adds to PyPSA's components."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

# Components that PyPSA can commit and maintain.
UNITS = ("Generator", "Link", "Process")


@dataclass(frozen=True)
class Attribute:
    name: str
    components: tuple[str, ...]
    type: Literal["number", "number or series", "snapshot", "text"]
    unit: str
    default: float | None
    description: str
    minimum: float = 0.0
    maximum: float = math.inf


_UNCERTAIN = ("Load", "Generator")

ATTRIBUTES = {
    attribute.name: attribute
    for attribute in (
        Attribute(
            "maintenance_reported_start", UNITS, "snapshot", "", None,
            "Start that the owner asked for. With several events, the start of the first.",
        ),
        Attribute(
            "maintenance_cost", UNITS, "number or series", "currency", 0.0,
            "Cost of each event. A series gives the cost by start time.", minimum=-math.inf,
        ),
        Attribute(
            "maintenance_shift_cost", UNITS, "number", "currency/h", 0.0,
            "Cost of each hour that the start lies before or after the reported one.",
        ),
        Attribute(
            "maintenance_earliest", UNITS, "snapshot", "", None,
            "First snapshot that an outage may cover. Unset: the first of the horizon.",
        ),
        Attribute(
            "maintenance_latest", UNITS, "snapshot", "", None,
            "Last snapshot that an outage may cover. Unset: the last of the horizon.",
        ),
        Attribute(
            "maintenance_crews", UNITS, "number", "crews", 1.0,
            "Crews that the job occupies while it runs.",
        ),
        Attribute(
            "maintenance_group", UNITS, "text", "", None,
            "Jobs with the same group never overlap.",
        ),
        Attribute(
            "maintenance_after", UNITS, "text", "", None,
            "Job whose events must all have ended before this one starts. "
            "Write `Link:name` if two components use the name.",
        ),
        Attribute(
            "forecast_error", _UNCERTAIN, "number or series", "per unit", 0.0,
            "Half-width of the error, as a share of the forecast. 0 means certain.",
        ),
        Attribute(
            "forecast_error_up", _UNCERTAIN, "number or series", "per unit", None,
            "Half-width towards more load or more availability. Unset: `forecast_error`.",
        ),
        Attribute(
            "forecast_error_down", _UNCERTAIN, "number or series", "per unit", None,
            "Half-width towards zero. Unset: `forecast_error`.",
        ),
        Attribute(
            "shedding_cost", ("Load",), "number or series", "currency/MWh", 3000.0,
            "Price of load that is not served.",
        ),
        Attribute(
            "curtailment_cost", ("Generator",), "number or series", "currency/MWh", 0.0,
            "Price of output that is available and not used.",
        ),
    )
}  # fmt: skip
