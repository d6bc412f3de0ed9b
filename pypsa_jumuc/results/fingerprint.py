"""Digests of a network's inputs and outputs that survive every file format."""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import internals, stored
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.schema import ATTRIBUTES, BRANCHES
from pypsa_jumuc.inputs.support import ASSETS, MODELLED, REFUSED, without_port

# PyPSA sets `control` itself whenever it looks at the topology.
_INPUTS = (MODELLED | REFUSED | set(ATTRIBUTES)) - {"name", "control"}
_OUTPUTS = ("p", "status", "maintenance")
# What PyPSA writes into a branch from its standard type.
_FROM_TYPE = {
    "Line": ("r", "x"),
    "Transformer": ("r", "x", "phase_shift", "s_nom", "tap_side", "tap_ratio"),
}
_TYPE_FIGURES = {
    "Line": ["r_per_length", "x_per_length"],
    "Transformer": ["s_nom", "vsc", "vscr", "phase_shift", "tap_neutral", "tap_step"],
}
_CARRIER_FROM = {"Line": "bus0", "Link": "bus0", "Store": "bus"}


def changed_inputs(n: pypsa.Network, plan: dict[str, Any]) -> list[str]:
    then, now = plan["inputs"], input_digests(n)
    changed = {key for key in {*then, *now} if then.get(key) != now.get(key)}
    if changed and plan.get("migrated_from") == 1:
        # Format 1 took the values that PyPSA derives for inputs, and had no digest of the types.
        literal = input_digests(n, derived=True)
        changed = {k for k in changed if then.get(k) != literal.get(k) and not k.endswith("types")}
    return sorted(changed)


def input_digests(n: pypsa.Network, derived: bool = False) -> dict[str, str]:
    """One digest for each attribute that is set, so that a change can be named.

    Values that PyPSA fills in by itself count only with `derived`.
    """
    weightings = n.snapshot_weightings[["objective", "generators", "stores"]]
    digests = {"snapshots": _of_labels(n.snapshots), "snapshot_weightings": _of_table(weightings)}
    if jobs := stored.jobs(n):
        digests["jobs"] = _hash(json.dumps(jobs, sort_keys=True).encode())
    wanted = {
        "Bus": {"v_nom", "carrier"},
        "Carrier": set(n.c["GlobalConstraint"].static.carrier_attribute),
        "GlobalConstraint": {"type", "carrier_attribute", "sense", "constant"},
    }
    for component in (*wanted, *ASSETS):
        c = n.c[component]
        if c.static.empty:
            continue
        if component != "Carrier":
            digests[f"{component} names"] = _of_labels(c.static.index)
        static, defaults = c.static if derived else _as_given(n, component), _defaults(c)
        for attribute in {*static.columns, *c.dynamic}:
            if without_port(str(attribute)) in wanted.get(component, _INPUTS) and (
                digest := _of_attribute(static, c.dynamic, attribute, defaults)
            ):
                digests[f"{component} {attribute}"] = digest
        for attribute, curves in c.piecewise.items():
            if not curves.empty:
                digests[f"{component} piecewise {attribute}"] = _of_table(curves.sort_index(axis=1))
        if component in BRANCHES and (used := sorted(set(static.type.dropna()) - {""})):
            types = n.c[f"{component}Type"].static.reindex(used)[_TYPE_FIGURES[component]]
            digests[f"{component} types"] = _of_table(types.astype(float))
    return digests


def output_digest(n: pypsa.Network) -> str:
    parts = []
    for c in (n.c[component] for component in ASSETS):
        defaults = _defaults(c)
        parts += [_of_attribute(c.static, c.dynamic, a, defaults) for a in _OUTPUTS]
    return _of_values([*parts, _of_values([internals.objective(n)])])


def _defaults(c: Any) -> dict[str, Any]:
    return dict(zip(c.defaults.index, c.defaults["default"], strict=True))


def _as_given(n: pypsa.Network, component: str) -> pd.DataFrame:
    """The static table without what a consistency check writes into it."""
    c = n.c[component]
    if component not in (*_FROM_TYPE, *_CARRIER_FROM):
        return c.static
    static = c.static.copy()
    if component in _CARRIER_FROM:
        inherited = static[_CARRIER_FROM[component]].map(n.c["Bus"].static.carrier)
        static["carrier"] = static.carrier.mask(static.carrier == inherited, "")
    if component in _FROM_TYPE and (typed := static.type != "").any():
        for attribute in _FROM_TYPE[component]:
            static[attribute] = static[attribute].mask(typed, c.defaults["default"][attribute])
    return static


def _of_attribute(
    static: pd.DataFrame, dynamic: Any, attribute: str, defaults: dict[str, Any]
) -> str:
    """Empty if every value is the default: files leave such attributes out."""
    default = defaults.get(attribute, np.nan)
    given = static[attribute].tolist() if attribute in static else [default] * len(static)
    varying, series = np.empty((0, 0)), dynamic.get(attribute)
    if series is not None and series.size:
        positions = np.flatnonzero(static.index.isin(series.columns))
        table = series[static.index[positions]].to_numpy()
        for position, value in zip(positions, table[0].tolist(), strict=True):
            given[position] = value
        # A constant series is the same input as a static value.
        varying = table[:, ((table != table[0]) & pd.notna(table)).any(axis=0)]
    plain = [_plain(value) for value in given]
    if not varying.size and set(plain) <= {_plain(default)}:
        return ""
    return _of_values([*plain, _of_table(varying)])


def _plain(value: Any) -> str:
    """The same text for a value, whether it comes back as a number, a time or a string."""
    if values.is_unset(value):
        return ""
    return _text(
        value if isinstance(value, str | int | float | np.number | np.bool_) else str(value)
    )


@functools.lru_cache(maxsize=2**16)
def _text(value: Any) -> str:
    try:
        with np.errstate(over="ignore"):
            return str(np.float32(float(value)) + 0)
    except ValueError:
        return value.removesuffix(" 00:00:00")


def _of_labels(labels: pd.Index) -> str:
    if isinstance(labels, pd.DatetimeIndex) and (labels == labels.floor("s")).all():
        text = "\n".join(np.datetime_as_string(labels.to_numpy(), "s").tolist())
        return _hash(text.replace("T00:00:00", "").replace("T", " ").encode())
    return _of_values(labels.tolist())


def _of_table(table: pd.DataFrame | np.ndarray) -> str:
    array = np.asarray(table)
    if array.dtype.kind != "f":
        return _of_values(array.ravel().tolist())
    # Single precision hides the last digit that a text file may change.
    with np.errstate(over="ignore"):
        return _hash((np.nan_to_num(array.astype(np.float32), nan=-1.5e38) + 0).tobytes())


def _of_values(cells: Iterable[Any]) -> str:
    return _hash("\n".join(map(_plain, cells)).encode())


def _hash(payload: bytes) -> str:
    return "h" + hashlib.sha256(payload).hexdigest()[:16]
