"""Shares a time limit between the master and the proof."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock

_LEAST_USEFUL_SECONDS = 1.0


class Timekeeper:
    def __init__(self, clock: Clock, needs_proof: bool) -> None:
        self.clock = clock
        limited = needs_proof and math.isfinite(clock.expected)
        self._kept_back = tuning.PROOF_TIME_SHARE * clock.expected if limited else 0.0
        self._assessment_seconds = 0.0

    def for_master(self) -> Clock:
        clock = self.clock.keeping_back(self._kept_back)
        clock.check()
        return clock

    @contextmanager
    def assessing(self, promising: bool, is_first: bool) -> Iterator[Clock]:
        """A schedule that may be the best so far is worth a moment more, even after Ctrl-C."""
        begun, seconds = self.clock.elapsed, tuning.ASSESSING_SECONDS
        seconds = seconds if is_first else min(seconds, tuning.OVERTIME_SHARE * begun)
        yield self.clock.grace(seconds) if promising else self.clock
        self._assessment_seconds = self.clock.elapsed - begun

    def hand_back(self) -> bool:
        """Gives the master most of what the proof left over. False if that is too little."""
        self._kept_back = min(self._kept_back / 2, 2 * self._assessment_seconds)
        return self.clock.remaining > self._kept_back + _LEAST_USEFUL_SECONDS
