"""The whole program of a case, for one calendar of outages."""

from __future__ import annotations

from math import inf

from soak.case import UNITS, Asset, Case
from soak.referee import units
from soak.referee.adequacy import reserve_rows
from soak.referee.before import Past
from soak.referee.calendars import Calendar
from soak.referee.corners import forecast, is_uncertain
from soak.referee.grid import define_grid
from soak.referee.program import Program, Terms
from soak.referee.shedding import default_shedding_cost, shedding_generators, spill_cost
from soak.referee.topology import Left

# The attributes for a level's start, and for whether it is cyclic.
_LEVELS = {
    "StorageUnit": ("state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": ("e_initial", "e_cyclic"),
}


def slack_weight(case: Case, t: int) -> float:
    """Shedding and spill are never free, even where the snapshot has no weight."""
    weights = case.weightings["objective"]
    return weights[t] or min((w for w in weights[case.window] if w), default=1)


def write_program(case: Case, calendar: Calendar, past: Past) -> Program:
    p, spill, usual_price = Program(), spill_cost(case), default_shedding_cost(case)
    for unit in case.active(*UNITS):
        units.define_commitment(p, case, unit, past)
        units.define_ramps(p, case, unit, past)
    for t in case.window:
        left = calendar.all_left(case, t)
        balance = define_grid(p, case, left, t)
        for unit in case.active(*UNITS):
            units.define_output(p, case, unit, left[unit.name], t)
            for bus, rate, output in units.injections(case, unit, t):
                balance[bus].append((rate, output))
        for load in case.active("Load"):
            balance[load["bus"]] += _load(p, case, load, usual_price, t)
        for storage in case.active(*_LEVELS):
            balance[storage["bus"]] += _storage(p, case, storage, left[storage.name], past, t)
        for bus, terms in balance.items():
            dumped = p.adapts(("spill", bus, t), cost=spill * slack_weight(case, t))
            p.equal(("balance", bus, t), [*terms, (-1, dumped)])
        _reserve(p, case, left, t)
    _energy_limits(p, case)
    for rule in case.user_rules:
        rule.on_program(p, calendar)
    return p


def _reserve(p: Program, case: Case, left: Left, t: int) -> None:
    for k, (counted, need) in enumerate(reserve_rows(case, left, t)):
        switched = [(mw, ("status", unit.name, t)) for mw, unit in counted if unit["committable"]]
        steady = sum(mw for mw, unit in counted if not unit["committable"])
        p.row(("reserve", str(k), t), switched, lower=need - steady)


def _load(p: Program, case: Case, load: Asset, usual_price: float, t: int) -> Terms:
    key = ("realised", load.name, t)
    demand = p.uncertain(key) if is_uncertain(case, load) else p.known(key, forecast(load, t))
    price = load.at("shedding_cost", t, usual_price) * slack_weight(case, t)
    draws = forecast(load, t) >= 0
    shed = p.adapts(("shed", load.name, t), 0, inf if draws else 0, price)
    if draws:
        p.row(("most shed", load.name, t), [(1, shed), (-1, demand)], upper=0)
    return [(1, shed), (-1, demand)]


def _storage(p: Program, case: Case, storage: Asset, left: float, past: Past, t: int) -> Terms:
    name, weight, hours = (
        storage.name,
        case.weightings["objective"][t],
        case.weightings["stores"][t],
    )
    price = storage.at("marginal_cost", t) * weight
    if storage.component == "Store":
        size, power = storage["e_nom"], inf if left else 0
        least, most = size * storage.at("e_min_pu", t), size * storage.at("e_max_pu", t)
        output = [(1, p.adapts(("p", name, t), -power, power, price))]
        drawn = [(hours, ("p", name, t))]
    else:
        least, most = 0, storage["p_nom"] * storage["max_hours"]
        power = storage["p_nom"] * left
        gives = p.adapts(("p", name, t), 0, power * storage.at("p_max_pu", t), price)
        takes = p.adapts(("charge", name, t), 0, -power * storage.at("p_min_pu", t))
        lost = p.adapts(
            ("overflow", name, t), 0, storage.at("inflow", t), storage["spill_cost"] * weight
        )
        output = [(1, gives), (-1, takes)]
        drawn = [
            (hours / storage["efficiency_dispatch"], gives),
            (-hours * storage["efficiency_store"], takes),
            (hours, lost),
        ]
    level = p.adapts(("level", name, t), least, most, storage["marginal_cost_storage"] * weight)
    if (target := storage.at("state_of_charge_set", t)) is not None:
        p.fix(level, target)

    kept, gained = (1 - storage["standing_loss"]) ** hours, hours * storage.at("inflow", t)
    initial, cyclic = (storage[attribute] for attribute in _LEVELS[storage.component])
    if t > case.window[0]:
        drawn.append((-kept, ("level", name, t - 1)))
    elif cyclic:
        drawn.append((-kept, ("level", name, case.window[-1])))
    elif ("level", name, t - 1) in past:
        gained += kept * past["level", name, t - 1]
    else:
        gained += initial  # PyPSA spares it the standing loss.
    p.equal(("level", name, t), [(1, level), *drawn], gained)
    return output


def _energy_limits(p: Program, case: Case) -> None:
    last = case.window[-1]

    def energy(kind: str, asset: Asset, factor: float = 1) -> Terms:
        return [(factor * case.hours[t], (kind, asset.name, t)) for t in case.window]

    generators = case.active("Generator")
    for unit in generators:
        if (unit["e_sum_min"], unit["e_sum_max"]) != (-inf, inf):
            p.row(
                ("energy", unit.name, last), energy("p", unit), unit["e_sum_min"], unit["e_sum_max"]
            )
    for limit in case.active("GlobalConstraint"):
        if limit["type"] == "primary_energy":
            rate = {fuel.name: fuel["co2_emissions"] for fuel in case.active("Carrier")}
            factors = [rate.get(unit["carrier"], 0) / unit["efficiency"] for unit in generators]
        else:
            factors = [unit["carrier"] == limit["carrier_attribute"] for unit in generators]
        terms = [x for g, f in zip(generators, factors, strict=True) for x in energy("p", g, f)]
        p.row(("limit", limit.name, last), terms, upper=limit["constant"])
    if (most := case.options.get("max_unserved_energy")) is not None:
        shed = [term for load in case.active("Load") for term in energy("shed", load)]
        shed += [term for g in shedding_generators(case) for term in energy("p", g, g["sign"])]
        p.row(("unserved energy", "", last), shed, upper=most)
