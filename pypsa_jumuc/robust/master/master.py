"""The master problem, advanced by the cheapest step that still makes progress."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.robust.master import steps
from pypsa_jumuc.robust.master.steps.opening import OnlySchedule
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, Workspace
from pypsa_jumuc.robust.subproblem.recourse import Dispatch

logger = logging.getLogger(__name__)


class Master:
    def __init__(self, space: Workspace) -> None:
        self.space = space
        self._steps = [step() for step in steps.FAST]

    def solve(self, request: MasterTarget) -> Proposal:
        space = self.space
        space.hurt, space.restricted.grown = space.restricted.grown, False
        proposal = self._below_the_ceiling(request)
        while proposal.status == "unbounded" and space.restricted.hold_the_whole_grid():
            proposal = self._below_the_ceiling(request)
        if proposal.x is not None:
            space.last, space.underrating = proposal, 0.0
        solved = relative_gap(space.record.lower, proposal.value) <= request.gap
        return replace(proposal, searched=proposal.searched or solved)

    def learn(self, x: np.ndarray, worst: Dispatch, clock: Clock, exactly: bool) -> bool:
        if self.space.last.step == OnlySchedule.name and worst.feasible:
            return False
        return self.space.learn(x, worst, clock, exactly)

    def _below_the_ceiling(self, request: MasterTarget) -> Proposal:
        """Shrunk big-Ms may hide the schedules above a ceiling, which rises until none matters."""
        big_m = self.space.big_m
        while True:
            self.space.shrink_big_ms(request.clock)
            proposal = self._first_proposal(request)
            if big_m is None or (proposal.x is None and proposal.status != "infeasible"):
                return proposal
            ceiling = big_m.ceiling
            big_m.fit_ceiling(proposal.value)
            if proposal.value <= ceiling:
                return proposal
            if proposal.x is not None:
                return Proposal(proposal.x, proposal.value)

    def _first_proposal(self, request: MasterTarget) -> Proposal:
        record = self.space.record
        for step in list(self._steps):
            if not step.applies(self.space):
                continue
            self.space.count(step.name)
            try:
                with record.state.statistics.measuring(
                    step.name, lambda: record.expected_bounds
                ) as effort:
                    effort.calls += 1
                    proposal = step.advance(self.space, request)
            except SolverFailure as failure:
                if step is self._steps[-1]:
                    raise
                # The others only save time. Cuts are the usual cause, so they go too.
                logger.info("Going on without the step '%s': %s", step.name, failure)
                self._steps.remove(step)
                self.space.drop_cuts()
            else:
                if proposal is not None:
                    return replace(proposal, step=step.name)
                if self.space.record.closed:
                    break
        return Proposal()
