"""C&CG against four settings of i-C&CG, as in the paper's Table III.

Usage: python compare_methods.py [HOURS]. The paper's own algorithm is slow on an open solver,
so the default is one day.
"""

import sys

import pypsa_jumuc

SETTINGS = [
    *(
        {"method": "iccg", "master_gap": gap, "master_gap_factor": factor}
        for gap in (0.008, 0.001)
        for factor in (0.9, 0.2)
    ),
    {"method": "ccg", "master_gap": 0.0001},
]
AS_PRINTED = {"certify": False, "accelerate": False, "gap": 0.002, "inexact_gap": 0.0015}

if __name__ == "__main__":
    n = pypsa_jumuc.examples.rts79(hours=int(sys.argv[1]) if len(sys.argv) > 1 else 24)
    table = pypsa_jumuc.sweep(
        n, SETTINGS, reserve_factor=1.05, crews=2, time_limit=900, **AS_PRINTED
    )
    shown = ["method", "master_gap", "master_gap_factor", "condition", "iterations", "runtime"]
    print(table[[*shown, "lower_bound", "worst_case_cost"]].to_string(index=False))
