"""A plan in a few lines."""

from __future__ import annotations

import math

import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.cli.output import Abridged
from pypsa_jumuc.results import views
from pypsa_jumuc.results.shedding import shed_energy


def of_plan(n: pypsa.Network) -> dict[str, object]:
    """Of one that was just made. `n.jumuc` would digest the network again for each view."""
    summary, costs = views.summary(n, stale=False), views.costs(n)
    return {
        f"plan: {summary.condition}": _bounds(n, summary),
        **of_outages(views.schedule(n)),
        "costs in the worst scenario found": costs[(costs != 0) | (costs.index == "total")],
    }


def of_outages(schedule: pd.DataFrame) -> dict[str, Abridged]:
    outages = schedule.sort_values("start", kind="stable")
    moved = [naming.shift(hours) if abs(hours) > 0 else None for hours in outages.shift_hours]
    table = outages[["component", "name", "id", "start", "end"]].assign(moved=moved)
    title = f"outages: {len(table)}, of which {table.moved.count()} moved"
    return {title: Abridged(table, "--schedule FILE writes all")}


def shedding(n: pypsa.Network, table: pd.DataFrame) -> str:
    if table.empty:
        return "No load is shed in the worst scenario found."
    snapshots = naming.counted(table.snapshot.nunique(), "snapshot")
    energy = naming.amount(shed_energy(n, table))
    return f"{energy} MWh are shed in the worst scenario found, in {snapshots}."


def _bounds(n: pypsa.Network, summary: pd.Series) -> list[str]:
    upper = "No scenario within the budgets costs more." if summary.certified else "Not proven."
    rival = "No plan in this scope" if "scope" in summary else "No plan"
    figures = [
        ("upper bound", _money(summary.upper_bound), upper),
        ("lower bound", _money(summary.lower_bound), f"{rival} has a cheaper worst case."),
        ("gap", f"{summary.gap:.2%}" if math.isfinite(summary.gap) else "open", ""),
        ("load budget", f"{summary.load_budget:.3g}", ""),
        ("renewable budget", f"{summary.renewable_budget:.3g}", ""),
    ]
    width = max(len(figure) for _, figure, _ in figures)
    lines = [f"{name:17}{figure:>{width}}  {note}".rstrip() for name, figure, note in figures]
    lines += [*summary.filter(["scope"]), shedding(n, views.worst_shedding(n))]
    if len(skipped := views.skipped(n)):
        lines.append(f"Left undone: {naming.counted(len(skipped), 'job')}.")
    if count := views.contingencies(n).snapshot.nunique():
        lines.append(f"A contingency binds in {naming.counted(count, 'snapshot')}.")
    return lines


def _money(value: float) -> str:
    return naming.amount(value) if math.isfinite(value) else "none"
