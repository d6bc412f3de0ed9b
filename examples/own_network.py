"""What does each step of caution cost on a network of your own? Writes budget.png."""

import pandas as pd
import pypsa

import pypsa_jumuc


def island_grid() -> pypsa.Network:
    """Put `pypsa.Network("your.nc")` here."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2025-06-02", periods=8, freq="3h"))
    n.snapshot_weightings *= 3
    n.add("Carrier", "AC")
    n.add("Bus", "island")
    demand = pd.Series([22, 20, 31, 36, 35, 33, 41, 30.0], n.snapshots)
    sun = pd.Series([0, 0, 0.2, 0.7, 0.9, 0.6, 0.1, 0], n.snapshots)
    n.add("Load", "villages", bus="island", p_set=demand)
    n.add("Generator", "solar", bus="island", p_nom=25, p_max_pu=sun)
    n.add("StorageUnit", "battery", bus="island", p_nom=4, max_hours=4)
    n.add(
        "Generator", ["diesel 1", "diesel 2", "diesel 3"], bus="island", p_nom=20, p_min_pu=0.3,
        committable=True, marginal_cost=[140, 150, 190], stand_by_cost=200, start_up_cost=300,
    )  # fmt: skip
    return n


if __name__ == "__main__":
    n = island_grid()
    n.loads["forecast_error"] = 0.15
    n.generators.loc["solar", "forecast_error"] = 0.3
    request = {"name": "diesel 1", "start": "2025-06-02 15:00", "duration": 6, "shift_cost": 20}
    n.jumuc.add_requests(pd.DataFrame([request]))

    table = pypsa_jumuc.sweep(n, {"load_budget": [0, 1]}, renewable_budget=1, checkpoint="runs")
    print(table[["load_budget", "condition", "lower_bound", "upper_bound", "cost_shedding"]])
    pypsa_jumuc.plot_sweep(table).figure.savefig("budget.png")
