"""The first rung: each hour follows its net load, with a margin on the lines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_jumuc.robust.subproblem.policy.absorption import Absorbing
from pypsa_jumuc.robust.subproblem.policy.shape import Freedom, Reacting
from pypsa_jumuc.robust.subproblem.proof import Proof

# For an hour in which that is infeasible. The last leaves nothing for the grid to carry.
_FALLBACKS = (
    Freedom(Reacting.IN_USE),
    Freedom(Reacting.IN_USE, absorbing=Absorbing.CHEAP),
    Freedom(Reacting.ALL, absorbing=Absorbing.NONE),
    Freedom(Reacting.ALL, absorbing=Absorbing.ALL),
)


class NetLoad:
    name = "net load"

    def climb(self, proof: Proof) -> Iterator[None]:
        for window in proof.windows(np.flatnonzero(~proof.covered), proof.freedoms):
            self._cover(proof, window)
        proof.probe()
        yield

    def _cover(self, proof: Proof, window: np.ndarray) -> None:
        if proof.improve(window, proof.freedoms):
            return
        if len(window) > 1:
            self._cover(proof, window[: len(window) // 2])
            self._cover(proof, window[len(window) // 2 :])
            return
        for freedom in _FALLBACKS:
            if proof.improve(window, [freedom] * proof.set.hours):
                return
