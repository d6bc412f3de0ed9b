"""A fortnight on a ring of four lines under N-1, for the map and the page."""

import functools

import pandas as pd
from networks import blank, solve

# Each would end an attribute, a script, a template or a formula, if it were not kept as text.
HOSTILE = "</script><img src=x onerror=\"document.title='x'\">' $\\frac$ {{1}} & Co"


def requested():
    """The load is lowest on days 5 and 6. Without bc, every other line is a single circuit."""
    n = blank(14, ["a", "b", "c", HOSTILE])
    n.name = HOSTILE
    n.set_snapshots(pd.date_range("2025-01-06", periods=14, freq="D"))
    n.snapshot_weightings.loc[:, :] = 24.0
    n.buses["x"], n.buses["y"] = [1.0, 2, 2, 1], [1.0, 1, 2, 2]
    ends = {"bus0": list(n.buses.index), "bus1": ["b", "c", HOSTILE, "a"]}
    n.add("Line", ["ab", "bc", "cd", "da"], x=1, s_nom=[100, 100, 100, 50], **ends)
    n.add("Load", "town", bus="b", p_set=pd.Series([70.0] * 5 + [20] * 2 + [70] * 7, n.snapshots))
    units = {"p_nom": [100, 80, 10], "marginal_cost": [10, 50, 90], "forced_outage_rate": 0.1}
    n.add("Generator", ["coal", "gas", HOSTILE], bus=["a", "b", HOSTILE], **units)
    jobs = {
        "id": ["T-1", "T-2", "T-3", HOSTILE],
        "name": ["coal", "bc", "coal", HOSTILE],
        "start": n.snapshots[[1, 9, 12, 3]],
        "duration": [48, 24, 24, 24],
        "fixed": [False, True, True, True],
        "Remark": ["boiler", "", "", HOSTILE],
    }
    n.jumuc.add_requests(pd.DataFrame(jobs))
    return n


@functools.cache
def plan(**options):
    solve(n := requested(), contingencies="all", **options)
    return n
