"""One outage calendar for two weather years, as PyPSA scenarios."""

import pandas as pd
import pypsa

import pypsa_jumuc

n = pypsa.Network()
n.set_snapshots(pd.date_range("2030-03-04", periods=8, freq="D"))
n.snapshot_weightings.loc[:] = 24.0
n.add("Bus", "grid")
n.add("Load", "demand", bus="grid", p_set=500)
n.add("Generator", "wind", bus="grid", p_nom=400, p_max_pu=pd.Series(0.0, n.snapshots))
n.add("Generator", ["coal", "lignite"], bus="grid", p_nom=250, marginal_cost=[30, 25])
n.add("Generator", "oil", bus="grid", p_nom=500, marginal_cost=200)
n.jumuc.add_requests(pd.DataFrame({"name": ["coal", "lignite"], "duration": 48}))

n.set_scenarios({"stormy": 0.4, "calm": 0.6})
n.generators_t.p_max_pu["stormy", "wind"] = [0.9, 0.9, 0.7, 0.7, 0.1, 0.6, 0.6, 0.2]
n.generators_t.p_max_pu["calm", "wind"] = [0.1, 0.1, 0.5, 0.6, 0.2, 0.5, 0.4, 0.7]

rules = pypsa_jumuc.maintenance(crews=1)
n.optimize(extra_functionality=rules, include_objective_constant=False, log_to_console=False)

print(n.jumuc.schedule[["name", "start", "end"]])
print("Breaches in any year:", len(n.jumuc.validate()))
