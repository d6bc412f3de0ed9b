"""A quick schedule: round the relaxation upward, a few integers at a time."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.diver import Diver
from pypsa_jumuc.mip.highs import Solution
from pypsa_jumuc.mip.program import Rows
from pypsa_jumuc.mip.start_pricing import StartPricing
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, View, Workspace


class Dive:
    """Gives the first proven plan. It is repeated while the master is still far from the truth."""

    name = "dive"

    def __init__(self) -> None:
        self._times = 0

    def applies(self, space: Workspace) -> bool:
        again = space.hurt and space.underrating > tuning.REDIVE
        is_first = self._times == 0 and space.record.best is None
        return space.by_heuristics and (is_first or (again and self._times < tuning.MOST_DIVES))

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal | None:
        self._times, view = self._times + 1, space.view()
        solver = space.priced_solver(view, request.clock)
        relaxed = space.relax(view, solver)
        return _dive(space, view, solver, relaxed, request.clock)


class DiveAfterCuts:
    """Cuts raise the bound, and bring the relaxed schedule much nearer to a good one.

    On a short horizon, this is repeated while the master lacks the scenarios that matter, since a
    search would be wasted on that.
    """

    name = "dive after cuts"

    def __init__(self) -> None:
        self._times = 0

    def applies(self, space: Workspace) -> bool:
        again = not space.by_windows and space.hurt and space.underrating > tuning.REDIVE_AFTER_CUTS
        wanted = self._times == 0 or (again and self._times < tuning.MOST_DIVES)
        return space.by_heuristics and bool(wanted) and space.is_open_beyond(tuning.CUTS_PAY_BEYOND)

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal | None:
        self._times, view = self._times + 1, space.view()
        solver = space.priced_solver(view, request.clock)
        relaxed = space.cut(view, solver)
        if space.record.closed:
            return None
        return _dive(space, view, solver, relaxed, request.clock)


def _dive(
    space: Workspace, view: View, solver: StartPricing, relaxed: Solution, clock: Clock
) -> Proposal | None:
    if relaxed.values is None:
        return None

    def broken_by(values: np.ndarray) -> Rows:
        """Outages that are whole at last show contingencies that fractions hid."""
        if space.problem.grid is None or space.problem.grid.security is None:
            return Rows(view.program.matrix[:0], np.empty(0))
        rows = space.restricted.hold_limits_broken_by(view.aggregation.spread(values))
        return Rows(view.aggregation.on_equal_shares(rows.matrix), rows.rhs)

    diver = Diver(solver, view.program.columns, broken_by)
    settled = diver.settle_outages(relaxed.value + space.share_of_gap(tuning.DIVE_OUTAGE_LOSS))
    return space.proposal(view, diver.round_upward(settled.values), clock)
