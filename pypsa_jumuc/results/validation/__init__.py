"""Checks the stored tables against every rule.

This package reads the network on its own and shares no code with the model or the inputs, so that
a mistake there cannot hide here too.
"""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc import internals
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.results import record
from pypsa_jumuc.results.validation import capacity, commitment, dispatch, grid, jobs, scenario
from pypsa_jumuc.results.validation.outages import Calendar
from pypsa_jumuc.results.validation.reader import COLUMNS, SWITCHED, Breach, Reader
from pypsa_jumuc.results.validation.windows import read_windows


def validate(n: pypsa.Network, **options: Any) -> pd.DataFrame:
    """Windows that were planned in turn are checked as one; the worst case is that of the last."""
    breaches: list[Breach] = []
    readers = _readers(n, options, breaches)
    calendar = Calendar(readers)
    jobs.check_each(calendar)
    for reader in readers:
        reader.lost = calendar.lost(reader.snapshots)
        commitment.check(reader)
        jobs.check_together(reader, calendar)
        capacity.check(reader)
        dispatch.check(reader)
        grid.check(reader)
    if record.find(n):
        reader.prefix = record.WORST_CASE
        dispatch.check(reader)
        grid.check(reader)
        scenario.check(reader)
    return pd.DataFrame(breaches, columns=COLUMNS)


def _readers(n: pypsa.Network, options: dict[str, Any], breaches: list[Breach]) -> list[Reader]:
    windows = read_windows(n, options)
    if not n.is_solved and all(n.c[c].dynamic["status"].empty for c in SWITCHED):
        raise InputError("The network holds no results. Call n.jumuc_optimize() first.")
    # Standard types set impedances and ratings, and the user's network is to stay as it is.
    finished = internals.private_copy(n)
    with internals.quiet_pypsa():
        finished.calculate_dependent_values()
    return [Reader(finished, window, breaches) for window in windows]
