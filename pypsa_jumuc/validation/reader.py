"""The tables in one window and one scenario, and the list of breaches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc.validation.tables import NetworkTables, times, unless_unset
from pypsa_jumuc.validation.windows import Window

COLUMNS = ["rule", "scenario", "component", "name", "snapshot", "excess"]
# For what has no unit of power or money: counts, shares and degrees.
PLAIN_TOLERANCE = 1e-4
UNCERTAIN = {"Load": "p_set", "Generator": "p_max_pu"}

Breach = tuple[str, str, str, Any, Any, float]


class Reader:
    """Arrays have a row for each snapshot of the window, and a column for each active asset."""

    def __init__(self, tables: NetworkTables, window: Window, breaches: list[Breach]) -> None:
        self.tables, self.window, self.breaches = tables, window, breaches
        self.names, self.static, self.tolerance = tables.names, tables.static, tables.tolerance
        self.options, self.rows = window.options, window.rows
        self.snapshots = tables.n.snapshots[window.rows]
        self.prefix = ""
        """Of the series of the scenario being checked."""
        self.lost: dict[str, np.ndarray] = {}
        """The share of each asset that is on outage, by component."""

    def cut(self, table: np.ndarray) -> np.ndarray:
        """The window's rows of a table that has all snapshots."""
        first, last = self.rows[[0, -1]]
        return table[first : last + 1] if last - first < len(self.rows) else table[self.rows]

    def weights(self, kind: str) -> np.ndarray:
        return self.cut(self.tables.n.snapshot_weightings[kind].to_numpy(float))

    def given(self, component: str, attribute: str, default: Any = None) -> np.ndarray:
        """An input of the forecast."""
        table = self.cut(self.tables.given(component, attribute))
        return table if default is None else unless_unset(table, default)

    def realised(self, component: str, attribute: str) -> np.ndarray:
        """An input as it is in the scenario being checked."""
        given = self.given(component, attribute)
        if self.prefix and UNCERTAIN.get(component) == attribute:
            return self.given(component, self.prefix + attribute, given)
        return given

    def decided(self, component: str, attribute: str) -> np.ndarray:
        """A result that all scenarios share."""
        return self.cut(self.tables.output(component, attribute))

    def result(self, component: str, attribute: str) -> np.ndarray:
        return self.decided(component, self.prefix + attribute)

    def before(self, component: str, attribute: str) -> np.ndarray:
        """A result in the snapshots that the window continues from."""
        first = self.rows[0]
        return self.tables.output(component, attribute)[first - self.window.past : first]

    def has(self, component: str, attribute: str) -> bool:
        """Whether a series that only restates others is there. A plan has them all."""
        return bool(self.tables.plan) or self.tables.series(component, attribute) is not None

    def option(self, name: str) -> np.ndarray | None:
        value = self.options.get(name)
        return None if value is None else self.by_snapshot(value)

    def by_snapshot(self, value: Any) -> np.ndarray:
        if isinstance(value, pd.Series):
            value = value.reindex(self.snapshots)
        return np.broadcast_to(np.array(value, float), self.rows.shape)

    def on(self, component: str) -> np.ndarray:
        """1 where a unit is on; always, if it is not committable."""
        committable = self.static(component, "committable") == 1
        return np.where(committable, self.decided(component, "status"), 1.0)

    def usable(self, component: str) -> np.ndarray:
        """The MW of `p_nom` that outages leave."""
        return times(1 - self.lost[component], self.static(component, "p_nom"))

    def half_widths(self, component: str, forecast: Any) -> tuple[np.ndarray, np.ndarray]:
        """Up and down, in MW, for a forecast of this size; before any limit."""
        both, widths = self.given(component, "forecast_error", 0.0), []
        for side in ("up", "down"):
            share = self.given(component, f"forecast_error_{side}", both)
            by_share = times(share, forecast)
            widths.append(self.given(component, f"forecast_error_{side}_mw", by_share))
        return widths[0], widths[1]

    def note(self, rule: str, component: str, name: Any, snapshot: Any, excess: float) -> None:
        scenario = "worst case" if self.prefix else "forecast"
        self.breaches.append((rule, scenario, component, name, snapshot, float(excess)))

    def flag(
        self,
        rule: str,
        component: str,
        excess: np.ndarray,
        tolerance: Any = None,
        names: Sequence[Any] | None = None,
    ) -> None:
        """Notes each entry above the tolerance, by default that of a power. NaN is no breach.

        A rule on the whole system has no component, and one entry for each snapshot.
        """
        over = excess > (self.tolerance if tolerance is None else tolerance)
        if not over.any():
            return
        if names is None:
            names = self.names(component).tolist() if component else [""]
        rows, columns = np.nonzero(over.reshape(len(over), -1))
        found = zip(self.snapshots[rows], columns.tolist(), excess[over], strict=True)
        for snapshot, column, amount in found:
            self.note(rule, component, names[column], snapshot, amount)

    def within(
        self, rule: str, component: str, value: Any, low: Any, high: Any, tolerance: Any = None
    ) -> None:
        self.flag(rule, component, np.fmax(low - value, value - high), tolerance)

    def equal(self, rule: str, component: str, value: Any, due: Any, tolerance: Any = None) -> None:
        self.flag(rule, component, np.abs(value - due), tolerance)

    def whole(self, rule: str, component: str, value: np.ndarray) -> None:
        """Each entry must be 0 or 1."""
        self.equal(rule, component, np.abs(value - 0.5), 0.5, PLAIN_TOLERANCE)
