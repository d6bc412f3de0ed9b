"""Which of PyPSA's inputs count, which do not, and which we refuse."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import Faults, listing

ASSETS = (*UNITS, "Load", "StorageUnit", "Store", "Line", "Transformer")
MAX_SNAPSHOTS = 40_000
MAX_ASSET_SNAPSHOTS = 5_000_000

# Port numbers are left out: `bus` stands for `bus0`, `bus1` and so on.
MODELLED = frozenset(
    """name bus type carrier active sign control p_nom s_nom e_nom p_min_pu p_max_pu s_max_pu
    e_min_pu e_max_pu p_set p_dispatch_set p_store_set state_of_charge_set e_set p_init e_sum_min
    e_sum_max marginal_cost marginal_cost_storage spill_cost efficiency rate committable
    maintainable maintenance_duration maintenance_pu maintenance_events start_up_cost
    shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before
    ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down delay cyclic_delay
    state_of_charge_initial cyclic_state_of_charge max_hours efficiency_store efficiency_dispatch
    standing_loss inflow e_initial e_cyclic x r length num_parallel v_ang_max model tap_ratio
    tap_side tap_position phase_shift phase_shift_min phase_shift_max
    p_nom_extendable s_nom_extendable e_nom_extendable marginal_cost_quadratic""".split()  # noqa: SIM905
)
REFUSED = frozenset({"p_nom_mod"})
# These do not change what `n.optimize()` does with fixed capacities and one period either.
WITHOUT_EFFECT = frozenset(
    """q_set g b weight terrain_factor v_ang_min build_year lifetime capital_cost overnight_cost
    discount_rate fom_cost p_nom_min p_nom_max p_nom_set s_nom_mod s_nom_min s_nom_max s_nom_set
    e_nom_mod e_nom_min e_nom_max e_nom_set state_of_charge_initial_per_period
    cyclic_state_of_charge_per_period e_initial_per_period e_cyclic_per_period""".split()  # noqa: SIM905
)


def without_port(attribute: str) -> str:
    return attribute.rstrip("0123456789")


def check_shape(n: pypsa.Network, faults: Faults) -> None:
    """Faults that make every other check meaningless."""
    if n.has_scenarios:
        faults.append(
            "The network has PyPSA scenarios, which are not supported. Take one with "
            "n.get_scenario(name), and describe the uncertainty with forecast_error."
        )
    if isinstance(n.snapshots, pd.MultiIndex):
        faults.append(
            "The network has investment periods, which are not supported. "
            "Build a network of one period, with a plain index of snapshots."
        )
    elif not n.snapshots.is_unique:
        faults.append("The snapshots repeat a label. Make each one unique.")
    if n.c["Bus"].static.empty:
        faults.append("The network has no buses. Add the system to plan first.")


def check_size(n: pypsa.Network, snapshots: pd.Index, faults: Faults) -> None:
    assets = sum(len(n.c[component].static) for component in ("Bus", *ASSETS))
    if len(snapshots) > MAX_SNAPSHOTS or assets * len(snapshots) > MAX_ASSET_SNAPSHOTS:
        faults.append(
            f"The problem is too large: {assets:,} buses and assets over {len(snapshots):,} "
            f"snapshots. The limits are {MAX_SNAPSHOTS:,} snapshots, and "
            f"{MAX_ASSET_SNAPSHOTS:,} for the product. Pass fewer snapshots, or cluster."
        )


def check_support(n: pypsa.Network, snapshots: pd.Index, faults: Faults) -> None:
    for component in ASSETS:
        static = values.active(n, component)
        if static.empty:
            continue

        def refuse(names: pd.Index, what: str, way_out: str, component: str = component) -> None:
            if len(names):
                quoted = listing(f"'{name}'" for name in names)
                faults.append(f"{component} {quoted}: {what} is not supported. {way_out}")

        if "marginal_cost_quadratic" in static:
            cost = values.dense(n, component, "marginal_cost_quadratic", snapshots, static.index)
            refuse(
                static.index[(cost < 0).any().to_numpy()],
                "a negative marginal_cost_quadratic",
                "The cost of a further MWh has to rise.",
            )
        if component in UNITS:
            refuse(
                static.index[static.committable.astype(bool) & (static.p_nom_mod > 0)],
                "a modular committable asset (p_nom_mod)",
                "Add one asset for each module.",
            )
        for attribute, curves in n.c[component].piecewise.items():
            if curves.empty or attribute == "capital_cost":
                continue
            names = curves.dropna(how="all", axis=1).columns.unique("name")
            names = names.intersection(static.index)
            if attribute == "marginal_cost":
                falling = [(curves[name][attribute].iloc[1:].diff() < 0).any() for name in names]
                refuse(
                    names[np.array(falling, dtype=bool)],
                    "a piecewise marginal_cost that falls",
                    "Make it rise, and put the fixed part in stand_by_cost.",
                )
            elif component != "Generator" or _limits_primary_energy(n):
                refuse(
                    names,
                    f"a piecewise {attribute}",
                    "It makes the dispatch an integer problem; give one value or a series.",
                )


def check_fixed_sizes(n: pypsa.Network, assets: list[tuple[str, str]], faults: Faults) -> None:
    """An outage takes a share of a size, which therefore has to be a number."""
    for component, name in dict.fromkeys(assets):
        asset = n.c[component].static.loc[name]
        if any(asset.get(f"{x}_nom_extendable") for x in "pse"):
            faults.append(
                f"{component} '{name}' is extendable, and a job needs an asset of fixed size. Add "
                "what exists as an asset of its own, or withdraw the job."
            )
        elif asset.get("committable") and asset.p_nom_mod > 0:
            faults.append(
                f"{component} '{name}' commits by modules (p_nom_mod), which a job cannot. Add "
                "one asset for each module."
            )


def _limits_primary_energy(n: pypsa.Network) -> bool:
    return bool((n.c["GlobalConstraint"].static["type"] == "primary_energy").any())
