"""Whether a horizon is planned in pieces, and where it is cut."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.runs.memory import most_snapshots_to_plan, size_per_snapshot

logger = logging.getLogger(__name__)

_LONGEST_STORAGE_HOURS = 72


@dataclass(frozen=True)
class Sizes:
    """A size counts buses and assets times snapshots. A week of RTS-79 has 19,000."""

    piece_hours: float = 168
    least_snapshots: int = 24
    """Of a piece. One that is cut short for its size has a multiple of this."""
    largest_piece: int = 90_000
    """A horizon is divided if it is larger than this..."""
    undivided_hours: float = 4 * 168
    """...and longer than this."""

    @staticmethod
    def forcing(snapshots: int) -> Sizes:
        """Divides every horizon that can be into pieces of so many snapshots. For tests."""
        return Sizes(0, snapshots, 0, 0)


SIZES = Sizes()


def piece_edges(study: Study) -> list[int] | None:
    """The first snapshot of each piece, and the horizon's length. None if it stays one model.

    Raises InputError for a horizon that can be neither divided nor held in memory.
    """
    options, count, width = study.options, len(study.snapshots), size_per_snapshot(study)
    asked = [name for name in ("executor", "checkpoint") if getattr(options, name) is not None]
    is_long = study.hours.sum() > SIZES.undivided_hours and count * width > SIZES.largest_piece
    most = most_snapshots_to_plan(study)
    if count <= most and not (is_long or asked):
        return None
    week = round(SIZES.piece_hours / (float(np.median(study.hours)) or 1))
    least = SIZES.least_snapshots
    length = max(min(week, SIZES.largest_piece // width // least * least), least)
    edges = even_edges(count, length)
    reasons = obstacles(study) if len(edges) > 2 else ["it is no longer than one piece"]
    if not reasons:
        return edges
    if count > most:
        raise InputError(
            f"{count:,} snapshots are too many for one model of this network, which takes "
            f"{most:,} on this machine. They cannot be planned in pieces either, as "
            f"{listing(reasons)}. Change that, or pass fewer snapshots."
        )
    unused = f" So {listing(asked)} has no effect." if asked else ""
    logger.warning("The horizon is planned as one model, as %s.%s", listing(reasons), unused)
    return None


def even_edges(count: int, length: int) -> list[int]:
    """A rest of less than half a piece joins the last one."""
    return [0, *range(length, count - (length - 1) // 2, length), count]


def obstacles(study: Study) -> list[str]:
    """Clauses on whatever ties snapshots that lie far apart."""
    n, found = study.network, []

    def note(component: str, marked: pd.Series, words: str) -> None:
        if marked.any():
            found.append(f"{component} {listing(map(repr, marked.index[marked]), 3)} {words}")

    if study.options.extra_functionality is not None:
        found.append("extra_functionality may tie any snapshots together")
    if study.options.max_unserved_energy is not None:
        found.append("max_unserved_energy spans the horizon")
    if not study.weights.all():
        found.append("some snapshots have an objective weight of 0")
    kinds = n.c["GlobalConstraint"].static["type"]
    note(
        "GlobalConstraint", kinds.isin(["primary_energy", "operational_limit"]), "spans the horizon"
    )
    for component in UNITS:
        static = values.active(n, component)
        for limit in static.columns.intersection(["e_sum_min", "e_sum_max"]):
            note(component, np.isfinite(static[limit].astype(float)), f"has an {limit}")
        note(component, (static.filter(regex=r"^delay\d*$") > 0).any(axis=1), "has a delay")
    seasonal = f"holds more than {_LONGEST_STORAGE_HOURS} hours of energy"
    note(
        "StorageUnit", values.active(n, "StorageUnit").max_hours > _LONGEST_STORAGE_HOURS, seasonal
    )
    stores = values.active(n, "Store")
    note("Store", ~(stores.e_nom <= _LONGEST_STORAGE_HOURS * _power_at(n, stores.bus)), seasonal)
    return found


def _power_at(n: pypsa.Network, buses: pd.Series) -> pd.Series:
    """The finite MW of all units and branches that meet each bus."""
    power = pd.Series(0.0, buses.index)
    for component in (*UNITS, "Line", "Transformer"):
        static = values.active(n, component)
        size = static["p_nom" if component in UNITS else "s_nom"].replace(np.inf, 0)
        for port in static.filter(regex=r"^bus\d*$"):
            power += buses.map(size.groupby(static[port]).sum()).fillna(0).astype(float)
    return power
