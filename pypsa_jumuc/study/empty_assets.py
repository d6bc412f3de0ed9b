"""Leaves out the assets of zero size, which an expansion model has by the hundred."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES, SIZES
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

# With one of these, an asset of zero size has a cost or a series, or leaves no dispatch.
_DEMANDS = (
    "committable", "p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set",
    "p_init", "inflow", "state_of_charge_initial", "e_initial",
)  # fmt: skip


def without_empty_assets(study: Study) -> Study:
    """The same problem. It marks them on the study's network, which nothing else may have yet."""
    if study.options.extra_functionality is not None:
        return study
    n, loads = study.network, values.active(study.network, "Load")
    empty = {component: _empty(Assets(study, component)) for component in SIZES}
    # PyPSA refuses a load that has nothing else at its bus.
    fed = {bus for c, names in empty.items() for bus in _buses(study, c).drop(names).values.flat}
    for component, names in empty.items():
        is_alone = _buses(study, component).loc[names].isin({*loads.bus} - fed).any(axis=1)
        if len(names := names[~is_alone.to_numpy(bool)]):
            static = n.c[component].static
            static[values.WITHOUT_SIZE] = static.index.isin(names)
    return replace(study, sources=study.sources.of(values.active(n, "Generator").index))


def _buses(study: Study, component: str) -> pd.DataFrame:
    return values.active(study.network, component).filter(regex=r"^bus\d*$")


def _empty(assets: Assets) -> pd.Index:
    """A branch without a rating still ties the angles of its ends."""
    study, component = assets.study, assets.component
    if component in BRANCHES:
        return assets.names[:0]
    named = [r.name for r in study.requests.values() if r.component == component]
    named += [*study.accreditation.shedding.index]
    assets = assets.where((assets.number(SIZES[component]) == 0) & ~assets.names.isin(named))
    has_demands = (assets.number("e_sum_min") > 0) | (assets.number("e_sum_max") < 0)
    for attribute in _DEMANDS:
        has_demands |= np.nan_to_num(assets.series(attribute)).any(axis=0)
    return assets.names[~has_demands]
