"""The spinning-reserve rule: running capacity against forecast net load."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.capacity import electric_buses, firm_capacity
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.terms import Term, add_rows, labels


def define_reserve(n: pypsa.Network, study: Study, factor: np.ndarray) -> None:
    m, snapshots = n.model, study.snapshots
    buses = electric_buses(n)
    loads = values.active(n, "Load")
    demand = (study.loads.value * -loads.sign * loads.bus.isin(buses)).sum(axis=1).to_numpy()

    capacity = firm_capacity(n, snapshots)
    # An uncertain generator lowers the net load, so its forecast counts `factor` times.
    uncertain = study.sources.uncertain
    capacity["Generator"][uncertain] = capacity["Generator"][uncertain].mul(factor, axis=0)

    terms: list[Term] = []
    need = factor * demand
    most = np.zeros(len(snapshots))
    for component, table in capacity.items():
        static = n.c[component].static.loc[table.columns]
        committable = static.committable.to_numpy(bool)
        size = table.to_numpy()
        finite = np.where(np.isfinite(size), size, 0.0)
        need = need - size[:, ~committable].sum(axis=1)
        most += size[:, committable].sum(axis=1)
        derated = np.where(
            committable,
            labels(m, f"{component}-maintenance_status", table.columns),
            labels(m, f"{component}-maintenance", table.columns),
        )
        if table.size:
            terms.append((finite, labels(m, f"{component}-status", table.columns)))
            terms.append((-finite * static.maintenance_pu.fillna(1).to_numpy(float), derated))

    _refuse_impossible(snapshots, factor, need - most)
    if terms:
        needed = np.isfinite(need)
        add_rows(m, "Reserve", [snapshots], terms, ">=", np.where(needed, need, 0), where=needed)


def _refuse_impossible(snapshots: pd.Index, factor: np.ndarray, shortfall: np.ndarray) -> None:
    worst = int(shortfall.argmax())
    if shortfall[worst] > 1e-6:
        raise InputError(
            f"The reserve cannot be met in {(shortfall > 1e-6).sum()} of the snapshots: at "
            f"{snapshots[worst]}, reserve_factor={factor[worst]:g} asks for "
            f"{shortfall[worst]:,.1f} MW more than all units together have. "
            "Lower reserve_factor, or add capacity."
        )
