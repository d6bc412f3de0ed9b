"""One run of the loop, from the problem to an outcome whose bounds are true however it ends."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.robust.bounds import NO_OPTIMUM, Ending
from pypsa_jumuc.robust.iccg import Loop
from pypsa_jumuc.robust.master.master import Master
from pypsa_jumuc.robust.master.restricted import RestrictedMaster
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
    """The master of the path taken last, with the rows and scenarios that have mattered."""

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

    def run(self, known: RestrictedMaster | None = None) -> Outcome:
        """`known` is a master to go on from, with what earlier runs have learnt."""
        record, fast = self._record, self._settings.accelerate
        sequel = " The run goes on without the fast paths." * fast
        ending = record.verdict(
            lambda: self._take_path(self._problem, self._settings, known), sequel
        )
        if ending.is_contradicted and fast:
            earlier, plain = record.start_over(), replace(self._settings, accelerate=False)
            ending = record.verdict(lambda: self._take_path(record.model.untightened(), plain))
            is_open = not (record.closed or ending.is_contradicted)
            if is_open and earlier is not None and not lies_above(record.lower, earlier.upper):
                record.add(earlier)
        return Outcome(ending, record, self._space.restricted)

    def _take_path(
        self, problem: TwoStageProblem, settings: Settings, known: RestrictedMaster | None = None
    ) -> Ending:
        """Loops until the gap is closed, nothing more can be done, or the time is used up."""
        record, assessor = self._record, Assessor(problem, settings, self._record)
        self._space = Workspace(problem, settings, record, assessor, known)
        loop = Loop(Master(self._space), self._time)
        while True:
            ending = record.ending_of(loop.run, self._clock, lambda: record.best)
            if not record.closed and ending.condition not in NO_OPTIMUM:
                record.state.activity = "proof"
                with contextlib.suppress(OutOfTime, SolverFailure):
                    assessor.finish(self._clock)
            record.check()
            if ending.condition != "time_limit" or record.closed or not self._time.hand_back():
                return ending
