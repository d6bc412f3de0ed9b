"""Each stored series holds numbers, and nothing for an asset that is not there."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.validation.reader import UNCERTAIN, Reader
from pypsa_jumuc.validation.tables import MAINTAINED, SWITCHED

_DISPATCH = {
    "Bus": ("p", "spill", "v_ang", "marginal_price"),
    "Load": ("p", "shedding"),
    "Generator": ("p", "curtailment"),
    "Link": ("p",),
    "Process": ("p",),
    "StorageUnit": ("p", "p_dispatch", "p_store", "state_of_charge", "spill"),
    "Store": ("p", "e"),
    "Line": ("p0", "p1"),
    "Transformer": ("p0", "p1", "phase_shift_opt"),
}
# Plain PyPSA fills some of these in for assets that are not active, has no price without a weight,
# and keeps the powers and angles of buses for the last window only.
_UNRELIABLE = (
    ("Bus", "p"),
    ("Bus", "v_ang"),
    ("Load", "p"),
    ("Transformer", "phase_shift_opt"),
    ("Bus", "marginal_price"),
)


def check(reader: Reader) -> None:
    for component, attributes in _DISPATCH.items():
        c = reader.tables.n.c[component]
        if c.static.empty:
            continue
        if component in ("Link", "Process"):
            attributes = (*attributes, *(f"p{port}" for port in c.ports))
        if reader.tables.plan and reader.tables.series(component, "mu_energy_balance") is not None:
            _check_numbers(reader, component, "mu_energy_balance")
        if component in MAINTAINED and not reader.prefix:
            attributes = (*attributes, "maintenance", "maintenance_start")
        for attribute in attributes:
            if reader.tables.plan or (component, attribute) not in _UNRELIABLE:
                _check_numbers(reader, component, attribute)
                _check_absent_assets(reader, component, attribute)
        if reader.prefix and component in UNCERTAIN:
            _check_numbers(reader, component, UNCERTAIN[component])
        elif component in SWITCHED and not reader.prefix:
            for attribute in ("status", "start_up", "shut_down"):
                _check_numbers(reader, component, attribute)


def _check_numbers(reader: Reader, component: str, attribute: str) -> None:
    if reader.has(component, attribute):
        missing = ~np.isfinite(reader.result(component, attribute))
        reader.flag("missing_value", component, missing, 0)


def _check_absent_assets(reader: Reader, component: str, attribute: str) -> None:
    tables = reader.tables
    every, there = tables.n.c[component].static.index, tables.names(component)
    series = tables.series(component, reader.prefix + attribute)
    if len(there) < len(every) and series is not None:
        is_absent = ~series.columns.isin(there) & series.columns.isin(every)
        values = np.abs(
            reader.cut(series.reindex(tables.n.snapshots).to_numpy(float))[:, is_absent]
        )
        reader.flag("active", component, values, names=series.columns[is_absent])
