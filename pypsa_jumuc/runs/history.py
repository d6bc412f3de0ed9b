"""The state that a plan starts from."""

from __future__ import annotations

import pandas as pd
import pypsa

from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.model.build import private_copy
from pypsa_jumuc.results import record


def working_copy(n: pypsa.Network, snapshots: pd.Index) -> tuple[pypsa.Network, bool]:
    """A private copy, and whether results before `snapshots` set its initial state.

    PyPSA continues from such results. But it fills unsolved snapshots with zeros, which a second
    plan for the same snapshots would mistake for a past in which every unit was off.
    """
    copy, first = private_copy(n), n.snapshots.get_loc(snapshots[0])
    stored = record.find(n)
    if first == 0 or (
        not n.is_solved
        and all(n.c[c].dynamic["p"].empty and n.c[c].dynamic["status"].empty for c in UNITS)
    ):
        return copy, False
    if stored and not stored["had_history"] and first <= (stored["options"]["snapshots"] or [0])[0]:
        for component in UNITS:
            dynamic = copy.c[component].dynamic
            for attribute in {"status", "p", "p0"} & set(dynamic):
                dynamic[attribute] = dynamic[attribute].iloc[:, :0]
        return copy, False
    for component in UNITS:
        # Files leave out units that were always on or always idle.
        dynamic = copy.c[component].dynamic
        for attribute in {"status", "p", "p0"} & set(dynamic):
            if n.is_solved or not dynamic[attribute].empty:
                dynamic[attribute] = record.output(n, component, attribute, n.snapshots)
    return copy, True
