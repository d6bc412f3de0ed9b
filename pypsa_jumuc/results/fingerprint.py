"""Digests of a network's inputs and outputs that survive every file format."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.schema import ATTRIBUTES
from pypsa_jumuc.inputs.support import ASSETS, MODELLED, REFUSED, without_port

# PyPSA sets `control` itself whenever it looks at the topology.
_INPUTS = (MODELLED | REFUSED | set(ATTRIBUTES)) - {"name", "control"}
_OUTPUTS = ("p", "status", "maintenance")


def input_digests(n: pypsa.Network) -> dict[str, str]:
    """One digest for each attribute that is set, so that a change can be named."""
    weightings = n.snapshot_weightings[["objective", "generators", "stores"]]
    digests = {
        "snapshots": _digest(n.snapshots.to_series()),
        "snapshot_weightings": _digest(weightings),
    }
    limits = n.c["GlobalConstraint"].static
    wanted = {
        "Bus": {"v_nom", "carrier"},
        "Carrier": set(limits.carrier_attribute),
        "GlobalConstraint": {"type", "carrier_attribute", "sense", "constant"},
    }
    for component in (*wanted, *ASSETS):
        c = n.c[component]
        if c.static.empty:
            continue
        if component != "Carrier":
            digests[f"{component} names"] = _digest(c.static.index.to_series())
        for attribute in {*c.static.columns, *c.dynamic}:
            if without_port(str(attribute)) in wanted.get(component, _INPUTS) and (
                digest := _attribute_digest(n, component, attribute)
            ):
                digests[f"{component} {attribute}"] = digest
        for attribute, curves in c.piecewise.items():
            if not curves.empty:
                digests[f"{component} piecewise {attribute}"] = _digest(curves.sort_index(axis=1))
    return digests


def output_digest(n: pypsa.Network) -> str:
    parts = [_attribute_digest(n, c, attribute) for c in ASSETS for attribute in _OUTPUTS]
    return _digest(pd.Series([*parts, _digest(pd.Series([n._objective], dtype=float))]))


def _attribute_digest(n: pypsa.Network, component: str, attribute: str) -> str:
    """Empty if every value is the default: files leave such attributes out."""
    c = n.c[component]
    default = c.defaults["default"].get(attribute, np.nan)
    static = c.static.get(attribute, pd.Series(default, c.static.index))
    series = c.dynamic.get(attribute, pd.DataFrame())
    series = series[c.static.index.intersection(series.columns, sort=False)]
    # A constant series is the same input as a static value.
    varies = (
        (series.ne(series.iloc[0]) & series.notna()).any() if series.size else pd.Series(dtype=bool)
    )
    plain = {name: _plain(value) for name, value in static.items()}
    plain |= {name: _plain(series[name].iloc[0]) for name in series}
    if not varies.any() and set(plain.values()) <= {_plain(default)}:
        return ""
    return _digest(pd.Series([*plain.values(), _digest(series.loc[:, varies.to_numpy()])]))


def _plain(value: Any) -> str:
    """The same text for a value, whether it comes back as a number, a time or a string."""
    if values.is_unset(value):
        return ""
    try:
        with np.errstate(over="ignore"):
            return str(np.float32(float(value)) + 0)
    except (TypeError, ValueError):
        return str(value).removesuffix(" 00:00:00")


def _digest(data: pd.DataFrame | pd.Series) -> str:
    array = data.to_numpy()
    if array.dtype.kind == "f" and isinstance(data, pd.DataFrame):
        # Single precision hides the last digit that a text file may change.
        payload = (np.nan_to_num(array.astype(np.float32), nan=-1.5e38) + 0).tobytes()
    else:
        payload = "\n".join(
            _plain(value) for value in data.astype(object).to_numpy().ravel()
        ).encode()
    return "h" + hashlib.sha256(payload).hexdigest()[:16]
