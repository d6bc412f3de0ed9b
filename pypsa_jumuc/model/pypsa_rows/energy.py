"""PyPSA's limits on energy over the whole horizon."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_jumuc.mip.linear_model import LinearModel, Term, named
from pypsa_jumuc.model.pypsa_rows.storage import LEVELS
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

GLOBAL_LIMITS = ("primary_energy", "operational_limit")


def define_energy_limits(m: LinearModel, study: Study) -> None:
    generators = Assets(study, "Generator")
    energy = [(study.hours, m.labels("Generator-p", generators.names).T)]
    for attribute, sign in (("e_sum_min", ">="), ("e_sum_max", "<=")):
        limit = generators.number(attribute)
        m.add_rows(f"Generator-{attribute}", [generators.names], energy, sign, limit)
    for name, limit in study.network.c["GlobalConstraint"].static.iterrows():
        _define_global_limit(m, study, name, limit)


def _define_global_limit(m: LinearModel, study: Study, name: str, limit: pd.Series) -> None:
    primary = limit["type"] == "primary_energy"
    if primary:
        by_carrier = study.network.c["Carrier"].static[limit.carrier_attribute]
    else:
        by_carrier = pd.Series({limit.carrier_attribute: 1.0})

    def counted(component: str) -> tuple[Assets, np.ndarray]:
        assets = Assets(study, component)
        rate = by_carrier.reindex(assets.static.carrier).fillna(0).to_numpy(float)
        keep = rate != 0
        if component in LEVELS:
            keep &= ~assets.flag(LEVELS[component][1])
        return assets.where(keep), rate[keep]

    generators, rate = counted("Generator")
    used = rate * study.hours[:, None] / (generators.series("efficiency") if primary else 1.0)
    terms: list[Term] = [(used, m.labels("Generator-p", generators.names)[None])]
    constant = limit.constant
    for component, (level, _, initial) in LEVELS.items():
        assets, rate = counted(component)
        terms.append((-rate, m.labels(f"{component}-{level}", assets.names)[-1:]))
        constant -= rate @ assets.number(initial)
    if any(columns.size for _, columns in terms):
        m.add_rows(f"GlobalConstraint-{name}", [named([name])], terms, limit.sense, constant)
