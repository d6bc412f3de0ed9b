"""The rules that a re-plan had to break, in words. The figures are those of `validate()`."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.errors import listing
from pypsa_jumuc.intake.resuming import is_fact
from pypsa_jumuc.rules import Calendar
from pypsa_jumuc.validation import validate

_UNITS = {
    **dict.fromkeys(("reserve_factor", "cover_largest_unit", "max_unavailable", "p_set"), " MW"),
    **dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), " MW"),
    **dict.fromkeys(("max_unserved_energy", "e_sum", "e_cyclic", "cyclic_state_of_charge"), " MWh"),
    **dict.fromkeys(("maintenance_after", "maintenance_spacing"), " h"),
    "crews": " crews",
    "max_lolp": "",
}


def breaches_in_words(n: pypsa.Network, calendar: Calendar) -> list[str]:
    study, table = calendar.study, validate(n)
    at = study.snapshots.get_indexer(table.snapshot) if len(table) else np.empty(0, int)
    table = table.assign(at=at)[(at >= 0) | table.snapshot.isna()]
    return [
        _sentence(calendar, str(rule), str(name), rows)
        for (rule, name), rows in table.groupby(["rule", "name"], sort=False)
    ]


def _sentence(calendar: Calendar, rule: str, name: str, rows: pd.DataFrame) -> str:
    study, times = calendar.study, np.unique(rows["at"][rows["at"] >= 0])
    words = f"The plan breaks {rule}" + f" of '{name}'" * bool(name)
    if rule in _UNITS:
        words += f" by up to {naming.amount(rows.excess.max())}{_UNITS[rule]}"
    if not len(times):
        return f"{words}."
    first, last = calendar.time(times[0]), calendar.time(times[-1])
    when = f"on {first}" if first == last else f"between {first} and {last}"
    words += f" for {naming.amount(study.hours[times].sum())} h, {when}."
    facts = [
        f"{calendar.names(job)} ({naming.amount(job.size * job.derating)} MW)"
        for job, out in zip(study.jobs, calendar.out, strict=True)
        if is_fact(job) and out[times].any()
    ]
    return words + f" These outages cannot move: {listing(facts)}." * bool(facts)
