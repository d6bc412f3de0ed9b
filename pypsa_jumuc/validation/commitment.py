"""The rules on commitment, which all scenarios share, and the units' state before a window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_jumuc.validation.outages import ObservedOutages
from pypsa_jumuc.validation.reader import PLAIN_TOLERANCE, Reader
from pypsa_jumuc.validation.requests import SLACK_HOURS


@dataclass(frozen=True)
class Before:
    """By unit, as the window begins. A unit that is not committable is on."""

    on: np.ndarray
    since: np.ndarray
    """For how many snapshots it has been on, or off."""
    output: np.ndarray
    """NaN if it is not known."""


def check(reader: Reader, calendar: ObservedOutages, component: str) -> Before:
    """Returns the state that the units start from."""
    before = _state_before(reader, calendar, component)
    committable, on = reader.static(component, "committable") == 1, reader.on(component)
    is_linearized = reader.options.get("linearized_unit_commitment")
    if is_linearized:
        reader.within("status", component, on, 0, 1, PLAIN_TOLERANCE)
    else:
        reader.whole("status", component, on)
    stopped = committable & (reader.lost[component] == 1)
    reader.flag("off_in_maintenance", component, on * stopped, PLAIN_TOLERANCE)
    change = np.diff(on, axis=0, prepend=[before.on])
    for attribute, happened in (("start_up", change), ("shut_down", -change)):
        # PyPSA lets a committable unit count, and pay for, a switch that it does not make.
        counted = reader.decided(component, attribute) * committable
        due = np.maximum((counted if is_linearized else counted.round()).clip(0, 1), happened)
        reader.equal(attribute, component, counted, due, PLAIN_TOLERANCE)

    for unit in np.flatnonzero(committable).tolist():
        if is_linearized:
            _check_partial_times(reader, component, unit, before)
            continue
        switches = np.flatnonzero(np.abs(change[:, unit]) > 0.5)
        lengths = np.diff(switches, prepend=-before.since[unit])
        for rule, direction in (("min_up_time", -1), ("min_down_time", 1)):
            short = reader.static(component, rule)[unit] - lengths
            for index in np.flatnonzero((change[switches, unit] * direction > 0) & (short > 0)):
                name, snapshot = reader.names(component)[unit], switches[index]
                reader.note(rule, component, name, reader.snapshots[snapshot], short[index])
    return before


def _check_partial_times(reader: Reader, component: str, unit: int, before: Before) -> None:
    """The shares that have started within the up time are on, and likewise for the down time."""
    on, position = reader.on(component)[:, unit], np.arange(len(reader.rows))
    for rule, switch, share, was_so in (
        ("min_up_time", "start_up", on, before.on[unit]),
        ("min_down_time", "shut_down", 1 - on, not before.on[unit]),
    ):
        if (span := int(reader.static(component, rule)[unit])) > 0:
            recent = np.convolve(reader.decided(component, switch)[:, unit], np.ones(span))
            due = recent[position] + (was_so & (before.since[unit] + position < span))
            name = [reader.names(component)[unit]]
            reader.flag(rule, component, (due - share)[:, None], PLAIN_TOLERANCE, name)


def _state_before(reader: Reader, calendar: ObservedOutages, component: str) -> Before:
    committable = reader.static(component, "committable") == 1
    up, down = (reader.static(component, f"{way}_time_before") for way in ("up", "down"))
    past, output = reader.before(component, "status") > 0.5, reader.static(component, "p_init")

    origin = reader.rows[0] - len(past)
    hours_out = calendar.hours_out_before(component, origin)
    if origin < calendar.clock.first:
        # These snapshots are not checked, and may have been solved without the requests.
        hours_out = hours_out * ~past[0]
    steps = np.floor((hours_out + SLACK_HOURS) / (calendar.clock.hours[origin] or 1))
    down = np.where(hours_out > 0, np.maximum(down, steps.clip(min=1)), down)
    # In PyPSA a down time overrules an up time, and with neither the unit has always been off.
    on = (down <= 0) & (up > 0)
    since = np.where(on, up, np.where(down > 0, down, np.inf))
    if len(past):
        differs = past[::-1] != past[-1]
        throughout = len(past) + np.where(on == past[-1], since, 0)
        on, since = past[-1], np.where(differs.any(axis=0), differs.argmax(axis=0), throughout)
    else:
        output = np.where(hours_out > 0, 0.0, output)
    on = on | ~committable
    output = np.where(on, output, 0.0)
    if reader.window.continues_dispatch:
        output = reader.before(component, "p")[-1]
    if reader.window.resumption:
        # A unit that fails as a re-plan begins stops at once, and that is no breach.
        trips = on & (calendar.lost(reader, calendar.pinned(reader))[component][0] > 0)
        since, output = np.where(trips, np.inf, since), np.where(trips, np.nan, output)
    return Before(on, since, output)
