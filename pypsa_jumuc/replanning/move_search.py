"""Finds the re-plan that moves approved jobs only for a reason: a rule, shed load or a saving."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.replanning import moves
from pypsa_jumuc.replanning.resolver import snapshots_around, tolerance
from pypsa_jumuc.results.shedding import NOTICEABLE_MWH
from pypsa_jumuc.results.store import Result
from pypsa_jumuc.robust.bounds import Ending
from pypsa_jumuc.rules import Calendar, RuleBook
from pypsa_jumuc.rules.moves import can_move, moves_of
from pypsa_jumuc.study.study import Study

Solve = Callable[[Study, Clock, Result | None], Result | Ending]
"""Plans a study, from an earlier result if there is one."""


@dataclass(frozen=True)
class MoveSearch:
    study: Study
    solve: Solve
    shed_before: pd.DataFrame
    """Where the approved plan sheds load."""
    is_local: bool
    """Whether only the jobs near shed load may move for it, as each move costs further solves."""

    def run(self, least: int, move_cost: float | None, clock: Clock) -> Result | Ending:
        """The rules force `least` moves. The bounds of the result are without `move_cost`."""
        everyone = [job.key for job in self.study.jobs if can_move(job)]
        forced = moves.holding(self.study, everyone, least) if least else moves.holding(self.study)
        share = tuning.FIRST_TRIAL_SHARE if everyone else 1.0
        first = self.solve(forced, clock.within(share * clock.remaining), None)
        if isinstance(first, Ending) and first.condition == "time_limit" and not clock.expired:
            first = self.solve(forced, clock, None)
        if isinstance(first, Ending) and (first.condition != "infeasible" or not everyone):
            return first
        trying = clock.within(tuning.LATER_TRIALS_SHARE * clock.remaining)
        if move_cost is not None and everyone:
            best = self._worth_its_moves(first, move_cost, trying)
        elif self._shed(first) > self._energy(self.shed_before) + NOTICEABLE_MWH and everyone:
            best = self._shedding_least(first, least, trying)
        else:
            best = first
        if isinstance(best, Result) and best.ending.condition == "time_limit" and not clock.expired:
            again = self._at(self._calendar(best), clock, best)
            return again if _upper(again) <= _upper(best) else best
        return best

    def _worth_its_moves(
        self, first: Result | Ending, price: float, clock: Clock
    ) -> Result | Ending:
        def total(result: Result | Ending) -> float:
            count = sum(self._moves(result).values()) if isinstance(result, Result) else 0
            return _upper(result) + price * count

        priced = moves.with_move_cost(self.study, price)
        found = self.solve(priced, clock.within(clock.remaining / 2), _if_any(first))
        if isinstance(found, Ending):
            return _if_any(first) or found
        if self._moves(found) and price:
            found = self._at(self._calendar(found), clock, found)
        is_better = isinstance(first, Ending) or total(found) < total(first) - tolerance(
            total(first)
        )
        return found if is_better else first

    def _shedding_least(self, first: Result | Ending, least: int, clock: Clock) -> Result | Ending:
        """With all free, it learns how little can be shed; then how few moves that takes."""
        free = self._suspects(first)

        def trial(most: int | None) -> Result | Ending:
            study = moves.holding(self.study, free, most)
            return self.solve(study, clock.within(clock.remaining / 2), _if_any(first))

        best = trial(None) if free else first
        if isinstance(best, Ending) or self._shed(best) >= self._shed(first) - NOTICEABLE_MWH:
            return _if_any(first) or best
        enough = self._shed(best) + NOTICEABLE_MWH
        for most in range(max(least, 1), sum(self._moves(best).values())):
            if isinstance(found := trial(most), Result) and self._shed(found) <= enough:
                best = found
                break
        # Among several moves, one may be there only because it saves money.
        rules = RuleBook(self.study)
        for key in self._moves(best):
            if len(self._moves(best)) > 1 and not clock.expired:
                jobs = rules.bundles[key]
                back = {job.key: job.approved for job in jobs if job.approved is not None}
                calendar = Calendar(self.study, best.plan.starts | back)
                if not rules.breaches(calendar):
                    found = self._at(calendar, clock.within(clock.remaining / 2), best)
                    best = (
                        found if isinstance(found, Result) and self._shed(found) <= enough else best
                    )
        return best

    def _suspects(self, result: Result | Ending) -> list[str]:
        jobs = [job for job in self.study.jobs if can_move(job)]
        if isinstance(result, Ending) or not self.is_local:
            return [job.key for job in jobs]
        sheds, starts = self.study.snapshots.isin(result.plan.shedding.snapshot), result.plan.starts
        near = (snapshots_around(self.study, job, starts[job.key], 24) for job in jobs)
        found = [job.key for job, own in zip(jobs, near, strict=True) if (own & sheds).any()]
        return found and [*found, *self._moves(result)]

    def _at(self, calendar: Calendar, clock: Clock, start: Result) -> Result | Ending:
        return self.solve(moves.at_calendar(calendar), clock, start)

    def _calendar(self, result: Result) -> Calendar:
        return Calendar(self.study, result.plan.starts)

    def _moves(self, result: Result) -> dict[str, int]:
        return moves_of(self._calendar(result))

    def _shed(self, result: Result | Ending) -> float:
        return math.inf if isinstance(result, Ending) else self._energy(result.plan.shedding)

    def _energy(self, shedding: pd.DataFrame) -> float:
        """In the study's snapshots."""
        hours = np.r_[self.study.hours, 0.0][self.study.snapshots.get_indexer(shedding.snapshot)]
        return float(shedding.shed_mw.to_numpy(float) @ hours)


def _if_any(result: Result | Ending) -> Result | None:
    return result if isinstance(result, Result) else None


def _upper(result: Result | Ending) -> float:
    return result.bounds.upper if isinstance(result, Result) else math.inf
