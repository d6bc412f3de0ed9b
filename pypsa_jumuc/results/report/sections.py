"""What the page says: of the errors that the plan covers, of shortages, and of the grid."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.errors import listing
from pypsa_jumuc.results import record, shedding, views
from pypsa_jumuc.results.adequacy import Adequacy
from pypsa_jumuc.results.plot.headroom import LIMITS
from pypsa_jumuc.results.report.strips import headroom_in_words
from pypsa_jumuc.results.stated_errors import forecasts_of_plan
from pypsa_jumuc.study.capacity import read_accreditation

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
        group = {"word": _WORDS[component], "count": value.shape[1], "budget": forecast.budget}
        groups.append(group | sides)
    return groups


def shed(n: pypsa.Network, table: pd.DataFrame) -> dict[str, float]:
    energy = shedding.shed_energy(n, table)
    return {"rows": len(table), "energy": energy, "snapshots": table.snapshot.nunique()}


def shed_on_forecast(n: pypsa.Network) -> dict[str, Any] | None:
    """Generators that stand for shedding count too."""
    snapshots, slack = record.planned_snapshots(n, record.read(n)), read_accreditation(n).shedding
    generated = record.output(n, "Generator", "p", snapshots) * n.c["Generator"].static.sign
    parts = record.output(n, "Load", "shedding", snapshots), generated[slack.index]
    megawatts = sum(part.where(part > shedding.NOTICEABLE_MW).sum(axis=1) for part in parts)
    return _shortage(n, megawatts)


def short_of_capacity(n: pypsa.Network, risk: Adequacy) -> dict[str, Any] | None:
    """Where the capacity in service is below the load, and the risk that failures add elsewhere."""
    missing = -risk.reserve.where(risk.reserve < -shedding.NOTICEABLE_MW, 0.0)
    shortage = _shortage(n, missing)
    return shortage and shortage | {"by_failures": risk.lolp.where(missing == 0, 0) @ risk.hours}


def _shortage(n: pypsa.Network, megawatts: Any) -> dict[str, Any] | None:
    if (short := megawatts[megawatts > 0]).empty:
        return None
    hours = n.snapshot_weightings.generators.loc[short.index]
    when = _when(megawatts.index, short.index)
    return {"energy": short @ hours, "most": short.max(), "hours": hours.sum(), "when": when}


def least_headroom(headroom: pd.DataFrame) -> dict[str, Any]:
    """Of the limits in MW: a lack of crews would hide those."""
    rules = headroom[headroom.columns.intersection(list(LIMITS)).drop("crews", errors="ignore")]
    least = rules.min(axis=1)
    at = least.idxmin()
    return {
        "mw": least[at],
        "words": headroom_in_words(least[at], rules.loc[at].idxmin()),
        "at": at,
        "no_crew": int((headroom.limited_by == "crews").sum()),
    }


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


def grid(n: pypsa.Network) -> dict[str, Any]:
    stored, islands = record.read(n), views.islands(n)
    snapshots = record.planned_snapshots(n, stored)
    pairs = views.contingencies(n).groupby(["outage_component", "outage", "component", "name"])
    binding = [
        {
            "outage": _branch(*key[:2]),
            "branch": _branch(*key[2:]),
            "limit": rows.limit.to_numpy(float),
            "snapshots": rows.snapshot.nunique(),
            "when": _when(snapshots, rows.snapshot),
        }
        for key, rows in pairs
    ]
    bridges = views.splitting_contingencies(n).sort_values("mw_at_risk", ascending=False)
    return {
        "listed": len(stored["options"]["contingencies"]),
        "binding": sorted(binding, key=lambda row: -row["snapshots"]),
        "left_out": [_left_out(snapshots, bridge) for bridge in bridges.itertuples()],
        "splits": [
            {"buses": listing(buses.split(", ")), "when": _when(snapshots, rows.snapshot)}
            for buses, rows in islands.groupby("buses", sort=False)
        ],
        "split_snapshots": islands.snapshot.nunique(),
    }


def _left_out(snapshots: pd.Index, bridge: Any) -> dict[str, Any]:
    first, last = snapshots.get_indexer([bridge.first, bridge.last])
    when = _when(snapshots, snapshots[first : last + 1])
    if bridge.snapshots <= last - first:
        between = f"{naming.time(bridge.first)} and {naming.time(bridge.last)}"
        when = f"in {bridge.snapshots} snapshots between {between}"
    outage = _branch(bridge.component, bridge.name)
    return {"outage": outage, "at_risk": bridge.mw_at_risk, "when": when}


def _branch(component: str, name: str) -> str:
    return naming.job_names([row := f"{component}:{name}"])[row]


def _when(snapshots: pd.Index, times: Any) -> str:
    """As stretches of consecutive snapshots."""
    positions = np.unique(snapshots.get_indexer(times))
    if len(positions) == len(snapshots) > 1:
        return "throughout"
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    edges = ([naming.time(snapshots[p]) for p in (run[0], run[-1])] for run in runs)
    return listing((" to ".join(dict.fromkeys(pair)) for pair in edges), 3)
