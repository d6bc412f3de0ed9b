"""Forecasts of load and availability, with their error bands and penalties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import Faults

DEFAULT_BUDGET_SHARE = 0.2
BUDGET_OPTIONS = {"Load": "load_budget", "Generator": "renewable_budget"}


@dataclass(frozen=True)
class Forecast:
    """All active loads or generators; tables have a row per snapshot.

    The realised value is `value + up * share_up + down * share_down`, in MW.
    """

    value: pd.DataFrame
    """`p_set` of a load; `p_nom * p_max_pu` of a generator."""
    up: pd.DataFrame
    """Change at the full upward error. It points away from zero, and is positive at zero."""
    down: pd.DataFrame
    """Change at the full downward error, towards zero."""
    uncertain: pd.Index
    budget: np.ndarray
    penalty: pd.DataFrame
    """Price of shedding or of curtailment."""

    def of(self, names: pd.Index) -> Forecast:
        """For some of the assets, with the same budget."""
        value, up, down, penalty = (
            t[names] for t in (self.value, self.up, self.down, self.penalty)
        )
        return Forecast(value, up, down, names[names.isin(self.uncertain)], self.budget, penalty)

    def most_in_sum(self, weights: pd.Series | float) -> pd.Series:
        """The largest weighted sum of the errors that the budget allows, by snapshot."""
        up, down = ((side * weights)[self.uncertain] for side in (self.up, self.down))
        largest_first = -np.sort(-np.maximum(up, down).clip(lower=0).to_numpy(float), axis=1)
        shares = (self.budget[:, None] - np.arange(len(self.uncertain))).clip(0, 1)
        return pd.Series((largest_first * shares).sum(axis=1), self.value.index)

    def shares_of(self, deviations: np.ndarray) -> np.ndarray:
        """Turns MW by (..., snapshot, uncertain asset) into shares of the two half-widths."""
        widths = np.stack([side[self.uncertain].to_numpy() for side in (self.up, self.down)], -1)
        return (deviations[..., None] / np.where(widths == 0, np.inf, widths)).clip(min=0)


def read_forecast(
    n: pypsa.Network,
    component: str,
    snapshots: pd.Index,
    budget: Any,
    faults: Faults,
    default_penalty: float | None = None,
) -> Forecast:
    static = values.active(n, component)

    def table(attribute: str) -> pd.DataFrame:
        return values.number_table(n, component, attribute, snapshots, static.index, faults)

    value = _megawatts(n, component, snapshots, static.index)
    error, widths, has_error = table("forecast_error"), [], np.zeros(len(static), bool)
    for side in ("up", "down"):
        share = table(f"forecast_error_{side}").fillna(error)
        megawatts = table(f"forecast_error_{side}_mw")
        has_error |= (megawatts.fillna(share) > 0).any().to_numpy(bool)
        widths.append(megawatts.fillna((value.abs() * share).where(share > 0, 0.0)))
    uncertain = static.index[has_error]
    up, down = widths[0], np.minimum(widths[1], value.abs())
    if component == "Generator":
        up = np.minimum(up, (static.p_nom - value).clip(lower=0)).where(up > 0, 0.0)
    outwards = np.where(value < 0, -1.0, 1.0)
    option = BUDGET_OPTIONS[component]
    if budget is None:
        budget = fitted_budget(n, component) or DEFAULT_BUDGET_SHARE * len(uncertain)
    penalty = "shedding_cost" if component == "Load" else "curtailment_cost"
    forecast = Forecast(
        value=value,
        up=up * outwards,
        down=-down * outwards,
        uncertain=uncertain,
        budget=values.per_snapshot(option, budget, snapshots, n.snapshots, faults),
        penalty=values.number_table(
            n, component, penalty, snapshots, static.index, faults, default_penalty
        ),
    )
    if component == "Generator":
        _check_sources(n, forecast, faults)
    return forecast


def fitted_budget(n: pypsa.Network, component: str) -> float | None:
    """It is void once the half-widths that it was fitted with have been removed."""
    widths = n.c[component].dynamic.get("forecast_error_up_mw", pd.DataFrame())
    return stored.fitted_budgets(n).get(BUDGET_OPTIONS[component]) if widths.size else None


def _megawatts(
    n: pypsa.Network, component: str, snapshots: pd.Index, names: pd.Index
) -> pd.DataFrame:
    if component == "Load":
        return values.dense(n, component, "p_set", snapshots, names)
    per_unit = values.dense(n, component, "p_max_pu", snapshots, names)
    return (per_unit * n.c[component].static.p_nom[names]).where(per_unit != 0, 0.0)


def curtailable(forecast: Forecast) -> pd.Index:
    """The generators whose unused availability is a variable of the model."""
    names = forecast.value.columns
    return names[names.isin(forecast.uncertain) | (forecast.penalty > 0).any().to_numpy()]


def _check_sources(n: pypsa.Network, forecast: Forecast, faults: Faults) -> None:
    names, snapshots = curtailable(forecast), forecast.value.index
    static = n.c["Generator"].static.loc[names]
    least = values.dense(n, "Generator", "p_min_pu", snapshots, names) * static.p_nom
    fixed = values.dense(n, "Generator", "p_set", snapshots, names)
    lowest = forecast.value + forecast.down.mul(np.minimum(forecast.budget, 1), axis=0)
    value, floor = forecast.value[names].to_numpy(float), lowest[names].to_numpy(float) + 1e-9
    size = static.p_nom.to_numpy(float)
    doubtful = (value < 0) | (value > size * (1 + 1e-9)) | np.isinf(size)
    doubtful |= np.fmax(least.to_numpy(float), fixed.to_numpy(float)) > floor
    for name in names[doubtful.any(axis=0)]:
        label = f"Generator '{name}'"
        uncertain = name in forecast.uncertain
        if np.isinf(static.p_nom[name]) or (forecast.value[name] < 0).any():
            faults.append(
                f"{label}: forecast_error and curtailment_cost need a finite p_nom and a "
                "p_max_pu of 0 or more. Set those, or remove the attribute."
            )
        elif uncertain and (forecast.value[name] > static.p_nom[name] * (1 + 1e-9)).any():
            faults.append(
                f"{label}: p_max_pu is above 1, but an uncertain generator never exceeds its "
                "p_nom. Raise p_nom and scale p_max_pu down."
            )
        elif uncertain and not static.committable[name]:
            for attribute, need in (("p_min_pu", least[name]), ("p_set", fixed[name])):
                short = need > lowest[name] + 1e-9
                if short.any():
                    faults.append(
                        f"{label}: {attribute} asks for {need[short].iloc[0]:g} MW at "
                        f"{short.idxmax()}, but forecast_error may leave only "
                        f"{lowest[name][short].iloc[0]:g} MW. Lower it, and price unused "
                        "output with curtailment_cost."
                    )
