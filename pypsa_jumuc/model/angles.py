"""Bus angles, which PyPSA's cycle formulation leaves out."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.grid.graph import by_topology
from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.model.open_branches import SHIFT, shift_units
from pypsa_jumuc.study.branches import Grid


def define_bus_angles(m: LinearModel, grid: Grid, limit: float) -> None:
    """In degrees, along one spanning tree. The shift of an open branch carries it across."""
    tree = np.array(list(grid.tree()), dtype=int)
    known, branch, new = tree.reshape(-1, 3).T
    coords = [m.snapshots, grid.buses[new]]
    angle = m.add_columns("Bus-angle", coords, -limit, limit)
    direction = np.where(grid.start[branch] == known, -1.0, 1.0)
    per_mw = -direction * np.degrees(grid.reactance[branch])
    terms = [
        (1, angle),
        (-1, m.labels("Bus-angle", grid.buses[known])),
        (per_mw, grid.labels(m, "s")[:, branch]),
        (per_mw * shift_units(grid)[branch], m.labels(SHIFT, grid.keys)[:, branch]),
        (-direction, grid.labels(m, "phase_shift")[:, branch]),
    ]
    m.add_rows("Bus-angle-drop", coords, terms, "=", direction * grid.set_shift(m)[:, branch])


def bus_angles(grid: Grid, flow: np.ndarray, shift: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """In radians, each against the slack bus of its island in that snapshot's topology."""
    drop = np.where(flow == 0, 0.0, grid.reactance) * flow + np.radians(shift)
    angles = np.zeros((len(flow), len(grid.buses)))
    for out, hours in by_topology(is_open).items():
        for known, branch, new in grid.tree(out):
            direction = -1 if grid.start[branch] == known else 1
            angles[hours, new] = angles[hours, known] + direction * drop[hours, branch]
    return angles
