"""A branch that is wholly out carries nothing, and no longer ties the angles of its ends.

It gets a free shift, which enters Kirchhoff's law as its flow does. docs/formulation.md gives the
reason for the limit on that shift.
"""

from __future__ import annotations

import networkx as nx
import numpy as np

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.grid import Grid
from pypsa_jumuc.model.job_columns import OPEN
from pypsa_jumuc.model.linear import ABSENT, LinearModel, coefficients, values_at
from pypsa_jumuc.model.native.flows import KIRCHHOFF

SHIFT = "Branch-shift"


def define_open_branches(m: LinearModel, study: Study, grid: Grid) -> None:
    """Call this before the ratings are derated, as it reads them."""
    is_open = m.labels(OPEN, grid.keys)
    may_open = (is_open != ABSENT).any(axis=0)
    if not may_open.any():
        return
    flow, matrix = grid.labels(m, "s"), m.matrix()
    loops = m.all_rows(KIRCHHOFF)
    tied = grid.in_a_cycle
    if study.options.max_bus_angle is not None:
        tied |= grid.carrier[grid.start] != "DC"
    most = _largest_shifts(m, study, grid, may_open, may_open & tied)

    coords, needed = [m.snapshots, grid.keys], (is_open != ABSENT) & tied
    shift = m.add_columns(SHIFT, coords, -most, most, needed)
    m.add_rows(f"{SHIFT}-lower", coords, [(1, shift), (most, is_open)], ">=", 0, needed)
    m.add_rows(f"{SHIFT}-upper", coords, [(1, shift), (-most, is_open)], "<=", 0, needed)
    entries = matrix[loops][:, flow[needed]].tocoo()
    m.add_terms(loops[entries.row], [(entries.data, shift[needed][entries.col])])

    # Without a flow, a transformer's phase shift alone may exceed its v_ang_max.
    chosen = grid.labels(m, "phase_shift")
    for kind in ("v_ang", "v_ang-var"):
        for side, bound, sign in (("lower", m.row_lower, -1), ("upper", m.row_upper, 1)):
            rows = np.hstack([m.rows(f"{p.component}-{kind}-{side}", p.names) for p in grid.parts])
            factor = sign * coefficients(matrix, rows, chosen)
            reach = np.maximum(*(factor * values_at(b, chosen) for b in (m.lower, m.upper)))
            excess = np.maximum(reach - sign * values_at(bound, rows), 0)
            m.add_terms(rows, [(-sign * excess, is_open)])


def _largest_shifts(
    m: LinearModel, study: Study, grid: Grid, may_open: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """By branch, in MW: the flow that the widest angle between its ends would drive."""
    rating = grid.largest_flows(m).max(axis=0)
    chosen = values_at(np.maximum(-m.lower, m.upper), grid.labels(m, "phase_shift"))
    phase = np.radians((chosen + np.abs(grid.set_shift(m))).max(axis=0))
    impedance = np.abs(grid.impedance)
    drop = impedance * np.where(impedance == 0, 0.0, rating) + phase

    lasting = nx.MultiGraph()
    lasting.add_nodes_from(range(len(grid.buses)))
    kept = ~may_open
    lasting.add_weighted_edges_from(zip(grid.start[kept], grid.end[kept], drop[kept], strict=True))
    ends = {*grid.start[may_open], *grid.end[may_open]}
    distance = {bus: nx.single_source_dijkstra_path_length(lasting, bus) for bus in ends}
    part, across = grid.graph.islands(np.flatnonzero(may_open)), np.zeros(len(grid.buses))
    for bus, reach in distance.items():
        across[part[bus]] = max(across[part[bus]], *(reach[end] for end in ends if end in reach))

    most, limit = np.zeros(len(grid)), study.options.max_bus_angle
    for branch in np.flatnonzero(wanted).tolist():
        start, island = grid.start[branch], grid.island == grid.island[grid.start[branch]]
        angle = distance[start].get(grid.end[branch])
        if limit is not None and grid.carrier[start] != "DC":
            _refuse_unless(
                grid.carrier[start] == "AC", grid, branch, "with max_bus_angle, AC buses"
            )
            angle = min(2 * np.radians(limit), np.inf if angle is None else angle)
        elif angle is None:
            others = may_open & island[grid.start] & (np.arange(len(grid)) != branch)
            angle = across[np.unique(part[island])].sum() + drop[others].sum()
        kind = "reactance x" if grid.carrier[start] == "AC" else "resistance r"
        _refuse_unless(impedance[branch] > 0, grid, branch, f"a {kind} other than 0")
        _refuse_unless(np.isfinite(angle), grid, branch, "a finite s_nom on the branches around it")
        most[branch] = (angle + phase[branch]) / impedance[branch]
    return most


def _refuse_unless(sound: bool, grid: Grid, branch: int, need: str) -> None:
    if not sound:
        raise InputError(f"{grid.label(branch)}: to be taken out of service, it needs {need}.")
