"""The private copy that a study is read from: cut to its snapshots, and finished by PyPSA."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any

import linopy
import pandas as pd
import pypsa
from pypsa import consistency

from pypsa_jumuc import internals, stored
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES, OUR_OUTPUTS, SIZES
from pypsa_jumuc.errors import Faults

_LARGEST_MW = 1e9
_ON_EXPANSION = (
    "tech_capacity_expansion_limit", "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)  # fmt: skip


def copy_of(n: pypsa.Network, replaced: dict[int, Any] | None = None) -> pypsa.Network:
    """A copy without the linopy model. `replaced` gives stand-ins for parts of `n`, by their id."""
    memo = {id(part): None for part in vars(n).values() if isinstance(part, linopy.Model)}
    # PyPSA replaces the description of a component type and never edits it, so it can be shared.
    memo |= {id(c.ctype): c.ctype for c in n.components.values()}
    return copy.deepcopy(n, memo | (replaced or {}))


def scenarios_of(n: pypsa.Network) -> dict[Hashable, pypsa.Network]:
    """A plain copy for each of PyPSA's scenarios. A plain network is its own only one, None."""
    if not n.has_scenarios:
        return {None: n}
    whole = copy_of(n)
    with internals.quiet_pypsa():
        return {scenario: whole.get_scenario(scenario) for scenario in n.scenarios}


def in_first_scenario(n: pypsa.Network) -> pypsa.Network:
    """For what all scenarios share, such as the jobs and their calendar."""
    with internals.quiet_pypsa():
        return copy_of(n).get_scenario(n.scenarios[0]) if n.has_scenarios else n


def fix_sizes(private: pypsa.Network, n: pypsa.Network) -> None:
    """Extendable assets get the size that they have as built, which voids limits on expansion."""
    for component, size in SIZES.items():
        private.c[component].static[size] = values.as_built(n, component)[size]
        private.c[component].static[f"{size}_extendable"] = False
    limits = private.c["GlobalConstraint"].static
    limits.drop(limits.index[limits["type"].isin(_ON_EXPANSION)], inplace=True)


def take_largest_sizes(private: pypsa.Network) -> None:
    """For a model that has yet to choose the sizes."""
    for component, size in SIZES.items():
        static = private.c[component].static
        # The reserve divides by a unit's size, to count each MW that is built.
        most = static[f"{size}_max"].clip(upper=_LARGEST_MW if size == "p_nom" else None)
        static[size] = static[size].mask(static[f"{size}_extendable"].astype(bool), most)


def inputs_of(n: pypsa.Network, snapshots: pd.Index) -> pypsa.Network:
    """A copy that has only these snapshots, and no results."""
    ours = (stored.PLAN_KEY, stored.JOBS_KEY)
    replaced: dict[int, Any] = {
        id(n.meta): copy.deepcopy({k: v for k, v in n.meta.items() if k not in ours}),
        id(n.snapshot_weightings): n.snapshot_weightings.loc[snapshots],
    }
    nothing = pd.DataFrame(
        index=snapshots, columns=pd.Index([], name="name", dtype=str), dtype=float
    )
    for c in n.components.values():
        if not c.dynamic:
            continue
        declared = c.defaults["status"].to_dict()
        series = replaced[id(c.dynamic)] = type(c.dynamic)()
        for attribute, table in c.dynamic.items():
            if attribute in declared:
                is_input = declared[attribute] != "Output" and len(table.columns)
                series[attribute] = table.reindex(snapshots).copy() if is_input else nothing.copy()
            elif attribute not in OUR_OUTPUTS and not attribute.startswith(stored.WORST_CASE):
                series[attribute] = table.reindex(snapshots).copy()
    private = copy_of(n, replaced)
    internals.set_objective(private, None)
    return private


def finish(private: pypsa.Network, n: pypsa.Network, faults: Faults) -> None:
    """Apply standard types, and refuse what PyPSA's consistency check refuses in `n`.

    PyPSA's rules on maintenance are left to the jobs, which may outlast the horizon.
    """
    before = len(faults)
    for component in BRANCHES:
        static, known = n.c[component].static, n.c[f"{component}Type"].static.index
        for name, kind in static.type[(static.type != "") & ~static.type.isin(known)].items():
            faults.append(
                f"{component} '{name}': type '{kind}' is not in n.{component.lower()}_types. "
                "Add it there, or clear the type."
            )
        private.c[component].static["active"] = static.index.isin(values.active(n, component).index)
    for component in ("Link", "Process"):
        delays = values.active(n, component).filter(regex=r"^delay\d*$")
        for name in delays.index[(delays < 0).any(axis=1)]:
            faults.append(f"{component} '{name}': Negative delay. Give 0 or more.")
    if len(faults) == before:
        private.calculate_dependent_values()
    checks: list[tuple[Any, ...]] = [
        (consistency.check_phase_shift_bounds, n.c["Transformer"]),
        (consistency.check_for_unknown_buses, n, n.c["ShuntImpedance"]),
        (consistency.check_for_unknown_buses, n, n.c["GlobalConstraint"]),
    ]
    for check, *arguments in checks:
        try:
            if len(arguments[-1].static):
                check(*arguments, strict=True)
        except consistency.ConsistencyError as error:
            faults.append(f"PyPSA refuses this network. {' '.join(str(error).split())}")
