"""Forecast errors, and the priced slacks that absorb them: shedding, spill and curtailment."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from linopy import Model

from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.forecasts import curtailable
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.terms import (
    ABSENT,
    Term,
    add_columns,
    add_cost,
    add_rows,
    expression,
    labels,
    named,
)

SIDES = ("up", "down")


def define_deviations(m: Model, study: Study) -> None:
    """The uncertain columns: how much of each half-width a scenario uses."""
    for component, forecast in study.forecasts.items():
        coords = [study.snapshots, named(forecast.uncertain)]
        for side in SIDES:
            width = getattr(forecast, side)[forecast.uncertain].to_numpy()
            add_columns(m, f"{component}-deviation_{side}", coords, 0.0, 1.0, where=width != 0)


def _deviation(
    m: Model, study: Study, component: str, names: pd.Index, factor: object
) -> list[Term]:
    """`factor` times the deviation from the forecast, in MW."""
    forecast = study.forecasts[component]
    return [
        (
            factor * getattr(forecast, side)[names].to_numpy(),
            labels(m, f"{component}-deviation_{side}", names),
        )
        for side in SIDES
    ]


def define_shedding_and_spill(n: pypsa.Network, study: Study) -> None:
    m, snapshots, weights = n.model, study.snapshots, study.weights[:, None]
    loads = values.active(n, "Load")
    coords = [snapshots, named(loads.index)]
    draw = -loads.sign.to_numpy(float)
    demand = study.loads.value.to_numpy() * draw
    draws = demand + study.loads.up.to_numpy() * draw > 0
    shed = add_columns(m, "Load-shedding", coords, 0.0, np.inf, where=draws)
    less_demand = _deviation(m, study, "Load", loads.index, -draw)
    add_rows(m, "Load-shedding-upper", coords, [(1, shed), *less_demand], "<=", demand, draws)
    add_cost(m, [(study.loads.penalty.to_numpy() * weights, shed)])

    buses = named(n.c["Bus"].static.index)
    spill = add_columns(m, "Bus-spill", [snapshots, buses], 0.0, np.inf)
    add_cost(m, [(study.spill_cost * weights, spill)])

    for name in [name for name in m.constraints if is_nodal_balance(name)]:
        balance = m.constraints[name]
        here = balance.coords["name"].to_index()
        terms = [(-1, spill[:, buses.get_indexer(here)])]
        terms += [_by_bus(term, here.get_indexer(loads.bus), len(here)) for term in less_demand]
        terms.append(_by_bus((1, shed), here.get_indexer(loads.bus), len(here)))
        present = balance.lhs.data.transpose("snapshot", "name", ...)
        terms.append((present.coeffs.fillna(0).to_numpy(), present.vars.to_numpy()))
        balance.update(lhs=expression(m, [snapshots, here], terms))


def is_nodal_balance(constraint: str) -> bool:
    return constraint.startswith("Bus") and constraint.endswith("-nodal_balance")


def _by_bus(term: Term, bus: np.ndarray, buses: int) -> Term:
    """A (snapshot, load) term as (snapshot, bus, load at that bus). Bus -1 is left out."""
    factor, table = term
    keep = bus >= 0
    slot = pd.Series(bus[keep]).groupby(bus[keep]).cumcount().to_numpy()
    shape = (len(table), buses, slot.max(initial=0) + 1)
    factors, variables = np.zeros(shape), np.full(shape, ABSENT)
    factors[:, bus[keep], slot] = np.broadcast_to(factor, table.shape)[:, keep]
    variables[:, bus[keep], slot] = table[:, keep]
    return factors, variables


def define_curtailment(n: pypsa.Network, study: Study) -> None:
    """Output, curtailment and what maintenance takes away add up to the availability."""
    m, sources = n.model, study.sources
    names = named(curtailable(sources))
    coords = [study.snapshots, names]
    forecast = sources.value[names].to_numpy()
    curtailed = add_columns(m, "Generator-curtailment", coords, 0.0, np.inf)
    add_cost(m, [(sources.penalty[names].to_numpy() * study.weights[:, None], curtailed)])

    # lost = derating * availability * maintenance, written exactly for a binary last factor.
    out = labels(m, "Generator-maintenance", names)
    maintained = out != ABSENT
    derating = n.c["Generator"].static.maintenance_pu[names].fillna(1).to_numpy(float)
    most = derating * (forecast + sources.up[names].to_numpy())
    lost = add_columns(m, "Generator-lost", coords, 0.0, np.inf, where=maintained)
    excess = [(1, lost), *_deviation(m, study, "Generator", names, -derating)]
    share = derating * forecast
    add_rows(m, "Generator-lost-in-outage", coords, [(1, lost), (-most, out)], "<=", 0, maintained)
    add_rows(m, "Generator-lost-upper", coords, excess, "<=", share, maintained)
    lower = [*excess, (-most, out)]
    add_rows(m, "Generator-lost-lower", coords, lower, ">=", share - most, maintained)

    used = [(1, labels(m, "Generator-p", names)), (1, curtailed), (1, lost)]
    less_available = _deviation(m, study, "Generator", names, -1.0)
    add_rows(m, "Generator-availability", coords, used + less_available, "=", forecast)
