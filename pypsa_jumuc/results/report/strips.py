"""Headroom and risk, as strips on the calendar's axis of time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.results.adequacy import Adequacy
from pypsa_jumuc.results.plot.headroom import LIMITS
from pypsa_jumuc.results.report import formats
from pypsa_jumuc.results.report.time_axis import CalendarAxis

_MOST_STEPS = 400


def strips(
    axis: CalendarAxis, headroom: pd.DataFrame | None, calendars: dict[str, Adequacy]
) -> list[dict[str, Any]]:
    """Both tables are by snapshot. Where those are many, each day shows its worst."""
    found = []
    if headroom is not None and np.isfinite(headroom.mw).any():
        found.append(_headroom(axis, headroom))
    if any(table.lolp.any() for table in calendars.values()):
        found.append(_risk(axis, calendars))
    return found


def _headroom(axis: CalendarAxis, table: pd.DataFrame) -> dict[str, Any]:
    names, parts, edges = _steps(axis, table.index)
    worst = table.iloc[[part[table.mw.to_numpy()[part].argmin()] for part in parts]]
    tips = [
        f"{name}\n{headroom_in_words(row.mw, row.limited_by)}"
        for name, row in zip(names, worst.itertuples(), strict=True)
    ]
    finite = worst.mw[np.isfinite(worst.mw)] if np.isfinite(worst.mw).any() else pd.Series([0.0])
    low, high = min(finite.min(), 0), max(finite.max(), 0)
    megawatts = worst.mw.clip(low, high).to_numpy()
    series = {"room": megawatts.clip(min=0), "short": megawatts.clip(max=0)}
    return {
        "title": "Headroom",
        "scale": f"{naming.amount(low)} to {naming.amount(high)} MW",
        "note": "below the line: short" * bool(low),
        "paths": {name: _stairs(edges, mw, low, high) for name, mw in series.items() if mw.any()},
        "zero": _height(0, low, high),
        "steps": {"edges": edges.tolist(), "tips": tips},
    }


def headroom_in_words(megawatts: float, rule: str) -> str:
    if rule == "crews":
        return "No crew is free"
    if not np.isfinite(megawatts):
        return "No limit" if megawatts > 0 else f"Short, for {LIMITS[rule]}"
    if megawatts < 0:
        return f"{naming.amount(-megawatts)} MW short, for {LIMITS[rule]}"
    return f"{naming.amount(megawatts)} MW can still go out, limited by {LIMITS[rule]}"


def _risk(axis: CalendarAxis, calendars: dict[str, Adequacy]) -> dict[str, Any]:
    names, parts, edges = _steps(axis, calendars["planned"].index)
    starts = [part[0] for part in parts]
    chances = {
        word: np.maximum.reduceat(t.lolp.to_numpy(), starts) for word, t in calendars.items()
    }
    high = max(own.max() for own in chances.values())
    tips = [
        f"{name}\nChance of lost load: "
        + ", ".join(f"{formats.percent(own[step])} as {word}" for word, own in chances.items())
        for step, name in enumerate(names)
    ]
    return {
        "title": "Risk of lost load",
        "scale": f"0 to {formats.percent(high)}",
        "note": "dashed: as requested" * ("requested" in chances),
        "paths": {word: _stairs(edges, own, 0, high) for word, own in reversed(chances.items())},
        "zero": _height(0, 0, high),
        "steps": {"edges": edges.tolist(), "tips": tips},
    }


def _steps(axis: CalendarAxis, snapshots: pd.Index) -> tuple[Any, Any, np.ndarray]:
    """The names of the steps, their positions among `snapshots`, and their edges on the axis."""
    steps = [(naming.time(label), np.array([at])) for at, label in enumerate(snapshots)]
    names, parts = zip(*(axis.days(snapshots) if len(steps) > _MOST_STEPS else steps), strict=True)
    starts = axis.snapshots.get_indexer(snapshots[[part[0] for part in parts]])
    return names, parts, axis.edges[np.r_[starts, -1]]


def _height(value: float, low: float, high: float) -> float:
    return round(100 * float(high - value) / (high - low), 1) if high > low else 100.0


def _stairs(edges: np.ndarray, heights: np.ndarray, low: float, high: float) -> str:
    steps = zip(heights, edges[1:], strict=True)
    path = "".join(f"V{_height(value, low, high):g}H{edge:g}" for value, edge in steps)
    return f"M{edges[0]:g} {_height(0, low, high):g}{path}V{_height(0, low, high):g}"
