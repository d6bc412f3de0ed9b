"""Unit and line outages of a season under N-1, on RTS-79. The plan may take ten minutes."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.examples import rts79

RULES = {"contingencies": "all", "max_unavailable": 1200, "reserve_factor": 1.05}
DAYS_OUT = {"G8": 5, "G10": 4, "G24": 7, "A3": 2, "A19": 3, "A21": 2, "A23": 3, "A27": 2, "A28": 1}


def season(days: int = 28) -> pypsa.Network:
    """Each owner asks for a day of its own choosing, and would rather not be moved."""
    n = rts79(hours=24 * days, week=14)
    n.generators["maintainable"] = False
    for branches in (n.lines, n.transformers):
        branches["s_max_pu_emergency"] = 1.25
    length = np.ceil(pd.Series(DAYS_OUT) * min(days / 28, 1)).astype(int)
    first = np.random.RandomState(1).randint(0, days - length + 1)
    requests = pd.DataFrame({"name": length.index, "start": n.snapshots[24 * first]})
    n.jumuc.add_requests(requests.assign(duration=24 * length.values, start_every=24, shift_cost=5))
    return n


def main(days: int = 28, gap: float = 0.03) -> pypsa.Network:
    n = season(days)
    costs = n.jumuc.outage_costs(["A19", "A23"], contingencies="all")
    print("The cheapest day for each line", costs.idxmin(), sep="\n", end="\n\n")

    n.jumuc_optimize(**RULES, gap=gap, time_limit=600)
    print(n.jumuc.schedule[["name", "start", "shift_hours"]], end="\n\n")
    print(n.jumuc.summary[["lower_bound", "calendar_lower_bound", "upper_bound"]], end="\n\n")
    for job in n.jumuc.explain().query("shift_hours != 0").itertuples():
        print(f"{job.name}: {job.reason}")
    return n


if __name__ == "__main__":
    main()
