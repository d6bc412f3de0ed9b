"""Checks the stored tables against every rule.

This package reads the network on its own and shares no code with the model or the inputs, so that
a mistake there cannot hide here too.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.validation import (
    capacity,
    claims,
    commitment,
    dispatch,
    energy,
    grid,
    jobs,
    series,
)
from pypsa_jumuc.validation.costs import Bill
from pypsa_jumuc.validation.fleet import AssetRoles
from pypsa_jumuc.validation.outages import ObservedOutages
from pypsa_jumuc.validation.reader import COLUMNS, Breach, Reader
from pypsa_jumuc.validation.security import SecurityCheck
from pypsa_jumuc.validation.tables import SWITCHED, NetworkTables
from pypsa_jumuc.validation.topology import Topology
from pypsa_jumuc.validation.windows import Window, read_windows


def validate(n: pypsa.Network, **options: Any) -> pd.DataFrame:
    """Windows that were planned in turn are checked as one; the worst case is that of the last."""
    windows = read_windows(n, options)
    if not n.is_solved and all(n.c[c].dynamic["status"].empty for c in SWITCHED):
        raise InputError("The network holds no results. Call n.jumuc_optimize() first.")
    # Sizes may be infinite, and a broken plan may hold anything.
    with np.errstate(all="ignore"):
        return pd.DataFrame(_breaches(NetworkTables(n), windows), columns=COLUMNS)


def running_cost(n: pypsa.Network, rows: np.ndarray) -> float:
    """What the plan's worst scenario costs in some of its snapshots, without the jobs."""
    tables, windows = NetworkTables(n), read_windows(n, {})
    calendar, topology = ObservedOutages([Reader(tables, w, []) for w in windows]), Topology(tables)
    reader = Reader(tables, Window(rows, windows[-1].options), [])
    reader.prefix, reader.lost = (
        stored.WORST_CASE,
        calendar.lost(reader, calendar.of(calendar.jobs)),
    )
    with np.errstate(all="ignore"):
        bill = Bill(reader, AssetRoles(tables, topology), SecurityCheck(topology, reader.options))
    return float(sum(bill.lines.values()))


def _breaches(tables: NetworkTables, windows: list[Window]) -> list[Breach]:
    breaches: list[Breach] = []
    readers = [Reader(tables, window, breaches) for window in windows]
    calendar, topology = ObservedOutages(readers), Topology(tables)
    fleet = AssetRoles(tables, topology)

    def check_scenario(reader: Reader) -> None:
        series.check(reader)
        dispatch.check(reader, states)
        energy.check(reader, fleet)
        grid.check(reader, topology)
        security.check_flows(reader)

    jobs.check_each(calendar)
    for reader in readers:
        reader.lost = calendar.lost(reader, calendar.of(calendar.jobs))
        security = SecurityCheck(topology, reader.options)
        states = {
            c: commitment.check(reader, calendar, c) for c in SWITCHED if len(tables.names(c))
        }
        jobs.check_together(reader, calendar)
        security.check_exposure(reader, calendar)
        capacity.check(reader, fleet)
        check_scenario(reader)

    if tables.calendar is not None:
        jobs_cost = claims.check_schedule(reader, calendar, tables.calendar)
    if (plan := tables.plan) is not None:
        # The costs are those under the plan's own options, whatever it is tried against.
        as_planned = SecurityCheck(topology, plan["options"])
        forecast = Bill(reader, fleet, as_planned)
        reader.prefix = stored.WORST_CASE
        check_scenario(reader)
        dispatch.check_errors(reader)
        claims.check_shedding(reader, fleet, plan)
        claims.check_money(reader, plan, jobs_cost, forecast, Bill(reader, fleet, as_planned))
    return breaches
