"""The outages as an iCalendar file, with an event for each."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from pathlib import Path

import icalendar
import pandas as pd

from pypsa_jumuc import files, naming
from pypsa_jumuc.digest import digest
from pypsa_jumuc.errors import InputError

_PRODUCT = "-//pypsa-jumuc//outage plan//EN"
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def write_calendar(table: pd.DataFrame, remarks: pd.DataFrame, path: Path) -> Path:
    """Like the snapshots, the times name no zone. So a calendar shows them as they are."""
    outages = table[table.start.notna()]
    if len(outages) and "return_to_service" not in table:
        raise InputError(
            f"Cannot write {path}: a calendar needs snapshots that are times, in order."
        )
    calendar, seen = icalendar.Calendar(), Counter[object]()
    calendar.add("prodid", _PRODUCT)
    calendar.add("version", "2.0")
    for row, outage in outages.iterrows():
        ticket, lost = outage.dropna().get("id"), outage.get("unavailable")
        how = "out" if pd.isna(lost) else f"down by {naming.amount(lost)} MW"
        summary = f"{naming.asset(outage.component, outage['name'])} {how}"
        details = {"Ticket": ticket, "Requested start": naming.time(outage.reported_start)}
        details = {k: v for k, v in details.items() if v not in (None, naming.time(None))}
        lines = [
            f"{title}: {text}"
            for title, text in [*details.items(), *remarks.loc[row].dropna().items()]
        ]
        # The same job has the same uid in the next export, so that a calendar moves its event.
        job = outage.component, outage["name"], ticket
        seen[job] += 1
        event = icalendar.Event()
        event.add("uid", f"{digest([*job, seen[job]])}@pypsa-jumuc")
        event.add("dtstamp", dt.datetime.now(dt.UTC))
        event.add("dtstart", pd.Timestamp(outage.start).to_pydatetime())
        event.add("dtend", outage.return_to_service.to_pydatetime())
        event.add("summary", _as_text(summary + f" ({ticket})" * bool(ticket)))
        event.add("description", _as_text("\n".join(lines)))
        calendar.add_component(event)
    with files.replacing(path, lambda old: _PRODUCT.encode() in old.read_bytes()) as scratch:
        scratch.write_bytes(calendar.to_ical())
    return path


def _as_text(text: str) -> str:
    return _CONTROL_CHARACTERS.sub("\N{REPLACEMENT CHARACTER}", re.sub(r"\r\n?", "\n", text))
