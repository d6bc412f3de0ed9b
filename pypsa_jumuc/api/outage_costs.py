"""About what each asset's outage would add to the cost of each day."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.api.adequacy import planned_losses
from pypsa_jumuc.api.assess import options_as_planned
from pypsa_jumuc.attributes import support, values
from pypsa_jumuc.attributes.schema import MAINTAINED
from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.errors import Faults, listing
from pypsa_jumuc.intake.reading import Jobs, read_study
from pypsa_jumuc.joblist.request import Asset
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.results import record
from pypsa_jumuc.scheduling.daily_dispatch import added_costs, days_of
from pypsa_jumuc.signatures import OutageCostOptions
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.tables.assets import AssetFinder

logger = logging.getLogger(__name__)


@one_blas_thread()
def outage_costs(
    n: pypsa.Network, assets: Iterable[Any] | str | None, **options: Any
) -> pd.DataFrame:
    study = read_study(n, options_as_planned(n, options, OutageCostOptions), Jobs.NONE)
    faults = Faults()
    support.check_support(study.network, study.snapshots, faults)
    wanted = _with_jobs(study, faults) if assets is None else _named(study, assets, faults)
    faults.raise_if_any()
    planned = planned_losses(n, study.snapshots) if record.find(n) else {}
    with np.errstate(invalid="ignore"):
        costs = added_costs(study, wanted, planned, Clock())

    days = study.snapshots[np.flatnonzero(np.diff(days_of(study), prepend=-1))]
    days = days.normalize() if isinstance(days, pd.DatetimeIndex) else days
    count = Counter(name for _, name in wanted)
    names = [name if count[name] == 1 else f"{component}:{name}" for component, name in wanted]
    table = pd.DataFrame(costs.round(4) * study.money + 0.0, days.rename("day"), names)
    return table.rename_axis(columns="name")


def _with_jobs(study: Study, faults: Faults) -> list[Asset]:
    assets = list(dict.fromkeys(request.asset for request in study.requests.values()))
    if storage := [name for component, name in assets if component in LEVELS]:
        logger.warning("%s is left out, as a day's estimate has no storage.", listing(storage))
    if len(assets) == len(storage):
        faults.append("No unit or branch has a job. Name the assets whose outage is to be priced.")
    return [asset for asset in assets if asset[0] not in LEVELS]


def _named(study: Study, given: Iterable[Any] | str, faults: Faults) -> list[Asset]:
    known = [(c, name) for c in MAINTAINED for name in values.active(study.network, c).index]
    finder, assets = AssetFinder(known, "an active unit or branch"), []
    for entry in [given] if isinstance(given, str) else given:
        try:
            assets.append(finder.find(":".join(entry) if isinstance(entry, tuple) else entry))
        except ValueError as error:
            faults.append(f"assets: {error}")
    faults += [
        f"assets: {component} '{name}' cannot be priced, as a day's estimate has no storage."
        for component, name in assets
        if component in LEVELS
    ]
    if not assets and not faults:
        faults.append("assets is empty. Name a unit or branch, or pass None for those with jobs.")
    return list(dict.fromkeys(assets))
