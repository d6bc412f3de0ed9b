"""What both bounds share: the pieces, the rules of the calendar, and the workers."""

from __future__ import annotations

import itertools

from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.robust.settings import State
from pypsa_jumuc.runs.calendars.program import CalendarProgram
from pypsa_jumuc.runs.year.pieces import Borders, borders_at, piece_of
from pypsa_jumuc.runs.year.seams import Seam
from pypsa_jumuc.runs.year.workers import Workers

Span = tuple[int, int]
"""The first snapshot of a piece, and the one after its last."""


class Horizon:
    def __init__(self, study: Study, edges: list[int], workers: Workers, state: State) -> None:
        self.study, self.edges, self.workers, self.state = study, edges, workers, state
        self.spans: list[Span] = list(itertools.pairwise(edges))
        self.rules = CalendarProgram(study, edges)
        self._pieces: dict[Span, Study] = {}

    def piece(self, span: Span) -> Study:
        if span not in self._pieces:
            self._pieces[span] = piece_of(self.study, slice(*span))
        return self._pieces[span]

    def periods(self, span: Span) -> slice:
        period = self.rules.starts.period
        return slice(int(period[span[0]]), int(period[span[1] - 1]) + 1)

    def free_edges(self, span: Span, seams: dict[int, Seam]) -> tuple[bool, Borders, Borders]:
        """Whether the piece is the first, and its borders. Storage has the prices of `seams`."""
        edges = (edge % self.edges[-1] for edge in span)
        left, right = (
            borders_at(self.study, edge, seams[edge].prices if edge in seams else {})
            for edge in edges
        )
        return span[0] == 0, left, right
