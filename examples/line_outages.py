"""When can a line and a transformer go out, and what does N-1 security add to the cost?"""

import pandas as pd
import pypsa

import pypsa_jumuc  # noqa: F401


def city_grid() -> pypsa.Network:
    """Cheap power reaches a city over a double line and a ring. A village hangs on one line."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2025-06-02", periods=6, freq="4h"))
    n.snapshot_weightings *= 4
    n.add("Bus", ["coast", "north", "south"], v_nom=220)
    n.add("Bus", ["city", "village"], v_nom=110)
    n.add(
        "Line", ["north 1", "north 2", "south", "ring", "spur"], x=[20, 20, 25, 10, 8],
        bus0=["coast", "coast", "coast", "north", "city"],
        bus1=["north", "north", "south", "south", "village"],
        s_nom=[100, 100, 100, 120, 30], s_max_pu_emergency=1.05,
    )  # fmt: skip
    n.add(
        "Transformer", ["T1", "T2", "T3"], bus0=["north", "north", "south"], bus1="city", x=0.12,
        s_nom=100, s_max_pu_emergency=1.3,
    )  # fmt: skip
    shape = pd.Series([0.5, 0.6, 1, 0.9, 0.95, 0.65], n.snapshots)
    for bus, peak in (("city", 180), ("village", 15)):
        n.add("Load", bus, bus=bus, p_set=peak * shape, forecast_error=0.05)
    n.add("Generator", "hydro", bus="coast", p_nom=300, marginal_cost=10)
    n.add(
        "Generator", "gas", bus="city", p_nom=100, marginal_cost=80, committable=True,
        p_min_pu=0.2, start_up_cost=500, up_time_before=0,
    )  # fmt: skip
    return n


if __name__ == "__main__":
    n = city_grid()
    requests = pd.DataFrame({"component": ["Line", "Transformer"], "name": ["north 1", "T3"]})
    n.jumuc.add_requests(requests.assign(start="2025-06-02 08:00", duration=8, shift_cost=20))

    costs = {}
    for title, contingencies in (("N-0", None), ("N-1", "all")):
        n.jumuc_optimize(contingencies=contingencies, load_budget=1, time_limit=120)
        costs[title] = n.jumuc.summary.upper_bound
        print(f"{title}: at most {costs[title]:,.0f}")
        print(n.jumuc.schedule[["component", "name", "start", "shift_hours"]], end="\n\n")
    print("Contingencies that bind", n.jumuc.contingencies, sep="\n", end="\n\n")
    print("Left out, as they would split the grid", n.jumuc.splitting_contingencies, sep="\n")
