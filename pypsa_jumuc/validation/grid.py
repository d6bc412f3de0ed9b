"""The rules on the flows and angles of one scenario, in each topology that the outages make."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pypsa_jumuc.validation.reader import PLAIN_TOLERANCE, Reader
from pypsa_jumuc.validation.tables import BRANCHES, times
from pypsa_jumuc.validation.topology import Topology, alike


def check(reader: Reader, grid: Topology) -> None:
    flow, lost = flows(reader), lost_shares(reader)
    shift = _checked_phase_shifts(reader)
    if grid.branches:
        _check_limits(reader, grid, flow, lost, shift)
        astray = np.zeros(flow.shape)
        for in_service, rows in alike(lost < 1):
            drops = flow[rows] * grid.impedance + shift[rows]
            astray[rows] = np.abs(grid.loops(in_service).circulating(drops.T)).T
        flag(reader, "power_flow", astray)
    # The angles that plain PyPSA stores leave out the phase shifts.
    if reader.tables.plan or reader.options.get("max_bus_angle") is not None:
        _check_angles(reader, grid, flow * grid.reactance + shift, lost)


def by_branch(of: Callable[[str], np.ndarray]) -> np.ndarray:
    return np.hstack([of(component) for component in BRANCHES])


def flows(reader: Reader) -> np.ndarray:
    """Midway along each branch."""
    return by_branch(lambda c: reader.result(c, "p0")) - _losses(reader) / 2


def _losses(reader: Reader) -> np.ndarray:
    """The results of plain PyPSA do not say whether they were asked to have any."""
    may_lose = not reader.tables.plan or bool(reader.options.get("transmission_losses"))
    return by_branch(lambda c: reader.result(c, "p0") + reader.result(c, "p1")) * may_lose


def lost_shares(reader: Reader) -> np.ndarray:
    return by_branch(reader.lost.__getitem__)


def flag(reader: Reader, rule: str, excess: np.ndarray, tolerance: Any = None) -> None:
    tables = np.split(excess, [len(reader.names("Line"))], axis=1)
    for component, table in zip(BRANCHES, tables, strict=True):
        reader.flag(rule, component, table, tolerance)


def _checked_phase_shifts(reader: Reader) -> np.ndarray:
    """By snapshot and branch, in radians."""
    c = "Transformer"
    given, stated = reader.given(c, "phase_shift", 0.0), reader.result(c, "phase_shift_opt")
    least, most = (reader.static(c, f"phase_shift_{side}") for side in ("min", "max"))
    chosen = least < most
    if reader.has(c, "phase_shift_opt"):
        least, most = (np.where(chosen, limit, given) for limit in (least, most))
        reader.within("phase_shift", c, stated, least, most, PLAIN_TOLERANCE)
    lines = np.zeros(reader.lost["Line"].shape)
    return np.radians(np.hstack([lines, np.where(chosen, stated, given)]))


def _check_limits(
    reader: Reader, grid: Topology, flow: np.ndarray, lost: np.ndarray, shift: np.ndarray
) -> None:
    loss, per_unit = _losses(reader), by_branch(lambda c: reader.given(c, "s_max_pu"))
    rating, resistance = times(per_unit, grid.static("s_nom")), grid.static("r_pu_eff")
    flag(
        reader, "conversion", np.abs(flow + by_branch(lambda c: reader.result(c, "p1")) - loss / 2)
    )
    least = _least_losses(reader.options.get("transmission_losses"), flow, rating, resistance)
    flag(reader, "transmission_losses", np.fmax(least - loss, loss - times(resistance, rating**2)))
    flag(reader, "flow_limit", np.abs(flow) + loss - times(1 - lost, rating))
    # PyPSA limits the angle across every transformer, and across lines whose carrier is AC.
    limited = grid.every.copy()
    limited[: len(reader.names("Line"))] = reader.tables.columns("Line")["carrier"] == "AC"
    across = np.degrees(np.abs(flow * grid.reactance + shift))
    excess = np.where(
        limited & (grid.reactance != 0) & (lost < 1), across - grid.static("v_ang_max"), 0
    )
    flag(reader, "v_ang_max", excess, PLAIN_TOLERANCE)


def _least_losses(model: Any, flow: np.ndarray, rating: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The parabola, less what the nearest tangent misses of it or plus what the secant adds."""
    flow = np.abs(flow)
    if not model:
        return 0 * flow
    if model["mode"] == "tangents":
        step = rating / model["segments"]
        return r * (
            flow**2 - (flow - step * np.minimum((flow / step).round(), model["segments"])) ** 2
        )
    growth = 1 + 2 * (model["rtol"] + np.sqrt(model["rtol"] * (1 + model["rtol"])))
    below, above = 0 * flow, 0 * flow + 2 * np.sqrt(model["atol"] / r)
    for k in range(2, int(model["max_segments"]) + 1):
        further = above * max(k / (k - 1), growth)
        below, above = np.where(flow > above, [above, further], [below, above])
    return r * (flow**2 + (flow - below) * (above - flow))


def _check_angles(reader: Reader, grid: Topology, drop: np.ndarray, lost: np.ndarray) -> None:
    """Angles are against each part's slack bus. A part that is cut off may choose its reference."""
    angle, limit = reader.result("Bus", "v_ang"), reader.options.get("max_bus_angle")
    off_by = np.abs(angle[:, grid.start] - angle[:, grid.end] - drop)
    tolerance = np.degrees(reader.tolerance * np.abs(grid.reactance).max(initial=0)) + 1e-9
    flag(reader, "bus_angle", np.degrees(off_by) * (grid.is_ac & (lost < 1)), tolerance)

    # PyPSA takes the bus of a slack generator, else of any generator, else any bus.
    generators, buses = reader.tables.n.c["Generator"].static, reader.names("Bus")
    at = buses.get_indexer(generators.bus)
    order = np.r_[at[generators.control.to_numpy() == "Slack"], at, : len(buses)]
    slacks = order[np.unique(grid.island[order], return_index=True)[1]]
    reference, away = np.zeros(angle.shape), np.abs(angle)
    for in_service, rows in alike(lost < 1):
        parts = grid.parts(in_service)
        block = np.ix_(rows, order[np.unique(parts[order], return_index=True)[1]])
        reference[block] = angle[block]
        for part in np.setdiff1d(parts, parts[slacks]):
            block = np.ix_(rows, parts == part)
            middle = (angle[block].max(axis=1) + angle[block].min(axis=1)) / 2
            away[block] = np.abs(angle[block] - middle[:, None])
    reader.equal("bus_angle", "Bus", np.degrees(reference), 0, tolerance)
    if limit is not None:
        reader.flag("max_bus_angle", "Bus", np.degrees(away) - float(limit), PLAIN_TOLERANCE)
