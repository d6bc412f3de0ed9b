"""The rules on outages and commitment, which all scenarios share."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc.results.validation.reader import SWITCHED, Reader


def check(reader: Reader) -> None:
    for component in SWITCHED:
        assets = reader.assets(component)
        for name in assets.index[assets.committable.astype(bool)]:
            _check_commitment(reader, component, name)
    check_outages(reader)


def check_outages(reader: Reader) -> None:
    outages = {}
    for component in SWITCHED:
        assets = reader.assets(component)
        for name in assets.index[assets.maintainable.astype(bool)]:
            outages[component, name] = reader.decided(component, "maintenance")[name]
            _check_job(reader, component, name, outages[component, name])
    _check_jobs_together(reader, outages)
    _check_reserve(reader)


def _check_commitment(reader: Reader, component: str, name: str) -> None:
    unit, before = reader.assets(component).loc[name], reader.states_before(component, name)
    status = reader.decided(component, "status")[name]
    reader.flag("status", component, ((status - 0.5).abs() - 0.5).abs().to_frame())
    change = status - status.shift(fill_value=before[-1])
    for attribute, happened in (("start_up", change), ("shut_down", -change)):
        reader.flag(
            attribute, component, (happened - reader.decided(component, attribute)[name]).to_frame()
        )

    runs = [(on, len(list(run))) for on, run in itertools.groupby([*before, *status], round)]
    position = -len(before)
    for on, length in runs[:-1]:
        position += length
        rule = "min_up_time" if on else "min_down_time"
        if position >= 0 and length < unit[rule]:
            reader.note(rule, component, name, status.index[position], unit[rule] - length)


def _check_job(reader: Reader, component: str, name: str, out: pd.Series) -> None:
    unit, snapshots = reader.assets(component).loc[name], reader.snapshots
    hours, down = reader.weights("generators").to_numpy(), out.to_numpy() > 0.5
    reader.flag("maintenance_duration", component, ((out - 0.5).abs() - 0.5).abs().to_frame())

    # Walk through the outage, ending an event as soon as it has lasted long enough.
    events, elapsed = 0, 0.0
    for position, is_down in enumerate([*down, False]):
        if is_down:
            elapsed += hours[position]
            if elapsed >= unit.maintenance_duration * (1 - 1e-6):
                events, elapsed = events + 1, 0.0
        elif elapsed > 0:
            short = unit.maintenance_duration - elapsed
            reader.note("maintenance_duration", component, name, snapshots[position - 1], short)
            events, elapsed = events + 1, 0.0
    if events != unit.maintenance_events:
        reader.note(
            "maintenance_events", component, name, None, abs(events - unit.maintenance_events)
        )

    if unit.committable and unit.maintenance_pu == 1:
        reader.flag(
            "off_in_maintenance",
            component,
            (out + reader.decided(component, "status")[name] - 1).to_frame(),
        )
    for rule, side in (("maintenance_earliest", -1), ("maintenance_latest", 1)):
        if (order := _order(reader, reader.text(component, name, rule))) is not None:
            reader.flag(rule, component, (out * (order == side)).to_frame())
    reported = _order(reader, reader.text(component, name, "maintenance_reported_start"))
    if reader.options.get("maintenance") == "reported" and reported is not None:
        first = int(down.argmax())
        if reported[first] != 0:
            reader.note("maintenance_reported_start", component, name, snapshots[first], 1)


def _order(reader: Reader, text: str) -> np.ndarray | None:
    """For each snapshot: -1 before the moment written in `text`, 0 at it and 1 after it."""
    if not text:
        return None
    axis: Any = reader.snapshots
    if isinstance(axis, pd.DatetimeIndex):
        moment = pd.Timestamp(text)
        moment = moment if moment.tz else moment.tz_localize(axis.tz)
    elif pd.api.types.is_numeric_dtype(axis):
        moment = float(text)
    else:
        axis, moment = np.arange(len(axis)), axis.get_loc(text)
    return (axis > moment).astype(int) - (axis < moment).astype(int)


def _check_jobs_together(reader: Reader, outages: dict[tuple[str, str], pd.Series]) -> None:
    busy = pd.Series(0.0, reader.snapshots)
    groups: dict[str, pd.Series] = {}
    for (component, name), out in outages.items():
        busy += out * reader.given(component, "maintenance_crews", 1.0)[name]
        if group := reader.text(component, name, "maintenance_group"):
            groups[group] = groups.get(group, 0) + out
        after = reader.text(component, name, "maintenance_after")
        for (other_component, other), first in outages.items():
            if after in (other, f"{other_component}:{other}"):
                reader.flag("maintenance_after", component, (first * out.cummax()).to_frame(name))
    reader.flag("maintenance_group", "", pd.DataFrame(groups) - 1)
    if (crews := reader.option("crews")) is not None:
        reader.flag("crews", "", (busy - crews).to_frame(""))


def _check_reserve(reader: Reader) -> None:
    factor = reader.option("reserve_factor")
    if factor is None:
        return
    electric = reader.assets("Bus").carrier.isin(["AC", "DC"])
    electric = electric if electric.any() else ~electric

    def at_electric(buses: pd.Series) -> pd.Series:
        return buses.isin(electric.index[electric]).astype(float)

    loads = reader.assets("Load")
    net_load = (reader.given("Load", "p_set") * -loads.sign * at_electric(loads.bus)).sum(axis=1)
    running = pd.Series(0.0, reader.snapshots)
    for component in SWITCHED:
        assets = reader.assets(component)
        if assets.empty:
            continue
        if component == "Generator":
            feed = assets.sign * at_electric(assets.bus)
        else:
            feed = -at_electric(assets.bus0) * (component == "Link")
            for port in reader.n.c[component].ports[component == "Link" :]:
                rate = (
                    f"rate{port}" if component == "Process" else "efficiency" + port * (port != "1")
                )
                feed = reader.given(component, rate, 0.0) * at_electric(assets[f"bus{port}"]) + feed
        share = reader.given(component, "p_max_pu").clip(lower=0) * feed.clip(lower=0)
        power = (
            share * reader.on(component) * reader.usable_share(component) * assets.p_nom
        ).fillna(0)
        if component == "Generator":
            error = reader.given(component, "forecast_error", 0.0)
            sides = [
                reader.given(component, f"forecast_error_{side}", error) for side in ("up", "down")
            ]
            uncertain = (sides[0] + sides[1] > 0).any()
            net_load -= power.loc[:, uncertain].sum(axis=1)
            power = power.loc[:, ~uncertain]
        running += power.sum(axis=1)
    reader.flag("reserve_factor", "", (factor * net_load - running).to_frame(""))
