"""Whether a horizon is planned in pieces, and where it is cut."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.rules.single_circuits import SingleCircuits
from pypsa_jumuc.study.memory import buses_in_use, most_snapshots_to_plan, size_to_plan
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.study.ties import ties_neighbours, unshared_ties

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sizes:
    """Each counts buses and assets times snapshots, as `size_to_plan` does.

    A week of RTS-79 has 67,000.
    """

    largest_piece: int = 70_000
    piece_hours: tuple[float, float] = (168, 48)
    """The longest piece; and under N-1, where each local worst case costs a further round."""
    least_snapshots: int = 24
    """A piece has a multiple of this, if its snapshots are tied to each other."""
    bounding_hours: float = 168
    largest_bounding: int = 180_000
    """The lower bound loses at each edge, so it takes pieces together up to these two."""
    slow: tuple[float, int] = (252, 90_000)
    """A horizon is divided if it has more hours than the first, and a size above the second without
    its buses and loads."""
    slow_with_branch_jobs: int = 50_000
    """Under N-1, however short it is."""
    one_model: tuple[int, int] = (300_000, 1_000_000)
    """Where pieces stall, one model goes on up to this size: with a time limit, and without."""
    bounding_pieces: int | None = None
    """Overrules how many pieces the lower bound takes together."""

    @staticmethod
    def forcing(snapshots: int, together: int = 1, then_whole: bool = False) -> Sizes:
        """Divides every horizon that can be into pieces of so many snapshots. For tests."""
        whole = 10**9 * then_whole
        return Sizes(0, (0, 0), snapshots, 0, 0, (0, 0), 0, (whole, whole), together)


SIZES = Sizes()


@dataclass(frozen=True)
class Division:
    edges: list[int]
    """The first snapshot of each piece, and the horizon's length."""
    bounding_edges: list[int]
    """Those of them at which the lower bound is cut too."""
    may_be_one_model: bool


def divide(study: Study) -> Division | None:
    """None if the horizon stays one model.

    Raises InputError for a horizon that can be neither divided nor held in memory.
    """
    options, count, most = study.options, len(study.snapshots), most_snapshots_to_plan(study)
    asked = [name for name in ("executor", "checkpoint") if getattr(options, name) is not None]
    if count <= most and not (options.pieces or asked or _gains_by_pieces(study)):
        return None
    edges = even_edges(count, _length_of_a_piece(study))
    if options.pieces and len(edges) == 2:
        edges = even_edges(count, -(-count // 2))
    is_due = asked or count > most
    reasons = _obstacles(study) if len(edges) > 2 else ["it is no longer than one piece"]
    if options.pieces is not None and not options.pieces:
        reasons = ["pieces is False"]
    if not reasons:
        is_small = count * size_to_plan(study) <= SIZES.one_model[options.time_limit is None]
        return Division(
            edges, _bounding_edges(study, edges), is_small and not (is_due or options.pieces)
        )
    if count > most:
        raise InputError(
            f"{count:,} snapshots are too many for one model of this network, which takes "
            f"{most:,} on this machine. They cannot be planned in pieces either, as "
            f"{listing(reasons)}. Change that, or pass fewer snapshots."
        )
    if options.pieces:
        raise InputError(f"pieces=True cannot be honoured, as {listing(reasons)}.")
    if asked or (options.pieces is None and len(edges) > 2):
        unused = f" So {listing(asked)} has no effect." if asked else ""
        logger.warning("The horizon is planned as one model, as %s.%s", listing(reasons), unused)
    return None


def _length_of_a_piece(study: Study) -> int:
    hours = SIZES.piece_hours[bool(study.contingencies)]
    step = SIZES.least_snapshots if ties_neighbours(study) or not hours else 1
    by_size = SIZES.largest_piece // size_to_plan(study) // step * step
    return max(min(_snapshots_in(study, hours), by_size), step)


def _bounding_edges(study: Study, edges: list[int]) -> list[int]:
    if SIZES.bounding_pieces or not ties_neighbours(study):
        together = SIZES.bounding_pieces or 1
    else:
        most = SIZES.largest_bounding // size_to_plan(study)
        together = max(min(_snapshots_in(study, SIZES.bounding_hours), most) // edges[1], 1)
    return [edges[piece] for piece in even_edges(len(edges) - 1, together)]


def _snapshots_in(study: Study, hours: float) -> int:
    return round(hours / (float(np.median(study.hours)) or 1))


def even_edges(count: int, length: int) -> list[int]:
    """A rest of less than half a piece joins the last one."""
    return [0, *range(length, count - (length - 1) // 2, length), count]


def _gains_by_pieces(study: Study) -> bool:
    """Loads and buses add little to the work of one model, and committable units much."""
    count, size = len(study.snapshots), size_to_plan(study)
    if SingleCircuits.applies(study) and count * size > SIZES.slow_with_branch_jobs:
        return True
    passive = buses_in_use(study) + len(values.active(study.network, "Load"))
    hours, effort = SIZES.slow
    return study.hours.sum() > hours and count * (size - passive) > effort


def _obstacles(study: Study) -> list[str]:
    unweighted = ["some snapshots have an objective weight of 0"] * (not study.weights.all())
    return unshared_ties(study) + unweighted
