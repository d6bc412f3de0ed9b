"""Everything that one call plans for, read once from the network and the options, and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, InputError, listing
from pypsa_jumuc.inputs import checks, money, network, security, support, timeline, values
from pypsa_jumuc.inputs.capacity import Accreditation, read_accreditation
from pypsa_jumuc.inputs.forecasts import Forecast, read_forecast
from pypsa_jumuc.inputs.joblist.job_table import Requests, read_requests
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.jobs.placing import Placer
from pypsa_jumuc.inputs.options import Options, read_options
from pypsa_jumuc.inputs.past import Past, read_past, start_from
from pypsa_jumuc.inputs.schema import ATTRIBUTES

_DEFAULT_SHEDDING_COST = ATTRIBUTES["shedding_cost"].default or 0.0
_BUDGETS = ("load_budget", "renewable_budget")
_LIMITS = ("crews", "reserve_factor", "max_unavailable", "max_lolp")


@dataclass(frozen=True)
class Study:
    network: pypsa.Network
    """Private and never changed. It has these snapshots only, no results, its standard types
    applied, and the state before the horizon in its static attributes."""
    options: Options
    money: float
    """The worth, in the user's currency, of the unit that all costs here count in. Only `options`
    and `requests` are as the user gave them."""
    snapshots: pd.Index
    hours: np.ndarray
    """The length of each snapshot."""
    weights: np.ndarray
    """The weight of each snapshot in the objective."""
    past: Past
    requests: Requests
    """The whole job table."""
    jobs: list[Job]
    """What this horizon has to do of it."""
    left_out: dict[str, str]
    """Why a row of the job table, or the rest of its events, is not among `jobs`."""
    loads: Forecast
    sources: Forecast
    accreditation: Accreditation
    crews: np.ndarray | None
    reserve_factor: np.ndarray | None
    max_unavailable: np.ndarray | None
    max_lolp: np.ndarray | None
    contingencies: list[tuple[str, str]]
    emergency: dict[str, pd.DataFrame]
    """The ratings after a contingency, per unit, by component."""
    single_circuit_cost: float
    spill_cost: float
    joint_exposure_hours: float | None = None
    """For how long jobs may together leave branches as single circuits. None bars that outright."""

    @property
    def forecasts(self) -> dict[str, Forecast]:
        return {"Load": self.loads, "Generator": self.sources}

    def network_copy(self) -> pypsa.Network:
        """A network to build a model on."""
        return network.copy_of(self.network)

    def first_start_after(self, last: Any, hours: float) -> np.ndarray:
        """The first position that begins `hours` or more after the end of position `last`."""
        return timeline.first_start_after(self.hours, last, hours)


class Jobs(Enum):
    """Which jobs a study has."""

    TO_PLAN = auto()
    AS_SCHEDULED = auto()
    """Those of the schedule that is on the network, whoever made it."""
    NONE = auto()


def read_study(n: pypsa.Network, given: Mapping[str, Any], jobs: Jobs = Jobs.TO_PLAN) -> Study:
    """Raises one InputError that lists all faults."""
    if not isinstance(n, pypsa.Network):
        raise InputError(f"Expected a pypsa.Network, not {type(n).__name__}.")
    faults, fatal = Faults(), Faults()
    options = read_options(given, faults)
    support.check_shape(n, fatal)
    snapshots = n.snapshots if fatal else _read_snapshots(n, options.snapshots, fatal)
    support.check_size(n, snapshots, fatal)
    if fatal:
        Faults(fatal + faults).raise_if_any()

    checks.check_names(n, options.extra_functionality is not None, faults)
    checks.check_numbers(n, snapshots, faults)
    try:
        study = _read(n, snapshots, options, jobs, faults)
    except (TypeError, ValueError, KeyError):
        # Text where PyPSA expects a number, or an unknown bus; the checks above have named it.
        faults.raise_if_any()
        raise
    faults.raise_if_any()
    return study


def _read(
    n: pypsa.Network, snapshots: pd.Index, options: Options, which: Jobs, faults: Faults
) -> Study:
    series = _read_series(n, snapshots, options, faults)
    time = timeline.Timeline(n, snapshots)
    requests = read_requests(n, faults)
    past = read_past(n, time, requests)
    pin = options.maintenance == "reported"
    placer = Placer(n, time, past.outages, pin, which is Jobs.AS_SCHEDULED, faults)
    jobs, left_out = placer.place_all({} if which is Jobs.NONE else requests)

    private = network.inputs_of(n, snapshots)
    network.finish(private, n, faults)
    start_from(private, past.state)
    support.check_support(private, snapshots, faults)

    accreditation = read_accreditation(n)
    _refuse_void_rules(private, accreditation, series, faults)
    unit = money.unit_of_money(private, accreditation.shedding.index)
    money.scale_prices(private, 1 / unit)
    # Our own shedding must not undercut the generators that the user has added for it.
    lost_load = max([_DEFAULT_SHEDDING_COST, *accreditation.shedding])
    loads = read_forecast(private, "Load", snapshots, series["load_budget"], faults, lost_load)
    sources = read_forecast(private, "Generator", snapshots, series["renewable_budget"], faults)
    spill_cost = options.spill_cost or loads.penalty.to_numpy().max(initial=_DEFAULT_SHEDDING_COST)
    weightings = private.snapshot_weightings
    return Study(
        network=private,
        options=options,
        money=unit,
        snapshots=snapshots,
        hours=weightings.generators.to_numpy(float),
        weights=weightings.objective.to_numpy(float),
        past=past,
        requests=requests,
        jobs=[job.in_units_of(unit) for job in jobs],
        left_out=left_out,
        loads=replace(loads, penalty=loads.penalty / unit),
        sources=replace(sources, penalty=sources.penalty / unit),
        accreditation=accreditation,
        contingencies=security.read_contingencies(n, options.contingencies, faults),
        emergency=security.read_emergency_ratings(private, faults),
        single_circuit_cost=options.single_circuit_cost / unit,
        spill_cost=float(spill_cost) / unit,
        **{name: series[name] for name in _LIMITS},
    )


def _refuse_void_rules(
    n: pypsa.Network, accreditation: Accreditation, series: dict[str, Any], faults: Faults
) -> None:
    rules = [name for name in ("reserve_factor", "max_lolp") if series[name] is not None]
    loads = values.active(n, "Load")
    if rules and len(loads) and not loads.bus.isin(accreditation.buses).any():
        carriers = n.c["Bus"].static.carrier.reindex(loads.bus).unique()
        faults.append(
            f"{listing(rules)} would be void, as no load lies on an electric bus. Their buses have "
            f"the carrier {listing(map(repr, carriers))}. Set that to 'AC' or 'low voltage' where "
            "it is electricity."
        )


def _read_series(
    n: pypsa.Network, snapshots: pd.Index, options: Options, faults: Faults
) -> dict[str, Any]:
    """The options that may vary by snapshot; None where unset."""
    series = {name: getattr(options, name) for name in (*_BUDGETS, *_LIMITS)}
    if options.cover_largest_unit and series["reserve_factor"] is None:
        series["reserve_factor"] = 1.0
    for name, value in series.items():
        if value is not None:
            series[name] = values.per_snapshot(name, value, snapshots, n.snapshots, faults)
    if series["max_lolp"] is not None and (top := series["max_lolp"].max()) > 1:
        faults.append(f"max_lolp is {top:g}. Give a probability from 0 to 1.")
    return series


def _read_snapshots(n: pypsa.Network, given: Any, faults: Faults) -> pd.Index:
    if given is None:
        return n.snapshots
    wanted = pd.Index(given if pd.api.types.is_list_like(given) else [given])
    try:
        positions = n.snapshots.get_indexer(wanted)
    except (TypeError, ValueError):
        positions = np.full(len(wanted), -1)
    if wanted.empty:
        faults.append("The option snapshots is empty. Give at least one snapshot.")
    elif (positions < 0).any():
        faults.append(
            f"The option snapshots holds {wanted[positions < 0][0]}, "
            "which is not a snapshot of the network."
        )
    elif (np.diff(positions) <= 0).any():
        faults.append("The option snapshots must keep the network's order, without repeats.")
    else:
        return n.snapshots[positions]
    return n.snapshots[:0]
