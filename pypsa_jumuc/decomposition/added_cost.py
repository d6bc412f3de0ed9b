"""What a request adds to the stored plan's cost, by a robust solve of the part that it touches."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial

import pypsa

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.kept import KeptPieces
from pypsa_jumuc.decomposition.revision import Revision
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.replanning import moves
from pypsa_jumuc.replanning.candidate import Candidate
from pypsa_jumuc.replanning.savings import Bracket, Savings
from pypsa_jumuc.results.shedding import NOTICEABLE_MWH
from pypsa_jumuc.rules import Calendar, Reserve, RuleBook, SingleCircuits
from pypsa_jumuc.study.memory import most_snapshots_to_plan

AddedCost = Callable[[Calendar, Clock], Bracket]
"""Of a calendar that has the request."""


def added_cost_of(n: pypsa.Network, candidate: Candidate) -> AddedCost:
    if KeptPieces.exist(n):
        return partial(_in_pieces, Revision(n, candidate.study), candidate)
    study = candidate.before.study
    savings = Savings(n, candidate.before, RuleBook(study, (Reserve, SingleCircuits)))
    if savings.obstacle and len(study.snapshots) > most_snapshots_to_plan(study):
        raise InputError("This plan was stored without its pieces. Call n.jumuc.replan() once.")
    return partial(_in_one_model, savings, candidate)


def _in_pieces(
    revision: Revision, candidate: Candidate, calendar: Calendar, clock: Clock
) -> Bracket:
    own = calendar.cost - candidate.plan.cost
    held = Calendar(moves.at_calendar(calendar), calendar.starts)
    return revision.added_by(held, clock) + Bracket(own, own, proven=own)


def _in_one_model(
    savings: Savings, candidate: Candidate, calendar: Calendar, clock: Clock
) -> Bracket:
    """It gets more time while it has no bound, and once if a rough plan sheds load."""
    changed = [*itertools.compress(candidate.before.study.jobs, candidate.own), *candidate.replaced]
    for attempt, seconds in enumerate(tuning.CHECK_SECONDS):
        turn = clock.within(seconds)
        added = savings.of(changed, candidate.after(calendar), turn)
        is_in_doubt = not attempt and turn.expired and added.shed > NOTICEABLE_MWH
        is_settled = added.impossible or (
            math.isfinite(added.most - added.least) and not is_in_doubt
        )
        if is_settled or clock.expired:
            break
    return added
