"""One offline HTML page: the decision, the guarantee and any shedding, then the figures."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Callable
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import pypsa
from matplotlib.figure import Figure

from pypsa_jumuc import files
from pypsa_jumuc.results import record, views
from pypsa_jumuc.results.plot import FIT, Plots
from pypsa_jumuc.results.validation import rules_against_outage, validate

_ROWS_SHOWN = 200


def write_report(
    n: pypsa.Network, path: str | PathLike[str], simulation: pd.DataFrame | None
) -> Path:
    target, plots = files.writable(path), Plots(n)
    stored, stale = record.read(n), views.why_stale(n)
    snapshots, schedule = record.planned_snapshots(n, stored), views.schedule(n)
    figures: dict[str, Callable[..., Any]] = {
        "Outages, as reported and as chosen": plots.maintenance,
        "Net load with its error band, against capacity": plots.capacity,
        "Units that are off, on or in maintenance": plots.commitment,
        "Cost in the worst scenario found, by kind": plots.costs,
        "The bounds over the run": plots.convergence,
    }
    if simulation is not None:
        figures["Simulated costs against the bound"] = lambda ax: plots.simulation(simulation, ax)

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"money": _money, "time": _time, "span": _span}
    source = (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    page = environment.from_string(source).render(
        name=n.name,
        snapshots=snapshots,
        stale=stale,
        summary=views.summary(n, bool(stale)).to_dict(),
        options=stored["options"],
        events=schedule.assign(why=_reasons(n, schedule, stored)).to_dict("records"),
        moved=int((schedule.shift_hours.fillna(0) != 0).sum()),
        warnings=views.slack_warnings(n),
        shedding=views.worst_shedding(n).to_dict("records"),
        breaches=validate(n).to_dict("records"),
        simulated=None if simulation is None else _simulated(simulation),
        figures={text: _png(draw) for text, draw in figures.items()},
        shown=_ROWS_SHOWN,
    )
    with files.replacing(target) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return target


def _reasons(n: pypsa.Network, schedule: pd.DataFrame, stored: dict[str, Any]) -> list[str]:
    """What each moved outage would have met at its reported start, with the rest as planned."""
    snapshots = record.planned_snapshots(n, stored)
    demand = record.output(n, "Load", "p", snapshots).sum(axis=1).to_numpy()
    reasons = []
    for event in schedule.itertuples():
        if pd.isna(event.shift_hours) or event.shift_hours == 0:
            reasons.append("")
            continue
        start, end, reported = snapshots.get_indexer([event.start, event.end, event.reported_start])
        length = end - start + 1
        out = record.output(n, event.component, "maintenance", snapshots)[event.name]
        out.iloc[start : end + 1] = 0.0
        out.iloc[reported : reported + length] = 1.0
        rules = ", ".join(rules_against_outage(n, event.component, event.name, out))
        if rules:
            reasons.append(
                f"With the other outages as planned, the reported start breaks: {rules}."
            )
        else:
            then, now = (demand[first : first + length].mean() for first in (reported, start))
            reasons.append(
                f"Chosen for cost. Load averages {now:,.0f} MW during this outage, "
                f"against {then:,.0f} MW at the reported time."
            )
    return reasons


def _simulated(simulation: pd.DataFrame) -> dict[str, float]:
    sound = simulation[simulation["error"] == ""]
    return {
        "count": len(simulation),
        "failed": len(simulation) - len(sound),
        "top": sound["cost"].max(),
        **sound[["cost", "unserved_energy", "loss_of_load_hours", "curtailment"]].mean().to_dict(),
    }


def _png(draw: Callable[..., Any]) -> str:
    # A bare Figure keeps pyplot's windows and state out of it.
    figure = Figure(layout="constrained")
    figure.set_label(FIT)
    draw(ax=figure.add_subplot())
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140)
    return base64.b64encode(buffer.getvalue()).decode()


def _money(value: float, rounding: str = "nearest") -> str:
    """A bound is rounded outwards, so that the printed figure is a bound too."""
    if not math.isfinite(value):
        return "unknown"
    value = round(value, 6)
    whole = {"up": math.ceil(value), "down": math.floor(value), "nearest": round(value)}
    return f"{whole[rounding]:,}"


def _time(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, pd.Timestamp):
        return value.strftime("%a %Y-%m-%d %H:%M")
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)


def _span(value: Any) -> str:
    low, high = np.min(value), np.max(value)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
