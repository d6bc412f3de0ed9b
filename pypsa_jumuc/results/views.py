"""The stored result as tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import internals
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.errors import listing
from pypsa_jumuc.results import fingerprint, record, shedding
from pypsa_jumuc.results.grid_views import contingencies as contingencies
from pypsa_jumuc.results.grid_views import islands as islands
from pypsa_jumuc.results.grid_views import splitting_contingencies as splitting_contingencies
from pypsa_jumuc.results.record import lost_share as lost_share
from pypsa_jumuc.stored import outages as stored_outages
from pypsa_jumuc.study import network
from pypsa_jumuc.study.forecasts import BUDGET_OPTIONS

_SCHEDULE = ["component", "name", "start", "end", "reported_start", "shift_hours", "cost", "id"]
StoredPlan = dict[str, Any]
"""A stored result, or as much of one as a draft has."""
_EVENT_DETAILS = ["job", "share", "in_progress", "runs_on"]
_ITERATIONS = [
    "iteration", "lower_bound", "upper_bound", "master_value", "worst_case_cost", "master_gap",
    "step", "seconds",
]  # fmt: skip


def why_stale(n: pypsa.Network) -> str:
    """Why the stored result no longer belongs to the network; empty if it does."""
    stored = record.read(n)
    for one in network.scenarios_of(n).values():
        if changed := fingerprint.changed_inputs(one, stored):
            return f"these inputs have changed since the solve: {listing(changed)}"
        if fingerprint.outputs_changed(one, stored):
            return "the dispatch on the network was replaced, by n.optimize() or by an edit"
    return ""


def summary(n: pypsa.Network, stale: bool) -> pd.Series:
    stored = record.read_robust(n)
    figures = {k: float(v) if isinstance(v, str) else v for k, v in stored["summary"].items()}
    words = {"condition": stored["condition"], "reason": stored["reason"], "stale": stale}
    budgets = {name: float(np.min(stored["options"][name])) for name in BUDGET_OPTIONS.values()}
    own = {"calendar_lower_bound": figures.pop("calendar_lower_bound", figures["lower_bound"])}
    own |= stored.get("replanned", {})
    return pd.Series(figures | words | budgets | own, dtype=object, name="summary")


def costs(n: pypsa.Network) -> pd.Series:
    return pd.Series(record.read_robust(n)["costs"], dtype=float, name="costs")


def schedule(n: pypsa.Network, plan: StoredPlan | None = None) -> pd.DataFrame:
    return events(n, plan)[_SCHEDULE]


def events(n: pypsa.Network, plan: StoredPlan | None = None) -> pd.DataFrame:
    """The schedule, with each outage's row in the job table, its share lost, and its edges."""
    kinds: dict[str, type] = {"shift_hours": float, "cost": float, "share": float}
    kinds |= {"in_progress": bool, "runs_on": bool}
    plan = plan or record.read(n)
    listed = stored_outages(plan, len(n.snapshots))
    table = pd.DataFrame(listed, columns=[*_SCHEDULE, *_EVENT_DETAILS])
    for column in ("start", "end"):
        table[column] = n.snapshots[table[column].to_numpy(int)]
    return _with_requests(n, table).astype(kinds)


def skipped(n: pypsa.Network, plan: StoredPlan | None = None) -> pd.DataFrame:
    """The jobs that are left undone, at their `skip_cost`."""
    columns = ["job", "component", "name", "reported_start", "cost", "id"]
    table = pd.DataFrame((plan or record.read(n))["skipped"], columns=columns)
    return _with_requests(n, table).astype({"cost": float})


def _with_requests(n: pypsa.Network, table: pd.DataFrame) -> pd.DataFrame:
    requested = values.as_labels(table.reported_start, n.snapshots)
    if n.snapshots.dtype.kind == "i" and (requested % 1 == 0).all():
        requested = requested.astype(n.snapshots.dtype)
    return table.assign(reported_start=requested, id=table.id.astype("str"))


def iterations(n: pypsa.Network) -> pd.DataFrame:
    table = pd.DataFrame(record.read_robust(n)["iterations"], columns=_ITERATIONS).set_index(
        "iteration"
    )
    return table.astype(dict.fromkeys(table.columns.drop("step"), float))


def worst_shedding(n: pypsa.Network) -> pd.DataFrame:
    table = pd.DataFrame(record.read_robust(n)["shedding"], columns=shedding.COLUMNS)
    snapshots = record.planned_snapshots(n, record.read(n))
    return table.assign(snapshot=snapshots[table.snapshot.to_numpy(int)])


def slack_warnings(n: pypsa.Network) -> list[str]:
    """Sentences on what the plan gives up: load, surplus, jobs and the unity of the grid."""
    snapshots = record.planned_snapshots(n, record.read(n))
    sentences = [shedding.describe_shedding(n, worst_shedding(n))]
    spill = record.output(n, "Bus", "spill", snapshots, record.WORST_CASE)
    if (spilling := (spill > shedding.NOTICEABLE_MW).any()).any():
        energy = spill.sum(axis=1) @ n.snapshot_weightings.generators.loc[snapshots]
        sentences.append(
            f"In the worst scenario found, {energy:,.1f} MWh that no load can take is spilled "
            f"at bus {listing(spill.columns[spilling])}."
        )
    if len(undone := skipped(n)):
        names = listing(undone.job.str.partition(":")[2])
        sentences.append(f"The maintenance of {names} is skipped, at {undone.cost.sum():,.0f}.")
    if len(cut_off := islands(n)):
        sentences.append(
            f"Outages split the grid in {cut_off.snapshot.nunique()} of the snapshots, first at "
            f"{cut_off.snapshot.iloc[0]}. Each part then balances by itself. Cut off: bus "
            f"{listing(cut_off.buses.unique())}."
        )
    if len(bridges := splitting_contingencies(n)):
        bridges = bridges.sort_values("mw_at_risk", ascending=False)
        names = listing(f"{b.name} ({b.mw_at_risk:,.1f} MW at risk)" for b in bridges.itertuples())
        sentences.append(f"Contingencies are left out where they would split the grid: {names}.")
    return [sentence for sentence in sentences if sentence]


def worst_case(n: pypsa.Network) -> pypsa.Network:
    stored, worst = record.read_robust(n), network.copy_of(n)
    for c in worst.components.values():
        for key in [key for key in c.dynamic if key.startswith(record.WORST_CASE)]:
            attribute, table = key.removeprefix(record.WORST_CASE), c.dynamic.pop(key)
            if attribute in ("p_set", "p_max_pu"):
                _set_series(worst, c.name, attribute, table)
            else:
                c.dynamic[attribute] = table
    _derate(n, worst)
    worst.meta = {key: value for key, value in worst.meta.items() if key != record.KEY}
    internals.set_objective(worst, float(stored["summary"]["worst_case_cost"]))
    return worst


def _derate(n: pypsa.Network, worst: pypsa.Network) -> None:
    """PyPSA knows no outages of branches and storage units, so their limits show them."""
    limits = {"StorageUnit": ("p_max_pu", "p_min_pu")} | dict.fromkeys(BRANCHES, ("s_max_pu",))
    for component, attributes in limits.items():
        lost = lost_share(n, component)
        lost = lost.loc[:, lost.any()].reindex(n.snapshots, fill_value=0.0)
        for attribute in attributes if lost.size else ():
            table = values.dense(worst, component, attribute, n.snapshots, lost.columns)
            _set_series(worst, component, attribute, table * (1 - lost))


def _set_series(n: pypsa.Network, component: str, attribute: str, table: pd.DataFrame) -> None:
    others = n.c[component].dynamic[attribute].drop(columns=table.columns, errors="ignore")
    n.c[component].dynamic[attribute] = pd.concat([others, table], axis=1).rename_axis(
        columns="name"
    )
