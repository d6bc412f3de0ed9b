"""Gathers what the report shows beyond the stored plan: the reasons, and the risk."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_jumuc import files
from pypsa_jumuc.api import explain
from pypsa_jumuc.api.adequacy import adequacy
from pypsa_jumuc.attributes import values
from pypsa_jumuc.results import report, views
from pypsa_jumuc.results.adequacy import Adequacy


def write_report(
    n: pypsa.Network,
    path: str | PathLike[str],
    simulation: pd.DataFrame | None,
    explanation: pd.DataFrame | None,
) -> Path:
    target = files.writable(path)
    explanation = explain.for_report(n, explanation)
    return report.write_report(n, target, explanation, _calendars(n, explanation), simulation)


def _calendars(n: pypsa.Network, explanation: pd.DataFrame) -> dict[str, Adequacy]:
    rates = values.active(n, "Generator").get("forced_outage_rate", pd.Series())
    if not (pd.to_numeric(rates, errors="coerce") > 0).any() or views.why_stale(n):
        return {}
    calendars = {"planned": adequacy(n, "planned")}
    # Without every date, the requested calendar would look safer than it is.
    dated = views.events(n).reported_start.notna().all()
    if dated and (explanation.verdict != "as requested").any():
        calendars = {"requested": adequacy(n, "reported"), **calendars}
    return calendars
