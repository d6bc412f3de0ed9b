"""The snapshots to check and the options that hold in them, window by window."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.errors import InputError, listing, suggestion
from pypsa_jumuc.validation.tables import BRANCHES

_SERIES = ("crews", "reserve_factor", "max_unavailable", "max_lolp")
_NUMBERS = ("max_bus_angle", "max_unserved_energy")
_RULE_OPTIONS = (
    *_SERIES,
    *_NUMBERS,
    "maintenance",
    "contingencies",
    "cover_largest_unit",
    "linearized_unit_commitment",
)


@dataclass(frozen=True)
class Window:
    rows: np.ndarray
    """The positions of its snapshots."""
    options: dict[str, Any]
    past: int = 0
    """How many solved snapshots it continues from."""
    continues_dispatch: bool = False
    own_levels: tuple[tuple[str, str], ...] = ()
    """Storage that starts from its initial level, whatever the past."""
    whole: bool = True
    """False if a later window has replaced its end, so that its totals are no longer there."""
    resumption: dict[str, Any] | None = None
    """Set for a re-plan, which is one horizon with the snapshots since its `origin`."""

    @property
    def rows_since_origin(self) -> np.ndarray:
        return np.arange(
            self.resumption["origin"] if self.resumption else self.rows[0], self.rows[0]
        )


def read_windows(n: pypsa.Network, given: dict[str, Any]) -> list[Window]:
    if unknown := set(given) - set(_RULE_OPTIONS):
        raise InputError(f"validate() takes {listing(_RULE_OPTIONS, 20)}, not {listing(unknown)}.")
    plan = stored.plan(n)
    if plan is None:
        windows = [Window(np.arange(len(n.snapshots)), {})]
    else:
        last = {"options": plan["options"], "start": plan["ledger"]["start"], "whole": True}
        windows = [_stored_window(n, entry) for entry in (*plan["windows"], last)]
    options = {name: _option(n, name, value, windows) for name, value in given.items()}
    for window in windows:
        window.options.update(options)
    return windows


def _stored_window(n: pypsa.Network, entry: dict[str, Any]) -> Window:
    rows, start = entry["options"]["snapshots"] or range(len(n.snapshots)), entry["start"]
    if rows[-1] >= len(n.snapshots):
        raise InputError("The snapshots have changed since the plan was made. Solve again.")
    return Window(
        rows=np.array(rows),
        options=dict(entry["options"]),
        past=start["past"],
        continues_dispatch=start["dispatch"],
        own_levels=tuple(map(tuple, start["own_levels"])),
        whole=entry["whole"],
        resumption=start.get("resumption"),
    )


def _option(n: pypsa.Network, name: str, value: Any, windows: list[Window]) -> Any:
    if value is None:
        return None
    if name == "contingencies":
        return _branches(n, value)
    if name == "crews" and isinstance(value, Mapping | pd.DataFrame):
        return {str(trade): _option(n, name, own, windows) for trade, own in value.items()}
    if name == "maintenance" and value not in ("optimize", "reported"):
        raise InputError(f"maintenance is {value!r}. Give 'optimize' or 'reported'.")
    if name not in (*_SERIES, *_NUMBERS) or isinstance(value, numbers.Real):
        return value
    if name in _SERIES and isinstance(value, pd.Series):
        return value
    checked = n.snapshots[np.concatenate([window.rows for window in windows])]
    for index in (checked, n.snapshots):
        if name in _SERIES and np.shape(value) == index.shape:
            return pd.Series(value, index)
    by_snapshot = ", or one for each snapshot" if name in _SERIES else ""
    raise InputError(f"{name} is {value!r}. Give a number{by_snapshot}.")


def _branches(n: pypsa.Network, given: Any) -> list[tuple[str, str]]:
    branches = [(c, name) for c in BRANCHES for name, on in n.c[c].static.active.items() if on]
    if isinstance(given, str) and given == "all":
        return branches
    listed = []
    for entry in [given] if isinstance(given, str) else given:
        text = ":".join(entry) if isinstance(entry, tuple | list) else str(entry)
        matches = [branch for branch in branches if text in (branch[1], ":".join(branch))]
        if len(matches) != 1:
            raise InputError(
                f"contingencies: '{text}' does not name one active line or transformer."
                + suggestion(text, map(":".join, matches or branches))
            )
        listed += matches
    return listed
