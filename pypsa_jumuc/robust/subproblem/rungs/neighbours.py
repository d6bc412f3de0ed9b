"""Rungs for ramps and storage, where an hour's best dispatch depends on the errors of others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pypsa_jumuc.robust.subproblem.policy.shape import Absorbing, Freedom, Reacting
from pypsa_jumuc.robust.subproblem.proof import Proof

# Hours this far apart are flipped in one go: a ramp does not tie them.
_FLIP_SPACING = 6


@dataclass(frozen=True)
class Neighbours:
    """More columns react, and they see the net load of the hours around them."""

    reach: int
    columns: Reacting = Reacting.MOVING
    name = "neighbours"

    def climb(self, proof: Proof) -> Iterator[None]:
        if not proof.stage.couples_hours.any():
            return
        if self.reach:
            self._flip(proof)
            yield
        margin = np.arange(-self.reach - 1, self.reach + 2)
        near = np.unique((proof.loose()[:, None] + margin).clip(0, proof.set.hours - 1))
        freedoms = proof.freer(near, self._widened)
        windows = proof.windows(near, freedoms, 1 + self.reach)
        room = proof.room()
        for window in sorted(windows, key=lambda window: -room[window].sum()):
            proof.improve(window, freedoms)
            yield
        proof.probe()
        yield

    def _widened(self, now: Freedom) -> Freedom:
        return replace(
            now, reach=max(now.reach, self.reach), columns=max(now.columns, self.columns)
        )

    def _flip(self, proof: Proof) -> None:
        loose = proof.loose()
        with proof.clock.phase("search"):
            for offset in np.unique(loose % _FLIP_SPACING):
                proof.search.flip(loose[loose % _FLIP_SPACING == offset])


class WholeRuns:
    """Every column sees each error of its hour, and the net load of all hours tied to it."""

    name = "whole runs"

    def climb(self, proof: Proof) -> Iterator[None]:
        for island in np.unique(proof.island[proof.loose()]):
            hours = np.flatnonzero(proof.island == island)
            freedom = Freedom(Reacting.ALL, len(hours), (), True, Absorbing.NONE)
            proof.improve(range(hours[0], hours[-1] + 1), [freedom] * proof.set.hours)
            proof.probe()
            yield
