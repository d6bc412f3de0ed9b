"""What both bounds share: the pieces, the rules of the calendar, and the workers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from pypsa_jumuc.decomposition.boundaries import Boundary
from pypsa_jumuc.decomposition.division import Division
from pypsa_jumuc.decomposition.pieces import FreeEdges, free_edges_at, piece_of
from pypsa_jumuc.decomposition.sharing import Sharing
from pypsa_jumuc.execution.checkpoint import Checkpoint
from pypsa_jumuc.execution.workers import Task, Workers
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.scheduling.coarse import Allocation
from pypsa_jumuc.scheduling.program import CalendarProgram
from pypsa_jumuc.study.energy_limits import without_energy_limits
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.study.ties import needs_sharing

Key = TypeVar("Key")
Subhorizon = tuple[int, int]
"""The first snapshot of a piece, and the one after its last."""


class Horizon:
    def __init__(
        self, study: Study, division: Division, checkpoint: Checkpoint, state: RunState
    ) -> None:
        self.study, self.checkpoint, self.state = study, checkpoint, state
        self.edges = division.edges
        self.may_be_one_model = division.may_be_one_model
        self.workers = Workers(study.options.executor, study.options.threads)
        self.spans: list[Subhorizon] = list(itertools.pairwise(self.edges))
        self.bounding_spans: list[Subhorizon] = list(itertools.pairwise(division.bounding_edges))
        self.rules = CalendarProgram(study, self.edges)
        self.sharing = Sharing(study, self.edges, checkpoint) if needs_sharing(study) else None
        self._unlimited = without_energy_limits(study) if self.sharing else study
        self._pieces: dict[Subhorizon, Study] = {}

    @property
    def only_opens(self) -> bool:
        """Cuts on a single piece creep towards a bound that one model has at once."""
        return self.may_be_one_model and len(self.bounding_spans) == 1

    def piece(self, span: Subhorizon) -> Study:
        """It has no part in the limits on energy."""
        if span not in self._pieces:
            self._pieces[span] = piece_of(self._unlimited, slice(*span))
        return self._pieces[span]

    def piece_between(self, span: Subhorizon, boundaries: dict[int, Boundary]) -> Study:
        shares = self.sharing.shares(*span, boundaries) if self.sharing else ()
        return replace(self.piece(span), shares=shares)

    def piece_at_prices(self, span: Subhorizon, allocation: Allocation | None) -> Study:
        shares = self.sharing.priced(*span, allocation) if self.sharing and allocation else ()
        return replace(self.piece(span), shares=shares)

    def periods(self, span: Subhorizon) -> slice:
        period = self.rules.starts.period
        return slice(int(period[span[0]]), int(period[span[1] - 1]) + 1)

    def free_edges(
        self, span: Subhorizon, boundaries: dict[int, Boundary]
    ) -> tuple[bool, FreeEdges, FreeEdges]:
        """Whether the piece is the first, and its free edges. Storage has the prices of
        `boundaries`.
        """
        edges = (edge % self.edges[-1] for edge in span)
        left, right = (
            free_edges_at(self.study, edge, boundaries[edge].prices if edge in boundaries else {})
            for edge in edges
        )
        return span[0] == 0, left, right

    def compute(
        self, what: str, tasks: Mapping[Key, Task], clock: Clock
    ) -> Iterator[tuple[Key, Any]]:
        """Yields each result as it arrives. Raises OutOfTime if the clock ends before the last."""
        with clock.phase(what):
            self.state.activity = f"{what}: 0 of {len(tasks)} pieces"
            for done, result in enumerate(self.workers.complete(tasks, clock), 1):
                self.state.activity = f"{what}: {done} of {len(tasks)} pieces"
                yield result

    def recall(
        self, what: str, tasks: Mapping[Key, Task], clock: Clock
    ) -> Iterator[tuple[Key, Any]]:
        """As `compute`, through the checkpoint. A key must say all that its result depends on."""
        due = {}
        for key, task in tasks.items():
            if (result := self.checkpoint.load(key)) is None:
                due[key] = task
            else:
                self.state.paths["steps resumed"] += 1
                yield key, result
        for key, result in self.compute(what, due, clock):
            if not (clock.expired or isinstance(result, Ending)):
                self.checkpoint.save(key, result)
            yield key, result
