"""The columns of a request table, and the words that planners' tools use for them."""

from __future__ import annotations

import re
from typing import Any

from pypsa_jumuc.joblist.request import LABELS
from pypsa_jumuc.tables.sheet import plain
from pypsa_jumuc.tables.units import Measure

TIMES = ("start", "end", "earliest", "latest", "reported_start")
MEASURES: dict[str, Measure] = {
    "duration": "hours",
    "shift_hours": "hours",
    "cost_of_shift": "money",
    "start_every": "hours",
    "gap_after": "hours",
    "spacing": "hours",
    "cost": "money",
    "skip_cost": "money",
    "shift_cost": "money per hour",
    "unavailable": "power",
    "available": "power",
    "installed": "power",
    "pu": "share",
    "crews": "count",
    "events": "count",
}
_WORDS = ("name", "component", *LABELS, "after", "status", "fixed", "id", "follows")
COLUMNS = (*_WORDS, *TIMES, *MEASURES)
OF_AN_EXPORT = {"reported_start", "shift_hours", "cost_of_shift"}
LOSSES = {"unavailable", "available", "pu"}

_OTHER_NAMES = {
    "name": "unit unit_name asset asset_name generator generator_name generating_unit equipment "
    "resource resource_name plant plant_name",
    "component": "component_type asset_type",
    "start": "start_date start_time start_datetime start_date_time starts from date_from begin "
    "begin_date event_start outage_start planned_start planned_start_date requested_start "
    "beginn von debut date_de_debut",
    "end": "end_date end_time end_datetime end_date_time ends to date_to until stop finish "
    "finish_date event_stop event_end outage_end planned_end planned_end_date requested_end "
    "ende bis fin date_de_fin",
    "duration": "outage_duration planned_duration dauer duree",
    "cost": "costs",
    "shift_cost": "shift_costs",
    "latest": "latest_end",
    "earliest": "earliest_start",
    "status": "docstatus outage_status event_status request_status statut",
    "unavailable": "unavailable_capacity unavailable_power capacity_unavailable mw_unavailable "
    "mw_lost lost_mw mw_out mw_reduction reduction effective_mw_reduction_due_to_outage",
    "available": "available_capacity available_power capacity_available remaining_capacity "
    "mw_available avail_qty available_mw_during_outage puissance_disponible",
    "installed": "installed_capacity installed_power nominal_power puissance_maximale",
}
ALIASES = {alias: column for column, names in _OTHER_NAMES.items() for alias in names.split()}

_WHICH = r"(?:(?:planned|planning|scheduled|requested|expected|estimated|outage|curtailment)_)*"
_WHEN = r"(?:_date)?(?:_?time)?"
RETURN = re.compile(rf"{_WHICH}(?:return(?:_to_service)?|back_in_service|rts){_WHEN}")
PHRASES = {
    "start": re.compile(rf"{_WHICH}(?:start|begin){_WHEN}"),
    "end": re.compile(rf"{_WHICH}(?:end|finish|stop){_WHEN}|{RETURN.pattern}"),
    "status": re.compile(rf"{_WHICH}(?:approval_|ticket_)?status"),
    "unavailable": re.compile(
        r"(?:mw|capacity)_(?:loss|lost|curtailed|derate)|(?:loss|curtailment|derate|derating)_mw"
    ),
    "id": re.compile(
        r"mrid|ticket|(?:ticket|outage|request|event|job)_(?:id|mrid|no|nr|number|ref|reference)"
    ),
}
"""Titles that count only where the table has none of those above."""
LIKE_A_LOSS = re.compile(
    r"(?!.*(?:wh\b|wh_|cost|revenue|factor))(?:mw$|.*(?:loss|lost|derat|curtail|reduc|unavail|"
    r"restrict|(?:affected|impact|offline|out|outage|remaining|available).*mw|mw.*(?:affected|impact|off)))"
)

_STATUSES = {
    "cancelled": "withdrawn cancelled canceled dismissed rejected denied declined refused deleted "
    "annule annulee retire retiree rejete rejetee refuse refusee supprime supprimee "
    "storniert zuruckgezogen abgelehnt abgesagt verworfen "
    "cancelado cancelada anulado anulada rechazado rechazada annullato annullata geannuleerd",
    "begun": "ongoing in_progress inprogress started under_way underway implemented completed "
    "complete finished done en_cours termine terminee laufend begonnen abgeschlossen",
    "open": "active planned approved accepted confirmed scheduled requested submitted received "
    "proposed pending tentative open new revised skipped "
    "actif planifie planifiee aktiv geplant genehmigt beantragt activo activa",
}
_STAGE_OF = {word: stage for stage, words in _STATUSES.items() for word in words.split()}


def stage_of(status: Any) -> str | None:
    """'cancelled', 'begun' or 'open'. 'Cancelled by the owner' counts by its first word."""
    word = as_word(status)
    is_cancelled = _STAGE_OF.get(word.partition("_")[0]) == "cancelled"
    return "cancelled" if is_cancelled else _STAGE_OF.get(word)


def as_word(text: Any) -> str:
    """'Shift cost' is shift_cost."""
    return re.sub(r"[\W_]+", "_", plain(text)).strip("_")
