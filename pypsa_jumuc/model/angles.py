"""Bus angles, which PyPSA's cycle formulation leaves out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.inputs import values
from pypsa_jumuc.model.terms import ABSENT, Term, add_columns, add_rows, labels, named


@dataclass(frozen=True)
class _TreeBranch:
    component: str
    name: str
    known_bus: str
    new_bus: str
    direction: float
    """The new bus's angle is the known one's plus this times the drop along the branch."""
    reactance: float


def _spanning_tree(n: pypsa.Network) -> Iterator[_TreeBranch]:
    """Branches that reach each AC bus once, outwards from the slack buses."""
    n.determine_network_topology()
    n.calculate_dependent_values()
    neighbours: dict[str, list[_TreeBranch]] = {}
    for component in ("Line", "Transformer"):
        for row in values.active(n, component).itertuples():
            for known, new, direction in ((row.bus0, row.bus1, -1.0), (row.bus1, row.bus0, 1.0)):
                branch = _TreeBranch(component, row.Index, known, new, direction, row.x_pu_eff)
                neighbours.setdefault(known, []).append(branch)
    islands = n.c["SubNetwork"].static
    reached = list(islands.slack_bus[islands.carrier != "DC"])
    seen = set(reached)
    for bus in reached:
        for branch in neighbours.get(bus, []):
            if branch.new_bus not in seen:
                seen.add(branch.new_bus)
                reached.append(branch.new_bus)
                yield branch


def define_bus_angles(n: pypsa.Network, snapshots: pd.Index, limit: float) -> None:
    m, tree = n.model, list(_spanning_tree(n))
    if not tree:
        return
    coords = [snapshots, named([branch.new_bus for branch in tree])]
    angle = add_columns(m, "Bus-angle", coords, -limit, limit)
    direction = np.array([branch.direction for branch in tree])
    flow = np.hstack([labels(m, f"{branch.component}-s", [branch.name]) for branch in tree])
    names = [branch.name if branch.component == "Transformer" else None for branch in tree]
    chosen_shift = labels(m, "Transformer-phase_shift", names)
    set_shift = n.get_switchable_as_dense("Transformer", "phase_shift", snapshots)
    shift = set_shift.reindex(columns=names).fillna(0).to_numpy(float) * (chosen_shift == ABSENT)
    terms: list[Term] = [
        (1, angle),
        (-1, labels(m, "Bus-angle", [branch.known_bus for branch in tree])),
        (-direction * np.degrees([branch.reactance for branch in tree]), flow),
        (-direction, chosen_shift),
    ]
    add_rows(m, "Bus-angle-drop", coords, terms, "=", direction * shift)


def bus_angles(n: pypsa.Network, snapshots: pd.Index) -> pd.DataFrame:
    """The angles, in radians, that the flows on a solved network imply."""
    angles = {bus: np.zeros(len(snapshots)) for bus in n.c["Bus"].static.index}
    for branch in _spanning_tree(n):
        solved = n.c[branch.component].dynamic
        drop = branch.reactance * solved["p0"].loc[snapshots, branch.name].to_numpy()
        if branch.component == "Transformer":
            drop += np.radians(solved["phase_shift_opt"].loc[snapshots, branch.name].to_numpy())
        angles[branch.new_bus] = angles[branch.known_bus] + branch.direction * drop
    return pd.DataFrame(angles, index=snapshots)
