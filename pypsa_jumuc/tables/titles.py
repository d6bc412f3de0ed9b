"""The columns of a request table, the words for them, and what a header cell says."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass, replace
from typing import Any

from pypsa_jumuc.joblist.request import LABELS
from pypsa_jumuc.tables import units, zones
from pypsa_jumuc.tables.sheet import plain
from pypsa_jumuc.tables.units import Measure

_BRACKETS = re.compile(r"[(\[（【](.*?)[)\]）】]")
_DATE_PATTERN = re.compile(r"(?:(?:dd|tt|jj|mm|yy|aa)+\W?){3}(?: ?hh.*)?")
_IDLE_REMARKS = (
    "optional", "required", "planned", "requested", "estimate", "estimated", "approx", "total",
    "date", "time", "date_time", "local", "local_time", "hh_mm", "iso", "iso_8601",
)  # fmt: skip
_ENDS = {
    **dict.fromkeys(("inclusive", "incl"), "last_snapshot"),
    **dict.fromkeys(("exclusive", "excl", "return"), "return"),
}
_LONGEST_TITLE = 100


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


@dataclass(frozen=True)
class Column:
    meaning: str
    title: str
    position: int
    clock_position: int | None = None
    """Of a second column that holds the time of day."""
    unit: units.Unit = units.Unit()  # noqa: RUF009
    zone: dt.tzinfo | None = None
    dayfirst: bool | None = None
    end_is: str | None = None


def bare(title: str) -> str:
    """Without what stands in brackets: 'Maintenance cost (€)' is cost."""
    return as_word(_BRACKETS.sub("", title)).removeprefix("maintenance_")


def remarks(title: str) -> list[str]:
    return [remark.strip() for remark in _BRACKETS.findall(title)]


def recognise(title: str) -> tuple[str, list[str]] | None:
    """The column that a title names, and its remarks: those in brackets, and a closing unit."""
    if not title or title[0].isdigit() or len(title) > _LONGEST_TITLE:
        return None
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", _BRACKETS.sub("", title)).strip()
    cuts = [len(text), *reversed([gap.start() for gap in re.finditer(r"[ _,/]+", text)])]
    for cut in cuts:
        word, tail = bare(text[:cut]), text[cut:].strip(" _,/").replace("_", " ")
        meaning = word if word in COLUMNS else ALIASES.get(word) or _by_phrase(word)
        if meaning and (not tail or _is_unit_of(meaning, tail)):
            implied = ["return"] * bool(RETURN.fullmatch(word))
            return meaning, [*implied, *remarks(title), *filter(None, [tail])]
    return ("unavailable", []) if _by_phrase(as_word(title)) == "unavailable" else None


def is_a_phrase(title: str) -> bool:
    """Whether it is known only by its parts, and so gives way to a title that is known whole."""
    return bare(title) not in (*COLUMNS, *ALIASES) and any(
        map(_by_phrase, (bare(title), as_word(title)))
    )


def _by_phrase(word: str) -> str | None:
    return next((meaning for meaning, phrase in PHRASES.items() if phrase.fullmatch(word)), None)


def _is_unit_of(meaning: str, text: str) -> bool:
    try:
        if meaning in MEASURES:
            return units.read_unit(text, MEASURES[meaning]) != units.Unit()
    except ValueError:
        return False
    return meaning in TIMES and zones.find_zone(text) is not None


def with_remark(column: Column, remark: str) -> Column:
    """Raises ValueError for a remark that might change what the cells mean, and is not known."""
    if as_word(remark) in _IDLE_REMARKS or not remark:
        return column
    if column.meaning in MEASURES:
        return replace(column, unit=units.read_unit(remark, MEASURES[column.meaning]))
    if column.meaning not in TIMES:
        return column
    if column.meaning == "end" and as_word(remark) in _ENDS:
        return replace(column, end_is=_ENDS[as_word(remark)])
    if zone := zones.find_zone(re.sub(r"(?i)^in | time$", "", remark)):
        return replace(column, zone=zone)
    if len(parts := re.split(r", ?| (?=[A-Z]{3,4}$)", remark, maxsplit=1)) == 2:
        return with_remark(with_remark(column, parts[0]), parts[1])
    if _DATE_PATTERN.fullmatch(pattern := plain(remark)):
        year_first = pattern.startswith(("yy", "aa", "jjjj"))
        return column if year_first else replace(column, dayfirst=not pattern.startswith("mm"))
    raise ValueError(f"says '{remark}', which is no known time zone, such as UTC or Europe/Berlin")
