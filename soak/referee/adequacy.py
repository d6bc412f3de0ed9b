"""The reserve rule and the risk of lost load, with the parts that outages cut off."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod

from soak.case import BRANCHES, Asset, Case
from soak.referee.corners import forecast, is_uncertain
from soak.referee.counting import capacities, electric_buses
from soak.referee.topology import Left, island
from soak.referee.units import PLENTY


@dataclass(frozen=True)
class Risk:
    lolp: float
    expected_mw_short: float


def load_at(case: Case, buses: set[str], t: int) -> float:
    return sum(forecast(load, t) for load in case.active("Load") if load["bus"] in buses)


def drawn(case: Case, buses: set[str], t: int) -> float:
    return sum(max(forecast(load, t), 0) for load in case.active("Load") if load["bus"] in buses)


def cut_off_parts(case: Case, left: Left, t: int) -> list[set[str]]:
    electric = electric_buses(case)
    ties = [*case.active(*BRANCHES), *(link for link in case.active("Link") if link["p_nom"] > 0)]
    ties = [tie for tie in ties if {tie["bus0"], tie["bus1"]} <= electric]
    closed = [tie for tie in ties if left[tie.name] > 0]

    parts: list[set[str]] = []
    for bus in sorted(electric):
        part, whole = island(bus, closed), island(bus, ties)
        if (
            part != whole
            and drawn(case, part, t) <= drawn(case, whole, t) / 2 + 1e-9
            and part not in parts
        ):
            parts.append(part)
    return parts


def reserve_factor(case: Case, t: int) -> float | None:
    factor = case.option("reserve_factor", t)
    return 1 if factor is None and case.options.get("cover_largest_unit") else factor


def reserve_rows(
    case: Case, left: Left, t: int
) -> Iterator[tuple[list[tuple[float, Asset]], float]]:
    """Each row has the MW of some assets, and the MW that those of them that are on must reach."""
    if (factor := reserve_factor(case, t)) is None:
        return
    counted, parts = capacities(case, t), cut_off_parts(case, left, t)
    for selection in product(*([set(), part] for part in parts)):
        buses = electric_buses(case).difference(*selection)
        firm, weather = [], []
        for unit in (unit for unit in counted if unit.bus in buses):
            mw = min(unit.mw, PLENTY) * left[unit.asset.name]
            if is_uncertain(case, unit.asset):
                weather.append((factor * mw, unit.asset))
            else:
                firm.append((mw, unit.asset))
        need = factor * load_at(case, buses, t)
        yield firm + weather, need
        for lost in firm if case.options.get("cover_largest_unit") else []:
            yield [term for term in firm if term is not lost] + weather, need


def has_reserve_with_all_on(case: Case, left: Left, t: int) -> bool:
    rows = reserve_rows(case, left, t)
    return all(sum(mw for mw, _ in terms) >= need - 1e-9 for terms, need in rows)


def risk(case: Case, left: Left, t: int) -> Risk:
    """Over every combination of failed units."""
    states = []
    for unit in capacities(case, t):
        rate, share = unit.asset["forced_outage_rate"], left[unit.asset.name]
        works = (1 - rate, unit.bus, share and share * unit.mw)
        states.append([works, (rate, unit.bus, 0)] if rate else [works])
    electric, parts = electric_buses(case), cut_off_parts(case, left, t)
    load = load_at(case, electric, t)
    useful = [(part, drawn(case, part, t)) for part in parts]
    useful.append((electric.difference(*parts), float("inf")))

    lolp = expected = 0.0
    for state in product(*states):
        capacity = sum(
            min(sum(mw for _, bus, mw in state if bus in part), most) for part, most in useful
        )
        if capacity < load - 1e-9:
            chance = prod(chance for chance, _, _ in state)
            lolp += chance
            expected += chance * (load - capacity)
    return Risk(lolp, expected)


def has_void_rule(case: Case) -> bool:
    """Whether the reserve or `max_lolp` is asked for, and all load lies on other carriers."""
    has_reserve = reserve_factor(case, case.window[0]) is not None
    has_cap = "max_lolp" in case.options
    electric = electric_buses(case)
    loaded = {x["bus"] for x in case.active("Load") if any(forecast(x, t) for t in case.window)}
    return bool(loaded and not loaded & electric and (has_reserve or has_cap))
