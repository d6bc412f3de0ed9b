"""One run of the loop, from the problem to an outcome whose bounds are true however it ends."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from dataclasses import dataclass, replace

from pypsa_jumuc.robust.iccg import HOPELESS, Ending, Loop
from pypsa_jumuc.robust.master.master import Master
from pypsa_jumuc.robust.master.relaxation import Relaxation
from pypsa_jumuc.robust.master.workspace import Workspace
from pypsa_jumuc.robust.problem import TwoStageProblem
from pypsa_jumuc.robust.record import Assessed, Record
from pypsa_jumuc.robust.self_check import Contradiction, lies_above, raise_alarm
from pypsa_jumuc.robust.settings import Settings, State
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.robust.solving.timekeeper import Timekeeper
from pypsa_jumuc.robust.subproblem.assessor import Assessor
from pypsa_jumuc.robust.subproblem.recourse import Unbounded

_CONTRADICTED = "contradicted"


@dataclass(frozen=True)
class Outcome:
    condition: str
    reason: str
    """Why the gap is not closed, in words; empty if it is."""
    best: Assessed | None
    lower: float
    steps: list[dict[str, object]]
    paths: Counter[str]
    relaxation: Relaxation
    """The master of the path taken last, with the rows and scenarios that have mattered."""


class Run:
    def __init__(
        self,
        problem: TwoStageProblem,
        settings: Settings,
        clock: Clock,
        state: State,
        model: TwoStageProblem | None = None,
    ) -> None:
        """`model` is the problem as it was built, if `problem` is a reformulation of it."""
        self._problem, self._settings, self._clock = problem, settings, clock
        self._record = Record(model or problem, settings.gap, state)
        self._time = Timekeeper(clock, bool(problem.uncertainty.can_move.any()))
        self._log: list[dict[str, object]] = []

    def run(self) -> Outcome:
        record, earlier = self._record, None
        ending = self._take_checked_path(self._problem, self._settings)
        if ending.condition == _CONTRADICTED and self._settings.accelerate:
            earlier, plain = record.start_over(), replace(self._settings, accelerate=False)
            ending = self._take_checked_path(record.model.untightened(), plain)
        if record.closed:
            ending = Ending("optimal" if self._settings.certify else "uncertified")
        elif ending.condition == _CONTRADICTED:
            ending = replace(ending, condition="suboptimal")
        elif earlier is not None and not lies_above(record.lower, earlier.upper):
            record.add(earlier)
        best = None if ending.condition in HOPELESS else record.best
        lower, paths = record.reported_lower, record.state.paths
        return Outcome(
            ending.condition, ending.reason, best, lower, self._log, paths, self._space.relaxation
        )

    def _take_checked_path(self, problem: TwoStageProblem, settings: Settings) -> Ending:
        try:
            return self._take_path(problem, settings)
        except Contradiction as finding:
            sequel = " The run goes on without the fast paths." * settings.accelerate
            raise_alarm(f"{finding} The lower bound is dropped.{sequel}")
            self._record.state.paths["self-check alarm"] += 1
            self._record.drop_lower()
            for step in self._log:
                step["lower_bound"] = -math.inf
            return Ending(_CONTRADICTED, f"The self-check found that {finding}")

    def _take_path(self, problem: TwoStageProblem, settings: Settings) -> Ending:
        """Loops until the gap is closed, nothing more can be done, or the time is used up."""
        record, assessor = self._record, Assessor(problem, settings, self._record)
        self._space = Workspace(problem, settings, record, assessor)
        loop = Loop(Master(self._space), self._time, self._log)
        while True:
            ending = self._ending_of(loop)
            if not record.closed and ending.condition not in HOPELESS:
                record.state.activity = "proof"
                with contextlib.suppress(OutOfTime, SolverFailure):
                    assessor.finish(self._clock)
            record.check_bounds()
            if ending.condition != "time_limit" or record.closed or not self._time.hand_back():
                return ending

    def _ending_of(self, loop: Loop) -> Ending:
        try:
            return loop.run()
        except OutOfTime:
            if self._clock.interrupt.is_set():
                return Ending("user_interrupt", "The run was interrupted.")
            return Ending("time_limit", "The time limit was reached.")
        except Unbounded:
            return Ending("unbounded", HOPELESS["unbounded"])
        except SolverFailure as failure:
            return Ending(
                "suboptimal" if self._record.best else "internal_solver_error", str(failure)
            )
        finally:
            loop.master.close()
