"""The ladder of upper bounds, from cheap to exact. Each rung works on the hours still loose."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from pypsa_jumuc.robust.subproblem.policy.shape import Reacting
from pypsa_jumuc.robust.subproblem.proof import Proof
from pypsa_jumuc.robust.subproblem.rungs.congestion import EachError, LargestErrors, Lines
from pypsa_jumuc.robust.subproblem.rungs.cover import NetLoad
from pypsa_jumuc.robust.subproblem.rungs.exact import Exact
from pypsa_jumuc.robust.subproblem.rungs.neighbours import Neighbours, WholeRuns
from pypsa_jumuc.robust.subproblem.rungs.split import Split


class Rung(Protocol):
    @property
    def name(self) -> str: ...

    def climb(self, proof: Proof) -> Iterator[None]:
        """Yields after each piece of work, so that the caller can stop as soon as it suffices."""


FIRST: list[Rung] = [NetLoad()]
"""For every schedule: a finite bound."""
QUICK: list[Rung] = [
    LargestErrors(8, Reacting.MOVING),
    LargestErrors(8, Reacting.IN_USE),
    Neighbours(1),
    Lines(1),
    Neighbours(2),
    EachError(Reacting.MOVING),
    Lines(3),
    EachError(Reacting.IN_USE),
    Neighbours(0, Reacting.IN_USE),
]
"""For a schedule that could end the run."""
THOROUGH: list[Rung] = [
    WholeRuns(Reacting.MOVING, each_error=False, storage_only=True),
    WholeRuns(Reacting.IN_USE, each_error=True, storage_only=True),
    Split(),
    Lines(6),
    Lines(12),
    *(Neighbours(reach, Reacting.IN_USE) for reach in (1, 2, 4)),
    EachError(Reacting.ALL),
    WholeRuns(Reacting.ALL, each_error=True),
    Exact(),
]
"""For when nothing else is left to do."""
