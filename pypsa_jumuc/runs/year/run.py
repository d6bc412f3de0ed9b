"""From a study and its division to the stored plan of the whole horizon."""

from __future__ import annotations

import pypsa

from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.results.store import write_plan
from pypsa_jumuc.robust.iccg import Ending
from pypsa_jumuc.robust.program import relative_gap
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
from pypsa_jumuc.runs.year.workers import Workers

# Joining and storing take about this many times as long as reading the study took.
_STORING_SHARE = 2.0


def horizon_of(study: Study, edges: list[int], state: State) -> Horizon:
    kinds = (Calendar, Cut, PiecePlan, Seam, UnitSeam)
    may_change = ("gap", "time_limit", "max_iterations", "pieces")
    checkpoint = Checkpoint(study, study.options.checkpoint, kinds, may_change)
    return Horizon(study, edges, Workers(study.options.executor, checkpoint, state), state)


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
        # The loop's self-check lets the bounds cross only by the solvers' tolerances.
        lower = min(state.lower, best.upper)
        summary = {
            "lower_bound": lower,
            "upper_bound": best.upper,
            "worst_case_cost": best.worst_case_cost,
            "gap": relative_gap(lower, best.upper),
            "certified": all(piece.certified for piece in best.pieces.values()),
            "iterations": len(loop.steps),
        }
        figures = {"summary": summary, "iterations": loop.steps, "paths": dict(state.paths)}
        write_plan(n, study, joined(horizon, best), vars(ending) | figures, clock)
    return None
