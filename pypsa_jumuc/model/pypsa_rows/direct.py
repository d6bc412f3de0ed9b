"""Writes PyPSA's rows without PyPSA, which saves seconds on every call."""

from __future__ import annotations

import numpy as np
import pypsa

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.model.pypsa_rows import energy, flows, storage, units
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.branches import Grid
from pypsa_jumuc.study.energy_limits import GLOBAL_LIMITS
from pypsa_jumuc.study.study import Study

CHECKED_PYPSA = "1.4."
"""The versions on which tests/model/test_pypsa_rows.py found the rows to be PyPSA's own."""


def applies(study: Study, grid: Grid) -> bool:
    """The premise: a known PyPSA, nobody who reads its model, and only features written here."""
    n = study.network
    limits = n.c["GlobalConstraint"].static
    emitted = limits.carrier_attribute[limits["type"] == "primary_energy"]
    return bool(
        study.options.accelerate
        and study.options.extra_functionality is None
        and not study.options.linearized_unit_commitment
        and pypsa.__version__.startswith(CHECKED_PYPSA)
        and all(curves.empty for c in n.components.values() for curves in c.piecewise.values())
        and limits["type"].isin(GLOBAL_LIMITS).all()
        and limits.sense.isin(["<=", "==", ">="]).all()
        and limits.investment_period.isna().all()
        and emitted.isin(n.c["Carrier"].static.columns).all()
        and np.isfinite(grid.reactance + grid.impedance).all()
        and (grid.start != grid.end).all()
    )


def write_rows(m: LinearModel, study: Study, grid: Grid) -> None:
    for assets in filter(len, (Assets(study, component) for component in UNITS)):
        committable = assets.flag("committable")
        units.define_unit_variables(m, assets)
        units.define_limits(m, assets.where(~committable), "p")
        units.define_commitment(m, assets.where(committable))
        units.define_ramps(m, assets)
        units.define_set_points(m, assets, "p")
    flows.define_flows(m, grid)
    if len(assets := Assets(study, "StorageUnit")):
        storage.define_storage_units(m, assets)
    if len(assets := Assets(study, "Store")):
        storage.define_stores(m, assets)
    flows.define_balance(m, study)
    energy.define_energy_limits(m, study)
