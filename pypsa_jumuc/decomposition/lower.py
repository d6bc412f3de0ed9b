"""The lower bound: Benders decomposition, with the calendar above and pieces below."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.benders_cuts import Cut, Outline, RelaxedPiece, cuts_at
from pypsa_jumuc.decomposition.benders_master import BendersMaster
from pypsa_jumuc.decomposition.horizon import Horizon
from pypsa_jumuc.decomposition.tasks import bound_piece
from pypsa_jumuc.decomposition.upper import JoinedPlan
from pypsa_jumuc.digest import digest
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.scheduling.program import PricedCalendar


class PieceBounds:
    """Asks the pieces for cuts, and keeps them in `master`. Points are by (job, period)."""

    def __init__(self, horizon: Horizon, plan: JoinedPlan) -> None:
        self._horizon, starts = horizon, horizon.rules.starts
        self._periods = [horizon.periods(span) for span in horizon.bounding_spans]
        self.master = BendersMaster(horizon.rules, self._periods)
        self._even = starts.evenly()
        # The pieces' cuts add up only under one set of prices, so these never change.
        self.allocation, boundaries = plan.allocation, plan.boundaries
        if horizon.sharing and plan.allocation:
            boundaries = horizon.sharing.boundaries(plan.allocation)
        self._edges = [horizon.free_edges(span, boundaries) for span in horizon.bounding_spans]
        self._pieces = [horizon.piece_at_prices(s, plan.allocation) for s in horizon.bounding_spans]
        self._prices = digest(
            (horizon.bounding_spans, self._edges, [p.shares for p in self._pieces])
        )
        self._jobs = [np.flatnonzero(self._even[:, own].any(axis=1)) for own in self._periods]
        self._asked: set[str] = set()
        self._outlines: list[Outline] = []
        self._sources: list[Outline | RelaxedPiece] = []
        self._versions = 0

    def learn_from(self, plan: JoinedPlan) -> None:
        """Later cuts come from new programs, which know the plan's worst scenario."""
        horizon, period = self._horizon, self._horizon.rules.starts.period
        by_snapshot = plan.scenario.reshape(len(period), len(plan.scenario) // len(period))
        self._outlines, self._versions = [], self._versions + 1
        parts = zip(horizon.bounding_spans, self._pieces, self._jobs, self._edges, strict=True)
        for span, piece, jobs, edges in parts:
            own, segments = slice(*span), piece.cost_segments * min(self._versions, 4)
            piece = replace(
                piece, jobs=[piece.jobs[j] for j in jobs.tolist()], cost_segments=segments
            )
            known = (by_snapshot[own].ravel(), self._versions > 1)
            self._outlines.append(Outline(piece, period[own] - period[span[0]], *edges, *known))
        self._sources = list(self._outlines)

    def inside(self, out: np.ndarray, share: float = 0.01) -> np.ndarray:
        """At a whole calendar, a slope can be anything from zero up. Just inside, it is sharp."""
        return (1 - share) * out + share * self._even

    def cut_at(self, points: list[np.ndarray], clock: Clock) -> None:
        checkpoint, tasks, names = self._horizon.checkpoint, {}, {}
        for piece, (jobs, periods) in enumerate(zip(self._jobs, self._periods, strict=True)):
            own = [point[jobs, periods].round(9) + 0.0 for point in points]
            new = {
                digest(("cut", self._prices, self._versions, piece, point)): point for point in own
            }
            for name in new:
                if name not in self._asked and (cut := checkpoint.load(name)) is not None:
                    self._keep(piece, name, cut)
            if new := {name: point for name, point in new.items() if name not in self._asked}:
                names[piece] = list(new)
                tasks[piece] = partial(cuts_at, self._sources[piece], list(new.values()))
        for piece, (relaxed, cuts) in self._horizon.compute("bounding", tasks, clock):
            self._sources[piece] = relaxed
            if self._entries_kept > tuning.ENTRIES_KEPT:
                self._sources[piece] = self._outlines[piece]
            for name, cut in zip(names[piece], cuts, strict=True):
                checkpoint.save(name, cut)
                self._keep(piece, name, cut)

    def cut_in_whole_units(self, calendar: PricedCalendar, gap: float, clock: Clock) -> None:
        """Lifts each piece to its integer bound at this calendar's outages, and at no others."""
        horizon, tasks = self._horizon, {}
        out = calendar.out[:, horizon.rules.starts.period]
        seconds = horizon.workers.share_of(clock, len(horizon.bounding_spans))
        for piece, span in enumerate(horizon.bounding_spans):
            arguments = (out[:, slice(*span)], self._edges[piece], gap)
            if (name := digest(("bound", self._prices, span, arguments))) not in self._asked:
                tasks[piece, name] = partial(bound_piece, self._pieces[piece], *arguments, seconds)
        for (piece, name), bound in horizon.recall("proving", tasks, clock):
            self._asked.add(name)
            values = self.master.at(piece, calendar.out)
            if bound == math.inf:
                horizon.rules.forbid(calendar.out, slice(*horizon.bounding_spans[piece]))
            elif (rise := bound - values.max()) > 0:
                own, best = calendar.out[:, self._periods[piece]], values.argmax()
                constant = self.master.constants[piece][best] + rise * (1 - own.sum())
                slope = self.master.slopes[piece][best] + rise * (2.0 * own - 1)
                self.master.add(piece, Cut(constant, slope))

    @property
    def _entries_kept(self) -> int:
        return sum(s.program.matrix.nnz for s in self._sources if isinstance(s, RelaxedPiece))

    def _keep(self, piece: int, name: str, cut: Cut) -> None:
        slope = np.zeros(self._even[:, self._periods[piece]].shape)
        slope[self._jobs[piece]] = cut.slope
        self._asked.add(name)
        self.master.add(piece, Cut(cut.constant, slope))
