"""The reserve rule and the risk of lost load, with the parts that outages cut off."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod

from soak.case import BRANCHES, UNITS, Asset, Case
from soak.referee.corners import forecast, is_uncertain
from soak.referee.counting import capacities, electric_buses
from soak.referee.topology import Left, island
from soak.referee.units import PLENTY

_VOID_AT_TIMES_THE_PEAK = 1000


@dataclass(frozen=True)
class Risk:
    lolp: float
    expected_mw_short: float


def load_at(case: Case, buses: set[str], t: int) -> float:
    return sum(forecast(load, t) for load in case.active("Load") if load["bus"] in buses)


def cut_off_parts(case: Case, left: Left, t: int) -> list[set[str]]:
    electric = electric_buses(case)
    ties = [*case.active(*BRANCHES), *(link for link in case.active("Link") if link["p_nom"] > 0)]
    ties = [tie for tie in ties if {tie["bus0"], tie["bus1"]} <= electric]
    closed = [tie for tie in ties if left[tie.name] > 0]

    def drawn(buses: set[str]) -> float:
        loads = [load for load in case.active("Load") if load["bus"] in buses]
        return sum(max(forecast(load, t), 0) for load in loads)

    parts: list[set[str]] = []
    for bus in sorted(electric):
        part, whole = island(bus, closed), island(bus, ties)
        if part != whole and drawn(part) <= drawn(whole) / 2 + 1e-9 and part not in parts:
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
    useful = [(part, max(load_at(case, part, t), 0)) for part in parts]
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
    """Whether the reserve or `max_lolp` is asked for, and no plan could break it."""
    has_reserve = reserve_factor(case, case.window[0]) is not None
    has_cap = "max_lolp" in case.options
    electric = electric_buses(case)
    loaded = {x["bus"] for x in case.active("Load") if any(forecast(x, t) for t in case.window)}
    if loaded and not loaded & electric:
        return has_reserve or has_cap

    peak = max(load_at(case, electric, t) for t in case.window)
    with_job = {job.asset.name for job in case.jobs}
    giants = [
        [
            unit.asset
            for unit in capacities(case, t)
            if unit.asset.component in UNITS
            and not unit.asset["committable"]
            and unit.asset.name not in with_job
            and unit.mw >= _VOID_AT_TIMES_THE_PEAK * peak
        ]
        for t in case.window
    ]
    needed = 2 if case.options.get("cover_largest_unit") else 1
    if has_reserve and all(len(now) >= needed for now in giants):
        return True
    return has_cap and all(any(not g["forced_outage_rate"] for g in now) for now in giants)
