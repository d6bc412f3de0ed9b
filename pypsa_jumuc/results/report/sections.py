"""What the page says: of the jobs, of the errors that the plan covers, and of the grid."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.errors import listing
from pypsa_jumuc.joblist.job_table import asset_sizes
from pypsa_jumuc.results import record, shedding, views
from pypsa_jumuc.results.stated_errors import forecasts_of_plan

_WORDS = {"Load": "load", "Generator": "generator"}


def decision(n: pypsa.Network, explanation: pd.DataFrame) -> dict[str, Any]:
    events, skipped = views.events(n), views.skipped(n)
    names = naming.job_names([*events.job, *skipped.job])
    sizes = {component: asset_sizes(n, component).to_dict() for component in MAINTAINED}
    size = [sizes[e.component].get(e.name, np.nan) for e in events.itertuples()]
    events = events.assign(label=events.job.map(names), lost=events.share * size)

    changes = explanation[~explanation.verdict.isin(["as requested", "no request"])]
    first = pd.concat([events, skipped]).drop_duplicates("job").set_index("job")
    changes = changes.join(first[["start", "reported_start"]]).assign(
        label=changes.index.map(names), skipped=changes.index.isin(skipped.job)
    )
    moves = changes[~changes.skipped]
    return {
        "jobs": len(names),
        "moved": len(moves),
        "skipped": len(skipped),
        "skip_cost": skipped.cost.sum(),
        "undated": int((explanation.verdict == "no request").sum()),
        "in_all": explanation.attrs.get("requested_calendar"),
        "changes": changes.sort_values("saving", ascending=False, kind="stable").to_dict("records"),
        "events": events.sort_values("start", kind="stable").to_dict("records"),
    }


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
