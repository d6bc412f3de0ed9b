"""Whether a horizon is planned in pieces, and where it is cut."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

import numpy as np

from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.study.memory import most_snapshots_to_plan, size_per_snapshot, size_to_plan
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.study.ties import distant_ties

logger = logging.getLogger(__name__)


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
    storage_hours: tuple[float, float] = (24, 72)
    """The longest storage that is divided by our own choice, and where pieces are called for."""

    @staticmethod
    def forcing(snapshots: int) -> Sizes:
        """Divides every horizon that can be into pieces of so many snapshots. For tests."""
        return Sizes(0, snapshots, 0, 0, (72, 72))


SIZES = Sizes()


def piece_edges(study: Study) -> list[int] | None:
    """The first snapshot of each piece, and the horizon's length. None if it stays one model.

    Raises InputError for a horizon that can be neither divided nor held in memory.
    """
    options, count, most = study.options, len(study.snapshots), most_snapshots_to_plan(study)
    asked = [name for name in ("executor", "checkpoint") if getattr(options, name) is not None]
    if count <= most and not (options.pieces or asked or _gains_by_pieces(study)):
        return None

    week = round(SIZES.piece_hours / (float(np.median(study.hours)) or 1))
    least, width = SIZES.least_snapshots, size_per_snapshot(study)
    length = max(min(week, SIZES.largest_piece // width // least * least), least)
    edges = even_edges(count, length)
    if options.pieces and len(edges) == 2:
        edges = even_edges(count, -(-count // 2))
    # Pieces hold the levels at their boundaries fixed, which costs the more the longer the storage
    # is.
    is_due = asked or count > most
    storage_hours = math.inf if options.pieces else SIZES.storage_hours[bool(is_due)]
    reasons = (
        _obstacles(study, storage_hours) if len(edges) > 2 else ["it is no longer than one piece"]
    )
    if options.pieces is not None and not options.pieces:
        reasons = ["pieces is False"]
    if not reasons:
        return edges
    if count > most:
        raise InputError(
            f"{count:,} snapshots are too many for one model of this network, which takes "
            f"{most:,} on this machine. They cannot be planned in pieces either, as "
            f"{listing(reasons)}. Change that, or pass fewer snapshots."
        )
    if options.pieces:
        raise InputError(f"pieces=True cannot be honoured, as {listing(reasons)}.")
    if asked or options.pieces is None:
        unused = f" So {listing(asked)} has no effect." if asked else ""
        logger.warning("The horizon is planned as one model, as %s.%s", listing(reasons), unused)
    return None


def even_edges(count: int, length: int) -> list[int]:
    """A rest of less than half a piece joins the last one."""
    return [0, *range(length, count - (length - 1) // 2, length), count]


def _gains_by_pieces(study: Study) -> bool:
    """Loads and buses add little to the work of one model, and committable units much."""
    count, width = len(study.snapshots), size_per_snapshot(study)
    passive = sum(len(values.active(study.network, component)) for component in ("Bus", "Load"))
    effort = size_to_plan(study) - passive
    is_long = study.hours.sum() > SIZES.undivided_hours
    return is_long and count * min(width, effort) > SIZES.largest_piece


def _obstacles(study: Study, storage_hours: float) -> list[str]:
    unweighted = ["some snapshots have an objective weight of 0"] * (not study.weights.all())
    return distant_ties(study, storage_hours) + unweighted
