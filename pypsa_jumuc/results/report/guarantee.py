"""What the page says of the errors that the plan covers, of shedding, and of samples."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.results import shedding, views
from pypsa_jumuc.results.stated_errors import forecasts_of_plan

_WORDS = {"Load": "load", "Generator": "generator"}


def errors(n: pypsa.Network) -> list[dict[str, Any]]:
    """For loads and for generators: the error of one alone, and of all together."""
    groups = []
    for component, forecast in forecasts_of_plan(n).items():
        if forecast.uncertain.empty or not forecast.budget.any():
            continue
        value = forecast.value[forecast.uncertain]
        # A budget below 1 keeps even a single asset short of its full error.
        reach = np.minimum(forecast.budget, 1)[:, None]
        sides = {}
        for side, sign, widths in (("up", 1, forecast.up), ("down", -1, forecast.down)):
            alone = widths[forecast.uncertain].abs() * reach
            shares = (alone.sum() / value.abs().sum()).replace(np.inf, np.nan).dropna()
            together = forecast.most_in_sum(sign)
            total = value.abs().sum(axis=1)
            sides[side] = {
                "alone_percent": 100 * shares.to_numpy() if len(shares) else None,
                "alone_mw": alone.to_numpy().max(),
                "together_share": together.sum() / total.sum() if total.any() else np.nan,
                "together_mw": together.max(),
            }
        groups.append({"word": _WORDS[component], "count": value.shape[1], **sides})
    return groups


def shed(n: pypsa.Network, table: pd.DataFrame) -> dict[str, float]:
    energy = shedding.shed_energy(n, table)
    return {"rows": len(table), "energy": energy, "snapshots": table.snapshot.nunique()}


def samples(n: pypsa.Network, simulation: pd.DataFrame) -> dict[str, Any]:
    sound = simulation[simulation["error"] == ""]
    bound = views.summary(n, False).upper_bound
    return {
        "origin": simulation.attrs.get("origin"),
        "count": len(simulation),
        "failed": len(simulation) - len(sound),
        "top": sound["cost"].max(),
        "above_bound": int((sound["cost"] > bound + 1e-6 * max(abs(bound), 1)).sum()),
        **sound[["cost", "unserved_energy", "loss_of_load_hours", "curtailment"]].mean().to_dict(),
    }
