"""One offline HTML page: the decision and the calendar, then all that they rest on."""

from __future__ import annotations

import base64
import hashlib
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import pypsa

from pypsa_jumuc import files, naming
from pypsa_jumuc.errors import listing
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.adequacy import Adequacy
from pypsa_jumuc.results.report import basis, calendar_rows, formats, jobs, sections
from pypsa_jumuc.results.report.day_map import day_map
from pypsa_jumuc.results.report.figures import figures
from pypsa_jumuc.results.report.strips import strips
from pypsa_jumuc.results.report.time_axis import CalendarAxis
from pypsa_jumuc.validation import validate

_ROWS_SHOWN = 200
_SCRIPTS = ("tip.js", "map.js", "calendar.js")
_FILTERS = (
    listing, naming.time, naming.shift, naming.duration, naming.amount, naming.counted,
    formats.money, formats.span, formats.percent, formats.signed, formats.in_words,
    formats.start_of, formats.end_of, formats.lost, formats.saving, formats.rules_in_words,
)  # fmt: skip


def write_report(
    n: pypsa.Network,
    target: Path,
    explanation: pd.DataFrame,
    calendars: dict[str, Adequacy],
    headroom: pd.DataFrame | None,
    comparison: pd.DataFrame | None,
    simulation: pd.DataFrame | None,
) -> Path:
    """`calendars` has the risk of lost load, "planned" and "requested", where units can fail.

    `headroom` is by snapshot, and `comparison` is against an earlier plan.
    """
    stored, stale = record.read_robust(n), views.why_stale(n)
    snapshots = record.planned_snapshots(n, stored)
    axis, outages = CalendarAxis(record.calendar_snapshots(n, stored)), jobs.outages(n, explanation)
    earlier = None if comparison is None else jobs.since_earlier(comparison)
    rows = calendar_rows.groups(n, outages, axis, earlier["rows"] if earlier else [])
    shedding = views.worst_shedding(n)
    short = {word: sections.short_of_capacity(n, table) for word, table in calendars.items()}
    page = _render(
        name="" if n.name == "Unnamed Network" else n.name,
        origin=basis.origin(n),
        snapshots=snapshots,
        stale=stale,
        summary=views.summary(n, bool(stale)).to_dict(),
        decision=jobs.decision(outages, explanation),
        earlier=earlier,
        rows=rows,
        looks=calendar_rows.looks(rows),
        rulers=axis.rulers(),
        weekends=axis.weekends(),
        now=axis.edges[axis.snapshots.get_loc(snapshots[0])],
        strips=strips(axis, headroom, calendars),
        room=None if headroom is None else sections.least_headroom(headroom),
        map=day_map(n, axis),
        errors=sections.errors(n),
        # Those on jobs and the grid have sections of their own.
        warnings=[text for text in views.slack_warnings(n) if text.startswith("In the worst")],
        shedding=shedding.head(_ROWS_SHOWN).to_dict("records"),
        shed=sections.shed(n, shedding),
        on_forecast=sections.shed_on_forecast(n),
        grid=sections.grid(n),
        risk={word: table.summary.to_dict() for word, table in calendars.items()},
        short=short.get("planned"),
        short_as_requested=short.get("requested"),
        rules=basis.rules(n),
        inputs=basis.inputs(n),
        breaches=validate(n).rule.tolist(),
        simulated=None if simulation is None else sections.samples(n, simulation),
        figures=figures(n, calendars, simulation),
        shown=_ROWS_SHOWN,
    )
    with files.replacing(target, _is_a_report) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return target


def _is_a_report(path: Path) -> bool:
    return b'<meta name="generator" content="pypsa-jumuc">' in path.read_bytes()[:500]


def _render(**content: Any) -> str:
    """The script holds nothing of the plan, and the page allows no other, by its digest."""
    loader = jinja2.PackageLoader(__name__)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    script = "\n".join(loader.get_source(environment, name)[0] for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template("page.html").render(
        content, script=script, script_digest=digest
    )
