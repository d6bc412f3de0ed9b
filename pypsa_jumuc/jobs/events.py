"""The events of one row that have yet to start: where they may, and how many this horizon takes."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.attributes.timeline import Timeline, first_start_after
from pypsa_jumuc.joblist.request import Request
from pypsa_jumuc.jobs import restrictions
from pypsa_jumuc.jobs.job import Restriction


class OpenEvents:
    """Arrays are by start, over all snapshots of the network."""

    def __init__(
        self, name: str, request: Request, time: Timeline, begun: int, rules: list[Restriction]
    ) -> None:
        self._name, self._request, self._time = name, request, time
        self.rules = rules
        self.count = request.events - begun
        self.last = time.last_covered(time.begins, request.duration)
        self._ahead = (np.arange(len(time)) >= time.first) & ~time.stepped_over
        self.possible = self._ahead & (self.last <= time.last)
        self.asked = None if begun or request.start is None else time.position(request.start)
        self.is_pinned = False
        self.outlasts = False
        """Whether the row is still unfinished at the end of the horizon."""

    @property
    def asked_inside(self) -> bool:
        return self.asked is not None and self._time.first <= self.asked <= self._time.last

    @property
    def allowed(self) -> np.ndarray:
        allowed = np.logical_and.reduce([self._ahead, *(rule.allowed for rule in self.rules)])
        return allowed & (not self.is_pinned or (self.asked_inside and allowed[self.asked]))

    def pin(self, why: str) -> None:
        """Keep the requested start if there is a reason, or if it lies across the horizon's end."""
        if self.asked is None:
            return
        if (
            self.asked_inside
            and not self.possible[self.asked]
            and (why or self.allowed[self.asked])
        ):
            why = why or "it is asked for across the end of the horizon"
            self.possible = np.arange(len(self._time)) == self.asked
            self.count, self.outlasts = 1, True
        if why:
            self.is_pinned = True
            self.rules.append(
                restrictions.pinned(self._name, self._request, self._time, why, self.count)
            )

    def soonest(self, ready: float = -np.inf) -> list[int]:
        """The starts of as many events as fit in the horizon, from the hour `ready` on."""
        return self._earliest(self.possible & self._time.not_before(ready))

    def put_off_what_does_not_fit(self, ready: float) -> None:
        """But only if later windows have room for it."""
        time, now = self._time, len(self.soonest(ready))
        if now == self.count or not time.goes_on or (self.is_pinned and not now):
            return
        # A job that is longer than this window would be put off by every other one too.
        if (
            not self.possible.any()
            and restrictions.first_allowed(self._request, time) <= time.first
        ):
            return
        if len(self._earliest((self.last < len(time)) & time.not_before(ready))) == self.count:
            self.count, self.outlasts = now, True

    def why_they_cannot_fit(self) -> str:
        request = self._request
        what = f"{self.count} events of " if self.count > 1 else ""
        what += f"{request.duration:g} h of maintenance"
        way_out = (
            "Lower maintenance_duration, or widen the horizon, maintenance_earliest or "
            "maintenance_latest."
        )
        if self.is_pinned:
            what += f" from its requested start {request.start}"
            way_out = "Move the start, or relax a rule."
        binding = [rule.words for rule in self.rules if (self.possible & ~rule.allowed).any()]
        if self.count > 1 and request.spacing:
            binding.append(f"its events lie {request.spacing:g} h apart (maintenance_spacing)")
        where = ", where " + "; ".join(binding) if binding else ""
        return (
            f"{what} cannot fit {restrictions.allowed_dates(request, self._time)}{where}. {way_out}"
        )

    def _earliest(self, among: np.ndarray) -> list[int]:
        options, starts, free_from = np.flatnonzero(self.allowed & among), [], 0
        for _ in range(self.count):
            if (index := np.searchsorted(options, free_from)) == len(options):
                break
            starts.append(int(options[index]))
            last = self.last[starts[-1]]
            free_from = int(first_start_after(self._time.hours, last, self._request.spacing))
        return starts
