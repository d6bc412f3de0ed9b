"""The master's steps. Each solve takes the first that applies and has something to propose."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from pypsa_jumuc.robust.master.steps.dive import Dive, DiveAfterCuts
from pypsa_jumuc.robust.master.steps.improving import FixAndOptimise, Rens, WideFixAndOptimise
from pypsa_jumuc.robust.master.steps.lagrangian_ranges import LagrangianRanges
from pypsa_jumuc.robust.master.steps.opening import OnlySchedule, RelaxedSchedules
from pypsa_jumuc.robust.master.steps.search import BranchAndBound
from pypsa_jumuc.robust.master.steps.start_branching import StartBranching
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, Workspace


class Step(Protocol):
    name: str

    def applies(self, space: Workspace) -> bool: ...

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal | None:
        """None hands over to the next step. Bounds go to `space.record`."""


FAST: list[Callable[[], Step]] = [
    OnlySchedule,
    RelaxedSchedules,
    Dive,
    DiveAfterCuts,
    Rens,
    FixAndOptimise,
    LagrangianRanges,
    WideFixAndOptimise,
    StartBranching,
    BranchAndBound,
]
"""Only the last is needed for a right answer."""
