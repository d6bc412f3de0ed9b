"""Rungs for congestion, where it matters which loads and farms are off, not only by how much."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.subproblem.policy.absorption import Absorbing
from pypsa_jumuc.robust.subproblem.policy.shape import Freedom, Reacting
from pypsa_jumuc.robust.subproblem.proof import Proof


class Lines:
    """An hour also follows the errors' effect on the line that holds its policy back most."""

    name = "lines"

    def climb(self, proof: Proof) -> Iterator[None]:
        def with_lines(hour: int, now: Freedom) -> Freedom:
            lines = tuple(dict.fromkeys(now.lines + proof.straining[hour]))[:1]
            return now if now.each_error else replace(now, lines=lines)

        yield from _improve_congested(proof, with_lines)


class LargestErrors:
    """An hour follows a few errors apart, where those outweigh the rest, as large farms do."""

    name = "largest errors"

    def climb(self, proof: Proof) -> Iterator[None]:
        sizes = np.abs(proof.set.net_load).ravel() * proof.set.can_move
        sizes = -np.sort(-sizes.reshape(proof.set.hours, -1), axis=1)
        outweigh = sizes[:, : tuning.LARGEST_ERRORS].sum(axis=1) > tuning.WEIGHTY_SHARE * sizes.sum(
            axis=1
        )

        def with_largest(hour: int, now: Freedom) -> Freedom:
            columns = max(now.columns, Reacting.MOVING)
            if not sizes[hour, tuning.LARGEST_ERRORS :].any():
                return replace(now, columns=columns, each_error=True, absorbing=Absorbing.NONE)
            return replace(
                now, columns=columns, largest=tuning.LARGEST_ERRORS, absorbing=Absorbing.NONE
            )

        hours = proof.loose()
        yield from _improve(proof, hours[outweigh[hours]], with_largest)


@dataclass(frozen=True)
class EachError:
    """An hour follows each of its errors apart: the most that an affine policy can do."""

    name: str
    columns: Reacting

    def climb(self, proof: Proof) -> Iterator[None]:
        def with_each_error(hour: int, now: Freedom) -> Freedom:
            columns = max(now.columns, self.columns)
            return replace(now, columns=columns, each_error=True, absorbing=Absorbing.NONE)

        yield from _improve_congested(proof, with_each_error)


def _improve_congested(proof: Proof, change: Callable[[int, Freedom], Freedom]) -> Iterator[None]:
    hours = [hour for hour in proof.loose() if proof.straining[hour]]
    yield from _improve(proof, np.array(hours, dtype=int), change)


def _improve(
    proof: Proof, hours: np.ndarray, change: Callable[[int, Freedom], Freedom]
) -> Iterator[None]:
    """Neighbours that a ramp ties to such an hour make room for it."""
    freedoms = proof.freer(hours, change)
    hours = hours[[freedoms[hour] != proof.freedoms[hour] for hour in hours]]
    near = [t for t in proof.around(hours, 1) if t in hours or not freedoms[t].each_error]
    yield from proof.improve_hours(np.array(near, dtype=int), freedoms, tuning.CONGESTED_BATCH)
