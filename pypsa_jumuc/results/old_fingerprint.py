"""The digests of formats 1 and 2, as those releases wrote them. They miss some changes.

They hold numbers as NumPy printed them, which changed with NumPy 2.3. Either way counts as fresh.
"""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Callable, Iterable, Set
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import internals, stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.attributes.support import ASSETS, without_port

Statics = Callable[[pypsa.Network, str], pd.DataFrame]

# NumPy prints a float32 with an exponent from here on: since 2.3, and before.
_EXPONENT_FROM = (1e6, 1e16)
_TYPE_FIGURES = {
    "Line": ["r_per_length", "x_per_length"],
    "Transformer": ["s_nom", "vsc", "vscr", "phase_shift", "tap_neutral", "tap_step"],
}


def changed_inputs(
    n: pypsa.Network, plan: dict[str, Any], inputs: Set[str], as_given: Statics
) -> list[str]:
    then, changed, ways = plan["inputs"], None, [as_given]
    if is_first_format := plan["migrated_from"] == 1:
        # It took the values that PyPSA derives for inputs, and had no digest of the types.
        ways.append(lambda n, component: n.c[component].static)
    for statics in ways:
        for edge in _EXPONENT_FROM:
            now = _DigestWriter(edge).of_inputs(n, inputs, statics)
            keys = {*then, *now} if changed is None else changed
            changed = {key for key in keys if then.get(key) != now.get(key)}
            changed = {key for key in changed if not (is_first_format and key.endswith("types"))}
            if not changed:
                return []
    return sorted(changed or ())


def outputs_changed(n: pypsa.Network, plan: dict[str, Any]) -> bool:
    return all(plan["outputs"] != _DigestWriter(edge).of_outputs(n) for edge in _EXPONENT_FROM)


class _DigestWriter:
    def __init__(self, exponent_from: float) -> None:
        self._exponent_from = exponent_from

    def of_inputs(self, n: pypsa.Network, inputs: Set[str], statics: Statics) -> dict[str, str]:
        weightings = n.snapshot_weightings[["objective", "generators", "stores"]]
        found = {"snapshots": self._of_labels(n.snapshots)}
        found["snapshot_weightings"] = self._of_table(weightings)
        if jobs := stored.jobs(n):
            found["jobs"] = _hash(json.dumps(jobs, sort_keys=True).encode())
        wanted = {
            "Bus": {"v_nom", "carrier"},
            "Carrier": set(n.c["GlobalConstraint"].static.carrier_attribute),
            "GlobalConstraint": {"type", "carrier_attribute", "sense", "constant"},
        }
        for component in (*wanted, *ASSETS):
            c = n.c[component]
            if c.static.empty:
                continue
            static = statics(n, component)
            if component != "Carrier":
                found[f"{component} names"] = self._of_labels(static.index)
            for attribute in {*static.columns, *c.dynamic}:
                if without_port(str(attribute)) in wanted.get(component, inputs):
                    found[f"{component} {attribute}"] = self._of_attribute(c, static, attribute)
            for attribute, curves in c.piecewise.items():
                if not curves.empty:
                    curves = curves.sort_index(axis=1)
                    found[f"{component} piecewise {attribute}"] = self._of_table(curves)
            if component in BRANCHES and (used := sorted(set(static.type.dropna()) - {""})):
                types = n.c[f"{component}Type"].static.reindex(used)[_TYPE_FIGURES[component]]
                found[f"{component} types"] = self._of_table(types.astype(float))
        return {key: digest for key, digest in found.items() if digest}

    def of_outputs(self, n: pypsa.Network) -> str:
        parts = [
            self._of_attribute(n.c[component], n.c[component].static, attribute)
            for component in ASSETS
            for attribute in ("p", "status", "maintenance")
        ]
        return self._of_values([*parts, self._of_values([internals.objective(n)])])

    def _of_attribute(self, c: Any, static: pd.DataFrame, attribute: str) -> str:
        default = c.defaults["default"].get(attribute, np.nan)
        given = static[attribute].tolist() if attribute in static else [default] * len(static)
        varying, series = np.empty((0, 0)), c.dynamic.get(attribute)
        if series is not None and series.size:
            positions = np.flatnonzero(static.index.isin(series.columns))
            table = series[static.index[positions]].to_numpy()
            for position, value in zip(positions, table[0].tolist(), strict=True):
                given[position] = value
            varying = table[:, ((table != table[0]) & pd.notna(table)).any(axis=0)]
        plain = [self._plain(value) for value in given]
        if not varying.size and set(plain) <= {self._plain(default)}:
            return ""
        return self._of_values([*plain, self._of_table(varying)])

    def _of_labels(self, labels: pd.Index) -> str:
        if isinstance(labels, pd.DatetimeIndex) and (labels == labels.floor("s")).all():
            text = "\n".join(np.datetime_as_string(labels.to_numpy(), "s").tolist())
            return _hash(text.replace("T00:00:00", "").replace("T", " ").encode())
        return self._of_values(labels.tolist())

    def _of_table(self, table: pd.DataFrame | np.ndarray) -> str:
        array = np.asarray(table)
        if array.dtype.kind != "f":
            return self._of_values(array.ravel().tolist())
        with np.errstate(over="ignore"):
            return _hash((np.nan_to_num(array.astype(np.float32), nan=-1.5e38) + 0).tobytes())

    def _of_values(self, cells: Iterable[Any]) -> str:
        return _hash("\n".join(map(self._plain, cells)).encode())

    def _plain(self, value: Any) -> str:
        if values.is_unset(value):
            return ""
        is_simple = isinstance(value, str | int | float | np.number | np.bool_)
        return _text(value if is_simple else str(value), self._exponent_from)


@functools.lru_cache(maxsize=2**16)
def _text(value: Any, exponent_from: float) -> str:
    try:
        with np.errstate(over="ignore"):
            number = np.float32(float(value)) + 0
    except ValueError:
        return value.removesuffix(" 00:00:00")
    if number == 0 or 1e-4 <= abs(float(number)) < exponent_from:
        return np.format_float_positional(number, trim="0")
    return np.format_float_scientific(number, trim="-", exp_digits=2)


def _hash(payload: bytes) -> str:
    return "h" + hashlib.sha256(payload).hexdigest()[:16]
