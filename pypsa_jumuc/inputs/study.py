"""Everything that one call plans for, read from the network and the options and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import Faults, InputError
from pypsa_jumuc.inputs import checks, support, values
from pypsa_jumuc.inputs.forecasts import Forecast, read_forecast
from pypsa_jumuc.inputs.jobs import Job, read_jobs
from pypsa_jumuc.inputs.options import Options, read_options

_LEAST_DEFAULT_SPILL_COST = 3000.0


@dataclass(frozen=True)
class Study:
    options: Options
    snapshots: pd.Index
    hours: np.ndarray
    """The length of each snapshot."""
    weights: np.ndarray
    """The weight of each snapshot in the objective."""
    jobs: list[Job]
    loads: Forecast
    sources: Forecast
    crews: np.ndarray | None
    reserve_factor: np.ndarray | None
    spill_cost: float

    @property
    def forecasts(self) -> dict[str, Forecast]:
        return {"Load": self.loads, "Generator": self.sources}

    def shift_hours(self, job: Job) -> np.ndarray:
        """By how much each start is later than the reported one."""
        if job.reported is None:
            return np.zeros(len(self.snapshots))
        elapsed = self.hours.cumsum() - self.hours
        return elapsed - elapsed[job.reported]


def read_study(n: pypsa.Network, given: Mapping[str, Any]) -> Study:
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

    def series(option: str) -> np.ndarray | None:
        value = getattr(options, option)
        if value is None:
            return None
        return values.per_snapshot(option, value, snapshots, n.snapshots, faults)

    checks.check_names(n, options.extra_functionality is not None, faults)
    checks.check_numbers(n, snapshots, faults)
    crews, reserve_factor = series("crews"), series("reserve_factor")
    jobs = read_jobs(n, snapshots, options.maintenance == "reported", faults)
    try:
        support.check_support(n, snapshots, faults)
        loads = read_forecast(n, "Load", snapshots, options, faults)
        sources = read_forecast(n, "Generator", snapshots, options, faults)
    except (TypeError, ValueError, KeyError):
        # Text where PyPSA expects a number; `check_numbers` has named it.
        faults.raise_if_any()
        raise
    faults.raise_if_any()

    weightings = n.snapshot_weightings.loc[snapshots]
    top_shedding_cost = loads.penalty.to_numpy().max(initial=_LEAST_DEFAULT_SPILL_COST)
    return Study(
        options=options,
        snapshots=snapshots,
        hours=weightings.generators.to_numpy(float),
        weights=weightings.objective.to_numpy(float),
        jobs=jobs,
        loads=loads,
        sources=sources,
        crews=crews,
        reserve_factor=reserve_factor,
        spill_cost=float(options.spill_cost or top_shedding_cost),
    )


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
