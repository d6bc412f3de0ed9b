"""Years of national networks as they come: reservoirs, a CO2 limit and extendable assets.

    python benchmarks/national.py western-europe co2-limit france

Each case runs in a process of its own. `--plain` times plain PyPSA's dispatch of the same year with
no outages instead, and sets its cost between our bounds for no jobs and no errors.
"""

import argparse
import json
import resource
import sys
import time
from functools import partial

import numpy as np
from cases import each_in_its_own_process, public_system

from pypsa_jumuc.attributes.schema import SIZES

# 5 % under what the plan of western-europe emits at the forecast.
CO2_LIMIT = 0.95 * 275.6e6
CASES = {
    "western-europe": (("western_europe",), 0.01, 900),
    "co2-limit": (("western_europe", CO2_LIMIT), 0.02, 1200),
    "france": (("france",), 0.02, 900),
}


def emissions(n):
    rate = n.generators.carrier.map(n.carriers.co2_emissions) / n.generators.efficiency
    return (n.snapshot_weightings.generators @ n.generators_t.p * rate).sum()


def planned(n, **options):
    begun = time.monotonic()
    if (ending := n.jumuc_optimize(**options))[0] != "ok":
        sys.exit(str(ending))
    seconds, steps = time.monotonic() - begun, n.jumuc.iterations
    return {
        "seconds": seconds,
        "first plan": steps.seconds[np.isfinite(steps.upper_bound)].min(),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        **n.jumuc.summary[["lower_bound", "upper_bound", "worst_case_cost", "gap"]],
        "cost of shedding": n.jumuc.costs.shedding,
        "Mt of CO2, forecast": emissions(n) / 1e6,
        "Mt of CO2, worst": emissions(n.jumuc.worst_case()) / 1e6,
        "breaches": len(n.jumuc.validate()),
        "phases": {key: round(value) for key, value in n.meta["jumuc"]["phases"].items()},
        "paths": n.meta["jumuc"]["paths"],
    }


def against_plain_pypsa(n, **options):
    """Plain PyPSA gets the sizes as they stand, and sheds load at our price."""
    n.generators["maintainable"] = False
    n.generators["forecast_error"] = n.loads["forecast_error"] = 0.0
    plain = n.copy()
    for component, size in SIZES.items():
        plain.c[component].static[f"{size}_extendable"] = False
    shedding = {"bus": plain.loads.bus.to_numpy(), "p_nom": 1e6, "marginal_cost": 3000}
    plain.add("Generator", plain.loads.index + " shedding", **shedding)
    ours, begun = planned(n, **options), time.monotonic()
    plain.optimize(log_to_console=False, solver_options={"time_limit": options["time_limit"]})
    theirs = {"PyPSA's seconds": time.monotonic() - begun, "PyPSA's cost": plain.objective}
    is_enclosed = (
        ours["lower_bound"] * (1 - 1e-7) <= plain.objective <= ours["upper_bound"] * (1 + 1e-7)
    )
    return theirs | {"enclosed": bool(is_enclosed)} | ours


def measure(name, given):
    system, gap, seconds = CASES[name]
    n, figures = public_system(*system), against_plain_pypsa if given.plain else planned
    found = figures(n, crews=12, gap=gap, time_limit=seconds)
    print(name, json.dumps(found, default=float), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", choices=CASES)
    parser.add_argument("--plain", action="store_true")
    given = parser.parse_args()
    each_in_its_own_process(given.names, partial(measure, given=given))


if __name__ == "__main__":
    main()
