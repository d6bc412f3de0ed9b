"""Forecast errors, and the priced slacks that absorb them: shedding, spill and curtailment."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, Term, named
from pypsa_jumuc.model.pypsa_rows.energy import define_sums
from pypsa_jumuc.model.pypsa_rows.flows import BALANCE
from pypsa_jumuc.rules.job_columns import OUT, by_job, keys
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.energy_limits import unserved_energy_limit
from pypsa_jumuc.study.forecasts import curtailable
from pypsa_jumuc.study.study import Study

SIDES = ("up", "down")
SLACKS = {"shedding": "Load-shedding", "curtailment": "Generator-curtailment", "spill": "Bus-spill"}


def penalty_weights(study: Study) -> np.ndarray:
    """Where costs do not count, the load still has to be served, as it is in PyPSA."""
    counted = study.weights[study.weights > 0]
    return np.where(study.weights > 0, study.weights, counted.min() if counted.size else 1.0)


def declare_shedding(m: LinearModel, study: Study) -> None:
    loads = Assets(study, "Load")
    m.add_columns("Load-shedding", loads.coords, 0.0, np.inf, _draws(study, loads))


def unserved(m: LinearModel, study: Study) -> list[Term]:
    """The MW of load that are shed, by us and by the generators that stand for shedding."""
    generators = Assets(study, "Generator", study.accreditation.shedding.index)
    return [
        (1.0, m.labels("Load-shedding", study.loads.value.columns)),
        (generators.number("sign"), m.labels("Generator-p", generators.names)),
    ]


def define_deviations(m: LinearModel, study: Study) -> None:
    """The uncertain columns: how much of each half-width a scenario uses."""
    for component, forecast in study.forecasts.items():
        coords = [study.snapshots, forecast.uncertain]
        for side in SIDES:
            width = _table(getattr(forecast, side), forecast.uncertain)
            m.add_columns(f"{component}-deviation_{side}", coords, 0.0, 1.0, width != 0)


def define_shedding_and_spill(m: LinearModel, study: Study) -> None:
    loads, weights = Assets(study, "Load"), penalty_weights(study)[:, None]
    draws, draw = _draws(study, loads), -loads.number("sign")
    shed = np.where(draws, m.labels("Load-shedding", loads.names), ABSENT)
    demand = _table(study.loads.value, loads.names) * draw
    relief = [(1, shed), *_deviation(m, study, "Load", loads.names, -draw)]
    m.add_rows("Load-shedding-upper", loads.coords, relief, "<=", demand, draws)
    m.add_cost([(_table(study.loads.penalty, loads.names) * weights, shed)])
    define_sums(m, [*unserved_energy_limit(study), *study.shares])

    buses = study.network.c["Bus"].static.index
    balance = m.rows(BALANCE, buses)
    spill = m.add_columns("Bus-spill", [study.snapshots, buses], 0.0, np.inf, balance != ABSENT)
    m.add_cost([(study.spill_cost * weights, spill)])
    m.add_terms(balance, [(-1, spill)])
    at_load = balance[:, loads.buses()]
    m.add_terms(at_load, relief)
    if (adrift := (at_load == ABSENT).any(axis=0) & loads.names.isin(study.loads.uncertain)).any():
        raise InputError(
            f"Load {listing(map(repr, loads.names[adrift]))}: a forecast error needs the nodal "
            "balance of its bus. Connect the bus, and keep that constraint in extra_functionality."
        )


def define_curtailment(m: LinearModel, study: Study) -> None:
    """Output, curtailment and what maintenance takes away add up to the availability."""
    sources, names = study.sources, curtailable(study.sources)
    coords = [study.snapshots, names]
    curtailed = m.add_columns("Generator-curtailment", coords, 0.0, np.inf)
    m.add_cost([(_table(sources.penalty, names) * study.weights[:, None], curtailed)])
    used = [(1, m.labels("Generator-p", names)), (1, curtailed)]
    used += _deviation(m, study, "Generator", names, -1.0)
    rows = m.add_rows("Generator-availability", coords, used, "=", _table(sources.value, names))

    # lost = loss * availability * out, written exactly for a binary last factor.
    jobs = [job for job in study.jobs if job.component == "Generator" and job.name in names]
    coords, owners = [study.snapshots, keys(jobs)], named([job.name for job in jobs])
    out, loss = m.labels(OUT, keys(jobs)), by_job(m, jobs, lambda job: job.loss) * 1.0
    share = loss * _table(sources.value, owners)
    most, may = share + loss * _table(sources.up, owners), out != ABSENT
    lost = m.add_columns("Generator-lost", coords, 0.0, np.inf, may)
    m.add_terms(rows[:, names.get_indexer(owners)], [(1, lost)])
    excess = [(1, lost), *_deviation(m, study, "Generator", owners, -loss)]
    m.add_rows("Generator-lost-in-outage", coords, [(1, lost), (-most, out)], "<=", 0, may)
    m.add_rows("Generator-lost-upper", coords, excess, "<=", share, may)
    m.add_rows("Generator-lost-lower", coords, [*excess, (-most, out)], ">=", share - most, may)


def _draws(study: Study, loads: Assets) -> np.ndarray:
    return _table(study.loads.value + study.loads.up, loads.names) * -loads.number("sign") > 0


def _deviation(
    m: LinearModel, study: Study, component: str, names: pd.Index, factor: Any
) -> list[Term]:
    """`factor` times the deviation from the forecast, in MW."""
    forecast = study.forecasts[component]
    return [
        (
            factor * _table(getattr(forecast, side), names),
            m.labels(f"{component}-deviation_{side}", names),
        )
        for side in SIDES
    ]


def _table(table: pd.DataFrame, names: pd.Index) -> np.ndarray:
    return table.to_numpy(float)[:, table.columns.get_indexer(names)]
