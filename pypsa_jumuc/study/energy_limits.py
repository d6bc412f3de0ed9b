"""The limits on a sum over the whole horizon: CO2, a fuel, a unit's energy, unserved load."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import EnergyLimit, Study

GLOBAL_LIMITS = ("primary_energy", "operational_limit")
_OF_A_UNIT = {"e_sum_min": (">=", -np.inf), "e_sum_max": ("<=", np.inf)}


def energy_limits(study: Study) -> list[EnergyLimit]:
    return [*global_limits(study), *_of_generators(study), *unserved_energy_limit(study)]


def without_energy_limits(study: Study) -> Study:
    n = study.network_copy()
    n.c["GlobalConstraint"].static = n.c["GlobalConstraint"].static.iloc[:0]
    for attribute, (_, unset) in _OF_A_UNIT.items():
        n.c["Generator"].static[attribute] = unset
    return replace(study, network=n, options=replace(study.options, max_unserved_energy=None))


def global_limits(study: Study) -> Iterator[EnergyLimit]:
    """As in PyPSA, each also counts what storage that is not cyclic has lost by the end."""
    limits = study.network.c["GlobalConstraint"].static
    for name, limit in limits[limits["type"].isin(GLOBAL_LIMITS)].iterrows():
        generators, rate = _counted(study, "Generator", limit)
        efficiency = generators.series("efficiency") if limit["type"] == "primary_energy" else 1.0
        rates = {"Generator-p": _table(generators, rate * study.hours[:, None] / efficiency)}
        constant, is_last = limit.constant, np.arange(len(study.hours)) == len(study.hours) - 1
        for component, (level, initial, _) in LEVELS.items():
            storage, rate = _counted(study, component, limit)
            rates[f"{component}-{level}"] = _table(storage, -np.outer(is_last, rate))
            constant -= rate @ storage.number(initial)
        if rates := {variable: table for variable, table in rates.items() if table.size}:
            yield EnergyLimit(f"GlobalConstraint-{name}", rates, limit.sense, float(constant))


def unserved_energy_limit(study: Study) -> Iterator[EnergyLimit]:
    if (most := study.options.max_unserved_energy) is not None:
        shedding, hours = (
            Assets(study, "Generator", study.accreditation.shedding.index),
            study.hours,
        )
        rates = {
            "Load-shedding": _table(Assets(study, "Load"), hours[:, None]),
            "Generator-p": _table(shedding, np.outer(hours, shedding.number("sign"))),
        }
        yield EnergyLimit("Load-unserved-energy", rates, "<=", max(most - study.past.unserved, 0))


def _of_generators(study: Study) -> Iterator[EnergyLimit]:
    generators = Assets(study, "Generator")
    for attribute, (sense, _) in _OF_A_UNIT.items():
        for name, limit in zip(generators.names, generators.number(attribute), strict=True):
            if np.isfinite(limit):
                rates = {"Generator-p": pd.DataFrame({name: study.hours})}
                yield EnergyLimit(f"Generator-{attribute}-{name}", rates, sense, float(limit))


def _counted(study: Study, component: str, limit: pd.Series) -> tuple[Assets, np.ndarray]:
    if limit["type"] == "primary_energy":
        by_carrier = study.network.c["Carrier"].static[limit.carrier_attribute]
    else:
        by_carrier = pd.Series({limit.carrier_attribute: 1.0})
    assets = Assets(study, component)
    rate = by_carrier.reindex(assets.static.carrier).fillna(0).to_numpy(float)
    counts = (rate != 0) & ~assets.flag(LEVELS[component][2] if component in LEVELS else "")
    return assets.where(counts), rate[counts]


def _table(assets: Assets, rates: np.ndarray) -> pd.DataFrame:
    shape = len(assets.study.hours), len(assets)
    return pd.DataFrame(np.broadcast_to(rates, shape), columns=assets.names)
