"""When can a line and a transformer of RTS-79 go out, and what does N-1 security add?"""

import pandas as pd

from pypsa_jumuc.examples import rts79

if __name__ == "__main__":
    n = rts79(hours=6, week=15)
    for branches in (n.lines, n.transformers):
        branches["s_max_pu_emergency"] = 1.2
    requests = pd.DataFrame(
        {
            "component": ["Line", "Transformer"],
            "name": ["A27", "A14"],
            "start": n.snapshots[3],
            "duration": 2,
            "shift_cost": 50,
        }
    )
    n.jumuc.add_requests(requests)

    costs = {}
    for contingencies in (None, "all"):
        n.jumuc_optimize(contingencies=contingencies, gap=0.02, time_limit=300)
        costs[contingencies or "none"] = n.jumuc.summary[["lower_bound", "upper_bound"]]
    print(n.jumuc.schedule[["component", "name", "start", "shift_hours"]])
    print(pd.DataFrame(costs).rename_axis(columns="contingencies"))
    print(n.jumuc.contingencies)
    print(n.jumuc.splitting_contingencies)
