"""The validator's own view of the network in one window, and its list of breaches."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.results import record
from pypsa_jumuc.results.validation.windows import Window

COLUMNS = ["rule", "scenario", "component", "name", "snapshot", "excess"]
SWITCHED = ("Generator", "Link", "Process")
TOLERANCE = 1e-3

Breach = tuple[str, str, str, Any, Any, float]


class Reader:
    def __init__(self, n: pypsa.Network, window: Window, breaches: list[Breach]) -> None:
        self.n, self.window, self.breaches = n, window, breaches
        self.snapshots, self.options = window.snapshots, window.options
        self.prefix = ""
        """Of the series of the scenario being checked."""
        self.lost: dict[str, pd.DataFrame] = {}
        """The share of each asset that is on outage, by component."""
        self._assets: dict[str, pd.DataFrame] = {}

    def assets(self, component: str) -> pd.DataFrame:
        if component not in self._assets:
            static = self.n.c[component].static
            self._assets[component] = static[
                static.get("active", static.index.notna()).astype(bool)
            ]
        return self._assets[component]

    def weights(self, kind: str) -> pd.Series:
        return self.n.snapshot_weightings[kind].loc[self.snapshots]

    def given(self, component: str, attribute: str, default: Any = np.nan) -> pd.DataFrame:
        """An input of the forecast, a row per snapshot."""
        assets = self.assets(component)
        table = np.full((len(self.snapshots), len(assets)), np.nan)
        if attribute in assets:
            table[:] = pd.to_numeric(assets[attribute], errors="coerce").to_numpy(float)
        self._overlay(table, component, attribute)
        table = np.where(np.isnan(table), default, table)
        return pd.DataFrame(table, self.snapshots, assets.index)

    def realised(self, component: str, attribute: str) -> pd.DataFrame:
        """An input as it is in the scenario being checked."""
        table = self.given(component, attribute).to_numpy(copy=True)
        if self.prefix:
            self._overlay(table, component, self.prefix + attribute)
        return pd.DataFrame(table, self.snapshots, self.assets(component).index)

    def _overlay(self, table: np.ndarray, component: str, key: str) -> None:
        series, names = self.n.c[component].dynamic.get(key), self.assets(component).index
        if series is not None and (varies := names.isin(series.columns)).any():
            table[:, varies] = series[names[varies]].reindex(self.snapshots).to_numpy(float)

    def decided(self, component: str, attribute: str) -> pd.DataFrame:
        """A result that all scenarios share."""
        return self._output(component, attribute, self.snapshots)

    def result(self, component: str, attribute: str) -> pd.DataFrame:
        return self._output(component, attribute, self.snapshots, self.prefix)

    def before(self, component: str, attribute: str) -> pd.DataFrame:
        """A result in the snapshots that the window continues from."""
        return self._output(component, attribute, self.window.past)

    def _output(
        self, component: str, attribute: str, snapshots: pd.Index, prefix: str = ""
    ) -> pd.DataFrame:
        table = record.output(self.n, component, attribute, snapshots, prefix)
        names = self.assets(component).index
        return table if len(names) == table.shape[1] else table[names]

    def option(self, name: str) -> pd.Series | None:
        value = self.options.get(name)
        return None if value is None else pd.Series(value, self.snapshots, dtype=float)

    def on(self, component: str) -> pd.DataFrame:
        """1 where a unit is on; always, if it is not committable."""
        committable = self.assets(component).committable.to_numpy(bool)
        status = self.decided(component, "status")
        return pd.DataFrame(np.where(committable, status, 1.0), status.index, status.columns)

    def usable_share(self, component: str) -> pd.DataFrame:
        return 1 - self.lost[component]

    def half_widths(self, component: str, forecast: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Up and down, in MW, for a forecast of this size; before any limit."""
        both = self.given(component, "forecast_error", 0.0)
        widths = []
        for side in ("up", "down"):
            share = self.given(component, f"forecast_error_{side}", both)
            by_share = (share * forecast).where(share > 0, 0.0)
            widths.append(self.given(component, f"forecast_error_{side}_mw", by_share))
        return widths[0], widths[1]

    def note(self, rule: str, component: str, name: Any, snapshot: Any, excess: float) -> None:
        scenario = "worst case" if self.prefix else "forecast"
        self.breaches.append((rule, scenario, component, name, snapshot, float(excess)))

    def flag(
        self, rule: str, component: str, excess: pd.DataFrame, tolerance: Any = TOLERANCE
    ) -> None:
        """Notes each entry above the tolerance. Missing entries are no breach."""
        amounts = excess.to_numpy(float)
        rows, columns = np.nonzero(amounts > tolerance)
        found = zip(
            excess.columns[columns], excess.index[rows], amounts[rows, columns], strict=True
        )
        for name, snapshot, amount in found:
            self.note(rule, component, name, snapshot, amount)

    def flag_totals(self, rule: str, component: str, excess: pd.Series) -> None:
        for name, amount in excess[excess > TOLERANCE].items():
            self.note(rule, component, name, None, amount)
