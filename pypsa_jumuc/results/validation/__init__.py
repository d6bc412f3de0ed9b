"""Checks the stored tables against every rule.

This package reads the network on its own and shares no code with the model, so that a mistake
there cannot hide here too.
"""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.results import record
from pypsa_jumuc.results.validation import dispatch, schedule
from pypsa_jumuc.results.validation.reader import COLUMNS, SWITCHED, Reader


def validate(n: pypsa.Network, **options: Any) -> pd.DataFrame:
    reader = Reader(n, options)
    schedule.check(reader)
    dispatch.check(reader)
    if record.find(n):
        reader.prefix = record.WORST_CASE
        dispatch.check(reader)
        dispatch.check_scenario(reader)
    return pd.DataFrame(reader.breaches, columns=COLUMNS)


def rules_against_outage(n: pypsa.Network, component: str, name: str, out: pd.Series) -> list[str]:
    """The rules that this outage would break, even with every other unit running that can."""
    reader = Reader(n, {})
    for kind in SWITCHED:
        reader.supposed[kind, "status"] = 1 + 0 * reader.decided(kind, "status")
    outages = reader.decided(component, "maintenance")
    outages[name] = out
    reader.supposed[component, "maintenance"] = outages
    schedule.check_outages(reader)
    return sorted({breach[0] for breach in reader.breaches} - {"off_in_maintenance"})
