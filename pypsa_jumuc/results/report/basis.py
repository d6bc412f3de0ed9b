"""What the plan rests on: its rules, its inputs, and when and by what it was made."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from datetime import datetime
from importlib.metadata import version
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.errors import Faults, listing
from pypsa_jumuc.joblist.job_table import read_requests
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.options import RULE_OPTIONS
from pypsa_jumuc.results import record
from pypsa_jumuc.results.report import formats
from pypsa_jumuc.study.capacity import read_accreditation

# By option: its title, its sentence, and the factor on its number.
_RULES = {
    "crews": ("Crews", "At most {} at work at once.", 1),
    "reserve_factor": ("Reserve", "Running capacity is at least {} % of forecast net load.", 100),
    "cover_largest_unit": ("Largest unit", "The reserve holds without the largest that runs.", 1),
    "max_unavailable": ("Cap on MW out", "At most {} MW are on planned outage at once.", 1),
    "max_lolp": ("Risk of lost load", "Its chance is at most {} % in any snapshot.", 100),
    "max_unserved_energy": ("Shedding", "At most {} MWh, in every scenario.", 1),
    "max_bus_angle": ("Bus angles", "At most {} degrees from the slack bus.", 1),
    "linearized_unit_commitment": ("Commitment", "A unit may be partly on.", 1),
    "extra_functionality": ("Own rules", "Constraints were added in code, and are not shown.", 1),
}
_OF_JOBS: dict[str, Callable[[Request], Any]] = {
    "with a fixed start": lambda r: r.fixed,
    "within allowed dates": lambda r: r.earliest is not None or r.latest is not None,
    "in a group that may not overlap": lambda r: r.group is not None,
    "after another job": lambda r: r.after is not None or r.follows,
    "together with another": lambda r: r.together is not None,
    "with set times to start": lambda r: r.start_every is not None,
    "with a pause between outages": lambda r: r.spacing,
    "with a price on moving": lambda r: r.shift_cost,
    "that may be skipped": lambda r: r.skip_cost is not None,
}
_PLURALS = {"Bus": "buses", "Process": "processes"}


def rules(n: pypsa.Network) -> list[tuple[str, str]]:
    options = record.read(n)["options"]
    unworded = {
        name: (formats.in_words(name).capitalize(), "{}", 1)
        for name in RULE_OPTIONS.keys() - _RULES.keys()
    }
    found = [
        (title, sentence.format(_amounts(value, factor)))
        for name, (title, sentence, factor) in (_RULES | unworded).items()
        if (value := options.get(name)) is not None and value is not False
    ]
    if listed := len(options["contingencies"]):
        branches = naming.counted(listed, "listed branch", "listed branches")
        found.append(("N-1", f"Every dispatch survives the loss of one branch, of {branches}."))
        if price := options["single_circuit_cost"]:
            found.append(("Single circuits", f"Each MWh on one costs {naming.amount(price)}."))
    if options["maintenance"] == "reported":
        found.append(("Dates", "Every job is held to its requested start."))
    return found + list(_rules_of_jobs(n))


def _rules_of_jobs(n: pypsa.Network) -> Iterator[tuple[str, str]]:
    requests = read_requests(n, Faults()).values()
    counts = {words: sum(bool(has(r)) for r in requests) for words, has in _OF_JOBS.items()}
    if parts := [f"{count:,} {words}" for words, count in counts.items() if count]:
        yield "Jobs", f"{listing(parts, len(parts))}."
    barred = 0
    for component in MAINTAINED:
        names = pd.Index({r.name for r in requests if r.component == component})
        allowed = values.number_table(
            n, component, "maintenance_allowed", n.snapshots, names, Faults()
        )
        barred += int((allowed == 0).any().sum())
    if barred:
        yield "Barred dates", f"For {naming.counted(barred, 'asset')}."


def _amounts(value: Any, factor: float) -> str:
    if isinstance(value, dict):
        parts = [f"{_amounts(own, factor)} for {trade}" for trade, own in value.items()]
        return listing(parts, len(parts))
    return formats.span(factor * pd.Series(value).astype(float))


def inputs(n: pypsa.Network) -> list[tuple[str, str]]:
    stored = record.read_robust(n)
    snapshots, options = record.planned_snapshots(n, stored), stored["options"]
    hours = n.snapshot_weightings.generators.loc[snapshots]
    load = read_accreditation(n).load(n, snapshots).sum(axis=1)
    assets = [
        naming.counted(count, formats.in_lower_case(component), _PLURALS.get(component, ""))
        for component in ("Bus", "Load", *MAINTAINED)
        if (count := len(values.active(n, component)))
    ]
    horizon = f"{naming.counted(len(snapshots), 'snapshot')} of {formats.span(hours)} h"
    first, last = map(naming.time, snapshots[[0, -1]])
    seconds = naming.amount(float(stored["summary"]["runtime"]))
    gap = formats.percent(options["gap"])
    return [
        (
            "Network",
            listing(assets, len(assets))
            + ", with losses" * bool(options.get("transmission_losses")),
        ),
        ("Horizon", f"{horizon}, from {first} to {last}"),
        ("Forecast load", f"{formats.span(load)} MW, and {naming.amount(load @ hours)} MWh in all"),
        ("Requests", naming.counted(len(read_requests(n, Faults())), "job")),
        ("Run", f"{seconds} s with the solver {options['solver_name']}, for a gap of {gap}"),
    ]


def origin(n: pypsa.Network) -> str:
    written = f"written on {datetime.now():%Y-%m-%d} by pypsa-jumuc {version('pypsa-jumuc')}"
    if not (made := record.read(n).get("made")):
        return f"Report {written}"
    return f"Planned on {made['date'][:10]} by pypsa-jumuc {made['version']}. Report {written}"
