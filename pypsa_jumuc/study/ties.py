"""What ties snapshots that lie far apart, so that a part of the horizon cannot stand alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import tuning
from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES, UNITS
from pypsa_jumuc.errors import listing
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.energy_limits import GLOBAL_LIMITS
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study


def distant_ties(study: Study) -> list[str]:
    """A clause on each of them, however short its storage is."""
    ties = [*unshared_ties(study), *_clauses(_shared_assets(study.network, 0))]
    return ties + ["max_unserved_energy spans the horizon"] * _limits_shedding(study)


def unshared_ties(study: Study) -> list[str]:
    """A clause on each of those that cannot be shared out among pieces."""
    n, marked = study.network, []
    for component in UNITS:
        delays = values.active(n, component).filter(regex=r"^delay\d*$")
        marked.append((component, (delays > 0).any(axis=1), "has a delay"))
    limits = n.c["GlobalConstraint"].static
    is_dated = limits["type"].isin(GLOBAL_LIMITS) & limits.investment_period.notna()
    marked.append(("GlobalConstraint", is_dated, "has an investment_period"))
    has_function = study.options.extra_functionality is not None
    return ["extra_functionality may tie any snapshots together"] * has_function + _clauses(marked)


def needs_sharing(study: Study) -> bool:
    """Whether a limit on energy spans the horizon, or some storage holds more than a day's."""
    marked = _shared_assets(study.network, tuning.SHORT_STORAGE_HOURS)
    return _limits_shedding(study) or any(assets.any() for _, assets, _ in marked)


def long_storage(n: pypsa.Network, hours: float) -> dict[str, pd.Series]:
    """By component, it marks what holds more than so many hours of its power."""
    units, stores = values.active(n, "StorageUnit"), values.active(n, "Store")
    return {
        "StorageUnit": (units.max_hours > hours) & (units.p_nom > 0),
        "Store": stores.e_nom > hours * _power_at(n, stores.bus),
    }


def ties_units(study: Study) -> bool:
    """Whether what a unit can do depends on the snapshot before, by commitment or ramps."""
    for units in (Assets(study, component) for component in UNITS):
        ramps = [units.series(f"ramp_limit_{k}") for k in ("up", "down", "start_up", "shut_down")]
        if units.flag("committable").any() or not np.isnan(ramps).all():
            return True
    return False


def longest_up_or_down_time(study: Study) -> int:
    """In snapshots."""
    times = [Assets(study, c).number(f"min_{way}_time") for c in UNITS for way in ("up", "down")]
    return int(np.concatenate(times).max(initial=0))


def ties_neighbours(study: Study) -> bool:
    return ties_units(study) or any(len(Assets(study, component)) for component in LEVELS)


def _limits_shedding(study: Study) -> bool:
    return study.options.max_unserved_energy is not None


def _shared_assets(n: pypsa.Network, hours: float) -> Iterator[tuple[str, pd.Series, str]]:
    limits = n.c["GlobalConstraint"].static["type"].isin(GLOBAL_LIMITS)
    yield "GlobalConstraint", limits, "spans the horizon"
    for limit in ("e_sum_min", "e_sum_max"):
        has_it = np.isfinite(values.active(n, "Generator")[limit].astype(float))
        yield "Generator", has_it, f"has an {limit}"
    for component, marked in long_storage(n, hours).items():
        yield component, marked, "stores energy"


def _clauses(marks: Iterable[tuple[str, pd.Series, str]]) -> list[str]:
    return [
        f"{component} {listing(map(repr, marked.index[marked]), 3)} {words}"
        for component, marked, words in marks
        if marked.any()
    ]


def _power_at(n: pypsa.Network, buses: pd.Series) -> pd.Series:
    """The finite MW of all units and branches that meet each bus."""
    power = pd.Series(0.0, buses.index)
    for component in (*UNITS, *BRANCHES):
        static = values.active(n, component)
        size = static["p_nom" if component in UNITS else "s_nom"].replace(np.inf, 0)
        for port in static.filter(regex=r"^bus\d*$"):
            power += buses.map(size.groupby(static[port]).sum()).fillna(0).astype(float)
    return power
