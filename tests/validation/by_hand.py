"""Results written by hand, for rules whose right answer is known on paper."""

import pandas as pd
from networks import write_jobs

from pypsa_jumuc import internals


def put(n, component, attribute, **columns):
    n.c[component].dynamic[attribute] = pd.DataFrame(columns, n.snapshots, dtype=float)


def breaches(n, **options):
    if not n.is_solved:
        internals.set_objective(n, 0.0)
    return n.jumuc.validate(**options)


def rules(n, **options):
    return sorted(set(breaches(n, **options).rule))


def calendar(n, rows, component="Generator", **out):
    """Times are in hours from the first snapshot; `out` has an x for each hour of outage."""
    table = pd.DataFrame([{"component": component, "name": "A", "duration": 2} | r for r in rows])
    if "start" in table:
        table["start"] = n.snapshots[0] + pd.to_timedelta(table.start, "h")
    write_jobs(n, table)
    put(n, component, "maintenance", **{k: [c == "x" for c in v] for k, v in out.items()})
    return n
