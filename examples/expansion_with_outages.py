"""How much new capacity does the maintenance of the old plants call for?"""

import pandas as pd
import pypsa

import pypsa_jumuc

n = pypsa.Network()
n.set_snapshots(pd.date_range("2030-01-07", periods=12, freq="7D"))
n.snapshot_weightings.loc[:] = 168.0
n.add("Bus", "grid")
load = [900, 880, 820, 760, 640, 600, 580, 620, 700, 780, 860, 900]
n.add("Load", "demand", bus="grid", p_set=pd.Series(load, n.snapshots), forecast_error=0.05)
n.add(
    "Generator", ["north", "south", "east"], bus="grid", p_nom=320, marginal_cost=20,
    forced_outage_rate=0.03, maintainable=True, maintenance_duration=3 * 168,
)  # fmt: skip
n.add("Generator", "peaker", bus="grid", p_nom_extendable=True, capital_cost=9e3, marginal_cost=90)

rules = pypsa_jumuc.maintenance(crews=1, reserve_factor=1.05)
n.optimize(extra_functionality=rules, include_objective_constant=False, log_to_console=False)

print(f"Build {n.generators.p_nom_opt['peaker']:.0f} MW of peaker.")
print(n.jumuc.schedule[["name", "start", "end"]])
print(n.jumuc.adequacy().summary)
print(n.jumuc.assess(load_budget=1))
