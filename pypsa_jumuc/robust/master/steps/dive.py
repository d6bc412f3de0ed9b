"""A quick schedule: round the relaxation upward, a few integers at a time."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace
from pypsa_jumuc.robust.program import Columns, relative_gap
from pypsa_jumuc.robust.reformulations.pricing import StartPricing
from pypsa_jumuc.robust.solving.highs import Solution

# The share of the fractional integers that one step rounds, but no fewer than so many.
_SHARE = 0.15
_FEWEST = 3
# Shares of the gap: that the outages may cost before others are tried, and that must be open
# for cuts to pay.
_OUTAGE_LOSS = 0.15
_FAR = 2.0
_UNDERRATED = 0.01
_MOST_TIMES = 12


class Dive:
    """Gives the first proven plan, and with it the scenarios that matter."""

    name = "dive"

    def __init__(self) -> None:
        self._done = False

    def applies(self, space: Workspace) -> bool:
        return space.by_heuristics and not self._done

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._done, view = True, space.view()
        solver = space.priced_solver(view, request.clock)
        relaxed = space.relax(view, solver)
        found = dive(solver, view.program.columns, relaxed, space.share_of_gap(_OUTAGE_LOSS))
        return space.proposal(view, found, request.clock)


class DiveAfterCuts:
    """Cuts raise the bound, and bring the relaxed schedule much nearer to a good one.

    On a long horizon, the second core meanwhile starts on the solver's own cuts. On a short one,
    this is repeated while the master lacks the scenarios that matter, since a search would be
    wasted on that.
    """

    name = "dive after cuts"

    def __init__(self) -> None:
        self._times = 0

    def applies(self, space: Workspace) -> bool:
        gap = relative_gap(space.record.lower, space.record.expected_upper)
        again = not space.by_windows and space.hurt.any() and space.underrating > _UNDERRATED
        wanted = self._times == 0 or (again and self._times < _MOST_TIMES)
        return space.by_heuristics and bool(wanted) and gap > _FAR * space.settings.gap

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._times, view = self._times + 1, space.view()
        solver = space.priced_solver(view, request.clock)
        relaxed = space.cut(view, solver)
        if space.by_windows and not space.by_stretches and not space.bound_suffices:
            space.background.start(space.view().program, request.clock)
        found = dive(solver, view.program.columns, relaxed, space.share_of_gap(_OUTAGE_LOSS))
        return space.proposal(view, found, request.clock)


def dive(
    solver: StartPricing, columns: Columns, relaxed: Solution, outage_loss: float
) -> np.ndarray | None:
    """Settles the outages, then switches on what is nearest to on, until nothing is fractional."""
    if relaxed.values is None:
        return None
    values = solver.with_whole_outages(relaxed.value + outage_loss).values
    lower, upper = columns.lower.copy(), columns.upper.copy()
    while values is not None:
        floor = np.floor(values + 1e-6)
        batch = np.flatnonzero(columns.integer & (values - floor > 1e-6))
        if not batch.size:
            break
        batch = batch[np.argsort((floor - values)[batch], kind="stable")]
        batch, values = batch[: max(int(_SHARE * len(batch)), _FEWEST)], None
        while values is None and batch.size:
            solver.set_column_bounds(batch, floor[batch] + 1, upper[batch])
            if (values := solver.solve_as_held().values) is not None:
                lower[batch] = floor[batch] + 1
                break
            if len(batch) == 1:
                upper[batch] = floor[batch]
            solver.set_column_bounds(batch, lower[batch], upper[batch])
            if len(batch) == 1:
                values = solver.solve_as_held().values
            batch = batch[: len(batch) // 2]
    return values
