"""The attributes that this package adds to PyPSA's components."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

# Components that PyPSA can commit and maintain.
UNITS = ("Generator", "Link", "Process")
BRANCHES = ("Line", "Transformer")
# Components that take jobs.
MAINTAINED = (*UNITS, "StorageUnit", "Store", *BRANCHES)
SIZES = dict.fromkeys(MAINTAINED, "p_nom") | dict.fromkeys(BRANCHES, "s_nom") | {"Store": "e_nom"}
# Components whose capacity can count for the reserve.
CREDITED = (*UNITS, "StorageUnit")
# Series that a plan writes, where PyPSA does not declare them.
OUR_OUTPUTS = ("shedding", "curtailment", "spill", "maintenance", "maintenance_start")


@dataclass(frozen=True)
class Attribute:
    name: str
    components: tuple[str, ...]
    type: Literal["number", "number or series", "snapshot", "text", "switch"]
    unit: str
    default: float | None
    description: str
    minimum: float = 0.0
    maximum: float = math.inf
    is_common: bool = False
    """Users' own data has such columns too, so one that is misplaced gets a warning only."""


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
            "Cost of each hour that the start lies before or after the requested one.",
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
            "maintenance_together", UNITS, "text", "", None,
            "Jobs with the same word start at the same time, and are done or skipped as one.",
        ),
        Attribute(
            "maintenance_crew", UNITS, "text", "", None,
            "Trade whose crews the job occupies, if the option `crews` is by trade.",
        ),
        Attribute(
            "maintenance_after", UNITS, "text", "", None,
            "Job whose events must all have ended before this one starts. "
            "Write `Link:name` if two components use the name.",
        ),
        Attribute(
            "maintenance_gap_after", UNITS, "number", "h", 0.0,
            "Least time between the end of the job in `maintenance_after` and this start.",
        ),
        Attribute(
            "maintenance_fixed", UNITS, "switch", "", False,
            "The job starts as requested. With several events, the first does.",
        ),
        Attribute(
            "maintenance_start_every", UNITS, "number", "h", None,
            "The job starts only at multiples of this time from the network's first snapshot.",
        ),
        Attribute(
            "maintenance_spacing", UNITS, "number", "h", 0.0,
            "Least time between the end of one event and the start of the next.",
        ),
        Attribute(
            "maintenance_skip_cost", UNITS, "number", "currency", None,
            "Price of leaving the job undone, with all its events. Unset: it must be done.",
        ),
        Attribute(
            "maintenance_allowed", MAINTAINED, "number or series", "", 1.0,
            "0 on the barred dates, which no outage of the asset may cover.", maximum=1.0,
        ),
        Attribute(
            "s_max_pu_emergency", BRANCHES, "number or series", "per unit", None,
            "Rating after a contingency. Unset: `s_max_pu`.", is_common=True,
        ),
        Attribute(
            "forced_outage_rate", ("Generator",), "number", "per unit", 0.0,
            "Chance that the unit has failed.", maximum=1.0, is_common=True,
        ),
        Attribute(
            "capacity_credit", CREDITED, "number", "per unit", None,
            "Share of the size that counts for the reserve and for adequacy. Unset: 1, but 0 for "
            "storage, for what only storage feeds, and for a generator that stands for shedding.",
            maximum=1.0, is_common=True,
        ),
        Attribute(
            "forecast_error", _UNCERTAIN, "number or series", "per unit", 0.0,
            "Largest error, as a share of the forecast. 0 means certain.",
        ),
        Attribute(
            "forecast_error_up", _UNCERTAIN, "number or series", "per unit", None,
            "Largest error towards more load or more availability. Unset: `forecast_error`.",
        ),
        Attribute(
            "forecast_error_down", _UNCERTAIN, "number or series", "per unit", None,
            "Largest error towards zero. Unset: `forecast_error`.",
        ),
        Attribute(
            "forecast_error_up_mw", _UNCERTAIN, "number or series", "MW", None,
            "Largest error upward. It overrides the shares.",
        ),
        Attribute(
            "forecast_error_down_mw", _UNCERTAIN, "number or series", "MW", None,
            "Largest error downward. It overrides the shares.",
        ),
        Attribute(
            "shedding_cost", ("Load",), "number or series", "currency/MWh", 3000.0,
            "Price of load that is not served. Unset, it is no less than that of any generator "
            "that stands for shedding.",
        ),
        Attribute(
            "curtailment_cost", ("Generator",), "number or series", "currency/MWh", 0.0,
            "Price of output that is available and not used.",
        ),
    )
}  # fmt: skip
