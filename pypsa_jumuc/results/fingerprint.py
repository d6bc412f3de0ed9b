"""Digests of a network's inputs and outputs that survive every file format."""

from __future__ import annotations

import contextlib
import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import internals, stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import ATTRIBUTES, BRANCHES, OUR_OUTPUTS, SIZES
from pypsa_jumuc.attributes.support import ASSETS, MODELLED, REFUSED, without_port
from pypsa_jumuc.digest import digest
from pypsa_jumuc.grid.graph import Graph
from pypsa_jumuc.results import old_fingerprint

# PyPSA sets `control` itself whenever it looks at the topology, so the slack buses stand for it.
_INPUTS = (MODELLED | REFUSED | set(ATTRIBUTES)) - {"name", "control"}
_SLACK = "slack buses"
_OF_JOBS = re.compile(r"^(jobs|budgets)$| (maintainable|maintenance_.*|forced_outage_rate)$")
_OTHER_INPUTS = {
    "Bus": {"v_nom", "carrier"},
    "GlobalConstraint": {"type", "carrier_attribute", "sense", "constant", "investment_period"},
}
# What PyPSA writes into a branch from its standard type.
_FROM_TYPE = {
    "Line": ("r", "x"),
    "Transformer": ("r", "x", "phase_shift", "s_nom", "tap_side", "tap_ratio"),
}
_CARRIER_FROM = {"Line": "bus0", "Link": "bus0", "Store": "bus"}


def changed_inputs(n: pypsa.Network, plan: dict[str, Any]) -> list[str]:
    """The names of the inputs that are not as they were when the plan was made."""
    if "migrated_from" in plan:
        return old_fingerprint.changed_inputs(n, plan, _INPUTS, _as_given)
    now, idle = input_digests(n), {_SLACK} if plan["options"]["max_bus_angle"] is None else set()
    changes = (
        sorted(key for key in {*then, *now} - idle if then.get(key) != now.get(key))
        for then in _of_each_scenario(plan, "inputs")
    )
    return min(changes, key=len)


def outputs_changed(n: pypsa.Network, plan: dict[str, Any]) -> bool:
    if "migrated_from" in plan:
        return old_fingerprint.outputs_changed(n, plan)
    return output_digest(n) not in _of_each_scenario(plan, "outputs")


def _of_each_scenario(plan: dict[str, Any], key: str) -> list[Any]:
    """A calendar for several of PyPSA's scenarios belongs to the network of any one of them."""
    return [digests[key] for digests in (plan, *plan.get("other_scenarios", ()))]


def input_digests(n: pypsa.Network) -> dict[str, str]:
    """One digest for each attribute that is set, so that a change can be named."""
    weightings = n.snapshot_weightings[["objective", "generators", "stores"]]
    snapshots = [_label(label).removesuffix(" 00:00:00") for label in n.snapshots.astype(str)]
    found: dict[str, Any] = {"snapshots": snapshots, _SLACK: _slack(n)}
    found["snapshot_weightings"] = _numbers(weightings)
    for name, record in stored.inputs(n).items():
        found[name] = json.dumps(record, sort_keys=True, default=str)
    for component in (*_OTHER_INPUTS, *ASSETS):
        c, wanted = n.c[component], _OTHER_INPUTS.get(component, _INPUTS)
        if c.static.empty:
            continue
        static = _as_given(n, component)
        found[f"{component} names"] = list(map(_label, static.index))
        for attribute in {*static.columns, *c.dynamic}:
            if without_port(str(attribute)) in wanted:
                found[f"{component} {attribute}"] = _by_asset(n, c, attribute, static)
        if (size := SIZES.get(component)) and values.has_optimal_sizes(n):
            built = values.as_built(n, component)[size][c.static[f"{size}_extendable"].astype(bool)]
            found[f"{component} {size}_opt"] = _numbers(built)
        for attribute, curves in c.piecewise.items():
            found[f"{component} piecewise {attribute}"] = {
                tuple(map(_label, owner)): _numbers(points.dropna())
                for owner, points in curves.dropna(how="all", axis=1).items()
            }
        if component in BRANCHES and (used := sorted(set(static.type.dropna()) - {""})):
            types = n.c[f"{component}Type"]
            figures = sorted(types.defaults.index[types.defaults["type"].isin(["float", "int"])])
            found[f"{component} types"] = [used, _numbers(types.static.reindex(used)[figures])]
    carriers = n.c["Carrier"]
    for attribute in set(n.c["GlobalConstraint"].static.carrier_attribute) & {*carriers.static}:
        found[f"Carrier {attribute}"] = _by_asset(n, carriers, attribute, carriers.static)
    return {key: digest(content) for key, content in found.items() if len(content)}


def digests_by_part(n: pypsa.Network, parts: list[pd.Index], whole: dict[str, str]) -> list[str]:
    """Of all that a dispatch of each part depends on. `whole` is from `input_digests`."""
    common = {key: value for key, value in whole.items() if not _OF_JOBS.search(key)}
    varying = {
        f"{component} {attribute}": (n.c[component], attribute, _as_given(n, component))
        for component in ASSETS * bool(parts)
        for attribute, table in n.c[component].dynamic.items()
        if table.size and f"{component} {attribute}" in common
    }
    found = []
    for part in parts:
        own = {key: _by_asset(n, *arguments, part) for key, arguments in varying.items()}
        digests = common | {key: content and digest(content) for key, content in own.items()}
        found.append(digest({key: value for key, value in digests.items() if value}))
    return found


def output_digest(n: pypsa.Network) -> str:
    found = {}
    for c in (n.c[component] for component in ("Bus", *ASSETS)):
        declared = c.defaults["status"].to_dict()
        for attribute in c.dynamic:
            is_ours = attribute in OUR_OUTPUTS or attribute.startswith(stored.WORST_CASE)
            if declared.get(attribute, "Output" if is_ours else "") == "Output" and (
                content := _by_asset(n, c, attribute, c.static.iloc[:, :0])
            ):
                found[c.name, attribute] = content
    return digest([found, _numbers([internals.objective(n)])])


def _by_asset(
    n: pypsa.Network, c: Any, attribute: str, static: pd.DataFrame, part: pd.Index | None = None
) -> dict[str, Any]:
    """By name, the values that are not the default: files leave that out."""
    declared = attribute in c.defaults.index
    kind = c.defaults["type"][attribute] if declared else ""
    kind = ATTRIBUTES[attribute].type if attribute in ATTRIBUTES else kind

    alike: dict[Any, set[str]] = {}
    for name in (name for c in ASSETS if kind == "text" for name in n.c[c].static.index):
        alike.setdefault(values.label_key(name), set()).add(name)

    def plain(value: Any) -> Any:
        """The same for a value, in whichever type a file returns it."""
        if values.is_unset(value):
            return None
        if kind == "snapshot":
            with contextlib.suppress(ValueError):
                value = values.as_snapshot(value, n.snapshots)
        elif kind == "text" and len(alike.get(key := values.label_key(_label(value)), ())) < 2:
            return key  # As in the job table, 007 and 7 differ only where assets have both names.
        elif kind not in ("string", "text") and without_port(attribute) != "bus":
            with contextlib.suppress(TypeError, ValueError):
                return _numbers({"true": 1, "false": 0}.get(str(value).lower(), value)).item()
        return _label(value)

    found = {name: plain(value) for name, value in static.get(attribute, {}).items()}
    if (series := c.dynamic.get(attribute)) is not None and series.size:
        series = series.reindex(n.snapshots if part is None else part)
        series = series.loc[:, series.columns.isin(static.index)]
        table = _numbers(values.as_numbers(series.to_numpy()))
        # A constant series is the same input as a static value.
        is_constant = (table == table[0]).all(axis=0) | np.isnan(table).all(axis=0)
        for name, column, constant in zip(series.columns, table.T, is_constant, strict=True):
            found[name] = plain(column[0]) if constant else digest(column)
    default = plain(c.defaults["default"][attribute]) if declared else None
    return {_label(name): value for name, value in found.items() if value != default}


def _numbers(given: Any) -> np.ndarray:
    """Single precision hides the last digits, which a file may change."""
    with np.errstate(over="ignore"):
        return np.asarray(given, dtype=float).astype(np.float32)


def _label(value: Any) -> str:
    return value if isinstance(value, str) else values.as_text(value)


def _slack(n: pypsa.Network) -> list[str]:
    """In each island, the bus of the first slack generator, or else of the first generator."""
    buses, generators = n.c["Bus"].static.index, n.c["Generator"].static
    branches = pd.concat([values.active(n, c)[["bus0", "bus1"]] for c in BRANCHES])
    ends = np.stack([buses.get_indexer(branches[end]) for end in branches])
    island = Graph(len(buses), *ends[:, (ends >= 0).all(axis=0)]).islands()
    order = buses.get_indexer([*generators.bus[generators.control == "Slack"], *generators.bus])
    order = order[order >= 0]
    return list(map(_label, buses[order[np.unique(island[order], return_index=True)[1]]]))


def _as_given(n: pypsa.Network, component: str) -> pd.DataFrame:
    """The static table without what a consistency check writes into it."""
    c = n.c[component]
    if component not in (*_FROM_TYPE, *_CARRIER_FROM):
        return c.static
    static = c.static.copy()
    if component in _CARRIER_FROM:
        inherited = static[_CARRIER_FROM[component]].map(n.c["Bus"].static.carrier)
        static["carrier"] = static.carrier.mask(static.carrier == inherited, "")
    if component in _FROM_TYPE and (typed := static.type != "").any():
        for attribute in _FROM_TYPE[component]:
            static[attribute] = static[attribute].mask(typed, c.defaults["default"][attribute])
    return static
