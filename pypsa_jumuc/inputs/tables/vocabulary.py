"""The columns of a request table, and the words that planners' tools use for them."""

from __future__ import annotations

import re
from typing import Any

from pypsa_jumuc.inputs.tables.sheet import plain
from pypsa_jumuc.inputs.tables.units import Measure

TIMES = ("start", "end", "earliest", "latest", "reported_start")
MEASURES: dict[str, Measure] = {
    "duration": "hours",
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
_WORDS = ("name", "component", "group", "after", "status", "fixed")
COLUMNS = (*_WORDS, *TIMES, *MEASURES, "shift_hours")
OF_AN_EXPORT = {"reported_start", "shift_hours"}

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
    "crews": "crew",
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

_DROPPED = (
    "withdrawn cancelled canceled dismissed rejected denied declined refused deleted "
    "annule annulee retire retiree rejete rejetee refuse refusee supprime supprimee "
    "storniert zuruckgezogen abgelehnt abgesagt verworfen "
    "cancelado cancelada anulado anulada rechazado rechazada annullato annullata geannuleerd"
)
_KEPT = (
    "active planned approved accepted confirmed scheduled requested submitted received proposed "
    "pending tentative open new revised ongoing in_progress started completed skipped "
    "actif planifie planifiee aktiv geplant genehmigt beantragt activo activa"
)
STANDS = dict.fromkeys(_KEPT.split(), True) | dict.fromkeys(_DROPPED.split(), False)
"""Whether a request with this status is to be planned."""


def as_word(text: Any) -> str:
    """'Shift cost' is shift_cost."""
    return re.sub(r"[\W_]+", "_", plain(text)).strip("_")
