"""Time limits, interrupts and the time spent in each phase."""

from __future__ import annotations

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace


class OutOfTime(Exception):
    """The deadline passed, or the user interrupted, in a step that has no partial result."""


@dataclass(frozen=True)
class Clock:
    """A deadline. Clocks derived from one another share the start, the interrupt and the phases."""

    deadline: float = math.inf
    started: float = field(default_factory=time.monotonic)
    interrupt: threading.Event = field(default_factory=threading.Event)
    outer: tuple[threading.Event, ...] = ()
    """Further interrupts that end this clock."""
    early: float = math.inf
    """A deadline that holds only once `has_result`."""
    has_result: Callable[[], bool] = bool
    phases: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        is_interrupted = any(event.is_set() for event in (self.interrupt, *self.outer))
        deadline = min(self.deadline, self.early) if self.has_result() else self.deadline
        return 0.0 if is_interrupted else max(deadline - time.monotonic(), 0.0)

    @property
    def expected(self) -> float:
        """The seconds that remain if there is a result soon."""
        return min(self.remaining, max(self.early - time.monotonic(), 0.0))

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    def within(self, seconds: float | None) -> Clock:
        if seconds is None:
            return self
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def patient(self, seconds: float, has_result: Callable[[], bool]) -> Clock:
        """It ends after `seconds`, or as soon after as there is a result."""
        return replace(self, early=time.monotonic() + seconds, has_result=has_result)

    def keeping_back(self, seconds: float) -> Clock:
        return replace(self, deadline=self.deadline - seconds, early=self.early - seconds)

    def grace(self, seconds: float) -> Clock:
        """At least `seconds` more, whatever ended this clock, for a step that saves a result."""
        if self.expected >= seconds:
            return self
        if self.remaining >= seconds:
            return replace(self, early=time.monotonic() + seconds)
        deadline = time.monotonic() + seconds
        return replace(
            self, deadline=deadline, early=math.inf, interrupt=threading.Event(), outer=()
        )

    def with_own_interrupt(self) -> Clock:
        """It ends with this clock, and can be ended sooner without ending this one."""
        return replace(self, interrupt=threading.Event(), outer=(self.interrupt, *self.outer))

    def unmetered(self) -> Clock:
        """For work inside a phase that is being timed already."""
        return replace(self, phases=defaultdict(float))

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        begun = time.monotonic()
        try:
            yield
        finally:
            self.phases[name] += time.monotonic() - begun
