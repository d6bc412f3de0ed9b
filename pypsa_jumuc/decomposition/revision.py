"""Plans a long horizon again, and solves only the pieces that differ from the stored plan."""

from __future__ import annotations

import math

import pypsa

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition.calendars import Calendars
from pypsa_jumuc.decomposition.division import Division
from pypsa_jumuc.decomposition.horizon import Subhorizon
from pypsa_jumuc.decomposition.kept import KeptPieces
from pypsa_jumuc.decomposition.loop import NOT_SHARED
from pypsa_jumuc.decomposition.run import horizon_of, joined, keeping_time_to_store
from pypsa_jumuc.decomposition.tasks import PiecePlan
from pypsa_jumuc.decomposition.upper import Findings, Fineness, JoinedPlan, UpperBound
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.replanning.savings import Bracket
from pypsa_jumuc.results import shedding, views
from pypsa_jumuc.results.store import Result, with_stored_prices
from pypsa_jumuc.robust.bounds import Bounds, Ending
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.rules import Calendar
from pypsa_jumuc.scheduling.program import NoCalendar
from pypsa_jumuc.study.study import Study

_STAYS_OPEN = Ending("suboptimal", "The pieces that were solved again close it no further.")


class Revision:
    """For studies that differ only in where their jobs may start. No piece is solved twice.

    The bounds are for one calendar, its boundaries, and the commitment of the pieces that stay.
    """

    def __init__(self, n: pypsa.Network, study: Study, division: Division | None = None) -> None:
        """Without a `division`, it takes up the stored pieces."""
        self._n, self._findings = n, Findings()
        if division is None:
            self._findings.kept = KeptPieces(n, study)
            division = self._findings.kept.division
        self._division, shed = division, views.worst_shedding(n)
        self._shed = shed.assign(snapshot=study.snapshots.get_indexer(shed.snapshot))
        self._hours, gap = study.hours, study.options.gap
        first = Fineness(gap, tuning.REVISION_SECONDS)
        self._passes = (first, Fineness(gap / 2, tuning.PIECE_PATIENCE[2] * first.seconds))

    def plan(self, study: Study, clock: Clock, state: RunState) -> Result | Ending:
        horizon = horizon_of(study, self._division, state)
        upper = UpperBound(horizon, findings=self._findings)
        bounds = Bounds(study.options.gap, bool(study.options.certify), state)
        solving = keeping_time_to_store(clock)
        calendars = Calendars(horizon, solving, tuning.LOCAL_SEARCH_SECONDS)

        def search() -> Ending:
            rough, fine = self._passes
            while upper.best is None:
                draft = calendars.draft()
                if not (upper.has_shares or upper.share_out_for(draft, solving)):
                    return NOT_SHARED
                upper.plan(draft, rough, solving)
            if self._sheds_more(upper.best) and (mended := calendars.mended(upper.best, rough)):
                upper.plan(mended, rough, solving)
            if self._sheds_more(upper.best) and upper.best.allocation is None:
                upper.share_out_for(upper.best.calendar, solving)
            is_open = relative_gap(upper.best.lower, upper.best.upper) > bounds.gap
            if is_open or self._sheds_more(upper.best):
                upper.plan(upper.best.calendar, fine, solving)
            return _STAYS_OPEN

        try:
            ending = bounds.ending_of(search, solving, lambda: upper.best)
        except NoCalendar:
            return Ending.without_optimum("infeasible")
        if (best := upper.best) is None:
            return ending
        bounds.raise_lower(best.lower)
        bounds.note("stop", clock, math.nan, best.worst_case_cost, math.nan)
        state.paths["pieces"] = len(best.pieces)
        state.paths["pieces kept"] = len(best.pieces) - len(_solved(best))
        plan = joined(horizon, best)
        if horizon.sharing and best.allocation is None:
            plan = with_stored_prices(plan, self._n, study)
        return Result(plan, bounds.verdict(lambda: ending), bounds)

    def added_by(self, calendar: Calendar, clock: Clock) -> Bracket:
        """What it costs to run the system under this calendar, less what that costs in the plan."""
        study, kept = calendar.study, self._findings.kept
        assert kept is not None
        horizon = horizon_of(study, self._division, RunState())
        upper, priced = UpperBound(horizon, findings=self._findings), horizon.rules.priced(calendar)
        for fineness in self._passes:
            if not upper.plan(priced, fineness, clock):
                return Bracket(math.inf, math.inf)
            assert upper.best is not None
            # A finer plan may serve the load that a rough one sheds.
            if not self._sheds_more(upper.best):
                break
        assert upper.best is not None
        added = Bracket(0.0, 0.0)
        for span, piece in _solved(upper.best).items():
            rows = [
                r | {"snapshot": study.snapshots[span[0] + r["snapshot"]]} for r in piece.shedding
            ]
            more = self._more_shed(span, piece)
            added += Bracket(piece.lower, piece.upper, more, piece.upper, tuple(rows))
            for least, most in kept.costs_in(span):
                added -= Bracket(least, most, proven=most)
        return added

    def _sheds_more(self, plan: JoinedPlan) -> bool:
        more = (self._more_shed(span, piece) for span, piece in _solved(plan).items())
        return max(more, default=0) > shedding.NOTICEABLE_MWH

    def _more_shed(self, span: Subhorizon, piece: PiecePlan) -> float:
        """MWh, than the stored plan in these snapshots."""
        then = self._shed[self._shed.snapshot.between(span[0], span[1] - 1)]
        now = sum(row["shed_mw"] * self._hours[span[0] + row["snapshot"]] for row in piece.shedding)
        return now - float(then.shed_mw.to_numpy(float) @ self._hours[then.snapshot.to_numpy(int)])


def _solved(plan: JoinedPlan) -> dict[Subhorizon, PiecePlan]:
    """The pieces that were not kept."""
    return {span: piece for span, piece in plan.pieces.items() if piece.seconds}
