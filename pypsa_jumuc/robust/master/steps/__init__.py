"""The master's steps. Each solve takes the first that applies and has something to propose."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from pypsa_jumuc.robust.master.steps.bounds import StretchBound
from pypsa_jumuc.robust.master.steps.dive import Dive, DiveAfterCuts
from pypsa_jumuc.robust.master.steps.only_schedule import OnlySchedule
from pypsa_jumuc.robust.master.steps.ranges import Ranges
from pypsa_jumuc.robust.master.steps.ranges_in_stretches import RangesInStretches
from pypsa_jumuc.robust.master.steps.relaxed import RelaxedSchedules
from pypsa_jumuc.robust.master.steps.rounding import Rounding
from pypsa_jumuc.robust.master.steps.search import Search, TextbookSearch
from pypsa_jumuc.robust.master.steps.windows import WideWindows, Windows
from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace


class Step(Protocol):
    name: str

    def applies(self, space: Workspace) -> bool: ...

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        """None hands over to the next step. Bounds go to `space.record`."""


FAST: list[Callable[[], Step]] = [
    OnlySchedule,
    RelaxedSchedules,
    Dive,
    DiveAfterCuts,
    Rounding,
    Windows,
    StretchBound,
    RangesInStretches,
    WideWindows,
    Ranges,
    Search,
]
"""Only the last is needed for a right answer."""
PLAIN: list[Callable[[], Step]] = [TextbookSearch]
