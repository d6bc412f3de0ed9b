"""Generators, links and processes: commitment, output and ramps."""

from __future__ import annotations

from itertools import pairwise
from math import ceil, inf, sqrt

import numpy as np

from soak.case import Asset, Case
from soak.referee.before import Past, as_it_starts, was_on
from soak.referee.corners import forecast, is_uncertain
from soak.referee.program import Key, Program

# No drawn case has a use for so many MW. Times a status, more would leak through the tolerances.
PLENTY = 1e5


def define_commitment(p: Program, case: Case, unit: Asset, past: Past) -> None:
    name, first = unit.name, case.window[0]
    if not unit["committable"]:
        for t in range(first - 1, case.window.stop):
            p.known(("status", name, t), 1)
        return

    for t in range(first - max(unit["min_up_time"], unit["min_down_time"], 1), first):
        on, was = (was_on(case, unit, past, s) for s in (t, t - 1))
        p.known(("status", name, t), on)
        p.known(("start_up", name, t), on > was)
        p.known(("shut_down", name, t), on < was)
    decided = p.share if case.options.get("linearized_unit_commitment") else p.integer
    for t in case.window:
        stand_by = unit.at("stand_by_cost", t) * case.weightings["objective"][t]
        on, was = decided(("status", name, t), cost=stand_by), ("status", name, t - 1)
        for switch, way, rule in (("start_up", 1, "up"), ("shut_down", -1, "down")):
            now = decided((switch, name, t), cost=unit.at(f"{switch}_cost", t))
            p.row((switch, name, t), [(1, now), (-way, on), (way, was)], lower=0)
            if recent := [(1, (switch, name, t - k)) for k in range(unit[f"min_{rule}_time"])]:
                p.row((f"{rule} time", name, t), [*recent, (-way, on)], upper=float(way < 0))


def define_output(p: Program, case: Case, unit: Asset, left: float, t: int) -> None:
    name, weight = unit.name, case.weightings["objective"][t]
    on, price = ("status", name, t), unit.at("marginal_cost", t)
    output = p.adapts(("p", name, t), -inf, cost=0 if isinstance(price, dict) else price * weight)
    if isinstance(price, dict):
        steps = [
            (-1, p.adapts((f"up to {b}", name, t), 0, (b - a) * unit["p_nom"], price[b] * weight))
            for a, b in pairwise(price)
        ]
        p.equal(("steps", name, t), [(1, output), *steps])
    if curvature := unit["marginal_cost_quadratic"]:
        # Secants, so short that all snapshots together are overrated by less than 0.01.
        longest = 2 * sqrt(0.005 / curvature / case.weightings["objective"].sum())
        points = np.linspace(0, unit["p_nom"] * 1.2, ceil(unit["p_nom"] * 1.2 / longest) + 1)
        steps = [
            (-1, p.adapts((f"curve to {b}", name, t), 0, b - a, curvature * (a + b) * weight))
            for a, b in pairwise(points)
        ]
        p.equal(("curve", name, t), [(1, output), *steps])
    if (set_point := unit.at("p_set", t)) is not None:
        p.fix(output, set_point)
    if left == 0 and unit["committable"]:
        p.fix(on, 0)

    uncertain = unit.component == "Generator" and is_uncertain(case, unit)
    most_pu = 1 if uncertain else unit.at("p_max_pu", t)
    least, most = (
        pu and pu * unit["p_nom"] for pu in (left * unit.at("p_min_pu", t), left * most_pu)
    )
    if unit["committable"]:
        most = min(most, PLENTY)
    if least > -inf:
        p.row(("least output", name, t), [(1, output), (-least, on)], lower=0)
    if most < inf:
        p.row(("most output", name, t), [(1, output), (-most, on)], upper=0)
    if uncertain or np.any(unit["curtailment_cost"]):
        key = ("realised", name, t)
        available = p.uncertain(key) if uncertain else p.known(key, forecast(unit, t))
        unused = p.adapts(("unused", name, t), cost=unit.at("curtailment_cost", t) * weight)
        p.equal(("availability", name, t), [(1, output), (1, unused), (-left, available)])


def define_ramps(p: Program, case: Case, unit: Asset, past: Past) -> None:
    """PyPSA's rows, in which an unset limit beside a set one counts as 1."""
    name, before = unit.name, case.window[0] - 1
    initial = as_it_starts(case, unit, past).at("p_init", before)
    earlier = initial if p.columns["status", name, before].lower else 0
    if (earlier := past.get(("p", name, before), earlier)) is not None:
        p.known(("p", name, before), earlier)
    for t in case.window[earlier is None :]:
        for way, switch, high, low in (
            ("up", "start_up", t, t - 1),
            ("down", "shut_down", t - 1, t),
        ):
            limits = unit.at(f"ramp_limit_{way}", t), unit[f"ramp_limit_{switch}"]
            if limits != (None, None):
                running, switching = (unit["p_nom"] * (1 if x is None else x) for x in limits)
                change = [(1, ("p", name, high)), (-1, ("p", name, low))]
                allowed = [
                    (switching - running, ("status", name, low)),
                    (-switching, ("status", name, high)),
                ]
                p.row((f"{unit.component} ramp {way}", name, t), change + allowed, upper=0)


def ports(unit: Asset, t: int) -> list[tuple[str, float]]:
    """Each bus, and what it receives per MW of the unit's output."""
    if unit.component in ("Generator", "StorageUnit"):
        return [(unit["bus"], unit["sign"])]
    if unit.component == "Process":
        rates = [unit.at(f"rate{port}", t) for port in range(3)]
    else:
        rates = [-1, unit.at("efficiency", t), unit.at("efficiency2", t)]
    return [(unit[f"bus{port}"], rate) for port, rate in enumerate(rates) if unit[f"bus{port}"]]


def injections(case: Case, unit: Asset, t: int) -> list[tuple[str, float, Key]]:
    found = []
    for port, (bus, rate) in enumerate(ports(unit, t)):
        sent = _sent_at(case, unit, t) if port == 1 and unit["delay"] else t
        if sent is not None:
            found.append((bus, rate, ("p", unit.name, sent)))
    return found


def _sent_at(case: Case, link: Asset, arrival: int) -> int | None:
    clock = {t: case.clock(t) - case.clock(case.window[0]) for t in case.window}
    moment = clock[arrival] - link["delay"]
    if link["cyclic_delay"]:
        moment %= case.hours[case.window].sum()
    return max((t for t in case.window if clock[t] <= moment), default=None)
