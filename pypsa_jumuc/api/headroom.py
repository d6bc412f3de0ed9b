"""How many MW of generation can still go out beside the plan's outages. It needs no solve."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.adequacy.fleet import Fleet, losses_of
from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.replanning.stored_study import approved_calendar, study_of_plan
from pypsa_jumuc.rules import limits_of
from pypsa_jumuc.rules.rule import WAIVED
from pypsa_jumuc.study.study import Study

_DIGITS = 3
# As periods, these begin on a Monday and on the first of a month.
_CALENDAR_PERIODS = {"W": "W", "M": "M", "ME": "M", "Q": "Q", "QE": "Q", "Y": "Y", "YE": "Y"}


@one_blas_thread()
def headroom(n: pypsa.Network, freq: Any = "D") -> pd.DataFrame:
    if n.has_scenarios:
        raise InputError("headroom() needs a network without scenarios: n.get_scenario(name).")
    study = study_of_plan(n, {})
    study.limits.pop(WAIVED, None)
    out = approved_calendar(study).out
    fleet = Fleet(study.network, study.snapshots, study.accreditation)
    losses = losses_of(study.jobs, out)
    # A generator that is out takes its error with it.
    error = _in_service(study, losses).worst_error
    rooms = {"net_load": fleet.connected(losses) - fleet.load - error}
    for rule in limits_of(study):
        if (room := rule.headroom(out)) is not None:
            rooms[rule.options[0]] = room
    table = pd.DataFrame(rooms, study.snapshots).round(_DIGITS) + 0.0
    if freq is not None:
        table = table.groupby(_periods(study, freq), sort=False).min().rename_axis("period")
    least = pd.DataFrame({"mw": table.min(axis=1), "limited_by": table.idxmin(axis=1)})
    return least.join(table)


def _in_service(study: Study, losses: dict[tuple[str, str], np.ndarray]) -> Study:
    sources = study.sources
    left = pd.DataFrame(1.0, study.snapshots, sources.value.columns)
    for (component, name), share in losses.items():
        if component == "Generator" and name in left:
            left[name] = 1 - share.clip(0, 1)
    return replace(study, sources=replace(sources, up=sources.up * left, down=sources.down * left))


def _periods(study: Study, freq: Any) -> pd.Index:
    """For each snapshot, when its period begins. Without dates, periods count in hours."""
    snapshots = study.snapshots
    try:
        if not isinstance(snapshots, pd.DatetimeIndex):
            text = str(freq) if str(freq)[:1].isdigit() else f"1{freq}"
            hours = pd.Timedelta(text) / pd.Timedelta("1h")
            number = (study.hours.cumsum() - study.hours + 1e-9) // hours
            return snapshots[np.searchsorted(number, number)]
        if freq in _CALENDAR_PERIODS:
            return snapshots.to_period(_CALENDAR_PERIODS[freq]).start_time
        grouped = pd.Series(0, snapshots).groupby(
            pd.Grouper(freq=freq, label="left", closed="left")
        )
        return grouped.size().index[grouped.ngroup()]
    except (TypeError, ValueError):
        raise InputError(
            f"freq is {freq!r}. Give a period such as 'h', 'D', 'W' or, with dates, 'M'; or None "
            "for each snapshot."
        ) from None
