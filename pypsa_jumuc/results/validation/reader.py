"""The validator's own view of the network, and its list of breaches."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.results import record

COLUMNS = ["rule", "scenario", "component", "name", "snapshot", "excess"]
SWITCHED = ("Generator", "Link", "Process")
_RULE_OPTIONS = ("crews", "reserve_factor", "max_bus_angle", "maintenance")
_TOLERANCE = 1e-3


class Reader:
    def __init__(self, n: pypsa.Network, options: dict[str, Any]) -> None:
        if unknown := set(options) - set(_RULE_OPTIONS):
            raise InputError(f"validate() takes {listing(_RULE_OPTIONS)}, not {listing(unknown)}.")
        stored = record.find(n)
        if not n.is_solved and all(n.c[c].dynamic["status"].empty for c in SWITCHED):
            raise InputError("The network holds no results. Call n.jumuc_optimize() first.")
        self.n = n
        self.options = {**(stored["options"] if stored else {}), **options}
        self.snapshots = record.planned_snapshots(n, stored)
        self.past = n.snapshots[:0]
        if stored and stored["had_history"]:
            self.past = n.snapshots[: n.snapshots.get_loc(self.snapshots[0])]
        self.prefix = ""
        self._assets: dict[str, pd.DataFrame] = {}
        self.supposed: dict[tuple[str, str], pd.DataFrame] = {}
        """Tables to check in place of the stored ones."""
        self.breaches: list[tuple[Any, ...]] = []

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
        assets, dynamic = self.assets(component), self.n.c[component].dynamic
        constant = pd.to_numeric(
            assets.get(attribute, pd.Series(np.nan, assets.index)), errors="coerce"
        )
        table = pd.DataFrame(
            np.tile(constant.to_numpy(float), (len(self.snapshots), 1)),
            self.snapshots,
            assets.index,
        )
        series = dynamic.get(attribute, pd.DataFrame())
        for name in series.columns.intersection(assets.index):
            table[name] = series[name].astype(float)
        return table.fillna(default)

    def realised(self, component: str, attribute: str) -> pd.DataFrame:
        """An input as it is in the scenario being checked."""
        table = self.given(component, attribute)
        if self.prefix:
            table.update(self.n.c[component].dynamic.get(self.prefix + attribute, pd.DataFrame()))
        return table

    def decided(self, component: str, attribute: str) -> pd.DataFrame:
        """A result that all scenarios share."""
        if (component, attribute) in self.supposed:
            return self.supposed[component, attribute].copy()
        return record.output(self.n, component, attribute, self.snapshots)[
            self.assets(component).index
        ]

    def result(self, component: str, attribute: str) -> pd.DataFrame:
        table = record.output(self.n, component, attribute, self.snapshots, self.prefix)
        return table[self.assets(component).index]

    def text(self, component: str, name: str, attribute: str) -> str:
        value = self.assets(component).loc[name].get(attribute)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return "" if pd.isna(value) or str(value) in ("nan", "NaT", "None") else str(value).strip()

    def option(self, name: str) -> pd.Series | None:
        value = self.options.get(name)
        return None if value is None else pd.Series(value, self.snapshots, dtype=float)

    def on(self, component: str) -> pd.DataFrame:
        """1 where a unit is on; always, if it is not committable."""
        status = self.decided(component, "status")
        status.loc[:, ~self.assets(component).committable.astype(bool)] = 1.0
        return status

    def usable_share(self, component: str) -> pd.DataFrame:
        assets = self.assets(component)
        lost = assets.maintenance_pu.where(assets.maintainable.astype(bool), 0.0)
        return 1 - self.decided(component, "maintenance") * lost

    def states_before(self, component: str, name: str) -> list[float]:
        """The unit's status up to the horizon, oldest first."""
        unit = self.assets(component).loc[name]
        if not unit.committable:
            return [1.0]
        if unit.down_time_before > 0:
            states = [1.0] * int(max(unit.min_up_time, 1)) + [0.0] * int(unit.down_time_before)
        else:
            long_ago = int(max(unit.min_down_time, 1))
            states = [0.0] * long_ago + [1.0] * int(unit.up_time_before)
        return states + record.output(self.n, component, "status", self.past)[name].tolist()

    def note(self, rule: str, component: str, name: Any, snapshot: Any, excess: float) -> None:
        scenario = "worst case" if self.prefix else "forecast"
        self.breaches.append((rule, scenario, component, name, snapshot, float(excess)))

    def flag(self, rule: str, component: str, excess: pd.DataFrame) -> None:
        """Notes each entry above the tolerance. Missing entries are no breach."""
        for row, column in zip(*np.nonzero(excess.to_numpy(float) > _TOLERANCE), strict=True):
            self.note(
                rule, component, excess.columns[column], excess.index[row], excess.iat[row, column]
            )

    def flag_totals(self, rule: str, component: str, excess: pd.Series) -> None:
        for name, amount in excess[excess > _TOLERANCE].items():
            self.note(rule, component, name, None, amount)
