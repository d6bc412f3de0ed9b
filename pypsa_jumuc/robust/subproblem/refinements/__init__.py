"""Refinements of the upper bound, from cheap to exact.

Each works on the loose snapshots: those in which the bound lies far above the worst scenario.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from pypsa_jumuc.robust.subproblem.decision_rules.sparsity import Reacting
from pypsa_jumuc.robust.subproblem.proof import Proof
from pypsa_jumuc.robust.subproblem.refinements.exact import Exact
from pypsa_jumuc.robust.subproblem.refinements.partition import Partition
from pypsa_jumuc.robust.subproblem.refinements.richer_rules import (
    EachError,
    LargestErrors,
    Lines,
    Neighbours,
    NetLoad,
    Rebase,
    WholeRuns,
)


class Refinement(Protocol):
    @property
    def name(self) -> str: ...

    def refine(self, proof: Proof) -> Iterator[None]:
        """Yields after each piece of work, so that the caller can stop as soon as it suffices."""


FIRST: list[Refinement] = [NetLoad()]
"""For every schedule: a finite bound."""
QUICK: list[Refinement] = [
    Rebase(),
    LargestErrors(),
    Neighbours("next snapshots", 1),
    Lines(),
    Neighbours("two snapshots", 2),
]
"""For a schedule that could end the run."""

THOROUGH: list[Refinement] = [
    EachError("each error", Reacting.MOVING),
    EachError("each error, more units", Reacting.IN_USE),
    Neighbours("more units", 0, Reacting.IN_USE),
    WholeRuns("storage", Reacting.MOVING, each_error=False, storage_only=True),
    WholeRuns("storage, each error", Reacting.IN_USE, each_error=True, storage_only=True),
    Partition(),
    WholeRuns("whole runs", Reacting.ALL, each_error=True),
    Exact(),
]
"""For when nothing else is left to do."""
