"""The page's map: the grid once, and for each day what is marked on it."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.results.plot.grid_layout import GridLayout, has_coordinates
from pypsa_jumuc.results.plot.grid_state import MARKS, GridState, GridStates
from pypsa_jumuc.results.report import formats
from pypsa_jumuc.results.report.time_axis import CalendarAxis

_SIZE, _MARGIN = 560, 45
_MOST_NAMED_BUSES, _MOST_LISTED = 80, 40


def day_map(n: pypsa.Network, axis: CalendarAxis) -> dict[str, Any] | None:
    if not has_coordinates(n):
        return None
    layout = GridLayout(n)
    states, scale = GridStates(n, layout), np.array([1, -layout.aspect]) * _SIZE / layout.span
    corner = (layout.buses.to_numpy() * scale).min(axis=0) - _MARGIN

    def drawn(points: np.ndarray) -> Any:
        return (points * scale - corner).round(1).tolist()

    buses = dict(zip(layout.buses.index, drawn(layout.buses.to_numpy()), strict=True))
    names = [naming.asset(*branch) for branch in layout.branches]
    places = {mark: drawn(layout.along(share)) for mark, (_, share) in MARKS.items()}
    on_axis, busiest = axis.snapshots.get_indexer(states.snapshots), states.busiest()
    days: list[dict[str, Any]] = []
    for name, positions in axis.days(states.snapshots):
        state = states.during(positions)
        percent = (100 * state.loading).round().clip(0, 255).astype(np.uint8)
        if busiest in positions:
            shown = {"index": len(days), "percent": percent.tolist()}
        days.append(
            axis.place(*on_axis[positions[[0, -1]]])
            | {"name": name, "notes": _notes(state, names)}
            | {"symbols": _symbols(state, layout, places, buses)}
            | {"out": state.marks["out"], "loading": base64.b64encode(percent.tobytes()).decode()}
        )
    return {
        "size": (np.max(list(buses.values()), axis=0) + _MARGIN).tolist(),
        "thickness": round(min(1.0, 12 / np.sqrt(len(buses))), 2),
        "buses": {tuple(place): bus for bus, place in reversed(buses.items())},
        "names_buses": len(buses) <= _MOST_NAMED_BUSES,
        "branches": list(zip(names, drawn(layout.segments), strict=True)),
        "legend": {mark: words for mark, (words, _) in MARKS.items()}
        | {"unit": "unit or storage out"},
        "used": {symbol[0] for day in days for symbol in day["symbols"]},
        "days": days,
        "shown": shown,
    }


def _symbols(
    state: GridState, layout: GridLayout, places: dict[str, Any], buses: dict[str, Any]
) -> list[list[Any]]:
    """Each has its mark, x, y, label and the label's anchor, which keeps it on the map."""
    named = state.first_marks()
    symbols = [
        [mark, *places[mark][row], layout.branches[row][1] * (named[row] == mark)]
        for mark, rows in state.marks.items()
        for row in rows
    ]
    symbols += [["unit", *buses[bus], names] for bus, names in state.unit_labels().items()]
    far_right = 0.85 * max(x for x, _ in buses.values())
    return [
        [mark, x, y, label, "end" if x > far_right else "start"] for mark, x, y, label in symbols
    ]


def _notes(state: GridState, names: list[str]) -> list[tuple[str, list[str]]]:
    fullest = [row for row in np.argsort(-state.loading)[:3] if state.loading[row] >= 0.005]
    notes = {
        "Out": [
            naming.asset(*asset) + f" ({formats.percent(share)})" * bool(share < 1)
            for asset, share in state.lost.items()
        ]
        or ["nothing"],
        "Single circuits": [naming.asset(*branch) for branch in state.single_circuits],
        "Contingencies that bind": [
            f"loss of {naming.asset(*loss)}, on {naming.asset(*limited)}"
            for loss, limited in state.binding
        ],
        "Highest loading": [f"{names[row]}: {100 * state.loading[row]:.0f} %" for row in fullest],
    }
    return [(title, _shortened(items)) for title, items in notes.items() if items]


def _shortened(items: list[str]) -> list[str]:
    more = len(items) - _MOST_LISTED
    return [*items[:_MOST_LISTED], f"and {more} more"] if more > 1 else items
