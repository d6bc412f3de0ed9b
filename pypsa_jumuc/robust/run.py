"""One run of the loop, from the problem to an outcome whose bounds are true however it ends."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.robust.bounds import NO_OPTIMUM, Ending
from pypsa_jumuc.robust.iccg import Loop
from pypsa_jumuc.robust.master.master import Master
from pypsa_jumuc.robust.master.restricted import RestrictedMaster
from pypsa_jumuc.robust.master.textbook import LinopyProblem, TextbookMaster
from pypsa_jumuc.robust.master.workspace import Workspace
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.record import Assessed, Record
from pypsa_jumuc.robust.self_check import lies_above
from pypsa_jumuc.robust.state import RunState, Settings
from pypsa_jumuc.robust.subproblem.assessor import Assessor
from pypsa_jumuc.robust.timekeeper import Timekeeper


@dataclass(frozen=True)
class Outcome:
    ending: Ending
    record: Record
    restricted: RestrictedMaster
    """The fast path's master, with the rows and scenarios that have mattered."""

    @property
    def best(self) -> Assessed | None:
        return None if self.ending.condition in NO_OPTIMUM else self.record.best


class Run:
    def __init__(
        self,
        problem: TwoStageProblem,
        settings: Settings,
        clock: Clock,
        state: RunState,
        model: TwoStageProblem | None = None,
    ) -> None:
        """`model` is the problem as it was built, if `problem` is a reformulation of it."""
        self._problem, self._settings, self._clock = problem, settings, clock
        self._record = Record(model or problem, settings, state)
        self._time = Timekeeper(clock, bool(problem.uncertainty.can_move.any()))

    def run(
        self,
        known: RestrictedMaster | None = None,
        form: LinopyProblem | None = None,
        start: np.ndarray | None = None,
    ) -> Outcome:
        """The fast path goes on from `known` and `start`. The paper's path works on `form`."""
        record, problem, settings = self._record, self._problem, self._settings
        restricted = known or RestrictedMaster(problem, problem.uncertainty.highest)

        def fast_path() -> Ending:
            assessor = Assessor(problem, settings, record)
            space = Workspace(problem, settings, record, assessor, restricted)
            if start is not None:
                with contextlib.suppress(OutOfTime, SolverFailure):
                    space.learn(start, assessor.assess(start, self._clock).worst, self._clock)
            return self._loop(Master(space), assessor, settings)

        def textbook_path() -> Ending:
            plain, model = replace(settings, accelerate=False), record.model.untightened()
            master = TextbookMaster(model, form or LinopyProblem.of(model), plain, record)
            # A decision rule is only practical once the flows are eliminated.
            return self._loop(master, Assessor(problem.untightened(), plain, record), plain)

        if not settings.accelerate:
            return Outcome(record.verdict(textbook_path), record, restricted)
        ending = record.verdict(fast_path, " The run goes on without the fast paths.")
        if ending.is_contradicted:
            earlier = record.start_over()
            ending = record.verdict(textbook_path)
            has_bound = record.closed or (ending.is_contradicted and math.isfinite(record.upper))
            if earlier and not (has_bound or lies_above(record.lower, earlier.upper)):
                record.add(earlier)
        return Outcome(ending, record, restricted)

    def _loop(
        self, master: Master | TextbookMaster, assessor: Assessor, settings: Settings
    ) -> Ending:
        """Loops until the gap is closed, nothing more can be done, or the time is used up."""
        record = self._record
        loop = Loop(master, assessor, record, settings, self._time)
        while True:
            ending = record.ending_of(loop.run, self._clock, lambda: record.best)
            if not record.closed and ending.condition not in NO_OPTIMUM:
                record.state.activity = "proof"
                with contextlib.suppress(OutOfTime, SolverFailure):
                    assessor.finish(self._clock)
            record.check()
            if ending.condition != "time_limit" or record.closed or not self._time.hand_back():
                return ending
