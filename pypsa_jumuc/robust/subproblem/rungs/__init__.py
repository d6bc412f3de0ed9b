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
    LargestErrors(),
    Neighbours("next snapshots", 1),
    Lines(),
    Neighbours("two snapshots", 2),
    EachError("each error", Reacting.MOVING),
    EachError("each error, more units", Reacting.IN_USE),
    Neighbours("more units", 0, Reacting.IN_USE),
]
"""For a schedule that could end the run."""

THOROUGH: list[Rung] = [
    WholeRuns("storage", Reacting.MOVING, each_error=False, storage_only=True),
    WholeRuns("storage, each error", Reacting.IN_USE, each_error=True, storage_only=True),
    Split(),
    WholeRuns("whole runs", Reacting.ALL, each_error=True),
    Exact(),
]
"""For when nothing else is left to do."""
