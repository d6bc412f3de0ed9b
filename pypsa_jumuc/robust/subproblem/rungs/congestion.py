"""Rungs for congestion, where it matters which loads and farms are off, not only by how much."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pypsa_jumuc.robust.subproblem.policy.shape import Absorbing, Freedom, Reacting
from pypsa_jumuc.robust.subproblem.proof import Proof


@dataclass(frozen=True)
class Lines:
    """An hour also follows the errors' effect on the lines that hold its policy back."""

    most: int
    columns: Reacting = Reacting.MOVING
    name = "lines"

    def climb(self, proof: Proof) -> Iterator[None]:
        hours = [hour for hour in proof.loose() if proof.straining[hour]]
        for hour in hours:
            if hour in proof.loose():
                now = proof.freedoms[hour]
                lines = tuple(dict.fromkeys(now.lines + proof.straining[hour]))[: self.most]
                columns = max(now.columns, self.columns)
                _improve(proof, hour, Freedom(columns, now.reach, lines, now.each_error))
                yield
        if hours:
            proof.probe()
            yield


@dataclass(frozen=True)
class EachError:
    """An hour follows each of its errors apart: the most that an affine policy can do."""

    columns: Reacting
    name = "each error"

    def climb(self, proof: Proof) -> Iterator[None]:
        for hour in proof.loose():
            if hour in proof.loose():
                now = replace(proof.freedoms[hour], each_error=True, absorbing=Absorbing.NONE)
                _improve(proof, hour, replace(now, columns=max(now.columns, self.columns)))
                if hour in proof.loose():
                    proof.probe()
                yield


def _improve(proof: Proof, hour: int, freedom: Freedom) -> None:
    """Neighbours that a ramp ties to the hour make room, unless their own policy is large."""
    freedoms = proof.freer([hour], lambda _: freedom)
    near = np.flatnonzero(proof.island == proof.island[hour])
    plain = [
        t
        for t in near[abs(near - hour) == 1]
        if not freedoms[t].lines and not freedoms[t].each_error
    ]
    windows = proof.windows(np.sort([hour, *plain]), freedoms)
    proof.improve(next(window for window in windows if hour in window), freedoms)
