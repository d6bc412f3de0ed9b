"""What counts as electric capacity, for the reserve rule and the figures."""

from __future__ import annotations

import pandas as pd
import pypsa

from pypsa_jumuc.inputs import values


def electric_buses(n: pypsa.Network) -> pd.Index:
    """Buses with the carrier AC or DC; all buses if the network uses other words."""
    buses = n.c["Bus"].static
    electric = buses.index[buses.carrier.isin(["AC", "DC"])]
    return electric if len(electric) else buses.index


def firm_capacity(n: pypsa.Network, snapshots: pd.Index) -> dict[str, pd.DataFrame]:
    """The MW that each unit can feed into the electric buses when on and not in maintenance.

    Links and processes count where they draw on other carriers only. Storage does not count.
    """
    buses = electric_buses(n)
    capacity = {}
    for component, coefficient in (("Generator", ""), ("Link", "efficiency"), ("Process", "rate")):
        static = values.active(n, component)
        if component == "Generator":
            share = static.sign * static.bus.isin(buses)
        else:
            share = pd.DataFrame(0.0, snapshots, static.index)
            for port in n.c[component].ports if len(static) else []:
                if component == "Link" and port == "0":
                    flow = -1.0
                else:
                    suffix = "" if component == "Link" and port == "1" else port
                    flow = values.dense(n, component, coefficient + suffix, snapshots, static.index)
                share += (flow * static[f"bus{port}"].isin(buses)).fillna(0)
        per_unit = values.dense(n, component, "p_max_pu", snapshots, static.index).clip(lower=0)
        per_unit = per_unit * share.clip(lower=0)
        capacity[component] = (per_unit * static.p_nom).where(per_unit > 0, 0.0)
    return capacity
