"""The four cases of the paper's Table II on RTS-79. Usage: python paper_cases.py [HOURS]"""

import sys

import pandas as pd

import pypsa_jumuc

if __name__ == "__main__":
    n = pypsa_jumuc.examples.rts79(hours=int(sys.argv[1]) if len(sys.argv) > 1 else 168)
    table = pypsa_jumuc.four_cases(n, reserve_factor=1.05, crews=2, time_limit=900)
    with pd.option_context("display.float_format", "{:,.4f}".format):
        print(table.to_string())
