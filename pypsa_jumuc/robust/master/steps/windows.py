"""Re-optimises the best schedule one window of hours at a time."""

from __future__ import annotations

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.master import neighbourhoods
from pypsa_jumuc.robust.master.workspace import Proposal, Request, Workspace
from pypsa_jumuc.robust.solving.highs import Goal
from pypsa_jumuc.robust.solving.presets import QUICK


class Windows:
    """Repeated if their schedule met a scenario that the master lacked."""

    name = "windows"
    _size, _most_times = 0, 3

    def __init__(self) -> None:
        self._times, self._latest = 0, Proposal()

    def applies(self, space: Workspace) -> bool:
        again = (
            space.last is self._latest
            and space.underrating > tuning.WINDOWS_REPEAT * space.settings.gap
        )
        wanted = self._times == 0 or (again and space.hurt and self._times < self._most_times)
        return space.by_windows and space.last.x is not None and wanted

    def advance(self, space: Workspace, request: Request) -> Proposal | None:
        self._times, width = self._times + 1, tuning.WINDOW_SNAPSHOTS[self._size]
        view, clock = space.view(), request.clock
        windows = neighbourhoods.windows_over(space.problem.uncertainty.hours, width)
        values = space.start(view, clock)
        if values is None:
            return None
        batches = -(-len(windows) // space.settings.cores)
        options = QUICK | {"mip_abs_gap": space.share_of_gap(tuning.WINDOWS_SLACK) / len(windows)}
        # The windows of a batch lie far apart, so that their changes seldom clash.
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
        proposal = space.proposal(view, values, clock)
        self._latest = proposal or Proposal()
        return proposal


class WideWindows(Windows):
    """These can also move an outage."""

    name = "wide windows"
    _size, _most_times = 1, 1

    def applies(self, space: Workspace) -> bool:
        return super().applies(space) and (
            not space.ranges_are_quick or space.is_open_beyond(tuning.WIDE_WINDOWS_BEYOND)
        )
