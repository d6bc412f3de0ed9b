"""One offline HTML page: what moved, what that saves and what is at risk; then the details."""

from __future__ import annotations

import functools
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd
import pypsa

from pypsa_jumuc import files, naming
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.adequacy import Adequacy, plot_calendars
from pypsa_jumuc.results.plot import costs, operation, outages
from pypsa_jumuc.results.report import formats, sections
from pypsa_jumuc.validation import validate

_ROWS_SHOWN = 200


def write_report(
    n: pypsa.Network,
    target: Path,
    explanation: pd.DataFrame,
    calendars: dict[str, Adequacy],
    simulation: pd.DataFrame | None,
) -> Path:
    """`calendars` has the risk of lost load, "planned" and "requested", where units can fail."""
    stored, stale = record.read_robust(n), views.why_stale(n)
    drawings: dict[str, formats.Drawing] = {
        "Outages, as requested and as planned": functools.partial(outages.gantt, n),
        "Net load with its error band, against capacity": functools.partial(operation.capacity, n),
        "Units that are off, on or in maintenance": functools.partial(operation.commitment, n),
        "Cost in the worst scenario found, by kind": functools.partial(costs.by_kind, n),
        "The bounds over the run": functools.partial(costs.convergence, n),
    }
    if calendars:
        drawings["Risk of lost load, and reserve"] = functools.partial(plot_calendars, calendars)
    if simulation is not None:
        drawings["Costs of the samples"] = functools.partial(costs.simulation, n, simulation)
    shedding = views.worst_shedding(n)
    page = _template().render(
        name="" if n.name == "Unnamed Network" else n.name,
        snapshots=record.planned_snapshots(n, stored),
        stale=stale,
        summary=views.summary(n, bool(stale)).to_dict(),
        options=stored["options"],
        decision=sections.decision(n, explanation),
        errors=sections.errors(n),
        # Those on jobs and the grid have sections of their own.
        warnings=[text for text in views.slack_warnings(n) if text.startswith("In the worst")],
        shedding=shedding.head(_ROWS_SHOWN).to_dict("records"),
        shed=sections.shed(n, shedding),
        grid=sections.grid(n),
        risk={word: table.summary.to_dict() for word, table in calendars.items()},
        breaches=validate(n).rule.tolist(),
        figures={text: formats.svg(draw) for text, draw in drawings.items()},
        simulated=None if simulation is None else sections.samples(n, simulation),
        shown=_ROWS_SHOWN,
    )
    with files.replacing(target, _is_a_report) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return target


def _is_a_report(path: Path) -> bool:
    return b'<meta name="generator" content="pypsa-jumuc">' in path.read_bytes()[:500]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    words = (naming.time, naming.shift, naming.amount, naming.counted)
    numbers = (formats.money, formats.span, formats.percent, formats.in_words)
    environment.filters |= {function.__name__: function for function in (*words, *numbers)}
    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    return environment.from_string(source)
