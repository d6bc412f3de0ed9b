"""The rules on the powers of one scenario: units, loads and the balance of each bus."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from pypsa_jumuc.validation.commitment import Before
from pypsa_jumuc.validation.reader import PLAIN_TOLERANCE, UNCERTAIN, Reader
from pypsa_jumuc.validation.tables import port_attribute, times, unless_unset

_BUDGETS = {"Load": "load_budget", "Generator": "renewable_budget"}


def check(reader: Reader, states: dict[str, Before]) -> None:
    for component, before in states.items():
        _check_output(reader, component, before)
        if component != "Generator":
            _check_ports(reader, component)
    if reader.has("Generator", "curtailment"):
        _check_curtailment(reader)
    _check_loads(reader)
    _check_balance(reader)


def _check_output(reader: Reader, component: str, before: Before) -> None:
    output, on = reader.result(component, "p"), reader.on(component)
    # A generator whose sign is 0.001 counts in kW.
    tolerance = reader.tolerance / np.fmin(np.abs(reader.static(component, "sign")), 1).clip(1e-6)
    size = times(on, reader.usable(component))
    least, most = (times(reader.realised(component, f"p_{s}_pu"), size) for s in ("min", "max"))
    reader.within("output_limits", component, output, least, most, tolerance)
    reader.equal("p_set", component, output, reader.given(component, "p_set"), tolerance)

    was_on, rise = np.vstack([before.on, on[:-1]]), np.diff(output, axis=0, prepend=[before.output])
    for rule, switch, step, steady, switching in (
        ("ramp_limit_up", "ramp_limit_start_up", rise, was_on, on - was_on),
        ("ramp_limit_down", "ramp_limit_shut_down", -rise, on, was_on - on),
    ):
        rate, jump = reader.given(component, rule), reader.static(component, switch)
        if (limited := ~(np.isnan(rate) & np.isnan(jump))).any():
            share = unless_unset(rate, 1) * steady + unless_unset(jump, 1) * switching
            excess = step - times(share, reader.static(component, "p_nom"))
            reader.flag(rule, component, np.where(limited, excess, 0), tolerance)


def _check_ports(reader: Reader, component: str) -> None:
    """What a link or process takes or gives at each port follows from its `p`."""
    tables, power = reader.tables, reader.result(component, "p")
    for port, factor in tables.ports(component).items():
        delay, cyclic = (
            reader.static(component, port_attribute(component, port, attribute))
            for attribute in ("delay", "cyclic_delay")
        )
        arriving = power.copy()
        for asset in np.flatnonzero(delay >= 1):
            arriving[:, asset] = _delayed(reader, power[:, asset], int(delay[asset]), cyclic[asset])
        # Only plain PyPSA plans with a piecewise efficiency.
        curved = tables.curves(component, port_attribute(component, port, "factor"))
        arriving[:, list(curved)] = np.nan
        fed = -reader.result(component, f"p{port}")
        reader.equal("conversion", component, fed, arriving * reader.cut(factor))


def _delayed(reader: Reader, sent: np.ndarray, delay: int, cyclic: float) -> np.ndarray:
    """What was sent in the snapshot that ran `delay` hours before each one begins."""
    hours = reader.weights("generators")
    begins = np.r_[0, hours[:-1].cumsum()]
    when = begins - delay
    arriving = sent[np.searchsorted(begins, when % (hours.sum() or 1), "right") - 1]
    if cyclic == 0:
        return np.where(when < 0, 0.0, arriving)
    return arriving if reader.window.whole else np.where(when < 0, np.nan, arriving)


def _check_curtailment(reader: Reader) -> None:
    """A generator with neither a forecast error nor a price on curtailment need not state it."""
    c = "Generator"
    unused = times(reader.realised(c, "p_max_pu"), reader.usable(c)) - reader.result(c, "p")
    stated = reader.result(c, "curtailment")
    matters = np.add(*reader.half_widths(c, 1.0)) + reader.given(c, "curtailment_cost", 0) > 0
    reader.equal("curtailment", c, stated, np.where(matters | (stated != 0), unused, 0))


def _check_loads(reader: Reader) -> None:
    draw = -reader.static("Load", "sign")
    demand, shed = reader.realised("Load", "p_set") * draw, reader.result("Load", "shedding")
    reader.within("shedding", "Load", shed, 0, demand.clip(min=0))
    reader.equal("shedding", "Load", reader.result("Load", "p") * draw + shed, demand)


def _check_balance(reader: Reader) -> None:
    """The stored `p` of a bus is what it sends into its lines and transformers."""
    tables, spill = reader.tables, reader.result("Bus", "spill")
    reader.flag("spill", "Bus", -spill)
    fed = -spill
    for component in ("Load", "Generator", "StorageUnit", "Store"):
        power = reader.result(component, "p") * reader.static(component, "sign")
        fed += tables.by_bus(tables.buses(component), power)

    def taken(component: str, ports: Iterable[str]) -> Any:
        powers = ((tables.buses(component, i), reader.result(component, f"p{i}")) for i in ports)
        return sum(tables.by_bus(buses, power) for buses, power in powers)

    fed -= taken("Link", tables.ports("Link")) + taken("Process", tables.ports("Process"))
    sent = taken("Line", "01") + taken("Transformer", "01")
    stated = reader.result("Bus", "p") if tables.plan else fed
    reader.flag("power_balance", "Bus", np.fmax(np.abs(fed - sent), np.abs(fed - stated)))


def check_errors(reader: Reader) -> None:
    """The stored worst case must lie inside the uncertainty set."""
    for component, attribute in UNCERTAIN.items():
        size = reader.static(component, "p_nom") if component == "Generator" else 1.0
        given = reader.given(component, attribute)
        forecast = times(np.abs(given), size)
        # An upward error points away from zero.
        outwards = np.where(given < 0, -1, 1)
        change = times((reader.realised(component, attribute) - given) * outwards, size)
        up, down = reader.half_widths(component, forecast)
        if component == "Generator":
            up = np.fmin(up, (size - forecast).clip(min=0))
        width = np.where(change > 0, up, np.minimum(down, forecast))
        share = np.where(np.abs(change) > reader.tolerance, np.abs(change) / width, 0.0)
        reader.flag("forecast_error", component, share - 1, PLAIN_TOLERANCE)
        over = share.sum(axis=1) - reader.option(_BUDGETS[component])
        reader.flag(_BUDGETS[component], "", over, PLAIN_TOLERANCE)
