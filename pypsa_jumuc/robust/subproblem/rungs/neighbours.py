"""Rungs for ramps and storage, where an hour's best dispatch depends on the errors of others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.subproblem.policy.absorption import Absorbing
from pypsa_jumuc.robust.subproblem.policy.shape import Freedom, Reacting
from pypsa_jumuc.robust.subproblem.proof import Proof


@dataclass(frozen=True)
class Neighbours:
    """More columns react, and they see the net load of the hours around them."""

    name: str
    reach: int
    columns: Reacting = Reacting.MOVING

    def climb(self, proof: Proof) -> Iterator[None]:
        if not proof.stage.couples_hours.any():
            return
        if self.reach:
            self._flip(proof, proof.loose())
            yield
        # Hours with many signals already would make the program far too slow.
        loose = proof.loose()
        near = proof.around(loose[proof.are_plain(loose)], self.reach + 1)
        near = near[proof.are_plain(near)]
        yield from proof.improve_hours(near, proof.freer(near, self._widened))

    def _widened(self, hour: int, now: Freedom) -> Freedom:
        # An hour that had to absorb its errors when alone may now pass them on to its neighbours.
        absorbing = min(now.absorbing, Absorbing.FREELY)
        reach, columns = max(now.reach, self.reach), max(now.columns, self.columns)
        return replace(now, reach=reach, columns=columns, absorbing=absorbing)

    def _flip(self, proof: Proof, loose: np.ndarray) -> None:
        with proof.clock.phase("search"):
            for offset in np.unique(loose % tuning.FLIP_SPACING):
                proof.search.flip(loose[loose % tuning.FLIP_SPACING == offset])


@dataclass(frozen=True)
class WholeRuns:
    """Each hour sees the net load of all hours tied to it."""

    name: str
    columns: Reacting
    each_error: bool
    """Whether it sees its own errors apart, too."""
    storage_only: bool = False
    """Storage gains nothing from a few neighbours: what it gives, it gets back hours later."""

    def climb(self, proof: Proof) -> Iterator[None]:
        stage, islands = proof.stage, np.unique(proof.island[proof.loose()])
        if self.storage_only:
            levels = stage.couples_hours & (stage.lower == stage.upper)
            islands = np.intersect1d(islands, proof.island[stage.span[0][levels]])
        for island in islands:
            hours = np.flatnonzero(proof.island == island)
            freedom = Freedom(self.columns, len(hours), (), self.each_error, Absorbing.NONE)
            proof.improve(hours, [freedom] * proof.set.hours)
            proof.probe()
            yield
