"""A study in which no snapshot depends on another: what spans the horizon has a price instead."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_jumuc import internals, tuning
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.attributes.values import WITHOUT_SIZE
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model.pypsa_rows.storage import storage_hours
from pypsa_jumuc.rules.periods import AllowedStarts
from pypsa_jumuc.scheduling.coarse import Allocation, CoarseProgram
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.energy_limits import energy_limits, without_energy_limits
from pypsa_jumuc.study.merging import without_commitment
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.study.ties import long_storage, needs_sharing


def each_snapshot_alone(study: Study, chosen: np.ndarray, clock: Clock) -> Study:
    """For the `chosen` snapshots, each with a weight of 1."""
    alone = without_energy_limits(without_commitment(study.cut(chosen)))
    if needs_sharing(study) and (allocation := _allocation(study, clock)):
        _write_prices(alone, study, chosen, allocation)
    for component in UNITS:
        c = alone.network.c[component]
        c.static["p_set"], c.dynamic["p_set"] = np.nan, c.dynamic["p_set"].iloc[:, :0]
    for component in LEVELS:
        alone.network.c[component].static["active"] = False
    # The user's function may need the commitment and the storage.
    options = replace(alone.options, executor=None, extra_functionality=None)
    return replace(alone, options=options, weights=np.ones(len(chosen)))


def _allocation(study: Study, clock: Clock) -> Allocation | None:
    """With each job spread over all its starts."""
    starts = AllowedStarts(study)
    coarse = CoarseProgram(study, [0, len(study.snapshots)], tuning.COARSE_SIZES[0])
    return coarse.allocation(starts.evenly()[:, starts.period], clock)


def _write_prices(alone: Study, study: Study, chosen: np.ndarray, allocation: Allocation) -> None:
    """Each long storage becomes a generator that gives and one that takes, at its water value."""
    n, generators = alone.network, Assets(alone, "Generator")
    weights = np.where(alone.weights > 0, alone.weights, np.inf)[:, None]
    cost = pd.DataFrame(generators.series("marginal_cost"), *generators.coords)
    for limit, price in zip(energy_limits(study), allocation.limit_prices, strict=True):
        if (rates := limit.rates.get("Generator-p")) is not None:
            cost[rates.columns] += price * rates.to_numpy()[chosen] / weights
    n.c["Generator"].dynamic["marginal_cost"] = cost

    for component, is_long in long_storage(n, tuning.SHORT_STORAGE_HOURS).items():
        storage = Assets(alone, component).where(is_long.to_numpy(bool))
        water = allocation.water_values[component][chosen][:, is_long] * storage_hours(storage)
        water, price = water / weights, storage.series("marginal_cost")
        if component == "Store":
            most = storage.limits("e")[1] / storage_hours(storage).clip(min=1)
            sides = {"gives": (0, most, price + water), "takes": (-most, 0, price + water)}
        else:
            gives, takes = (storage.limits(variable)[1] for variable in ("p_dispatch", "p_store"))
            sides = {
                "gives": (0, gives, price + water / storage.series("efficiency_dispatch")),
                "takes": (-takes, 0, water * storage.series("efficiency_store")),
            }
        for side, series in sides.items() if len(storage) else ():
            names = f"{component} that {side}: " + storage.names
            tables = (pd.DataFrame(table, alone.snapshots, names) for table in series)
            given = dict(zip(("p_min_pu", "p_max_pu", "marginal_cost"), tables, strict=True))
            with internals.quiet_pypsa():
                n.add("Generator", names, bus=storage.static.bus.to_numpy(), p_nom=1.0, **given)
    if WITHOUT_SIZE in (static := n.c["Generator"].static):
        static[WITHOUT_SIZE] = static[WITHOUT_SIZE].eq(True)
