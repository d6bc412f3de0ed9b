"""What ties snapshots that lie far apart, so that a part of the horizon cannot stand alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import BRANCHES, UNITS
from pypsa_jumuc.errors import listing
from pypsa_jumuc.study.study import Study


def distant_ties(study: Study, storage_hours: float) -> list[str]:
    """A clause on each. Storage counts if it holds more than `storage_hours` of its power."""
    n, found = study.network, []
    if study.options.extra_functionality is not None:
        found.append("extra_functionality may tie any snapshots together")
    if study.options.max_unserved_energy is not None:
        found.append("max_unserved_energy spans the horizon")
    for component, marked, words in _marked_assets(n, storage_hours):
        if marked.any():
            found.append(f"{component} {listing(map(repr, marked.index[marked]), 3)} {words}")
    return found


def ties_neighbours(study: Study) -> bool:
    """Whether a snapshot depends on the one before, by commitment, ramps or storage."""
    n = study.network
    for component in UNITS:
        ramps = (
            values.dense(
                n,
                component,
                f"ramp_limit_{way}",
                study.snapshots,
                values.active(n, component).index,
            )
            for way in ("up", "down")
        )
        jumps = values.active(n, component).filter(regex="^ramp_limit")
        if len(values.flagged(n, component, "committable")) or any(
            t.notna().any(axis=None) for t in (*ramps, jumps)
        ):
            return True
    return any(len(values.active(n, component)) for component in ("StorageUnit", "Store"))


def _marked_assets(n: pypsa.Network, hours: float) -> Iterator[tuple[str, pd.Series, str]]:
    limits = n.c["GlobalConstraint"].static["type"].isin(["primary_energy", "operational_limit"])
    yield "GlobalConstraint", limits, "spans the horizon"
    for component in UNITS:
        static = values.active(n, component)
        for limit in static.columns.intersection(["e_sum_min", "e_sum_max"]):
            yield component, np.isfinite(static[limit].astype(float)), f"has an {limit}"
        yield component, (static.filter(regex=r"^delay\d*$") > 0).any(axis=1), "has a delay"
    words = f"holds more than {hours:g} hours of energy" if hours else "stores energy"
    units, stores = values.active(n, "StorageUnit"), values.active(n, "Store")
    yield "StorageUnit", (units.max_hours > hours) & (units.p_nom > 0), words
    if np.isfinite(hours):
        yield "Store", stores.e_nom > hours * _power_at(n, stores.bus), words


def _power_at(n: pypsa.Network, buses: pd.Series) -> pd.Series:
    """The finite MW of all units and branches that meet each bus."""
    power = pd.Series(0.0, buses.index)
    for component in (*UNITS, *BRANCHES):
        static = values.active(n, component)
        size = static["p_nom" if component in UNITS else "s_nom"].replace(np.inf, 0)
        for port in static.filter(regex=r"^bus\d*$"):
            power += buses.map(size.groupby(static[port]).sum()).fillna(0).astype(float)
    return power
