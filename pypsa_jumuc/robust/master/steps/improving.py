"""Steps that look for a cheaper schedule in a neighbourhood of a known one."""

from __future__ import annotations

from pypsa_jumuc import tuning
from pypsa_jumuc.mip import neighbourhoods
from pypsa_jumuc.mip.highs import Goal
from pypsa_jumuc.mip.presets import QUICK
from pypsa_jumuc.robust.master.workspace import MasterTarget, Proposal, Workspace


class Rens:
    """Finds the best way to round each integer of the relaxation up or down (Berthold, 2014).

    It runs once: on a short horizon, or if no dive has found a schedule.
    """

    name = "RENS"

    def __init__(self) -> None:
        self._done = False

    def applies(self, space: Workspace) -> bool:
        wanted = not space.by_windows or space.last.x is None
        return space.by_heuristics and wanted and not self._done

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal | None:
        self._done, relaxed = True, space.add_cuts(request)
        if relaxed is None:
            return None
        view, clock = space.view(), request.clock
        start = space.start(view, clock)
        known = [view.aggregation.sums @ relaxed, *([] if start is None else [start])]
        near = neighbourhoods.between(view.program, known)
        found = neighbourhoods.search(
            view.program, [near], Goal(tuning.RENS_GAP, start=start), clock, QUICK
        )
        return space.proposal(view, found, clock)


class FixAndOptimise:
    """Solves one window of snapshots at a time, with the rest held (Helber and Sahling, 2010).

    It is repeated if its schedule meets a scenario that the master lacked.
    """

    name = "fix-and-optimise"
    _size, _most_times = 0, 3

    def __init__(self) -> None:
        self._times = 0

    def applies(self, space: Workspace) -> bool:
        again = (
            space.last.step == self.name
            and space.underrating > tuning.WINDOWS_REPEAT * space.settings.gap
        )
        wanted = self._times == 0 or (again and space.hurt and self._times < self._most_times)
        return space.by_windows and space.last.x is not None and wanted

    def advance(self, space: Workspace, request: MasterTarget) -> Proposal | None:
        self._times, width = self._times + 1, tuning.WINDOW_SNAPSHOTS[self._size]
        view, clock = space.view(), request.clock
        windows = neighbourhoods.windows_over(space.problem.uncertainty.snapshots, width)
        values = space.start(view, clock)
        if values is None:
            return None
        batches = max(-(-len(windows) // space.settings.cores), min(len(windows), 2))
        options = QUICK | {"mip_abs_gap": space.share_of_gap(tuning.WINDOWS_SLACK) / len(windows)}
        # The windows of a batch are no neighbours, so that their changes seldom clash.
        for first in range(batches):
            if not clock.expired and view.program.value(values) > space.sufficient_value:
                batch = [
                    neighbourhoods.window_of(view.program, values, w)
                    for w in windows[first::batches]
                ]
                values = neighbourhoods.search(
                    view.program, batch, Goal(start=values), clock, options
                )
                assert values is not None
        return space.proposal(view, values, clock)


class WideFixAndOptimise(FixAndOptimise):
    """The same with windows that are wide enough to move an outage."""

    name = "wide fix-and-optimise"
    _size, _most_times = 1, 1

    def applies(self, space: Workspace) -> bool:
        return super().applies(space) and (
            not space.ranges_are_quick or space.is_open_beyond(tuning.WIDE_WINDOWS_BEYOND)
        )
