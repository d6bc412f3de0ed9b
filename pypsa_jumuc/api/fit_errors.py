"""Fits half-widths and budgets to past forecasts and what came of them."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa
from matplotlib.figure import Figure

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import support, values
from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.results.error_bands import plot_error_bands
from pypsa_jumuc.study.forecasts import BUDGET_OPTIONS, Forecast, read_forecast
from pypsa_jumuc.tables.sheet import Keywords, Source
from pypsa_jumuc.uncertainty.calibration import Calibration, GroupSet, calibrate
from pypsa_jumuc.uncertainty.history import History, read_history

logger = logging.getLogger(__name__)

# A forecast this many times the highest in the history is outside what the history can tell.
_FAR_ABOVE = 1.5
# Halfway from MW to kW, on a logarithmic scale.
_FAR_BELOW = 30


class FittedErrors(dict[str, float]):
    """`load_budget` and `renewable_budget`. The network keeps them, and its plans use them."""

    def __init__(
        self, budgets: dict[str, float], history: History, fit: Calibration, notes: list[str]
    ) -> None:
        super().__init__(budgets)
        self._history, self._fit = history, fit
        self.notes = notes
        """What was left out or assumed, in sentences."""

    @property
    def summary(self) -> pd.Series:
        """The budgets, and the coverage on weeks that the half-widths were not fitted on."""
        figures = {
            "coverage": self._fit.inside.mean(),
            "coverage_standard_error": self._fit.standard_error,
            "days": self._history.days,
        }
        return pd.Series({**self, **figures}, name="fitted errors")

    @property
    def widths(self) -> pd.DataFrame:
        """A row per asset: its forecast and its half-widths in MW, in the mean over the history."""
        rows = [
            (c, name, past.mean(), *self._fit.groups[c].half_widths(name, past.to_numpy()).mean(0))
            for (c, name), past in self._history.forecast.items()
        ]
        return pd.DataFrame(rows, columns=["component", "name", "forecast", "up", "down"])

    def plot(self, assets: Sequence[str] | None = None) -> Figure:
        """The past errors against the fitted band, for `assets` or for the twelve widest."""
        return plot_error_bands(self._history, self._fit, assets)


def fit_errors(
    n: pypsa.Network,
    forecast: Source,
    actual: Source,
    coverage: float,
    keywords: list[Keywords],
) -> FittedErrors:
    if not (values.is_number(coverage) and 0 < coverage < 1):
        raise InputError(
            f"coverage is {coverage!r}. Give a share above 0 and below 1, such as 0.9."
        )
    faults = Faults()
    support.check_shape(n, faults)
    faults.raise_if_any()
    own = {c: read_forecast(n, c, n.snapshots, None, faults) for c in BUDGET_OPTIONS}
    faults.raise_if_any()

    notes: list[str] = []
    history = read_history(n, forecast, actual, keywords, notes)
    sizes = {
        c: np.full(len(names), np.inf)
        if c == "Load"
        else values.as_built(n, c).p_nom[names].to_numpy(float)
        for c in history.forecast.columns.unique(0)
        for names in [history.forecast[c].columns]
    }
    fit = calibrate(history, sizes, coverage)

    budgets = {option: float(own[c].budget[0]) for c, option in BUDGET_OPTIONS.items()}
    for component, group in fit.groups.items():
        notes += _doubts(component, own[component], history.forecast[component])
        _set_half_widths(n, component, group, own[component].value)
        budgets[BUDGET_OPTIONS[component]] = math.ceil(group.budget * 1e4) / 1e4
    fitted = {BUDGET_OPTIONS[c]: budgets[BUDGET_OPTIONS[c]] for c in fit.groups}
    stored.put(n, stored.BUDGETS_KEY, "budgets", stored.fitted_budgets(n) | fitted)
    for note in notes:
        logger.warning("%s", note)
    return FittedErrors(budgets, history, fit, notes)


def _doubts(component: str, own: Forecast, past: pd.DataFrame) -> list[str]:
    doubts = []
    if len(others := own.uncertain.difference(past.columns, sort=False)):
        doubts.append(
            f"{component} {listing(others)}: no history, so the errors stay as they were. They "
            f"share the fitted {BUDGET_OPTIONS[component]}, and the coverage leaves them out."
        )
    above = own.value[past.columns].abs().max() > _FAR_ABOVE * past.abs().max()
    if above.any():
        doubts.append(
            f"{component} {listing(above.index[above])}: the network's forecast is far above any "
            "in the history, so the fitted errors are a guess. Is the history in MW, or in GW?"
        )
    highest = own.value[past.columns].abs().max()
    if (
        component == "Load"
        and (below := (highest > 0) & (past.abs().median() > _FAR_BELOW * highest)).any()
    ):
        doubts.append(
            f"Load {listing(below.index[below])}: the history is far above the network's "
            "forecast, so the fitted errors are too. "
            "If it is in kW, say so in the titles: 'town (kW)'."
        )
    return doubts


def _set_half_widths(
    n: pypsa.Network, component: str, group: GroupSet, forecast: pd.DataFrame
) -> None:
    widths = {name: group.half_widths(name, forecast[name].to_numpy()) for name in group.bands}
    dynamic = n.c[component].dynamic
    for position, side in enumerate(("up", "down")):
        attribute = f"forecast_error_{side}_mw"
        fitted = pd.DataFrame({name: w[:, position] for name, w in widths.items()}, n.snapshots)
        kept = dynamic.get(attribute, fitted).drop(columns=fitted.columns, errors="ignore")
        dynamic[attribute] = pd.concat([kept, fitted], axis=1).rename_axis(columns="name")
