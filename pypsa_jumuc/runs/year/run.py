"""From a study and its division to the stored plan of the whole horizon."""

from __future__ import annotations

import pypsa

from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.results.store import write_plan
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.robust.settings import State
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.runs import progress
from pypsa_jumuc.runs.calendars.program import Calendar
from pypsa_jumuc.runs.checkpoint import Checkpoint
from pypsa_jumuc.runs.year.horizon import Horizon
from pypsa_jumuc.runs.year.joining import joined
from pypsa_jumuc.runs.year.loop import YearLoop
from pypsa_jumuc.runs.year.relaxations import Cut
from pypsa_jumuc.runs.year.seams import Seam, UnitSeam
from pypsa_jumuc.runs.year.solving import PiecePlan

# Joining and storing take about this many times as long as reading the study took.
_STORING_SHARE = 2.0


def horizon_of(study: Study, edges: list[int], state: State) -> Horizon:
    kinds = (Calendar, Cut, PiecePlan, Seam, UnitSeam)
    may_change = ("gap", "time_limit", "max_iterations", "pieces")
    checkpoint = Checkpoint(study, study.options.checkpoint, kinds, may_change)
    return Horizon(study, edges, checkpoint, state)


def plan_in_pieces(
    n: pypsa.Network, study: Study, edges: list[int], clock: Clock, state: State
) -> Ending | None:
    """Stores the plan, or says why there is none."""
    solving = clock.keeping_back(min(_STORING_SHARE * clock.elapsed, clock.remaining / 10))
    horizon = horizon_of(study, edges, state)
    state.paths["pieces"] += len(horizon.spans)
    with progress.stopping_on_ctrl_c(clock):
        loop = YearLoop(horizon, solving)
        ending = loop.run()
        if (best := loop.best) is None:
            return ending
        state.activity = "storing the plan"
        figures = loop.bounds.figures(ending, best.worst_case_cost)
        write_plan(n, study, joined(horizon, best), figures, clock)
    return None
