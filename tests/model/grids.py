"""Small grids with jobs on their branches, and plain PyPSA on each of their topologies."""

import functools

import numpy as np
import pandas as pd
from networks import blank, write_jobs

LINES = {
    "ab": 60, "ab2": 40, "bc": 50, "ca": 45, "cd": 50, "de": 30,
}  # fmt: skip


def mesh(demand):
    """Parallel lines, two loops with a transformer each, and the bridge to e."""
    n = blank(len(demand), "abcde")
    n.add(
        "Line", list(LINES), bus0=[name[0] for name in LINES], bus1=[name[1] for name in LINES],
        s_nom=list(LINES.values()), x=[10, 25, 20, 15, 10, 5], carrier="AC",
    )  # fmt: skip
    n.add("Transformer", "bd", bus0="b", bus1="d", x=0.1, s_nom=55, phase_shift=1.5, tap_ratio=1.1)
    n.add(
        "Transformer", "ad", bus0="a", bus1="d", x=0.2, s_nom=35, phase_shift_min=-1,
        phase_shift_max=2,
    )  # fmt: skip
    n.add("Generator", list("acde"), bus=list("acde"), p_nom=300, marginal_cost=[10, 45, 80, 120])
    shares = pd.DataFrame(np.outer(demand, [0.2, 0.3, 0.35, 0.15]), n.snapshots, list("bcde"))
    n.add("Load", list("bcde"), bus=list("bcde"), p_set=shares)
    return n


def component_of(name):
    return "Line" if name in LINES else "Transformer"


def with_jobs(n, *jobs):
    rows = [{"component": component_of(job["name"]), "duration": 1} | job for job in jobs]
    write_jobs(n, pd.DataFrame(rows))
    return n


@functools.cache
def _one_hour(change):
    n = mesh([1])
    if change:
        change(n)
    return n


def side_by_side(demands, outages, change=None):
    """One hour of many copies of the mesh, each without some branches, to solve at once."""
    whole, n = blank(1, []), _one_hour(change)
    for component in ("Bus", "Line", "Transformer", "Generator", "Load"):
        c, copies = n.c[component], []
        inputs = c.static[
            c.static.columns.intersection(c.defaults.query("status != 'Output'").index)
        ]
        for copy, (demand, removed) in enumerate(zip(demands, outages, strict=True)):
            static = inputs.drop(index=removed, errors="ignore")
            if component == "Load":
                static = static.assign(p_set=n.loads_t.p_set.iloc[0] * demand)
            ports = {port: static[port] + f" {copy}" for port in static.filter(regex="^bus")}
            copies.append(static.assign(**ports).set_axis(static.index + f" {copy}"))
        whole.add(component, pd.concat(copies).index, **pd.concat(copies))
    return whole


def costs_by_copy(whole):
    cost = whole.generators_t.p.iloc[0] * whole.generators.marginal_cost
    return cost.groupby(lambda name: int(name.split()[1])).sum().to_numpy()


def plain_costs(demands, outages, change=None):
    whole = side_by_side(demands, outages, change)
    assert whole.optimize(include_objective_constant=False, log_to_console=False)[1] == "optimal"
    return costs_by_copy(whole)


def hourly_costs(n):
    return (n.generators_t.p * n.generators.marginal_cost).sum(axis=1).to_numpy()


def in_turn(topologies, demand=170):
    n = mesh([demand] * len(topologies))
    fixed = [
        {"name": name, "start": snapshot, "fixed": True}
        for snapshot, names in zip(n.snapshots, topologies, strict=True)
        for name in names
    ]
    return with_jobs(n, *fixed)


def pair(hours=1, **line):
    """A load of 50 beside a dear unit, and two lines to a cheap one. x = 10 is 0.001 rad per MW."""
    n = blank(hours, "ab")
    n.add("Line", ["ab", "ab2"], bus0="a", bus1="b", **{"x": 10, "s_nom": 40} | line)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=[100, 35], marginal_cost=[10, 100])
    n.add("Load", "town", bus="b", p_set=50)
    return n
