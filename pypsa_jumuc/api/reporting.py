"""Gathers what the report shows beyond the stored plan: reasons, risk, headroom and changes."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_jumuc import files
from pypsa_jumuc.api import explain
from pypsa_jumuc.api.adequacy import adequacy
from pypsa_jumuc.api.compare import compare
from pypsa_jumuc.api.headroom import headroom
from pypsa_jumuc.attributes import values
from pypsa_jumuc.results import record, report, views
from pypsa_jumuc.results.adequacy import Adequacy


def write_report(
    n: pypsa.Network,
    path: str | PathLike[str],
    simulation: pd.DataFrame | None,
    explanation: pd.DataFrame | None,
    earlier: pypsa.Network | str | PathLike[str] | None,
) -> Path:
    target = files.writable(path)
    record.read_robust(n)
    comparison = None if earlier is None else compare(n, earlier)
    explanation = explain.for_report(n, explanation)
    is_stale = bool(views.why_stale(n))
    calendars = {} if is_stale else _calendars(n, explanation)
    room = None if is_stale else headroom(n, freq=None)
    return report.write_report(n, target, explanation, calendars, room, comparison, simulation)


def _calendars(n: pypsa.Network, explanation: pd.DataFrame) -> dict[str, Adequacy]:
    rates = values.active(n, "Generator").get("forced_outage_rate", pd.Series())
    if not (pd.to_numeric(rates, errors="coerce") > 0).any():
        return {}
    calendars = {"planned": adequacy(n, "planned")}
    # Without every date, the requested calendar would look safer than it is.
    dated = views.events(n).reported_start.notna().all()
    if dated and not explanation.verdict.isin(["as requested", "past"]).all():
        calendars = {"requested": adequacy(n, "reported"), **calendars}
    return calendars
