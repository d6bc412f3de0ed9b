"""The rules on commitment, which all scenarios share."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_jumuc.results.validation.reader import SWITCHED, Reader


def check(reader: Reader) -> None:
    for component in SWITCHED:
        assets = reader.assets(component)
        names = assets.index[assets.committable.astype(bool)]
        if names.empty:
            continue
        status, before = (
            reader.decided(component, "status")[names],
            states_before(reader, component),
        )
        reader.flag("status", component, ((status - 0.5).abs() - 0.5).abs())
        stopped = reader.lost[component][names] == 1
        reader.flag("off_in_maintenance", component, status.where(stopped))
        change = status - np.vstack([[before[name][-1] for name in names], status.to_numpy()[:-1]])
        for attribute, happened in (("start_up", change), ("shut_down", -change)):
            reader.flag(
                attribute, component, happened - reader.decided(component, attribute)[names]
            )
        for name in names:
            _check_times(reader, component, status[name], before[name])


def states_before(reader: Reader, component: str) -> dict[str, np.ndarray]:
    """Each unit's status up to the window, oldest first."""
    solved, states = reader.before(component, "status"), {}
    for unit, past in zip(reader.assets(component).itertuples(), solved.to_numpy().T, strict=True):
        if not unit.committable:
            states[unit.Index] = np.ones(1)
        elif unit.down_time_before > 0:
            on, off = int(max(unit.min_up_time, 1)), int(unit.down_time_before)
            states[unit.Index] = np.r_[np.ones(on), np.zeros(off), past]
        else:
            off, on = int(max(unit.min_down_time, 1)), int(unit.up_time_before)
            states[unit.Index] = np.r_[np.zeros(off), np.ones(on), past]
    return states


def _check_times(reader: Reader, component: str, status: pd.Series, before: np.ndarray) -> None:
    on = np.r_[before, status] > 0.5
    switches = np.flatnonzero(np.diff(on)) + 1
    lengths, inside = np.diff(switches, prepend=0), switches >= len(before)
    for rule, was_on in (("min_up_time", True), ("min_down_time", False)):
        short = reader.assets(component).at[status.name, rule] - lengths
        for index in np.flatnonzero(inside & (on[switches - 1] == was_on) & (short > 0)):
            snapshot = status.index[switches[index] - len(before)]
            reader.note(rule, component, status.name, snapshot, short[index])
